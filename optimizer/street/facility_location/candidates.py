"""The servers and panels that the mounts offer, each with the tasks that could use it."""

import math
from typing import NamedTuple

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IndexArray, IntArray, spread
from optimizer.street.coverage import mark_by_panel, mark_direct, uploads_of
from optimizer.street.scene import ROUNDING_ROOM, Mounts, Panels, Scene, panel_normals
from optimizer.street.visibility import Found, Tick, TooLarge, Viewpoint, scan_mounts

MAX_AIMED_PANELS = 5_000_000  # that see their server; each takes about 200 bytes for a moment


def server_candidates(
    scene: Scene, mounts: Mounts, rows: IntArray, tasks: IntArray, tick: Tick
) -> list[IndexArray]:
    """Those of `tasks` that could use a server, for each of these rows of `mounts`."""
    uploads, boxes = uploads_of(scene), scene.box_index(mounts.position_m)
    outdoors = ~scene.buildings.indoors(mounts.position_m)
    near_m = scene.nlos_reach_m(scene.required_z)

    def serve(viewpoint: Viewpoint, mount: int) -> Found:
        x, y, z = mounts.position_m[mount].tolist()
        view = viewpoint.look((x, y, z), outdoors[mount], uploads.range_m, near_m)
        finishes = np.empty(len(view.task), dtype=bool)
        mark_direct(uploads, boxes, view, finishes)
        return [(mount, view.task[finishes])]

    return scan_mounts(scene, tasks, rows, serve, tick).tasks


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
) -> tuple[IntArray, Panels, list[IndexArray]]:
    """The panels on these rows of `mounts`, with the links in `wanted` (tasks, servers).

    Returns their rows, themselves and their tasks. A panel is left out if another on its mount
    feeds the same server and has all of its links.
    """
    uploads, boxes = uploads_of(scene), scene.box_index(mounts.position_m)
    mount, panels, aim = _aimed(scene, mounts, rows, facings, server_m)
    most_stays = int(np.diff(uploads.first_stay).max(initial=0))

    def serve(viewpoint: Viewpoint, row: int) -> Found:
        first, last = np.searchsorted(mount, [row, row + 1]).tolist()
        x, y, z = mounts.position_m[row].tolist()
        view = viewpoint.look((x, y, z), True, reach_m[first:last].max(), -1.0)
        if not len(view.task):
            return []
        server = panels.server[first:last]
        finishes = np.ascontiguousarray(wanted[view.task][:, server])
        mark_by_panel(uploads, boxes, view, aim[first:last], np.empty((most_stays, 3)), finishes)
        kept = _undominated(finishes, server)
        return [(first + panel, view.task[finishes[:, panel]]) for panel in kept]

    # A task needs one stay near enough to be strong. Its other stays count too, and lie near that.
    best_snr = uploads.panel_snr * max(uploads.shade_factor, 1) * np.linalg.norm(aim, axis=1)
    reach_m = np.sqrt(best_snr / scene.needed_snr.min(initial=np.inf)) * ROUNDING_ROOM
    reach_m = np.minimum(reach_m + _longest_path_m(scene), uploads.range_m)
    found = scan_mounts(scene, np.flatnonzero(wanted.any(axis=1)), np.unique(mount), serve, tick)
    return mount[found.number], panels.take(found.number), found.tasks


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
    counts = facings.counts(mounts.bearing_deg[mount])
    if counts.sum() > MAX_AIMED_PANELS:
        raise TooLarge(
            f"the mounts that see a server offer {counts.sum():,} panels, "
            f"and the limit is {MAX_AIMED_PANELS:,}"
        )
    pair, facing = spread(counts)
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


def _undominated(finishes: BoolArray, server: IntArray) -> list[int]:
    size, bits = finishes.sum(axis=0), np.packbits(finishes.T, axis=1)
    left, kept = np.argsort(-size, kind="stable")[: np.count_nonzero(size)], []
    while len(left):
        kept.append(int(best := left[0]))
        left = left[(bits[left] & ~bits[best]).any(axis=1) | (server[left] != server[best])]
    return sorted(kept)
