"""The budget of links, stay by stay, in plain NumPy. A link is a task and a path."""

import math
from dataclasses import dataclass

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.street.boxes import NO_BOX, shading_boxes
from optimizer.street.radio import (
    BLOCKED_SIGMA_DB,
    CLEAR_SIGMA_DB,
    SHADED_SIGMA_DB,
    SHORTEST_DIRECT_M,
    shade_loss_db,
)
from optimizer.street.ragged import items_of
from optimizer.street.scene import Equipment, Scene, panel_normals

_DOUBLINGS_PER_DB = math.log2(10) / 10
# Φ is 0 below the first, to 1e-19. The second is far past Φ = 1, so that sure links still rank.
LEAST_Z, _MOST_Z = -9.0, 55.0
_HALVINGS = 40  # They leave 6e-11 of that range.


@dataclass(frozen=True)
class StayBudgets:
    """A row for each stay of each link. Lengths and angles are those of the vehicle's leg."""

    link_count: int
    link: IntArray
    cell: IntArray
    seconds: FloatArray
    distance_m: FloatArray
    cosine: FloatArray  # of the angle from the panel's normal; NaN on the direct path
    blocked: BoolArray
    box: IntArray  # the vehicle in the way at the snapshot, or `NO_BOX`
    path_loss_db: FloatArray  # infinite where the stay carries nothing
    shade_loss_db: FloatArray
    snr_db: FloatArray  # at the mean loss
    sigma_db: FloatArray

    def bits_per_s_per_hz(self, z: float | FloatArray) -> FloatArray:
        """log₂(1 + SNR) of each stay, with every loss `z` σ over its mean; `z` is by link."""
        stay_z = z[self.link] if isinstance(z, np.ndarray) else z
        doublings = (self.snr_db - self.sigma_db * stay_z) * _DOUBLINGS_PER_DB
        return np.log1p(np.exp2(doublings)) / math.log(2)

    def finish(self, z: float | FloatArray, bits_per_hz: float) -> BoolArray:
        """Whether each link sends that much within its stays."""
        sent = np.bincount(self.link, self.seconds * self.bits_per_s_per_hz(z), self.link_count)
        return sent >= bits_per_hz

    def largest_z(self, bits_per_hz: float) -> FloatArray:
        """The largest Z at which each link finishes; −∞ if it has no chance."""
        z, step = np.full(self.link_count, LEAST_Z), _MOST_Z - LEAST_Z
        for _ in range(_HALVINGS):
            step /= 2
            z += step * self.finish(z + step, bits_per_hz)
        return np.where(z > LEAST_Z, z, -np.inf)

    def upload_times_s(self, z: FloatArray, bits_per_hz: float) -> FloatArray:
        """When each link sends its last bit; infinite if its stays end first."""
        times_s = [math.inf] * self.link_count
        current, elapsed_s, left = -1, 0.0, 0.0
        rates = self.bits_per_s_per_hz(z)
        for link, seconds, rate in zip(
            self.link.tolist(), self.seconds.tolist(), rates.tolist(), strict=True
        ):
            if link != current:
                current, elapsed_s, left = link, 0.0, bits_per_hz
            if 0 < left <= seconds * rate:
                times_s[link] = elapsed_s + left / rate
            elapsed_s, left = elapsed_s + seconds, left - seconds * rate
        return np.array(times_s)


@dataclass(frozen=True)
class PanelLegs:
    """Legs that start at panels."""

    distance_m: FloatArray
    cosine: FloatArray
    blocked: BoolArray
    gain: FloatArray  # in 1/m², 0 where the leg carries nothing


def panel_legs(
    scene: Scene, panel_m: FloatArray, normal: FloatArray, end_m: FloatArray
) -> PanelLegs:
    """All arrays have shape (legs, 3)."""
    offset_m = end_m - panel_m
    distance_m = np.sqrt(np.einsum("ij,ij->i", offset_m, offset_m))
    cosine = np.einsum("ij,ij->i", offset_m, normal) / np.where(distance_m > 0, distance_m, 1)
    blocked = scene.buildings.blocked(panel_m, end_m)
    gain = scene.radio.panel_leg_gain(distance_m, cosine) * ~blocked
    return PanelLegs(distance_m, cosine, blocked, gain)


def server_legs(scene: Scene, equipment: Equipment) -> PanelLegs:
    """From each panel to its server."""
    panels = equipment.panels
    normal = panel_normals(panels.bearing_deg, panels.tilt_deg)
    return panel_legs(scene, panels.position_m, normal, equipment.server_m[panels.server])


def stay_budgets(scene: Scene, equipment: Equipment, task: IntArray, path: IntArray) -> StayBudgets:
    radio, instances, panels = scene.radio, scene.instances, equipment.panels
    link, stay = items_of(instances.first_stay, task)
    cell, stay_path, end_m = instances.stay_cell[stay], path[link], equipment.path_end_m
    direct = stay_path < equipment.server_count

    no_normal = np.full((equipment.server_count, 3), np.nan)
    normal = np.concatenate([no_normal, panel_normals(panels.bearing_deg, panels.tilt_deg)])
    legs = panel_legs(scene, end_m[stay_path], normal[stay_path], scene.cell_m[cell])
    onward = np.concatenate([no_normal[:, 0], server_legs(scene, equipment).gain])
    with np.errstate(divide="ignore"):
        panel_db = -10 * np.log10(radio.aperture_gain_m4 * legs.gain * onward[stay_path])

    shortest_m = np.where(direct, SHORTEST_DIRECT_M, max(radio.panel_sides_m))
    length_m = np.maximum(legs.distance_m, shortest_m)
    direct_db = np.where(
        legs.blocked, radio.blocked_law.loss_db(length_m), radio.clear_law.loss_db(length_m)
    )
    direct_db[legs.distance_m > radio.range_m] = np.inf
    path_db = np.where(direct, direct_db, panel_db)

    box = shading_boxes(scene.box_index(end_m), task, end_m[path])[link]
    shaded = (box != NO_BOX) & ~legs.blocked
    shade_db = shade_loss_db(length_m) * shaded
    unshaded_sigma_db = np.where(legs.blocked & direct, BLOCKED_SIGMA_DB, CLEAR_SIGMA_DB)
    return StayBudgets(
        link_count=len(task),
        link=link,
        cell=cell,
        seconds=instances.stay_s[stay],
        distance_m=legs.distance_m,
        cosine=legs.cosine,
        blocked=legs.blocked,
        box=box,
        path_loss_db=path_db,
        shade_loss_db=shade_db,
        snr_db=radio.lossless_snr_db - path_db - shade_db,
        sigma_db=np.where(shaded, SHADED_SIGMA_DB, unshaded_sigma_db),
    )
