"""Which tasks can use which paths of given equipment, and how likely they are to finish.

The budget of links, stay by stay, in plain NumPy. A link is a task and a path.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IntArray, items_of
from optimizer.compiled import map_on_threads
from optimizer.propagation.vehicle_boxes import NO_BOX, shading_boxes
from optimizer.street.path_loss import (
    LOS_SIGMA_DB,
    NLOS_SIGMA_DB,
    NLOSV_SIGMA_DB,
    SHORTEST_DIRECT_M,
    shade_loss_db,
)
from optimizer.street.scene import Equipment, Scene, panel_normals

_DOUBLINGS_PER_DB = math.log2(10) / 10
# Φ is 0 below the first, to 1e-19. The second is far past Φ = 1, so that sure links still rank.
LEAST_Z, _MOST_Z = -9.0, 55.0
_HALVINGS = 40  # They leave 6e-11 of that range.

_STAYS_PER_BATCH = 50_000  # Their budgets stay in the processor's cache.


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
        legs.blocked, radio.nlos_law.loss_db(length_m), radio.los_law.loss_db(length_m)
    )
    direct_db[legs.distance_m > radio.range_m] = np.inf
    path_db = np.where(direct, direct_db, panel_db)

    box = shading_boxes(scene.box_index(end_m), task, end_m[path])[link]
    shaded = (box != NO_BOX) & ~legs.blocked
    shade_db = shade_loss_db(length_m) * shaded
    unshaded_sigma_db = np.where(legs.blocked & direct, NLOS_SIGMA_DB, LOS_SIGMA_DB)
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
        sigma_db=np.where(shaded, NLOSV_SIGMA_DB, unshaded_sigma_db),
    )


class Links(NamedTuple):
    """Pairs of a task and a path, in the order of the paths and then of the tasks."""

    task: IntArray
    path: IntArray


def chance_of(z: FloatArray) -> FloatArray:
    """Φ(z)."""
    return np.array([math.erfc(-value / math.sqrt(2)) / 2 for value in z.tolist()])


def find_links(scene: Scene, equipment: Equipment) -> Links:
    """The feasible links."""
    return _finishing(scene, equipment, scene.required_z)


def largest_z(scene: Scene, equipment: Equipment, links: Links) -> FloatArray:
    """The largest Z at which each link finishes. Its completion probability is Φ of that."""

    def solve(stays: StayBudgets) -> FloatArray:
        return stays.largest_z(scene.bits_per_hz)

    return _in_batches(scene, equipment, links, solve)


def feasible_links(scene: Scene, equipment: Equipment) -> BoolArray:
    """Shape (tasks, paths)."""
    feasible = np.zeros((scene.task_count, equipment.path_count), dtype=bool)
    feasible[find_links(scene, equipment)] = True
    return feasible


def link_probabilities(scene: Scene, equipment: Equipment) -> FloatArray:
    """The completion probability of every link, feasible or not, shape (tasks, paths)."""
    links = _finishing(scene, equipment, LEAST_Z)
    probability = np.zeros((scene.task_count, equipment.path_count))
    probability[links] = chance_of(largest_z(scene, equipment, links))
    return probability


def _finishing(scene: Scene, equipment: Equipment, z: float) -> Links:
    def finish(stays: StayBudgets) -> FloatArray:
        return stays.finish(z, scene.bits_per_hz).astype(float)

    hopeful = _hopeful(scene, equipment, z)
    kept = _in_batches(scene, equipment, hopeful, finish) > 0
    return Links(hopeful.task[kept], hopeful.path[kept])


def _hopeful(scene: Scene, equipment: Equipment, z: float) -> Links:
    """The links with a stay that is in sight, or near enough to a server to do without."""
    instances, near_m = scene.instances, scene.nlos_reach_m(z)

    def tasks_of(path: int) -> IntArray:
        end_m = equipment.path_end_m[path]
        offset_m = scene.cell_m - end_m
        distance_m = np.sqrt(np.einsum("ij,ij->i", offset_m, offset_m))
        useful = distance_m <= scene.radio.range_m
        useful[useful] = ~scene.buildings.blocked(end_m, scene.cell_m[useful])
        if path < equipment.server_count:
            useful |= distance_m <= near_m
        tasks: IntArray = instances.stay_vehicle[useful[instances.stay_cell]]
        return tasks[np.diff(tasks, prepend=-1) > 0]

    paths = range(equipment.path_count)
    few = len(instances.stay_s) < _STAYS_PER_BATCH / 10  # Threads would cost more than they save.
    tasks = [tasks_of(path) for path in paths] if few else map_on_threads(tasks_of, paths)
    path = np.repeat(np.arange(len(tasks)), [len(part) for part in tasks])
    return Links(np.concatenate([path[:0], *tasks]), path)


def _in_batches(
    scene: Scene, equipment: Equipment, links: Links, measure: Callable[[StayBudgets], FloatArray]
) -> FloatArray:
    stays_per_task = len(scene.instances.stay_s) / max(scene.task_count, 1)
    size = math.ceil(_STAYS_PER_BATCH / max(stays_per_task, 1))

    def batch(first: int) -> FloatArray:
        part = slice(first, first + size)
        return measure(stay_budgets(scene, equipment, links.task[part], links.path[part]))

    return np.concatenate([np.empty(0), *map_on_threads(batch, range(0, len(links.task), size))])
