"""The links of a mounted panel: as predicted from the present, and as they turn out."""

from collections.abc import Sequence
from random import Random
from typing import NamedTuple

import numpy as np

from cosim.config.schema import RoadGridKeys
from cosim.instances.building import problem_of, radio_of
from cosim.instances.layout import Layout
from cosim.instances.road_grid import cut_paths
from cosim.traffic.snapshot import Frame
from optimizer.arrays import FloatArray
from optimizer.channel.legs import Legs, legs_at
from optimizer.links.plain import clear_snr
from optimizer.links.playout import Stay, upload_time_s
from optimizer.links.probability import probability_matrix
from optimizer.problem import Instances, Problem


class Upload(NamedTuple):
    vehicle: str
    server: int
    seed: str  # of its LoS draws


class LiveLinks:
    def __init__(self, layout: Layout, placement: tuple[float, float]) -> None:
        self._layout, self._radio = layout, radio_of(layout.scenario)
        self._placements = np.array([placement], dtype=float)
        # The paper's whole-cells rule may predict, but a real upload follows the real path.
        self._real_grid = layout.scenario.road_grid.model_copy(update={"rule": "trajectory"})

    def predict(self, frame: Frame, vehicles: Sequence[str]) -> FloatArray:
        """Completion probabilities (vehicles, servers), if each keeps its speed and heading."""
        scenario = self._layout.scenario
        return probability_matrix(
            *self._channel([frame], vehicles, scenario.task.window_s, scenario.road_grid)
        )

    def play(
        self, frames: Sequence[Frame], uploads: Sequence[Upload], elapsed_s: float
    ) -> list[float | None]:
        """How long each upload that began at the first frame took; None if over `elapsed_s`.

        Asked again with more frames, an upload meets the same LoS states.
        """
        vehicles = [upload.vehicle for upload in uploads]
        problem, legs = self._channel(frames, vehicles, elapsed_s, self._real_grid)
        snr, los = clear_snr(problem, legs)[0].tolist(), legs.los[0].tolist()
        seconds, first_stay = problem.instances.stay_s.tolist(), problem.instances.first_stay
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
                    server_is_clear=server_draw < los[problem.cell_count + server],
                    nlos_factor=self._radio.nlos_factor,
                    bits_per_hz=problem.bits_per_hz,
                )
            )
        return times_s

    def _channel(
        self, frames: Sequence[Frame], vehicles: Sequence[str], window_s: float, grid: RoadGridKeys
    ) -> tuple[Problem, Legs]:
        """One instance, in which each stay has a cell of its own: too few to be worth sharing."""
        stays = cut_paths(frames, vehicles, self._layout.site, window_s, grid)
        instances = Instances(
            cell_uv_m=stays.cells * grid.cell_m,
            stay_cell=np.arange(len(stays.seconds)),
            stay_s=stays.seconds,
            first_stay=stays.first_stay,
            first_vehicle=np.array([0, len(vehicles)]),
            vehicle_uv_m=np.empty((0, 2)),
        )
        problem = problem_of(self._layout, instances, self._radio)
        return problem, legs_at(problem, self._placements)
