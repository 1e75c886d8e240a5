"""The street model in the closed loop: a plan's servers and panels among buildings.

A plan's servers and panels in sumo-gui.
"""

import math
from collections.abc import Sequence
from random import Random
from typing import Any

import numpy as np

from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.instances.site import Site
from cosim.live.world import Paths, TopView, Upload
from cosim.observer import Observer
from cosim.planning.case import build_case, task_rows
from cosim.planning.city import load_city
from cosim.planning.folder import PANEL_FIELDS, SERVER_FIELDS
from cosim.planning.keys import existing_of
from cosim.planning.traffic import Size, plan_source, sizes_of
from cosim.traffic.simulation.controller import Controller
from cosim.traffic.simulation.markers import LAYER, PANEL_COLOUR, SERVER_COLOUR
from cosim.traffic.snapshot import Frame, everywhere
from optimizer.arrays import FloatArray
from optimizer.propagation.buildings import Buildings
from optimizer.street.link_budget import upload_times_s
from optimizer.street.links import link_probabilities
from optimizer.street.scene import Scene

_SQUARE_M = np.array([(-5, -5), (5, -5), (5, 5), (-5, 5)])
_ARROW_M = np.array([(-6, 0), (6, 0), (0, 12)])


def mark_plan(connection: Any, servers_m: FloatArray, panels: FloatArray) -> None:
    """A square for each server, and for each panel (x, y, bearing) an arrow that faces its way."""
    shapes = [(f"server {n}", at_m + _SQUARE_M, SERVER_COLOUR) for n, at_m in enumerate(servers_m)]
    for number, (x_m, y_m, bearing_deg) in enumerate(panels):
        cos, sin = np.cos(np.radians(bearing_deg)), np.sin(np.radians(bearing_deg))
        arrow_m = _ARROW_M @ [(cos, -sin), (sin, cos)] + (x_m, y_m)
        shapes.append((f"panel {number}", arrow_m, PANEL_COLOUR))
    for name, points_m, colour in shapes:
        shape = [tuple(point) for point in points_m.tolist()]
        connection.polygon.add(f"cosim {name}", shape, colour, fill=True, layer=LAYER)


class StreetWorld:
    def __init__(self, scenario: Scenario, observer: Observer) -> None:
        self.scenario = scenario = scenario.replaced("plan", servers=0, panels=0)
        self.source, self._observer = plan_source(scenario, observer), observer
        no_mounts = scenario.replaced("plan", mounts=None, pole_heights_m=[], facade_heights_m=[])
        city = load_city(self.source, no_mounts, observer)
        self._area, self._equipment = city.area, existing_of(scenario)
        self._buildings = Buildings.of(list(city.buildings.footprints), city.buildings.height_m)
        self._sizes_m: dict[str, Size] = {}
        # The paper's whole-cells rule may predict, but a real upload follows the real path.
        self._real = scenario.replaced("road_grid", rule="trajectory")

        servers_m, panels = self._equipment.server_m[:, :2], self._equipment.panels
        limit = scenario.plan.server_capacity
        capacity = None if limit is None else np.full(len(servers_m), limit)
        self.paths = Paths(capacity, servers_m, panels.server, scenario.street.panel_beams)
        self.watch = everywhere(scenario.task.window_s)
        self.view = TopView(
            Site(0, 0, 0, math.inf, math.inf),
            panels.position_m[:, :2],
            np.column_stack([panels.position_m[:, :2], panels.bearing_deg]),
            city.network,
            list(city.buildings.footprints),
        )
        self.fields: dict[str, Any] = {
            "servers": _named(SERVER_FIELDS, scenario.plan.existing_servers),
            "panels": _named(PANEL_FIELDS, scenario.plan.existing_panels),
        }

    def show_in(self, sumo: Controller) -> None:
        mark_plan(sumo.connection, self.paths.server_uv_m, self.view.panels)

    def meet(self, frame: Frame, sumo: Controller | None) -> None:
        if new := set(frame.types).difference(self._sizes_m):
            from_sumo = sumo.sizes_m(new) if sumo else {}
            keys = self.scenario.street
            given = {kind: size for kind, size in keys.vehicle_sizes_m.items() if kind in new}
            keys = keys.model_copy(update={"vehicle_sizes_m": given})
            self._sizes_m |= sizes_of(new, keys, from_sumo, self._observer)

    def covered(self, frame: Frame) -> Frame:
        return frame.take(task_rows(frame, self._area, self.scenario.traffic.vehicle_types))

    def predict(self, frame: Frame, vehicles: Sequence[str]) -> FloatArray:
        distinct = {name: row for row, name in enumerate(dict.fromkeys(vehicles))}
        scene = self._scene(self.scenario, [frame], list(distinct))
        return link_probabilities(scene, self._equipment)[[distinct[name] for name in vehicles]]

    def play(
        self, frames: Sequence[Frame], uploads: Sequence[Upload], elapsed_s: float
    ) -> list[float | None]:
        scene = self._scene(self._real, frames, [upload.vehicle for upload in uploads])
        path = np.array([upload.path for upload in uploads])
        z = np.array([Random(upload.seed).normalvariate() for upload in uploads])
        times_s = upload_times_s(scene, self._equipment, np.arange(len(uploads)), path, z)
        return [time_s if time_s <= elapsed_s else None for time_s in times_s.tolist()]

    def nothing_covered(self, overviews: Sequence[Frame]) -> InputError:
        keys = "sampling.start_s"
        if any(frame.ids for frame in overviews):
            keys = "plan.area and traffic.vehicle_types"
        return InputError(f"{self.source.name}: no vehicle has a task in that time; check {keys}")

    def _scene(self, scenario: Scenario, frames: Sequence[Frame], vehicles: Sequence[str]) -> Scene:
        row_of = {name: row for row, name in enumerate(frames[0].ids)}
        rows = np.array([row_of[name] for name in vehicles])
        return build_case(scenario, self._buildings, [tuple(frames)], self._sizes_m, [rows]).scene


def _named(names: Sequence[str], rows: Sequence[Sequence[float]]) -> list[dict[str, float]]:
    return [dict(zip(names, row, strict=True)) for row in rows]
