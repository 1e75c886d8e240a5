"""The paper's model in the closed loop: one panel at `search.at`, which carries every task.

Its links are predicted from a vehicle's present speed and heading, and played along the path that
was really driven, with a LoS state drawn for the server's leg and for each stay.
"""

import math
from collections.abc import Sequence
from itertools import groupby, islice
from random import Random
from typing import Any

import numpy as np

from cosim.config.schema import RoadGridKeys, Scenario
from cosim.errors import InputError
from cosim.instances.case import covered_vehicles, problem_of, radio_of
from cosim.instances.coverage import nothing_covered
from cosim.instances.layout import Layout, lay_out
from cosim.instances.road_grid import Stays, cut_paths
from cosim.instances.site import Site
from cosim.instances.stay_limit import check_stays
from cosim.live.tasks import Arrivals
from cosim.live.world import Paths, TopView
from cosim.observer import Observer
from cosim.traffic.simulation.controller import Controller, Launch
from cosim.traffic.snapshot import Frame
from cosim.traffic.source import Source
from optimizer.arrays import FloatArray, IntArray
from optimizer.channel.legs import Legs, legs_at
from optimizer.instances import Instances
from optimizer.links.completion import probability_matrix
from optimizer.links.plain import clear_snr
from optimizer.links.playout import upload_time_s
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

    def predict(self, arrivals: Arrivals) -> FloatArray:
        present = arrivals._replace(snapshots=[frames[:1] for frames in arrivals.snapshots])
        problem = self._problem(present, arrivals.window_s, self._layout.scenario.road_grid)
        return probability_matrix(problem, self._legs)

    def play(
        self, arrivals: Arrivals, task: IntArray, path: IntArray, elapsed_s: float
    ) -> list[float]:
        problem = self._problem(arrivals, np.minimum(arrivals.window_s, elapsed_s), self._real_grid)
        instances, cells = problem.instances, problem.instances.stay_cell
        snr, los = self._clear_snr[cells].T.tolist(), self._legs.los[0, cells].tolist()
        seconds, first_stay = instances.stay_s.tolist(), instances.first_stay.tolist()
        server_los = self._legs.los[0, problem.cell_count :].tolist()
        bits_per_hz, times_s = problem.vehicle_bits_per_hz.tolist(), []
        drawn_for = None
        for row, server in zip(task.tolist(), path.tolist(), strict=True):
            if row != drawn_for:
                drawn_for, draw = row, Random(arrivals.seeds[row]).random
                own = slice(first_stay[row], first_stay[row + 1])
                # All servers are drawn for, so that the stays' draws are the same under any policy.
                server_is_clear = [draw() < chance for chance in server_los]
                own_s, own_los = seconds[own], los[own]
                draws = [draw() for _ in own_s]
            time_s = upload_time_s(
                zip(own_s, snr[server][own], own_los, strict=True),
                iter(draws).__next__,
                server_is_clear=server_is_clear[server],
                nlos_factor=self._radio.nlos_factor,
                bits_per_hz=bits_per_hz[row],
            )
            times_s.append(math.inf if time_s is None else time_s)
        return times_s

    def _problem(
        self, arrivals: Arrivals, window_s: float | FloatArray, grid: RoadGridKeys
    ) -> Problem:
        """One instance, on all the cells met so far. Their legs change only when one is added."""
        stays = _stays_of(arrivals, self._layout.site, window_s, grid)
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
            first_vehicle=np.array([0, len(stays.counts)]),
            vehicle_uv_m=np.empty((0, 2)),
        )
        problem = problem_of(self._layout, instances, self._radio, arrivals.tasks)
        if has_grown:
            self._legs = legs_at(problem, self._placements)
            self._clear_snr = clear_snr(problem, self._legs)[0]
        return problem


def _stays_of(
    arrivals: Arrivals, site: Site, window_s: float | FloatArray, grid: RoadGridKeys
) -> Stays:
    """Of every task. Steps whose frames follow at the same intervals are cut in one call."""
    steps = list(zip(arrivals.snapshots, arrivals.vehicles, strict=True))
    if len(steps) == 1:
        return cut_paths(steps[0][0], steps[0][1].ids, site, window_s, grid)
    windows_s, parts, first = np.broadcast_to(window_s, len(arrivals.seeds)), [], 0
    for delays_s, group in groupby(steps, lambda step: _delays_s(step[0])):
        alike = list(group)
        # The names only have to differ, and are seen only in the error about too many stays.
        names = [name for _, vehicles in alike for name in vehicles.ids]
        names = [f"{name} (task {number})" for number, name in enumerate(names, first)]
        states = [np.concatenate([vehicles.state for _, vehicles in alike])]
        for later in range(1, len(delays_s)):
            states.append(np.concatenate([own[later].state_of(each.ids) for own, each in alike]))
        frames = [Frame(f.time_s, names, [], s) for f, s in zip(alike[0][0], states, strict=True)]
        own_s, first = windows_s[first : first + len(names)].copy(), first + len(names)
        parts.append(cut_paths(frames, names, site, own_s, grid))
    return Stays(*map(np.concatenate, zip(*parts, strict=True)))


def _delays_s(frames: Sequence[Frame]) -> list[float]:
    return [round(frame.time_s - frames[0].time_s, 6) for frame in frames]


class PanelWorld:
    """A `World`."""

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

    def predict(self, arrivals: Arrivals) -> FloatArray:
        return self._links.predict(arrivals)

    def play(
        self, arrivals: Arrivals, task: IntArray, path: IntArray, elapsed_s: float
    ) -> list[float]:
        return self._links.play(arrivals, task, path, elapsed_s)

    def meet(self, frame: Frame, sumo: Controller | None) -> None:
        """Vehicles are points here, so there is nothing to learn of them."""

    def nothing_covered(self, overviews: Sequence[Frame]) -> InputError:
        return nothing_covered(self._layout, overviews)
