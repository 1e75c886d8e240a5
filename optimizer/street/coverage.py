"""Which tasks in a view finish: the kernels' twin of `stays.py`, for thousands of mounts.

SNRs are linear here, and are taken at the Z that feasibility asks for.
"""

import math
from typing import NamedTuple

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IndexArray, IntArray
from optimizer.compiled import helper, lean_kernel
from optimizer.propagation.rays import point_at
from optimizer.propagation.vehicle_boxes import NO_BOX, BoxIndex, box_in_the_way
from optimizer.street.path_loss import (
    LOS_SIGMA_DB,
    NLOS_SIGMA_DB,
    NLOSV_SIGMA_DB,
    SHADE_DB,
    SHADE_DB_PER_DECADE,
    SHADE_ONSET_DB,
    SHORTEST_DIRECT_M,
)
from optimizer.street.scene import ROUNDING_ROOM, Mounts, Scene
from optimizer.street.visibility import Found, Tick, View, Viewpoint, distance_between, scan_mounts

_SHADE_ONSET_M = 10 ** (SHADE_ONSET_DB / SHADE_DB_PER_DECADE)


class Uploads(NamedTuple):
    first_stay: IntArray
    stay_cell: IntArray
    stay_s: FloatArray
    cell_m: FloatArray
    needed_snr: FloatArray  # (tasks,)
    nats_per_hz: FloatArray  # (tasks,), what Σ seconds · ln(1 + SNR) must reach
    range_m: float
    clear_snr: float  # at 1 m
    clear_exponent: float
    blocked_snr: float  # at 1 m
    blocked_exponent: float
    shade_factor: float  # on a clear leg's SNR, up to the onset
    sure_m: float  # A task finishes if all its stays are clear and this near, shaded or not.
    panel_snr: float  # for legs whose gains are 1
    panel_side_m: float


def uploads_of(scene: Scene) -> Uploads:
    radio, instances, z = scene.radio, scene.instances, scene.required_z

    def snr(loss_db: float, sigma_db: float) -> float:
        return float(10 ** ((radio.lossless_snr_db - loss_db - sigma_db * z) / 10))

    clear_snr = snr(radio.los_law.at_1_m_db, LOS_SIGMA_DB)
    clear_exponent = radio.los_law.db_per_decade / 10
    shade_factor = 10 ** (-(SHADE_DB + (NLOSV_SIGMA_DB - LOS_SIGMA_DB) * z) / 10)
    spare = clear_snr * min(shade_factor, 1) / scene.needed_snr.max(initial=1e-30)
    sure_m = min(spare ** (1 / clear_exponent) / ROUNDING_ROOM, _SHADE_ONSET_M)
    return Uploads(
        instances.first_stay,
        instances.stay_cell,
        instances.stay_s,
        scene.cell_m,
        scene.needed_snr,
        np.full(scene.task_count, scene.bits_per_hz * math.log(2)),
        float(radio.range_m),
        clear_snr,
        clear_exponent,
        snr(radio.nlos_law.at_1_m_db, NLOS_SIGMA_DB),
        radio.nlos_law.db_per_decade / 10,
        shade_factor,
        float(sure_m) if sure_m >= SHORTEST_DIRECT_M else -1.0,
        snr(0, LOS_SIGMA_DB) * radio.aperture_gain_m4,
        max(radio.panel_sides_m),
    )


@helper
def _shaded(uploads: Uploads, length_m: float) -> float:
    if length_m <= _SHADE_ONSET_M:
        return uploads.shade_factor
    return float(uploads.shade_factor * (_SHADE_ONSET_M / length_m) ** (SHADE_DB_PER_DECADE / 10))


@lean_kernel
def mark_direct(uploads: Uploads, boxes: BoxIndex, view: View, finishes: BoolArray) -> None:
    """For a server at the eye. `finishes` has shape (tasks in view,)."""
    for row in range(len(view.task)):
        task = view.task[row]
        first, last = uploads.first_stay[task], uploads.first_stay[task + 1]
        sure, any_clear = True, False
        for stay in range(first, last):
            cell = uploads.stay_cell[stay]
            clear = view.cell_seen[cell] == view.look
            near = distance_between(view.eye, point_at(uploads.cell_m, cell)) <= uploads.sure_m
            sure, any_clear = sure and clear and near, any_clear or clear
        if sure:
            finishes[row] = True
            continue
        shaded = any_clear and box_in_the_way(boxes, task, view.eye) != NO_BOX
        sent = 0.0
        for stay in range(first, last):
            cell = uploads.stay_cell[stay]
            distance_m = distance_between(view.eye, point_at(uploads.cell_m, cell))
            length_m = max(distance_m, SHORTEST_DIRECT_M)
            if view.cell_seen[cell] == view.look:
                snr = uploads.clear_snr / length_m**uploads.clear_exponent
                snr *= _shaded(uploads, length_m) if shaded else 1.0
            else:
                snr = uploads.blocked_snr / length_m**uploads.blocked_exponent
            if distance_m <= uploads.range_m:
                sent += uploads.stay_s[stay] * math.log1p(snr)
        finishes[row] = sent >= uploads.nats_per_hz[task]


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


@helper
def panel_arrivals(
    uploads: Uploads, boxes: BoxIndex, view: View, task: int, arrival: FloatArray
) -> int:
    """For a panel at the eye: writes a vector for each of the task's stays, and counts them.

    A stay's SNR is its vector's dot product with the panel's normal, times the gain of the
    server's leg. So one look from a mount serves every bearing and every server.
    """
    first, stays = uploads.first_stay[task], uploads.first_stay[task + 1]
    stays -= first
    shaded = box_in_the_way(boxes, task, view.eye) != NO_BOX
    for stay in range(stays):
        cell = uploads.stay_cell[first + stay]
        distance_m = distance_between(view.eye, point_at(uploads.cell_m, cell))
        length_m, scale = max(distance_m, uploads.panel_side_m), 0.0
        if view.cell_seen[cell] == view.look and distance_m > 0:
            scale = uploads.panel_snr / (distance_m * length_m * length_m)
            scale *= _shaded(uploads, length_m) if shaded else 1.0
        for axis in range(3):
            arrival[stay, axis] = scale * (uploads.cell_m[cell, axis] - view.eye[axis])
    return int(stays)
