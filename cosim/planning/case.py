"""The street model's scene, from a city and its traffic."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from cosim.city.area import Area
from cosim.config.schema import Scenario
from cosim.instances.road_grid import cut_instances
from cosim.instances.site import Site
from cosim.limits import MAX_TASKS
from cosim.planning.keys import radio_of
from cosim.planning.traffic import Size, too_many_tasks
from cosim.traffic.snapshot import ANGLE, Frame, Snapshot
from optimizer.arrays import FloatArray, IntArray
from optimizer.propagation.buildings import Buildings
from optimizer.propagation.vehicle_boxes import Boxes
from optimizer.street.scene import Scene

# The site frame of this is the network's own.
_NETWORK_FRAME = Site(x_m=0, y_m=0, bearing_deg=0, half_length_m=np.inf, depth_m=np.inf)


@dataclass(frozen=True)
class StreetCase:
    """A scene, and what its tasks and boxes were in the traffic."""

    scene: Scene
    covered: list[Frame]  # each instance's vehicles with a task, in the scene's order
    everyone: list[Frame]  # each instance's vehicles, in the order of the scene's boxes

    @property
    def task_xy_m(self) -> FloatArray:
        return self.scene.instances.vehicle_uv_m


def task_rows(frame: Frame, area: Area, types: Sequence[str] | None) -> IntArray:
    """The vehicles with a task, by id, so that no result depends on the order in a file."""
    rows = np.flatnonzero(area.covers(frame.state[:, :2])).tolist()
    if types is not None:
        rows = [row for row in rows if frame.types[row] in types]
    return np.array(sorted(rows, key=frame.ids.__getitem__), np.int64)


def build_case(
    scenario: Scenario,
    buildings: Buildings,
    snapshots: Sequence[Snapshot],
    sizes_m: Mapping[str, Size],
    rows: Sequence[IntArray] | None = None,
) -> StreetCase:
    """`rows` picks each snapshot's tasks; by default the scenario's area and types do."""
    everyone = [snapshot[0] for snapshot in snapshots]
    if rows is None:
        rows = _all_task_rows(scenario, everyone)
    covered = [frame.take(own) for frame, own in zip(everyone, rows, strict=True)]
    task = scenario.task
    scene = Scene(
        cut_instances(snapshots, covered, _NETWORK_FRAME, task.window_s, scenario.road_grid),
        buildings,
        _boxes(everyone, rows, sizes_m) if scenario.street.vehicle_shading else None,
        radio_of(scenario),
        task.size_bits,
        task.completion_probability,
    )
    return StreetCase(scene, covered, everyone)


def _all_task_rows(scenario: Scenario, everyone: list[Frame]) -> list[IntArray]:
    area, rows, count = Area.of(scenario.plan.area), [], 0
    for frame in everyone:
        rows.append(task_rows(frame, area, scenario.traffic.vehicle_types))
        if (count := count + len(rows[-1])) > MAX_TASKS:
            raise too_many_tasks(f"about {count * len(everyone) // len(rows):,}")
    return rows


def _boxes(everyone: list[Frame], rows: Sequence[IntArray], sizes_m: Mapping[str, Size]) -> Boxes:
    state = np.concatenate([frame.state for frame in everyone])
    first_box = np.cumsum([0, *(len(frame.ids) for frame in everyone)])
    number_of = {kind: number for number, kind in enumerate(sizes_m)}
    kinds = [number_of[kind] for kind in chain.from_iterable(frame.types for frame in everyone)]
    return Boxes(
        front_m=state[:, :2].copy(),
        heading_deg=state[:, ANGLE].copy(),
        size_m=np.array(list(sizes_m.values()), np.float64).reshape(-1, 3)[kinds],
        first_box=first_box,
        task_box=np.concatenate([first + own for first, own in zip(first_box, rows, strict=False)]),
    )
