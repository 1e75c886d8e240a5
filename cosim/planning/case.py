"""From a city and its traffic to the street model's scene: tasks, their stays, and obstacles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from cosim.city.area import Area
from cosim.city.carriageway import Carriageway
from cosim.city.coordinates import check_among_streets, extent_text
from cosim.city.network import Network
from cosim.config.schema import Scenario
from cosim.errors import InputError, quoted
from cosim.instances.road_grid import cut_instances
from cosim.instances.site import Site
from cosim.instances.task_classes import Tasks, class_warnings, draw_tasks, one_or_each
from cosim.limits import MAX_TASKS
from cosim.observer import Observer
from cosim.planning.city import City
from cosim.planning.keys import radio_of
from cosim.planning.traffic import too_many_tasks
from cosim.planning.vehicle_sizes import sizes_of, sizes_to_store
from cosim.shares import percent
from cosim.traffic.sampling import warn_if_mostly_empty
from cosim.traffic.simulation.inputs import seed_of
from cosim.traffic.snapshot import ANGLE, Frame, Size, Snapshot, Traffic, Z
from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.propagation.buildings import Buildings
from optimizer.propagation.foliage import Crowns
from optimizer.propagation.vehicle_boxes import Boxes
from optimizer.street.path_loss import PathLoss
from optimizer.street.scene import Scene

# The site frame of this is the network's own.
_NETWORK_FRAME = Site(x_m=0, y_m=0, bearing_deg=0, half_length_m=np.inf, depth_m=np.inf)
_LEVEL_TOLERANCE_M = 3.0  # about a storey
_GPS_ERROR_M = 10.0
_MOST_ASTRAY = 0.25  # Some may be in car parks, or on roads that the network lacks.
_SAMPLED_TASKS = 1000
_NO_CROWNS = Crowns.none()


@dataclass(frozen=True)
class StreetCase:
    """A scene, and what its tasks and boxes were in the traffic."""

    scene: Scene
    covered: list[Frame]  # each instance's vehicles with a task, in the scene's order
    everyone: list[Frame]  # each instance's vehicles, in the order of the scene's boxes
    tasks: Tasks  # each task's class
    in_tunnel: BoolArray  # (tasks,). Such a task has no stay, and so no link.

    @property
    def task_xy_m(self) -> FloatArray:
        return self.scene.instances.vehicle_uv_m

    @property
    def path_loss(self) -> PathLoss | None:
        """The user's own, if the scene has one."""
        return self.scene.radio.path_loss

    def task_columns(self) -> dict[str, list[Any]]:
        """What a table of the tasks gains where there are tunnels, or classes."""
        tunnels = {"in_tunnel": self.in_tunnel.tolist()} if self.in_tunnel.any() else {}
        return {**tunnels, **self.tasks.class_column()}


def prepare_case(
    scenario: Scenario,
    city: City,
    traffic: Traffic,
    observer: Observer,
    path_loss: PathLoss | None = None,
) -> tuple[Scenario, StreetCase]:
    """The scenario with what the traffic has settled, and its scene. Nothing is chosen yet."""
    observer.progress("Cutting paths onto the road grid")
    types = {kind for snapshot in traffic.snapshots for kind in snapshot[0].types}
    sizes_m = sizes_of(types, scenario.street, traffic.vehicle_sizes_m, observer)
    if scenario.trace.file is None:
        scenario = scenario.replaced("traffic", step_s=traffic.clock.step_s)
    scenario = scenario.model_copy(update={"seed": seed_of(scenario), "sampling": traffic.sampling})
    stored_m = {**scenario.street.vehicle_sizes_m, **sizes_to_store(sizes_m)}
    scenario = scenario.replaced("street", vehicle_sizes_m=stored_m)
    case = build_case(
        scenario,
        city.obstacles,
        traffic.snapshots,
        sizes_m,
        network=city.network,
        crowns=city.trees.crowns,
        path_loss=path_loss,
    )
    _check_traffic(scenario, city, case, observer)
    return scenario, case


def build_case(
    scenario: Scenario,
    buildings: Buildings,
    snapshots: Sequence[Snapshot],
    sizes_m: Mapping[str, Size],
    rows: Sequence[IntArray] | None = None,
    *,
    network: Network | None = None,
    crowns: Crowns | None = None,
    tasks: Tasks | None = None,
    path_loss: PathLoss | None = None,
) -> StreetCase:
    """`rows` picks each snapshot's tasks; by default the scenario's area and types do.

    The `network` says where the tunnels are. Without `tasks`, their classes are drawn.
    """
    assert crowns is not None or not scenario.trees.files, "the scenario's trees are missing"
    everyone = [snapshot[0] for snapshot in snapshots]
    if rows is None:
        rows = _all_task_rows(scenario, everyone)
    covered = [frame.take(own) for frame, own in zip(everyone, rows, strict=True)]
    if tasks is None:
        seed = seed_of(scenario) if scenario.task.classes else 0  # which may read a .sumocfg
        tasks = draw_tasks(scenario.task, seed, covered)

    state = np.concatenate([frame.state for frame in everyone])
    first_box = np.cumsum([0, *(len(frame.ids) for frame in everyone)])
    task_box = np.concatenate([first + own for first, own in zip(first_box, rows, strict=False)])
    underground = np.zeros(len(state), bool)
    if network is not None:
        underground = network.in_tunnel(state[:, :2], state[:, ANGLE])
    boxes = None
    if scenario.street.vehicle_shading:
        size_m = _sizes_m(everyone, sizes_m)
        size_m[underground, 2] = 0  # They block nothing on the street above.
        boxes = Boxes(state[:, :2].copy(), state[:, ANGLE].copy(), size_m, first_box, task_box)

    in_tunnel = underground[task_box]
    window_s = one_or_each(np.where(in_tunnel, 0.0, tasks.window_s))
    scene = Scene(
        cut_instances(snapshots, covered, _NETWORK_FRAME, window_s, scenario.road_grid),
        buildings,
        boxes,
        radio_of(scenario, path_loss),
        one_or_each(tasks.size_bits),
        one_or_each(tasks.completion_probability),
        crowns or _NO_CROWNS,
    )
    return StreetCase(scene, covered, everyone, tasks, in_tunnel)


