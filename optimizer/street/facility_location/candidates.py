"""The panels that the mounts offer for given servers, each with the tasks that could use it."""

import math
from typing import NamedTuple

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IndexArray, IntArray, spread
from optimizer.compiled import helper, lean_kernel
from optimizer.propagation.rays import point_at
from optimizer.propagation.vehicle_boxes import BoxIndex
from optimizer.street.coverage import Uploads, panel_arrivals, panel_reach, uploads_of
from optimizer.street.path_loss import ROUNDING_ROOM
from optimizer.street.scene import Mounts, Panels, Scene, panel_normals
from optimizer.street.visibility import Found, Tick, TooLarge, View, Viewpoint, scan_mounts

MAX_AIMED_PANELS = 5_000_000  # that see their server; each takes about 200 bytes for a moment


class Facings(NamedTuple):
    """The ways in which a panel may be turned."""

    bearing_step_deg: float
    tilts_deg: tuple[float, ...]

    def counts(self, mount_bearing_deg: FloatArray) -> IntArray:
        """For each mount."""
        bearings = math.ceil(360 / self.bearing_step_deg - 1e-9)
        return np.where(np.isnan(mount_bearing_deg), bearings, 1) * len(self.tilts_deg)

    def angles(
        self, mount_bearing_deg: FloatArray, facing: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """The bearing and the tilt of each facing, which is numbered from 0 on its mount."""
        step, tilt = np.divmod(facing, max(len(self.tilts_deg), 1))
        turned_deg = step * float(self.bearing_step_deg)
        bearing_deg = np.where(np.isnan(mount_bearing_deg), turned_deg, mount_bearing_deg)
        return bearing_deg, np.array(self.tilts_deg, dtype=float)[tilt]

    def of_mount(self, mount_bearing_deg: float) -> tuple[FloatArray, FloatArray]:
        """The angles of all its facings."""
        bearing_deg = np.array([mount_bearing_deg])
        return self.angles(bearing_deg, np.arange(self.counts(bearing_deg)[0]))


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
        view = viewpoint.look((x, y, z), True, reach_m(gain[first:last].max()), -1.0)
        if not len(view.task):
            return []
        server = panels.server[first:last]
        finishes = np.ascontiguousarray(wanted[view.task][:, server])
        mark_by_panel(uploads, boxes, view, aim[first:last], np.empty((most_stays, 3)), finishes)
        kept = _undominated(finishes, server)
        return [(first + panel, view.task[finishes[:, panel]]) for panel in kept]

    reach_m, gain = panel_reach(scene, uploads), np.linalg.norm(aim, axis=1)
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
    bearing_deg, tilt_deg = facings.angles(mounts.bearing_deg[mount], facing)
    panels = Panels(mounts.position_m[mount], bearing_deg, tilt_deg, server)

    normal, offset_m = panel_normals(bearing_deg, tilt_deg), server_m[server] - panels.position_m
    distance_m = np.linalg.norm(offset_m, axis=1)
    cosine = (offset_m * normal).sum(axis=1) / np.where(distance_m > 0, distance_m, 1)
    gain = scene.radio.panel_leg_gain(distance_m, cosine)
    kept = np.flatnonzero(gain > 0)
    return mount[kept], panels.take(kept), normal[kept] * gain[kept, None]


def _undominated(finishes: BoolArray, server: IntArray) -> list[int]:
    size, bits = finishes.sum(axis=0), np.packbits(finishes.T, axis=1)
    left, kept = np.argsort(-size, kind="stable")[: np.count_nonzero(size)], []
    while len(left):
        kept.append(int(best := left[0]))
        left = left[(bits[left] & ~bits[best]).any(axis=1) | (server[left] != server[best])]
    return sorted(kept)


@lean_kernel
def mark_by_panel(
    uploads: Uploads,
    boxes: BoxIndex,
    view: View,
    aim: FloatArray,
    arrival: FloatArray,
    finishes: BoolArray,
) -> None:
    """For panels at the eye. `aim` is each one's normal times the gain of its server's leg.

    `finishes` has shape (tasks in view, panels), and comes in False where nobody asks. `arrival`
    is room for one task's stays, of shape (stays, 3).
    """
    for row in range(len(view.task)):
        task = view.task[row]
        first, stays = uploads.first_stay[task], panel_arrivals(uploads, boxes, view, task, arrival)
        needed = uploads.needed_snr[task]
        for panel in range(len(aim)):
            if not finishes[row, panel]:
                continue
            least, most = np.inf, 0.0
            for stay in range(stays):
                snr = dot(aim, panel, arrival, stay)
                least, most = min(least, snr), max(most, snr)
            if most * ROUNDING_ROOM < needed:
                finishes[row, panel] = False
            elif least < needed * ROUNDING_ROOM:
                sent = 0.0
                for stay in range(stays):
                    snr = max(dot(aim, panel, arrival, stay), 0.0)
                    sent += uploads.stay_s[first + stay] * math.log1p(snr)
                finishes[row, panel] = sent >= uploads.nats_per_hz[task]


@helper
def dot(left: FloatArray, row: int, right: FloatArray, other: int) -> float:
    x, y, z = point_at(left, row)
    return float(x * right[other, 0] + y * right[other, 1] + z * right[other, 2])
