"""The servers and panels that the mounts offer, each with the tasks that could use it."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.compiled import map_on_threads
from optimizer.street.finishing import mark_by_panel, mark_direct, uploads_of
from optimizer.street.ragged import IndexArray, spread
from optimizer.street.scene import ROUNDING_ROOM, Mounts, Panels, Scene, panel_normals
from optimizer.street.sight import CellTree, Lookout, cell_tree

Found = TypeVar("Found")
Tick = Callable[[int, int], None]  # done, total

_MOUNTS_PER_BATCH = 64
_BATCHES_PER_TICK = 16


class Candidates(NamedTuple):
    mount: IntArray
    tasks: list[IndexArray]  # each in rising order


def server_candidates(
    scene: Scene, mounts: Mounts, rows: IntArray, tasks: IntArray, tick: Tick
) -> Candidates:
    """A server on each of these rows of `mounts`, with its links among `tasks`."""
    uploads, boxes = uploads_of(scene), scene.box_index(mounts.position_m)
    outdoors = ~scene.buildings.indoors(mounts.position_m)
    near_m = scene.blocked_reach_m(scene.required_z)

    def serve(lookout: Lookout, mount: int) -> IndexArray:
        x, y, z = mounts.position_m[mount].tolist()
        view = lookout.look((x, y, z), outdoors[mount], uploads.range_m, near_m)
        finishes = np.empty(len(view.task), dtype=bool)
        mark_direct(uploads, boxes, view, finishes)
        return view.task[finishes]

    return Candidates(rows, list(_survey(scene, cell_tree(scene, tasks), rows, serve, tick)))


class Facings(NamedTuple):
    """The ways in which a panel may be turned."""

    bearing_step_deg: float
    tilts_deg: tuple[float, ...]

    def counts(self, mount_bearing_deg: FloatArray) -> IntArray:
        """For each mount."""
        bearings = math.ceil(360 / self.bearing_step_deg - 1e-9)
        return np.where(np.isnan(mount_bearing_deg), bearings, 1) * len(self.tilts_deg)


def panel_candidates(
    scene: Scene,
    mounts: Mounts,
    rows: IntArray,
    facings: Facings,
    server_m: FloatArray,
    wanted: BoolArray,
    tick: Tick,
) -> tuple[Candidates, Panels]:
    """The panels on these rows of `mounts`, with the links in `wanted` (tasks, servers).

    A panel is left out if another on its mount feeds the same server and has all of its links.
    """
    uploads, boxes = uploads_of(scene), scene.box_index(mounts.position_m)
    mount, panels, aim = _aimed(scene, mounts, rows, facings, server_m)
    most_stays = int(np.diff(uploads.first_stay).max(initial=0))

    def serve(lookout: Lookout, row: int) -> list[tuple[int, IndexArray]]:
        first, last = np.searchsorted(mount, [row, row + 1]).tolist()
        x, y, z = mounts.position_m[row].tolist()
        view = lookout.look((x, y, z), True, reach_m[first:last].max(), -1.0)
        if not len(view.task):
            return []
        server = panels.server[first:last]
        finishes = np.ascontiguousarray(wanted[view.task][:, server])
        mark_by_panel(uploads, boxes, view, aim[first:last], np.empty((most_stays, 3)), finishes)
        kept = _undominated(finishes, server).tolist()
        return [(first + panel, view.task[finishes[:, panel]]) for panel in kept]

    # One stay may carry a whole task, however far off the others are. So the reach is found from
    # the most that a stay can have, and is then widened to take in the task's other stays.
    best_snr = uploads.panel_snr * max(uploads.shade_factor, 1) * np.linalg.norm(aim, axis=1)
    reach_m = np.sqrt(best_snr / scene.needed_snr.min(initial=np.inf)) * ROUNDING_ROOM
    reach_m = np.minimum(reach_m + _longest_path_m(scene), uploads.range_m)
    tree = cell_tree(scene, np.flatnonzero(wanted.any(axis=1)))
    found = [each for some in _survey(scene, tree, np.unique(mount), serve, tick) for each in some]
    kept = np.array([panel for panel, _ in found], dtype=np.int64)
    return Candidates(mount[kept], [tasks for _, tasks in found]), panels.take(kept)


def _aimed(
    scene: Scene, mounts: Mounts, rows: IntArray, facings: Facings, server_m: FloatArray
) -> tuple[IntArray, Panels, FloatArray]:
    """The panels that reach their server, by mount; and each normal times that leg's gain."""
    pairs = [np.empty((0, 2), dtype=np.int64)]
    for server, end_m in enumerate(server_m):
        near = rows[np.linalg.norm(mounts.position_m[rows] - end_m, axis=1) <= scene.radio.range_m]
        seeing = near[~scene.buildings.blocked(mounts.position_m[near], end_m)]
        pairs.append(np.column_stack([seeing, np.full(len(seeing), server)]))
    mount, server = np.unique(np.concatenate(pairs), axis=0).T
    pair, facing = spread(facings.counts(mounts.bearing_deg[mount]))
    mount, server = mount[pair], server[pair]
    step, tilt = np.divmod(facing, max(len(facings.tilts_deg), 1))
    fixed_deg = mounts.bearing_deg[mount]
    bearing_deg = np.where(np.isnan(fixed_deg), step * float(facings.bearing_step_deg), fixed_deg)
    tilt_deg = np.array(facings.tilts_deg, dtype=float)[tilt]
    panels = Panels(mounts.position_m[mount], bearing_deg, tilt_deg, server)

    normal, offset_m = panel_normals(bearing_deg, tilt_deg), server_m[server] - panels.position_m
    distance_m = np.linalg.norm(offset_m, axis=1)
    cosine = (offset_m * normal).sum(axis=1) / np.where(distance_m > 0, distance_m, 1)
    gain = scene.radio.panel_leg_gain(distance_m, cosine)
    kept = np.flatnonzero(gain > 0)
    return mount[kept], panels.take(kept), normal[kept] * gain[kept, None]


def _longest_path_m(scene: Scene) -> float:
    """No two stays of one task are further apart."""
    instances = scene.instances
    stay_m = instances.cell_uv_m[instances.stay_cell]
    start_m = stay_m[instances.first_stay[instances.stay_vehicle]]
    return 2 * float(np.linalg.norm(stay_m - start_m, axis=1).max(initial=0))


def _undominated(finishes: BoolArray, server: IntArray) -> IntArray:
    links = finishes.astype(np.float32)
    shared = links.T @ links
    size = shared.diagonal()
    order = np.arange(len(size))
    outranked = (size[:, None] < size) | (order[:, None] > order)
    covered = (shared == size[:, None]) & (server[:, None] == server) & outranked
    return np.flatnonzero((size > 0) & ~covered.any(axis=1))


def _survey(
    scene: Scene,
    tree: CellTree,
    rows: IntArray,
    serve: Callable[[Lookout, int], Found],
    tick: Tick,
) -> Iterator[Found]:
    """`serve` of each row, on threads."""

    def batch(first: int) -> list[Found]:
        lookout = Lookout(scene, tree)
        return [serve(lookout, row) for row in rows[first : first + _MOUNTS_PER_BATCH].tolist()]

    firsts = range(0, len(rows), _MOUNTS_PER_BATCH)
    for done in range(0, len(firsts), _BATCHES_PER_TICK):
        tick(firsts[done], len(rows))
        for found in map_on_threads(batch, firsts[done : done + _BATCHES_PER_TICK]):
            yield from found
    tick(len(rows), len(rows))
