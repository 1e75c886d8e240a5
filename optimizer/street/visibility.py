"""Visibility: the tasks that a mount has in line of sight (LOS), found without a ray to each.

The cells stand in a k-d tree. The shadow that one wall casts on the plane of the antennas is
convex, so a wall that hides the four corners of a node hides all of its cells. `scan_mounts` looks
from many mounts, on threads, with progress and a limit on what it gathers.
"""

from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IndexArray, IntArray, grouped, items_of, spread
from optimizer.compiled import helper, lean_kernel, map_on_threads
from optimizer.instances import Instances
from optimizer.propagation.buildings import Buildings
from optimizer.propagation.rays import (
    NO_BUILDING,
    NO_WALL,
    Point,
    RoofGrid,
    WallGrid,
    building_entered,
    passing_share,
    point_at,
    wall_in_the_way,
)
from optimizer.propagation.reflections import Reflections
from optimizer.street.scene import Scene

_LEAF_CELLS = 16  # The time hardly changes from 8 to 32.
_NODES_BY_DISTANCE = 1024  # This level of the tree finds the cells in range of a mirror path.

Tick = Callable[[int, int], None]  # done, total
Found = list[tuple[int, IndexArray]]  # candidates by number, each with its tasks in rising order

MAX_LINKS = 400_000_000  # At 8 bytes each. A city centre has about 4 million.
_MOUNTS_PER_BATCH = 32
_BATCHES_PER_TICK = 16
_NO_FOLIAGE = np.empty(0)


class CellTree(NamedTuple):
    """The root is node 1, and node n has the children 2n and 2n + 1."""

    box_m: FloatArray  # (nodes, 4): west, south, east, north
    span: IntArray  # (nodes, 2), into `cell`
    cell: IntArray
    cell_m: FloatArray  # in the order of `cell`, as are the next two
    indoors: BoolArray
    first_task: IntArray  # into `task`
    task: IndexArray  # those with a stay in each cell


class _KeptTree(NamedTuple):
    instances: Instances
    antenna_m: float
    tasks: IntArray
    tree: CellTree


# Among these buildings: the last tree of all tasks (True), and the last of some tasks (False).
_kept_trees: WeakKeyDictionary[Buildings, dict[bool, _KeptTree]] = WeakKeyDictionary()


def cell_tree(scene: Scene, tasks: IntArray) -> CellTree:
    """Over the cells in which these distinct tasks stay. Scenes that differ in radio share it."""
    kept, is_whole = _kept_trees.setdefault(scene.buildings, {}), len(tasks) == scene.task_count
    last, antenna_m = kept.get(is_whole), scene.radio.vehicle_antenna_m
    is_same_scene = last and last.instances is scene.instances and last.antenna_m == antenna_m
    if not (last and is_same_scene and np.array_equal(last.tasks, tasks)):
        last = kept[is_whole] = _KeptTree(
            scene.instances, antenna_m, tasks, _new_tree(scene, tasks)
        )
    return last.tree


def _new_tree(scene: Scene, tasks: IntArray) -> CellTree:
    owner, stay = items_of(scene.instances.first_stay, tasks)
    cells, stay_cell = np.unique(scene.instances.stay_cell[stay], return_inverse=True)
    order, ground_m = np.arange(len(cells)), scene.cell_m[cells, :2]
    boxes_m, spans = [np.zeros((1, 4))], [np.zeros((1, 2), dtype=np.int64)]
    nodes = 1
    while len(cells):
        first = np.arange(nodes + 1) * len(cells) // nodes
        low_m = np.minimum.reduceat(ground_m[order], first[:-1])
        high_m = np.maximum.reduceat(ground_m[order], first[:-1])
        boxes_m.append(np.hstack([low_m, high_m]))
        spans.append(np.column_stack([first[:-1], first[1:]]))
        if len(cells) <= nodes * _LEAF_CELLS:
            break
        node, _ = spread(np.diff(first))
        longer_axis = (high_m - low_m).argmax(axis=1)
        order = order[np.lexsort((ground_m[order, longer_axis[node]], node))]
        nodes *= 2
    cell_m = scene.cell_m[cells[order]]
    return CellTree(
        np.concatenate(boxes_m),
        np.concatenate(spans),
        cells[order],
        cell_m,
        scene.buildings.indoors(cell_m),
        *grouped(np.argsort(order)[stay_cell], tasks[owner], len(cells)),
    )


