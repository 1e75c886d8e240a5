"""Coverage: the tasks that a server or a panel on each of thousands of mounts would serve.

The results are those of `links.py`, which is the plain twin, at the Z that feasibility asks for.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IndexArray, IntArray
from optimizer.compiled import helper, lean_kernel
from optimizer.propagation.rays import point_at
from optimizer.propagation.vehicle_boxes import BoxIndex, blockage
from optimizer.street.links import STAYS_PER_BATCH, spectral_efficiency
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
    Reach,
    StateArray,
    direct_loss,
    direct_reach,
)
from optimizer.street.scene import Mounts, Scene
from optimizer.street.visibility import Found, Tick, View, Viewpoint, distance_between, scan_batches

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
    least_snr: float  # The rate is 0 below this,
    most_snr: float  # and constant above this.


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
        *radio.sinr_limits,
    )


class _OpenStays(NamedTuple):
    """The stays in range of those links that distance alone does not settle."""

    link: IntArray  # rising
    mount: IntArray
    stay: IntArray
    distance_m: FloatArray
    state: StateArray


def server_candidates(
    scene: Scene, mounts: Mounts, rows: IntArray, tasks: IntArray, tick: Tick
) -> list[IndexArray]:
    """Those of `tasks` that could use a server, for each of these rows of `mounts`."""
    radio, position_m = scene.radio, mounts.position_m
    reflections = radio.reflections_among(scene.buildings)
    uploads, boxes = uploads_of(scene), scene.box_index(position_m)
    outdoors = ~scene.buildings.indoors(position_m)
    reach = direct_reach(radio, scene.needed_snr, scene.required_z, among_trees=bool(scene.crowns))
    # Further than this, only a mirror path carries an NLOS leg.
    unaided = reach
    if radio.reflections:
        unaided = direct_reach(replace(radio, reflections=0), scene.needed_snr, scene.required_z)
    near_m = float(unaided.furthest_m[:, NLOS].max(initial=0))
    look_m = min(float(reach.furthest_m.max(initial=0)) + scene.longest_path_m, uploads.range_m)

    def serve(viewpoint: Viewpoint, some: IntArray) -> Found:
        room = STAYS_PER_BATCH + len(uploads.stay_s)
        stays = _OpenStays._make(np.empty(room, kind) for kind in (int, int, int, float, np.uint8))
        finishes = np.empty(len(some) * len(tasks), dtype=bool)  # by link
        seen, links, count = [], 0, 0
        for number, mount in enumerate(some.tolist(), 1):
            x, y, z = position_m[mount].tolist()
            view = viewpoint.look((x, y, z), outdoors[mount], look_m, near_m)
            if radio.reflections and near_m < radio.range_m:
                view = viewpoint.with_mirrored(view, reflections)
            count = _screen(uploads, reach, boxes, view, mount, finishes, links, stays, count)
            seen.append((mount, view.task, finishes[links : links + len(view.task)]))
            links += len(view.task)
            if count >= STAYS_PER_BATCH or (count and number == len(some)):
                _settle(
                    scene, position_m, _OpenStays._make(each[:count] for each in stays), finishes
                )
                count = 0
        return [(mount, task[served]) for mount, task, served in seen]

    return scan_batches(scene, tasks, rows, serve, tick).tasks


def _settle(scene: Scene, mount_m: FloatArray, stays: _OpenStays, finishes: BoolArray) -> None:
    """Marks those of the open links that finish."""
    radio, instances = scene.radio, scene.instances
    cell, task = instances.stay_cell.take(stays.stay), instances.stay_vehicle.take(stays.stay)
    legs = DirectLegs(mount_m, scene.cell_m, stays.mount, cell, stays.distance_m, stays.state)
    loss = direct_loss(radio, scene.buildings, scene.crowns, legs)
    snr_db = radio.lossless_snr_db - loss.path_db - loss.blockage_db
    rate = spectral_efficiency(
        snr_db - loss.sigma_db * scene.required_z.take(task), radio.sinr_range_db
    )
    first = np.flatnonzero(np.diff(stays.link, prepend=-1) > 0)
    sent = np.add.reduceat(instances.stay_s.take(stays.stay) * rate, first)
    finishes[stays.link.take(first)] = sent >= scene.bits_per_hz.take(task.take(first))


@lean_kernel
def _screen(
    uploads: Uploads,
    reach: Reach,
    boxes: BoxIndex,
    view: View,
    mount: int,
    finishes: BoolArray,
    first_link: int,
    stays: _OpenStays,
    count: int,
) -> int:
    """For a server at the eye: marks the links that surely finish, and adds to the open stays."""
    sure_m, furthest_m = reach
    worst = NLOSV_BELOW if boxes.top_m > view.eye[2] else NLOSV
    for row in range(len(view.task)):
        task, link = view.task[row], first_link + row
        first, last = uploads.first_stay[task], uploads.first_stay[task + 1]
        # The longest and the shortest leg, of those in line of sight and of the others.
        los_m, nlos_m, least_los_m, least_nlos_m = -np.inf, -np.inf, np.inf, np.inf
        for stay in range(first, last):
            cell = uploads.stay_cell[stay]
            distance_m = distance_between(view.eye, point_at(uploads.cell_m, cell))
            if view.cell_seen[cell] == view.look:
                los_m, least_los_m = max(los_m, distance_m), min(least_los_m, distance_m)
            else:
                nlos_m, least_nlos_m = max(nlos_m, distance_m), min(least_nlos_m, distance_m)

        sure, state = nlos_m <= sure_m[task, NLOS], LOS
        if sure and los_m <= min(sure_m[task, LOS], sure_m[task, NLOSV], sure_m[task, worst]):
            finishes[link] = True  # whatever vehicle may be in the way
            continue
        if los_m >= 0:
            state, _ = blockage(boxes, task, view.eye)
        finishes[link] = sure and los_m <= sure_m[task, state]
        hope = least_los_m <= furthest_m[task, state] or least_nlos_m <= furthest_m[task, NLOS]
        for stay in range(first, last if hope and not finishes[link] else first):
            cell = uploads.stay_cell[stay]
            distance_m = distance_between(view.eye, point_at(uploads.cell_m, cell))
            if distance_m <= uploads.range_m:
                stays.link[count], stays.mount[count], stays.stay[count] = link, mount, stay
                stays.distance_m[count] = distance_m
                stays.state[count] = state if view.cell_seen[cell] == view.look else NLOS
                count += 1
    return count


def panel_reach(scene: Scene, uploads: Uploads) -> Callable[[float], float]:
    """How far to look from a panel to see all that counts, from the gain of its server's leg.

    A task needs one stay near enough to be strong. Its other stays count too, and lie near that.
    """
    spare = (uploads.arrival_snr.max(axis=1) / uploads.needed_snr).max(initial=0)

    def reach_m(gain: float) -> float:
        return min(math.sqrt(spare * gain) * ROUNDING_ROOM + scene.longest_path_m, uploads.range_m)

    return reach_m


@helper
def panel_arrivals(
    uploads: Uploads, boxes: BoxIndex, view: View, task: int, arrival: FloatArray
) -> int:
    """For a panel at the eye: writes a vector for each of the task's stays, and counts them.

    A stay's SNR is its vector's dot product with the panel's normal, times the gain of the
    server's leg. So one look from a mount serves every bearing and every server. `view` is from
    `Viewpoint.look_from_panel`.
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
            if len(view.foliage_gain):
                scale *= view.foliage_gain[cell]
            if state != LOS and length_m > _BLOCKAGE_ONSET_M:
                scale *= (_BLOCKAGE_ONSET_M / length_m) ** (BLOCKAGE_DB_PER_DECADE / 10)
        for axis in range(3):
            arrival[stay, axis] = scale * (uploads.cell_m[cell, axis] - view.eye[axis])
    return int(stays)
