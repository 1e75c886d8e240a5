"""The paper's model in the closed loop: one panel at `search.at`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.instances.case import covered_vehicles
from cosim.instances.coverage import nothing_covered
from cosim.instances.layout import lay_out
from cosim.instances.stay_limit import check_stays
from cosim.live.links import LiveLinks, check_phases
from cosim.live.world import Paths, TopView, Upload
from cosim.observer import Observer
from cosim.traffic.simulation.controller import Controller, Launch
from cosim.traffic.snapshot import Frame
from cosim.traffic.source import Source
from optimizer.arrays import FloatArray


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