class Viewpoint:
    """Looks from one point after another. Each thread needs its own."""

    def __init__(self, scene: Scene, tree: CellTree) -> None:
        self._index = scene.buildings.walls, scene.buildings.roofs, tree
        self._cell_seen = np.zeros(len(scene.cell_m), dtype=np.uint32)
        self._task_seen = np.zeros(scene.task_count, dtype=np.uint32)
        self._found = np.empty(scene.task_count, dtype=np.uint32)
        self._looks, self._scene = 0, scene
        self._foliage_gain = np.empty(len(scene.cell_m) if scene.crowns else 0)

    def look(self, eye: Point, outdoors: bool, reach_m: float, near_m: float) -> "View":
        """The tasks with a stay that is clear and within `reach_m`, or just within `near_m`."""
        self._looks += 1
        view = View(eye, self._found, self._cell_seen, self._looks, _NO_FOLIAGE)
        clear_m = reach_m if outdoors else -1.0
        count = _look(*self._index, view, clear_m, near_m, self._task_seen)
        return view._replace(task=np.sort(self._found[:count]))

    def look_from_panel(self, eye: Point, reach_m: float) -> "View":
        """The tasks with a clear stay within `reach_m`, and what trees leave of each clear leg."""
        view, scene = self.look(eye, True, reach_m, -1.0), self._scene
        if not scene.crowns:
            return view
        cells = np.flatnonzero(view.cell_seen == view.look)
        cell_m = scene.cell_m.take(cells, axis=0)
        self._foliage_gain[cells] = scene.foliage_gain(np.array(eye), cell_m)
        return view._replace(foliage_gain=self._foliage_gain)

    def with_mirrored(self, view: "View", reflections: Reflections) -> "View":
        """Adds the tasks with a stay that is out of sight, and that a mirror path reaches."""
        tree, eye_m = self._index[2], np.array(view.eye)
        level = min(len(tree.box_m) // 2, _NODES_BY_DISTANCE)
        box_m, span = tree.box_m[level : 2 * level], tree.span[level : 2 * level]
        apart_m = np.maximum(np.maximum(box_m[:, :2] - eye_m[:2], eye_m[:2] - box_m[:, 2:]), 0)
        near = np.flatnonzero(np.hypot(*apart_m.T) <= reflections.range_m + 1)
        _, slot = items_of(np.append(span[:, 0], len(tree.cell)), near)
        slot = slot[view.cell_seen[tree.cell[slot]] != view.look]
        slot = slot[reflections.gains(eye_m, tree.cell_m.take(slot, axis=0)) > 0]
        mirrored = tree.task[items_of(tree.first_task, slot)[1]]
        return view._replace(task=np.union1d(view.task, mirrored))


class View(NamedTuple):
    """It holds until the viewpoint's next look."""

    eye: Point
    task: IndexArray
    cell_seen: IndexArray  # equal to `look` where the leg is clear and within reach
    look: int
    foliage_gain: FloatArray  # by cell, where that is seen; empty if there are no trees


@lean_kernel
def _look(
    grid: WallGrid,
    roofs: RoofGrid,
    tree: CellTree,
    view: View,
    reach_m: float,
    near_m: float,
    task_seen: IndexArray,
) -> int:
    eye, wall_m, box_m, nodes = view.eye, grid.wall_m, tree.box_m, len(tree.box_m)
    node, wall, count = 1, NO_WALL, 0
    while 0 < node < nodes:
        first, last = tree.span[node, 0], tree.span[node, 1]
        west, south, east, north = box_m[node, 0], box_m[node, 1], box_m[node, 2], box_m[node, 3]
        apart_x = max(west - eye[0], eye[0] - east, 0.0)
        apart_y = max(south - eye[1], eye[1] - north, 0.0)
        apart_m = np.sqrt(apart_x * apart_x + apart_y * apart_y)
        hidden = apart_m > max(reach_m, near_m)
        if not hidden and apart_m > near_m:
            probe = point_at(tree.cell_m, (first + last) // 2)
            if wall == NO_WALL or passing_share(wall_m, wall, eye, probe) > 1:
                wall, _ = wall_in_the_way(grid, eye, probe)
            hidden = wall != NO_WALL
            for x, y in ((west, south), (east, north), (west, north), (east, south)):
                hidden = hidden and passing_share(wall_m, wall, eye, (x, y, probe[2])) < 1
        if not hidden and 2 * node < nodes:
            node *= 2
            continue
        for slot in range(first, first if hidden else last):
            end = point_at(tree.cell_m, slot)
            distance_m = distance_between(eye, end)
            clear = distance_m <= reach_m and not tree.indoors[slot]
            if clear:
                if wall == NO_WALL or passing_share(wall_m, wall, eye, end) > 1:
                    wall, _ = wall_in_the_way(grid, eye, end)
                clear = wall == NO_WALL
            if clear and len(roofs.floor_m) and roofs.floor_m[0] <= max(eye[2], end[2]):
                clear = building_entered(grid, roofs, eye, end) == NO_BUILDING
            if clear:
                view.cell_seen[tree.cell[slot]] = view.look
            if clear or distance_m <= near_m:
                for user in range(tree.first_task[slot], tree.first_task[slot + 1]):
                    task = tree.task[user]
                    if task_seen[task] != view.look:
                        task_seen[task], view.task[count] = view.look, task
                        count += 1
        while node % 2:  # On to the next node that is not under this one.
            node //= 2
        node += node > 0
    return count


@helper
def distance_between(start: Point, end: Point) -> float:
    east, north, up = end[0] - start[0], end[1] - start[1], end[2] - start[2]
    return float(np.sqrt(east * east + north * north + up * up))


class TooLarge(ValueError):
    """The candidates would not fit in memory. The message says by how much."""


class Candidates(NamedTuple):
    number: IntArray  # rising
    tasks: list[IndexArray]


def scan_mounts(
    scene: Scene,
    tasks: IntArray,
    rows: IntArray,
    serve: Callable[[Viewpoint, int], Found],
    tick: Tick,
) -> Candidates:
    """What `serve` finds on each row, with a viewpoint that sees only `tasks`."""

    def serve_each(viewpoint: Viewpoint, some: IntArray) -> Found:
        return [candidate for row in some.tolist() for candidate in serve(viewpoint, row)]

    return scan_batches(scene, tasks, rows, serve_each, tick)


def scan_batches(
    scene: Scene,
    tasks: IntArray,
    rows: IntArray,
    serve: Callable[[Viewpoint, IntArray], Found],
    tick: Tick,
) -> Candidates:
    """As `scan_mounts`, with a few rows for each call of `serve`."""
    tree = cell_tree(scene, tasks if len(rows) else tasks[:0])

    def batch(some: IntArray) -> Found:
        return serve(Viewpoint(scene, tree), some)

    found: Found = []
    done = links = 0
    for batches in _batches_by_tick(rows):
        tick(done, len(rows))
        for some in map_on_threads(batch, batches):
            found += some
            links += sum(len(users) for _, users in some)
        done += sum(map(len, batches))
        if (expected := links * len(rows) // done) > MAX_LINKS:
            raise TooLarge(
                f"the candidates have about {expected:,} links, and the limit is {MAX_LINKS:,}"
            )
    tick(done, len(rows))
    found.sort(key=lambda candidate: candidate[0])
    numbers = np.array([number for number, _ in found], dtype=np.int64)
    return Candidates(numbers, [users for _, users in found])


def _batches_by_tick(rows: IntArray) -> list[list[IntArray]]:
    """Each tick has rows from all over the list, so that the total of the links shows early.

    After the first tick, a batch is a run of neighbours, whose tasks stay in the processor's cache.
    """

    def batches(own: IntArray) -> list[IntArray]:
        return np.split(own, range(_MOUNTS_PER_BATCH, len(own), _MOUNTS_PER_BATCH))

    if not (ticks := -(-len(rows) // (_MOUNTS_PER_BATCH * _BATCHES_PER_TICK))):
        return []
    runs = batches(np.delete(rows, slice(None, None, ticks)))
    return [batches(rows[::ticks]), *(runs[at :: ticks - 1] for at in range(ticks - 1))]
