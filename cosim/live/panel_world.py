"""The paper's model in the closed loop: one panel at `search.at`.

The links of a mounted panel: as predicted from the present, and as they turn out.
"""

from collections.abc import Sequence
from itertools import islice
from random import Random
from typing import Any

import numpy as np

from cosim.config.schema import RoadGridKeys, Scenario
from cosim.errors import InputError
from cosim.instances.case import covered_vehicles, problem_of, radio_of
from cosim.instances.coverage import nothing_covered
from cosim.instances.layout import Layout, lay_out
from cosim.instances.road_grid import cut_paths
from cosim.instances.stay_limit import check_stays
from cosim.live.world import Paths, TopView, Upload
from cosim.observer import Observer
from cosim.traffic.simulation.controller import Controller, Launch
from cosim.traffic.snapshot import Frame
from cosim.traffic.source import Source
from optimizer.arrays import FloatArray
from optimizer.channel.legs import Legs, legs_at
from optimizer.instances import Instances
from optimizer.links.completion import probability_matrix
from optimizer.links.plain import clear_snr
from optimizer.links.playout import Stay, upload_time_s
from optimizer.problem import Problem

_MAX_CELLS = 4000  # Past this they are forgotten, so that adding one stays cheap.


def check_phases(scenario: Scenario) -> None:
    if scenario.ris.phases == "shared":
        raise InputError(
            "a live run cannot use ris.phases: shared, as its uploads begin and end at different "
            "times and have no one phase setting; add --set ris.phases=steered for an upper bound"
        )


class LiveLinks:
    _legs: Legs
    _clear_snr: FloatArray  # (cells, servers)

    def __init__(self, layout: Layout, placement: tuple[float, float]) -> None:
        self._layout, self._radio = layout, radio_of(layout.scenario, layout.shadows)
        self._placements = np.array([placement], dtype=float)
        # The paper's whole-cells rule may predict, but a real upload follows the real path.
        self._real_grid = layout.scenario.road_grid.model_copy(update={"rule": "trajectory"})
        self._number_of_cell: dict[tuple[int, int], int] = {}
        self._cell_uv_m = np.empty((0, 2))

    def predict(self, frame: Frame, vehicles: Sequence[str]) -> FloatArray:
        """Completion probabilities (vehicles, servers), if each keeps its speed and heading."""
        scenario = self._layout.scenario
        problem = self._problem([frame], vehicles, scenario.task.window_s, scenario.road_grid)
        return probability_matrix(problem, self._legs)

    def play(
        self, frames: Sequence[Frame], uploads: Sequence[Upload], elapsed_s: float
    ) -> list[float | None]:
        """How long each upload that began at the first frame took; None if over `elapsed_s`.

        Asked again with more frames, an upload meets the same LoS states.
        """
        vehicles = [upload.vehicle for upload in uploads]
        problem = self._problem(frames, vehicles, elapsed_s, self._real_grid)
        instances, cells = problem.instances, problem.instances.stay_cell
        snr, los = self._clear_snr[cells].tolist(), self._legs.los[0, cells].tolist()
        seconds, first_stay = instances.stay_s.tolist(), instances.first_stay.tolist()
        server_los = self._legs.los[0, problem.cell_count :].tolist()
        times_s = []
        for index, (_, server, seed) in enumerate(uploads):
            draw = Random(seed).random
            # All servers are drawn for, so that the vehicle's draws are the same under any policy.
            server_draw = [draw() for _ in range(problem.servers.count)][server]
            stays = range(first_stay[index], first_stay[index + 1])
            times_s.append(
                upload_time_s(
                    (Stay(seconds[stay], snr[stay][server], los[stay]) for stay in stays),
                    draw,
                    server_is_clear=server_draw < server_los[server],
                    nlos_factor=self._radio.nlos_factor,
                    bits_per_hz=problem.bits_per_hz,
                )
            )
        return times_s

    def _problem(
        self, frames: Sequence[Frame], vehicles: Sequence[str], window_s: float, grid: RoadGridKeys
    ) -> Problem:
        """One instance, on all the cells met so far. Their legs change only when one is added."""
        stays = cut_paths(frames, vehicles, self._layout.site, window_s, grid)
        if len(self._number_of_cell) > _MAX_CELLS:
            self._number_of_cell = {}
        numbers, known = self._number_of_cell, len(self._number_of_cell)
        stay_cell = [numbers.setdefault((u, v), len(numbers)) for u, v in stays.cells.tolist()]
        has_grown = len(numbers) > known or not known
        if has_grown:
            fresh_m = np.reshape(list(islice(numbers, known, None)), (-1, 2)) * grid.cell_m
            self._cell_uv_m = np.concatenate([self._cell_uv_m[:known], fresh_m])
        instances = Instances(
            cell_uv_m=self._cell_uv_m,
            stay_cell=np.array(stay_cell, dtype=np.int64),
            stay_s=stays.seconds,
            first_stay=stays.first_stay,
            first_vehicle=np.array([0, len(vehicles)]),
            vehicle_uv_m=np.empty((0, 2)),
        )
        problem = problem_of(self._layout, instances, self._radio)
        if has_grown:
            self._legs = legs_at(problem, self._placements)
            self._clear_snr = clear_snr(problem, self._legs)[0]
        return problem


class PanelWorld:
    def __init__(
        self, scenario: Scenario, placement: tuple[float, float], observer: Observer
    ) -> None:
        check_stays(scenario)
        check_phases(scenario)
        self.source = source = Source(scenario, observer)
        self.watch, frames = source.watch(scenario), []
        if scenario.site.bearing_deg is None and source.network is None:
            traffic = source.collect(self.watch, Launch())  # to face as a replay would
            frames = [snapshot[0] for snapshot in traffic.snapshots]
        self._layout = layout = lay_out(source, scenario, frames)
        for warning in layout.warnings:
            observer.warn(warning)
        self._links = LiveLinks(layout, placement)
        self.scenario = layout.scenario
        self.paths = Paths(layout.servers.capacity, layout.servers.position_m[:, :2])
        front_m = layout.site.outline_uv_m()[:2]
        self.view = TopView(layout.site, front_m, np.zeros((1, 3)), layout.streets)
        self.fields: dict[str, Any] = {
            "placement": {"height_m": placement[0], "tilt_deg": placement[1]}
        }

    def show_in(self, sumo: Controller) -> None:
        self._layout.show_in(sumo)

    def covered(self, frame: Frame) -> Frame:
        wanted = frame.of_types(self.scenario.traffic.vehicle_types)
        return covered_vehicles(wanted, self._layout.site)

    def predict(self, frame: Frame, vehicles: Sequence[str]) -> FloatArray:
        return self._links.predict(frame, vehicles)

    def play(
        self, frames: Sequence[Frame], uploads: Sequence[Upload], elapsed_s: float
    ) -> list[float | None]:
        return self._links.play(frames, uploads, elapsed_s)

    def meet(self, frame: Frame, sumo: Controller | None) -> None:
        """Vehicles are points here, so there is nothing to learn of them."""

    def nothing_covered(self, overviews: Sequence[Frame]) -> InputError:
        return nothing_covered(self._layout, overviews)