def task_rows(frame: Frame, area: Area, types: Sequence[str] | None) -> IntArray:
    """The vehicles with a task, by id, so that no result depends on the order in a file."""
    rows = np.flatnonzero(area.covers(frame.state[:, :2])).tolist()
    if types is not None:
        declared = frame.declared_types()
        rows = [row for row in rows if frame.types[row] in types or declared[row] in types]
    return np.array(sorted(rows, key=frame.ids.__getitem__), np.int64)


def _all_task_rows(scenario: Scenario, everyone: list[Frame]) -> list[IntArray]:
    area, rows, count = Area.of(scenario.plan.area), [], 0
    for frame in everyone:
        rows.append(task_rows(frame, area, scenario.traffic.vehicle_types))
        if (count := count + len(rows[-1])) > MAX_TASKS:
            raise too_many_tasks(f"about {count * len(everyone) // len(rows):,}")
    return rows


def _sizes_m(everyone: list[Frame], sizes_m: Mapping[str, Size]) -> FloatArray:
    """Shape (vehicles, length/width/height)."""
    number_of = {kind: number for number, kind in enumerate(sizes_m)}
    kinds = [number_of[kind] for kind in chain.from_iterable(frame.types for frame in everyone)]
    return np.array(list(sizes_m.values()), np.float64).reshape(-1, 3)[kinds]


def _check_traffic(scenario: Scenario, city: City, case: StreetCase, observer: Observer) -> None:
    """Raise if there is no task, and warn where the traffic strains the model."""
    state = np.concatenate([frame.state for frame in case.everyone])
    if not len(state):
        raise InputError(f"{city.name} has no vehicle at the sampled times; see the sampling keys")
    check_among_streets(state[:, :2], city.network, f"{city.name}: the vehicles")
    wanted = scenario.traffic.vehicle_types or []
    types = sorted({kind for frame in case.everyone for kind in frame.declared_types()})
    absent = set(wanted).difference(types, *(frame.types for frame in case.everyone))
    if wanted and absent == set(wanted):
        present = f"the types are {quoted(types, 200)}" if any(types) else "no type is recorded"
        raise InputError(
            f"traffic.vehicle_types: no vehicle has one of {quoted(wanted)}; {present}"
        )
    if not case.scene.task_count:
        assert city.area.corners_m is not None
        area, vehicles = extent_text(city.area.corners_m), extent_text(state[:, :2])
        raise InputError(
            f"plan.area has no traffic{' of these types' if wanted else ''}: it is at "
            f"{area}, and the vehicles are at {vehicles}"
        )
    _warn_of_strains(scenario, city, case, observer)
    for kind in wanted:
        if kind in absent:
            observer.warn(f"traffic.vehicle_types: no vehicle has the type {quoted(kind)}")
    for warning in class_warnings(case.tasks, case.covered):
        observer.warn(warning)


def _warn_of_strains(scenario: Scenario, city: City, case: StreetCase, observer: Observer) -> None:
    # A demand that was fitted to counts has no traffic between the counted hours, on purpose.
    if not scenario.on_built_in_road and not scenario.origin.traffic_counts:
        where = "on the map" if scenario.plan.area is None else "in plan.area"
        warn_if_mostly_empty(case.covered, where, observer)
    if scenario.trace.file:
        sample_m = case.task_xy_m[:: 1 + case.scene.task_count // _SAMPLED_TASKS]
        astray = 1 - Carriageway(city.network).is_near_motor_lane(sample_m, _GPS_ERROR_M).mean()
        if astray > _MOST_ASTRAY:
            observer.warn(
                f"{percent(astray, 0)} of the vehicles are more than {_GPS_ERROR_M:g} m from "
                f"any lane; check that {city.name} was recorded on this network"
            )
    z_m = np.concatenate([frame.state[:, Z] for frame in case.covered])
    if len(z_m := z_m[~np.isnan(z_m)]) and np.ptp(z_m) > _LEVEL_TOLERANCE_M:
        observer.warn(
            f"the streets are not level: vehicles are at z = {z_m.min():g} to {z_m.max():g} m, "
            "but the model has no terrain"
        )
