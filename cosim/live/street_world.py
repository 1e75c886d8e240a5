"""The street model in the closed loop: a plan's servers and panels among buildings.

Each step is a small scene of its own, built as a plan's is. So raised buildings, tunnels, wall
reflections and classes of tasks count here as they do there. An upload draws one standard normal Z.
"""

import math
from collections.abc import Sequence
from operator import ne
from random import Random
from typing import Any

import numpy as np

from cosim.config.plan_keys import ONLY_SCORE, PANEL_FIELDS, SERVER_FIELDS
from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.instances.site import Site
from cosim.instances.task_classes import Tasks
from cosim.live.tasks import Arrivals, has_load
from cosim.live.world import Paths, TopView
from cosim.observer import Observer
from cosim.planning.case import StreetCase, build_case, task_rows
from cosim.planning.city import load_city
from cosim.planning.keys import as_input_errors, existing_of
from cosim.planning.traffic import path_loss_name, plan_source
from cosim.planning.vehicle_sizes import sizes_of
from cosim.traffic.simulation.controller import Controller
from cosim.traffic.simulation.markers import LAYER, PANEL_COLOUR, SERVER_COLOUR
from cosim.traffic.snapshot import Frame, Size, everywhere
from optimizer.arrays import FloatArray, IntArray
from optimizer.street.link_budget import upload_times_s
from optimizer.street.links import link_probabilities
from optimizer.street.path_loss import PathLoss
from optimizer.street.scene import Scene

_UPLOADS_PER_CALL = 20_000  # This limits the memory that the uploads of a whole episode take.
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
    """A `World`."""

    def __init__(self, scenario: Scenario, path_loss: PathLoss | None, observer: Observer) -> None:
        scenario, name = scenario.replaced("plan", **ONLY_SCORE), path_loss_name(path_loss)
        with_function = scenario.replaced("plan", own_path_loss=None) if name else scenario
        self.source, self._observer = plan_source(with_function, observer), observer
        self.scenario = scenario = scenario.replaced("plan", own_path_loss=name)
        self._path_loss = path_loss
        no_mounts = scenario.replaced("plan", mounts=None, pole_heights_m=[], facade_heights_m=[])
        city = load_city(self.source, no_mounts, observer)
        self._city, self.equipment = city, existing_of(scenario)
        for warning in scenario.street.law_warnings(scenario.radio.frequency_ghz):
            observer.warn(warning)
        self._sizes_m: dict[str, Size] = {}
        # The paper's whole-cells rule may predict, but a real upload follows the real path.
        self._real = scenario.replaced("road_grid", rule="trajectory")

        servers_m, panels = self.equipment.server_m[:, :2], self.equipment.panels
        limit = scenario.plan.server_capacity
        capacity = None if limit is None else np.full(len(servers_m), limit)
        self.paths = Paths(capacity, servers_m, panels.server, scenario.street.panel_beams)
        self.watch = everywhere(scenario.task.longest_window_s)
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
            "path_loss": name,
        }
        if has_load(scenario):
            self._prepare_load()

    def _prepare_load(self) -> None:
        from cosim.planning.load import channels_of, check_load

        # If vehicles can compute tasks, a run makes sense even if none can be sent in time.
        for warning in check_load(self.scenario) if self.scenario.live.local_tflops is None else []:
            self._observer.warn(warning)
        channels = channels_of(self.scenario).tolist()
        for server, channel in zip(self.fields["servers"], channels, strict=True):
            server["channel"] = channel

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
        wanted = frame.of_types(self.scenario.traffic.vehicle_types)
        return wanted.take(task_rows(wanted, self._city.area, None))

    def predict(self, arrivals: Arrivals) -> FloatArray:
        present = arrivals._replace(snapshots=[frames[:1] for frames in arrivals.snapshots])
        scene, vehicle = self._scene(self.scenario, present)
        with as_input_errors():
            return link_probabilities(scene, self.equipment)[vehicle]

    def play(
        self, arrivals: Arrivals, task: IntArray, path: IntArray, elapsed_s: float
    ) -> list[float]:
        scene, vehicle = self._scene(self._real, arrivals)
        z, times_s = np.array([Random(seed).normalvariate() for seed in arrivals.seeds]), []
        for first in range(0, len(task), _UPLOADS_PER_CALL):
            own, by = (each[first : first + _UPLOADS_PER_CALL] for each in (task, path))
            with as_input_errors():
                times_s += upload_times_s(scene, self.equipment, vehicle[own], by, z[own]).tolist()
        return [time_s if time_s <= elapsed_s else math.inf for time_s in times_s]

    def nothing_covered(self, overviews: Sequence[Frame]) -> InputError:
        keys = "sampling.start_s"
        if any(frame.ids for frame in overviews):
            keys = "plan.area and traffic.vehicle_types"
        return InputError(f"{self.source.name}: no vehicle has a task during the run; check {keys}")

    def case_at(
        self, frames: Sequence[Frame], vehicles: Sequence[Frame], tasks: Tasks
    ) -> StreetCase:
        """The scene of some steps, with a task for each row of `vehicles`."""
        ids = [each.ids for each in vehicles]
        return self._case(self._real, [[frame] for frame in frames], ids, tasks)

    def _scene(self, scenario: Scenario, arrivals: Arrivals) -> tuple[Scene, IntArray]:
        """The scene, and each task's number in it. A vehicle's tasks of one step share a number."""
        is_first = []
        for names in (vehicles.ids for vehicles in arrivals.vehicles):
            is_first += [True, *map(ne, names, names[1:])]
        ids = [list(dict.fromkeys(vehicles.ids)) for vehicles in arrivals.vehicles]
        tasks = Tasks(scenario.task, arrivals.tasks.class_number[is_first])
        return self._case(scenario, arrivals.snapshots, ids, tasks).scene, np.cumsum(is_first) - 1

    def _case(
        self,
        scenario: Scenario,
        snapshots: Sequence[Sequence[Frame]],
        ids: Sequence[Sequence[str]],
        tasks: Tasks,
    ) -> StreetCase:
        rows = []
        for frames, names in zip(snapshots, ids, strict=True):
            row_of = {name: row for row, name in enumerate(frames[0].ids)}
            rows.append(np.array([row_of[name] for name in names]))
        return build_case(
            scenario,
            self._city.obstacles,
            [tuple(frames) for frames in snapshots],
            self._sizes_m,
            rows,
            network=self._city.network,
            tasks=tasks,
            path_loss=self._path_loss,
            crowns=self._city.trees.crowns,
        )


def _named(names: Sequence[str], rows: Sequence[Sequence[float]]) -> list[dict[str, float]]:
    return [dict(zip(names, row, strict=True)) for row in rows]
