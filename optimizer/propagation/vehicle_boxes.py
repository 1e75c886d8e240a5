"""Vehicles as boxes, and the legs that they block (NLOSv)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, IndexArray, IntArray, offsets, spread
from optimizer.compiled import helper, lean_kernel, map_on_threads
from optimizer.propagation.buildings import LEGS_PER_CALL
from optimizer.propagation.rays import Point, point_at, within

NO_BOX = -1
_X, _Y, _SIN, _COS, _LENGTH, _WIDTH, _HEIGHT = range(7)


@dataclass(frozen=True)
class Boxes:
    """Every vehicle of every snapshot. Instance n owns boxes `first_box[n]:first_box[n + 1]`."""

    front_m: FloatArray  # (boxes, 2), the middle of the front edge
    heading_deg: FloatArray  # (boxes,), clockwise from +y
    size_m: FloatArray  # (boxes, 3): length, width, height
    first_box: IntArray  # (instances + 1,)
    task_box: IntArray  # (tasks,), the box of the task's own vehicle

    @classmethod
    def none(cls, instances: int, tasks: int) -> "Boxes":
        first_box = np.zeros(instances + 1, dtype=np.int64)
        own = np.full(tasks, NO_BOX)
        return cls(np.empty((0, 2)), np.empty(0), np.empty((0, 3)), first_box, own)


class BoxIndex(NamedTuple):
    """Each instance's boxes from west to east, and the antennas whose legs they may block."""

    shape: FloatArray  # (rows, 7), with the columns named above
    box: IntArray  # (rows,)
    first_row: IntArray  # (instances + 1,)
    reach_m: float  # No box extends further from the middle of its front edge.
    top_m: float
    antenna_m: FloatArray  # (tasks, 3)
    task_instance: IntArray
    task_box: IntArray


def index_boxes(
    boxes: Boxes, antenna_m: FloatArray, task_instance: IntArray, lowest_m: float
) -> BoxIndex:
    """An index for legs that stay at or above `lowest_m`. As a rule that leaves out the cars."""
    instance, _ = spread(np.diff(boxes.first_box))
    tall = np.flatnonzero(boxes.size_m[:, 2] > lowest_m)
    box = tall[np.lexsort((boxes.front_m[tall, 0], instance[tall]))]
    heading, size_m = np.radians(boxes.heading_deg[box]), boxes.size_m[box]
    return BoxIndex(
        np.column_stack([boxes.front_m[box], np.sin(heading), np.cos(heading), size_m]),
        box,
        offsets(np.bincount(instance[box], minlength=len(boxes.first_box) - 1)),
        float(np.hypot(size_m[:, 0], size_m[:, 1] / 2).max(initial=0)),
        float(size_m[:, 2].max(initial=0)),
        antenna_m,
        task_instance,
        boxes.task_box,
    )


def blockers(index: BoxIndex, task: IntArray, end_m: FloatArray) -> tuple[IntArray, IntArray]:
    """`blockage` of the line from each task's antenna to its end, of shape (legs, 3)."""
    kind, box = np.empty((2, len(task)), dtype=np.int64)

    def find(first: int) -> None:
        part = slice(first, first + LEGS_PER_CALL)
        _find_blockers(index, task[part].astype(np.uint32), end_m[part], kind[part], box[part])

    map_on_threads(find, range(0, len(task), LEGS_PER_CALL))
    return kind, box


@lean_kernel
def _find_blockers(
    index: BoxIndex, task: IndexArray, end_m: FloatArray, kind: IntArray, box: IntArray
) -> None:
    for leg in range(len(task)):
        kind[leg], box[leg] = blockage(index, task[leg], point_at(end_m, leg))


@helper
def blockage(index: BoxIndex, task: int, end: Point) -> tuple[int, int]:
    """The worst kind of blocker on the line, and the nearest box of that kind, or `NO_BOX`.

    The kind is 0 for none, 2 for a vehicle that is taller than both ends, and 1 for any other.
    """
    shape, (x, y, z) = index.shape, point_at(index.antenna_m, task)
    east, north, up = end[0] - x, end[1] - y, end[2] - z
    # A rising leg is soon above every roof.
    low_share = min(1.0, max(0.0, (index.top_m - z) / up)) if up > 0 else 1.0
    west_m = x + min(0.0, low_share * east) - index.reach_m
    east_m = x + max(0.0, low_share * east) + index.reach_m
    aside = index.reach_m * np.sqrt(east * east + north * north)

    first = index.first_row[index.task_instance[task]]
    last = above = index.first_row[index.task_instance[task] + 1]
    while first < above:
        middle = (first + above) // 2
        if shape[middle, _X] < west_m:
            first = middle + 1
        else:
            above = middle

    worst, nearest, least = 0, NO_BOX, 1.0
    for row in range(first, last):
        if shape[row, _X] > east_m:
            break
        dx, dy = x - shape[row, _X], y - shape[row, _Y]
        if abs(dx * north - dy * east) > aside or index.box[row] == index.task_box[task]:
            continue
        sin, cos, width_m = shape[row, _SIN], shape[row, _COS], shape[row, _WIDTH]
        back = within(-dx * sin - dy * cos, -east * sin - north * cos, shape[row, _LENGTH])
        across = within(dx * cos - dy * sin + width_m / 2, east * cos - north * sin, width_m)
        under = within(z, up, shape[row, _HEIGHT])
        enter = max(0.0, back[0], across[0], under[0])
        if enter < min(1.0, back[1], across[1], under[1]):
            kind = 2 if shape[row, _HEIGHT] > max(z, end[2]) else 1
            if kind > worst or (kind == worst and enter < least):
                worst, nearest, least = kind, index.box[row], enter
    return worst, nearest
