"""Coverage: the tasks that a server or a panel on each of thousands of mounts would serve.

The results are those of `links.py`, which is the plain twin, at the Z that feasibility asks for.
"""

import math
from typing import NamedTuple

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IndexArray, IntArray
from optimizer.compiled import helper, lean_kernel
from optimizer.propagation.rays import point_at
from optimizer.propagation.vehicle_boxes import BoxIndex, blockage
from optimizer.street.links import spectral_efficiency
from optimizer.street.path_loss import (
    BLOCKAGE_DB,
    BLOCKAGE_DB_PER_DECADE,
    BLOCKAGE_ONSET_DB,
    LOS,
    NLOS,
    NLOSV,
    NLOSV_BELOW,
    ROUNDING_ROOM,
    SIGMA_DB,
    DirectLegs,
    StateArray,
    direct_loss,
    direct_reach_m,
)
from optimizer.street.scene import Mounts, Scene
from optimizer.street.visibility import Found, Tick, View, Viewpoint, distance_between, scan_mounts

_BLOCKAGE_ONSET_M = 10 ** (BLOCKAGE_ONSET_DB / BLOCKAGE_DB_PER_DECADE)


class Uploads(NamedTuple):
    """A scene as the kernels take it. SNRs are linear."""

    first_stay: IntArray
    stay_cell: IntArray
    stay_s: FloatArray
    cell_m: FloatArray
    needed_snr: FloatArray  # (tasks,)
    nats_per_hz: FloatArray  # (tasks,), what Σ seconds · ln(1 + SNR) must reach
    range_m: float
    arrival_snr: FloatArray  # (tasks, states but NLOS), by a panel whose legs have gains of 1
    panel_side_m: float
    panel_snr: float
    shade_factor: float


def uploads_of(scene: Scene) -> Uploads:
    radio, instances = scene.radio, scene.instances
    fading_db = BLOCKAGE_DB[:NLOS] + SIGMA_DB[:NLOS] * scene.required_z[:, None]
    arrival_snr = 10 ** ((radio.lossless_snr_db - fading_db) / 10) * radio.aperture_gain_m4
    return Uploads(
        instances.first_stay,
        instances.stay_cell,
        instances.stay_s,
        scene.cell_m,
        scene.needed_snr,
        scene.bits_per_hz * math.log(2),
        float(radio.range_m),
        arrival_snr,
        max(radio.panel_sides_m),
        float(arrival_snr.max(initial=0)),
        1.0,
    )


class _OpenStays(NamedTuple):
    """The stays in range of those tasks in a view that distance alone does not settle."""

    row: IntArray  # of the task in the view
    stay: IntArray
    distance_m: FloatArray
    state: StateArray


def server_candidates(
    scene: Scene, mounts: Mounts, rows: IntArray, tasks: IntArray, tick: Tick
) -> list[IndexArray]:
    """Those of `tasks` that could use a server, for each of these rows of `mounts`."""
    radio, z, position_m = scene.radio, scene.required_z, mounts.position_m
    if radio.reflections:
        radio.reflections_among(scene.buildings).check_work(position_m[rows])
    uploads, boxes = uploads_of(scene), scene.box_index(position_m)
    outdoors = ~scene.buildings.indoors(position_m)
    sure_m, furthest_m = direct_reach_m(radio, scene.needed_snr, z)
    near_m = float(furthest_m[:, NLOS].max(initial=0))

    def serve(viewpoint: Viewpoint, mount: int) -> Found:
        x, y, height_m = position_m[mount].tolist()
        view = viewpoint.look((x, y, height_m), outdoors[mount], uploads.range_m, near_m)
        finishes = np.empty(len(view.task), dtype=bool)
        room = min(len(view.task) * scene.instances.most_stays, len(uploads.stay_s))
        stays = _OpenStays(*(np.empty(room, kind) for kind in (int, int, float, np.uint8)))
        if count := _screen(uploads, sure_m, furthest_m, boxes, view, finishes, stays):
            row, stay, distance_m, state = (column[:count] for column in stays)
            server, cell = np.full(count, mount), uploads.stay_cell.take(stay)
            legs = DirectLegs(position_m, uploads.cell_m, server, cell, distance_m, state)
            loss = direct_loss(radio, scene.buildings, legs)
            snr_db = radio.lossless_snr_db - loss.path_db - loss.blockage_db
            rate = spectral_efficiency(snr_db - loss.sigma_db * z.take(view.task.take(row)))
            sent = np.bincount(row, uploads.stay_s.take(stay) * rate, len(finishes))
            finishes |= sent >= scene.bits_per_hz.take(view.task)
        return [(mount, view.task[finishes])]

    return scan_mounts(scene, tasks, rows, serve, tick).tasks


