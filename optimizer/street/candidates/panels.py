"""The panels that the mounts offer for given servers, each with the tasks that could use it."""

import math
from typing import NamedTuple

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IndexArray, IntArray, spread
from optimizer.compiled import helper, lean_kernel
from optimizer.propagation.rays import point_at
from optimizer.propagation.vehicle_boxes import BoxIndex
from optimizer.street.candidates.offer import Facings
from optimizer.street.coverage import Uploads, panel_arrivals, panel_reach, uploads_of
from optimizer.street.path_loss import ROUNDING_ROOM
from optimizer.street.scene import Mounts, Panels, Scene, panel_normals
from optimizer.street.visibility import Found, Tick, TooLarge, View, Viewpoint, scan_mounts

MAX_AIMED_PANELS = 5_000_000  # that see their server; each takes about 200 bytes for a moment


class PanelCandidates(NamedTuple):
    mount: IntArray  # ascending
    facing: IntArray  # as `Facings.angles` numbers them
    panels: Panels
    tasks: list[IndexArray]


def panel_candidates(
    scene: Scene,
    mounts: Mounts,
    rows: IntArray,
    facings: Facings,
    server_m: FloatArray,
    wanted: BoolArray,
    tick: Tick,
) -> PanelCandidates:
    """The panels on these rows of `mounts`, with the links in `wanted` (tasks, servers).

    A panel is left out if another on its mount feeds the same server and has all of its links.
    """
    uploads, boxes = uploads_of(scene), scene.box_index(mounts.position_m)
    mount, facing, panels, aim = aimed_panels(scene, mounts, rows, facings, server_m)
    most_stays = int(np.diff(uploads.first_stay).max(initial=0))

    def serve(viewpoint: Viewpoint, row: int) -> Found:
        first, last = np.searchsorted(mount, [row, row + 1]).tolist()
        x, y, z = mounts.position_m[row].tolist()
        view = viewpoint.look_from_panel((x, y, z), reach_m(gain[first:last].max()))
        if not len(view.task):
            return []
        server = panels.server[first:last]
        finishes = np.ascontiguousarray(wanted[view.task][:, server])
        mark_by_panel(uploads, boxes, view, aim[first:last], np.empty((most_stays, 3)), finishes)
        kept = _undominated(finishes, server)
        return [(first + panel, view.task[finishes[:, panel]]) for panel in kept]

    reach_m, gain = panel_reach(scene, uploads), np.linalg.norm(aim, axis=1)
    found = scan_mounts(scene, np.flatnonzero(wanted.any(axis=1)), np.unique(mount), serve, tick)
    kept = found.number
    return PanelCandidates(mount[kept], facing[kept], panels.take(kept), found.tasks)


def aimed_panels(
    scene: Scene, mounts: Mounts, rows: IntArray, facings: Facings, server_m: FloatArray
) -> tuple[IntArray, IntArray, Panels, FloatArray]:
    """The panels that see their server: mount, facing, panel, and normal times that leg's gain."""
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
    through_trees = scene.foliage_gain(mounts.position_m[mount], server_m[server])[pair]
    mount, server = mount[pair], server[pair]
    bearing_deg, tilt_deg = facings.angles(mounts.bearing_deg[mount], facing)
    panels = Panels(mounts.position_m[mount], bearing_deg, tilt_deg, server)

    normal, offset_m = panel_normals(bearing_deg, tilt_deg), server_m[server] - panels.position_m
    distance_m = np.linalg.norm(offset_m, axis=1)
    cosine = (offset_m * normal).sum(axis=1) / np.where(distance_m > 0, distance_m, 1)
    gain = scene.radio.panel_leg_gain(distance_m, cosine) * through_trees
    kept = np.flatnonzero(gain > 0)
    return mount[kept], facing[kept], panels.take(kept), normal[kept] * gain[kept, None]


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
        stays = panel_arrivals(uploads, boxes, view, task, arrival)
        needed = uploads.needed_snr[task]
        for panel in range(len(aim)):
            if not finishes[row, panel]:
                continue
            least, most = snr_range(aim, panel, arrival, stays)
            if most * ROUNDING_ROOM < needed:
                finishes[row, panel] = False
            elif least < needed * ROUNDING_ROOM:
                finishes[row, panel] = sends_in_time(uploads, task, aim, panel, arrival, 1.0)


@helper
def snr_range(
    normal: FloatArray, facing: int, arrival: FloatArray, stays: int
) -> tuple[float, float]:
    """The lowest and the highest SNR of a task's stays, before the gain of the server's leg."""
    least, most = np.inf, 0.0
    for stay in range(stays):
        snr = _dot(normal, facing, arrival, stay)
        least, most = min(least, snr), max(most, snr)
    return least, most


@helper
def sends_in_time(
    uploads: Uploads, task: int, normal: FloatArray, facing: int, arrival: FloatArray, gain: float
) -> bool:
    """Whether the task's stays carry all of its bits. `gain` is that of the server's leg."""
    first, sent = uploads.first_stay[task], 0.0
    for stay in range(uploads.first_stay[task + 1] - first):
        snr = gain * max(_dot(normal, facing, arrival, stay), 0.0)
        if snr >= uploads.least_snr:
            sent += uploads.stay_s[first + stay] * math.log1p(min(snr, uploads.most_snr))
    return bool(sent >= uploads.nats_per_hz[task])


@helper
def _dot(left: FloatArray, row: int, right: FloatArray, other: int) -> float:
    x, y, z = point_at(left, row)
    return float(x * right[other, 0] + y * right[other, 1] + z * right[other, 2])