@lean_kernel
def _screen(
    uploads: Uploads,
    sure_m: FloatArray,
    furthest_m: FloatArray,
    boxes: BoxIndex,
    view: View,
    finishes: BoolArray,
    stays: _OpenStays,
) -> int:
    """For a server at the eye: marks the tasks that surely finish, and counts the open stays."""
    count = 0
    worst = NLOSV_BELOW if boxes.top_m > view.eye[2] else NLOSV
    for row in range(len(view.task)):
        task, first = view.task[row], count
        # The longest and the shortest leg, of the clear ones and of the blocked ones.
        clear_m, blocked_m, least_clear_m, least_blocked_m = -np.inf, -np.inf, np.inf, np.inf
        for stay in range(uploads.first_stay[task], uploads.first_stay[task + 1]):
            cell = uploads.stay_cell[stay]
            distance_m = distance_between(view.eye, point_at(uploads.cell_m, cell))
            clear = view.cell_seen[cell] == view.look
            if clear:
                clear_m, least_clear_m = max(clear_m, distance_m), min(least_clear_m, distance_m)
            else:
                blocked_m = max(blocked_m, distance_m)
                least_blocked_m = min(least_blocked_m, distance_m)
            if distance_m <= uploads.range_m:
                stays.row[count], stays.stay[count], stays.distance_m[count] = row, stay, distance_m
                stays.state[count] = LOS if clear else NLOS
                count += 1

        state = LOS
        sure = blocked_m <= sure_m[task, NLOS]
        whatever_m = min(sure_m[task, LOS], sure_m[task, NLOSV], sure_m[task, worst])
        hope_m = max(furthest_m[task, LOS], furthest_m[task, NLOSV], furthest_m[task, worst])
        hope = least_blocked_m <= furthest_m[task, NLOS]
        if (
            clear_m >= 0
            and not (sure and clear_m <= whatever_m)
            and (hope or least_clear_m <= hope_m)
        ):
            state, _ = blockage(boxes, task, view.eye)
        finishes[row] = sure and clear_m <= sure_m[task, state]
        if finishes[row] or not (hope or least_clear_m <= furthest_m[task, state]):
            count = first
        for slot in range(first, count):
            stays.state[slot] = max(stays.state[slot], state)
    return count


def panel_reach_m(scene: Scene, server_leg_gain: FloatArray) -> FloatArray:
    """How far to look from a panel whose server's leg has this gain, to see all that counts.

    A task needs one stay near enough to be strong. Its other stays count too, and lie near that.
    """
    instances, uploads = scene.instances, uploads_of(scene)
    spare = (uploads.arrival_snr.max(axis=1) / uploads.needed_snr).max(initial=0)
    stay_m = instances.cell_uv_m[instances.stay_cell]
    start_m = stay_m[instances.first_stay[instances.stay_vehicle]]
    longest_path_m = 2 * np.linalg.norm(stay_m - start_m, axis=1).max(initial=0)
    reach_m = np.sqrt(spare * server_leg_gain) * ROUNDING_ROOM + longest_path_m
    return np.asarray(np.minimum(reach_m, uploads.range_m))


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
    state, _ = blockage(boxes, task, view.eye)
    for stay in range(stays):
        cell = uploads.stay_cell[first + stay]
        distance_m = distance_between(view.eye, point_at(uploads.cell_m, cell))
        length_m, scale = max(distance_m, uploads.panel_side_m), 0.0
        if view.cell_seen[cell] == view.look and distance_m > 0:
            scale = uploads.arrival_snr[task, state] / (distance_m * length_m * length_m)
            if state != LOS and length_m > _BLOCKAGE_ONSET_M:
                scale *= (_BLOCKAGE_ONSET_M / length_m) ** (BLOCKAGE_DB_PER_DECADE / 10)
        for axis in range(3):
            arrival[stay, axis] = scale * (uploads.cell_m[cell, axis] - view.eye[axis])
    return int(stays)
