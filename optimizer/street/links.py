"""Links: which tasks can use which paths of given equipment, and how likely they are to finish.

A link is a task and a path. Its budget is worked out stay by stay, in plain NumPy.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IntArray, items_of
from optimizer.compiled import map_on_threads
from optimizer.propagation.vehicle_boxes import blockers
from optimizer.street.path_loss import (
    LOS,
    NLOS,
    SIGMA_DB,
    DirectLegs,
    StateArray,
    blockage_db,
    direct_loss,
    direct_reach,
)
from optimizer.street.scene import Equipment, Scene, panel_normals
from optimizer.street.visibility import Found, Viewpoint, scan_mounts

_DOUBLINGS_PER_DB = math.log2(10) / 10
# Φ is 0 below the first, to 1e-19. The second is far past Φ = 1, so that sure links still rank.
LEAST_Z, _MOST_Z = -9.0, 55.0
_HALVINGS = 40  # They leave 6e-11 of that range.

STAYS_PER_BATCH = 50_000  # Their budgets stay in the processor's cache.
_MOST_PLAIN_LEGS = 5_000_000  # from paths to cells. With more, a tree finds the cells in sight.


def spectral_efficiency(
    snr_db: FloatArray, sinr_range_db: tuple[float, float] | None = None
) -> FloatArray:
    """Shannon's log₂(1 + SNR) in bit/s/Hz. It is 0 below the range, and constant above it."""
    if sinr_range_db is not None:
        least_db, most_db = sinr_range_db
        snr_db = np.where(snr_db < least_db, -np.inf, np.minimum(snr_db, most_db))
    return np.log1p(np.exp2(snr_db * _DOUBLINGS_PER_DB)) / math.log(2)


@dataclass(frozen=True)
class StayBudgets:
    """A row for each stay of each link. Lengths and angles are those of the vehicle's leg."""

    task: IntArray  # (links,)
    bits_per_hz: FloatArray  # (links,), what each upload needs
    link: IntArray
    cell: IntArray
    seconds: FloatArray
    distance_m: FloatArray
    cosine: FloatArray  # of the angle from the panel's normal; NaN on the direct path
    blocked: BoolArray
    state: StateArray  # LOS for a panel's blocked leg, to which no vehicle adds
    box: IntArray  # the vehicle in the way at the snapshot, or `NO_BOX`
    path_loss_db: FloatArray  # infinite where the stay carries nothing
    foliage_db: FloatArray  # the part of it that trees add, on both legs of a panel
    blockage_db: FloatArray  # what that vehicle adds
    snr_db: FloatArray  # at the mean loss
    sigma_db: FloatArray
    sinr_range_db: tuple[float, float] | None

    def bits_per_s_per_hz(self, z: FloatArray) -> FloatArray:
        """Of each stay, with every loss `z` σ over its mean; `z` is by link."""
        return spectral_efficiency(self.snr_db - self.sigma_db * z[self.link], self.sinr_range_db)

    def finish(self, z: FloatArray) -> BoolArray:
        """Whether each link sends its task within its stays."""
        sent = np.bincount(self.link, self.seconds * self.bits_per_s_per_hz(z), len(self.task))
        return sent >= self.bits_per_hz

    def largest_z(self) -> FloatArray:
        """The largest Z at which each link finishes, by bisection; −∞ if it has no chance."""
        z, step = np.full(len(self.task), LEAST_Z), _MOST_Z - LEAST_Z
        for _ in range(_HALVINGS):
            step /= 2
            z += step * self.finish(z + step)
        return np.where(z > LEAST_Z, z, -np.inf)

    def upload_times_s(self, z: FloatArray) -> FloatArray:
        """When each link sends its last bit; infinite if its stays end first."""
        times_s, bits_per_hz = [math.inf] * len(self.task), self.bits_per_hz.tolist()
        current, elapsed_s, left = -1, 0.0, 0.0
        rates = self.bits_per_s_per_hz(z)
        for link, seconds, rate in zip(
            self.link.tolist(), self.seconds.tolist(), rates.tolist(), strict=True
        ):
            if link != current:
                current, elapsed_s, left = link, 0.0, bits_per_hz[link]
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
    gain: FloatArray  # in 1/m², without trees; 0 where the leg carries nothing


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
    kind, box = blockers(scene.box_index(end_m), task, end_m[path])
    state = np.where(legs.blocked, np.where(direct, NLOS, LOS), kind[link]).astype(np.uint8)

    with np.errstate(divide="ignore"):
        path_db = -10 * np.log10(radio.aperture_gain_m4 * legs.gain * onward[stay_path])
    vehicle_db = blockage_db(np.log10(np.maximum(legs.distance_m, max(radio.panel_sides_m))), state)
    sigma_db = SIGMA_DB.take(state)
    foliage_db = np.zeros(len(link))
    if len(scene.crowns) and len(panels):
        rows = np.flatnonzero(np.isfinite(path_db) & ~direct)
        own, server_m = stay_path[rows], equipment.server_m[equipment.path_server]
        foliage_db[rows] = scene.foliage_db(end_m[own], scene.cell_m[cell[rows]])
        foliage_db[rows] += scene.foliage_db(end_m, server_m)[own]
        path_db += foliage_db
    direct_legs = DirectLegs(end_m, scene.cell_m, stay_path, cell, legs.distance_m, state)
    loss = direct_loss(radio, scene.buildings, scene.crowns, direct_legs.take(direct))
    path_db[direct], vehicle_db[direct], sigma_db[direct], foliage_db[direct] = loss
    return StayBudgets(
        task=task,
        bits_per_hz=scene.bits_per_hz[task],
        link=link,
        cell=cell,
        seconds=instances.stay_s[stay],
        distance_m=legs.distance_m,
        cosine=legs.cosine,
        blocked=legs.blocked,
        state=state,
        box=box[link],
        path_loss_db=path_db,
        foliage_db=foliage_db,
        blockage_db=vehicle_db,
        snr_db=radio.lossless_snr_db - path_db - vehicle_db,
        sigma_db=sigma_db,
        sinr_range_db=radio.sinr_range_db,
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
    return _in_batches(scene, equipment, links, StayBudgets.largest_z)


def feasible_links(scene: Scene, equipment: Equipment) -> BoolArray:
    """Shape (tasks, paths)."""
    feasible = np.zeros((scene.task_count, equipment.path_count), dtype=bool)
    feasible[find_links(scene, equipment)] = True
    return feasible


def link_probabilities(scene: Scene, equipment: Equipment) -> FloatArray:
    """The completion probability of every link, feasible or not, shape (tasks, paths)."""
    links = _finishing(scene, equipment, np.full(scene.task_count, LEAST_Z))
    probability = np.zeros((scene.task_count, equipment.path_count))
    probability[links] = chance_of(largest_z(scene, equipment, links))
    return probability


def _finishing(scene: Scene, equipment: Equipment, z: FloatArray) -> Links:
    """The links that finish at their tasks' Z."""

    def finish(stays: StayBudgets) -> FloatArray:
        return stays.finish(z[stays.task]).astype(float)

    hopeful = _hopeful(scene, equipment, z)
    kept = _in_batches(scene, equipment, hopeful, finish) > 0
    return Links(hopeful.task[kept], hopeful.path[kept])


def is_large(scene: Scene, equipment: Equipment) -> bool:
    """Whether a ray from every path to every cell would be slow."""
    return equipment.path_count * len(scene.cell_m) > _MOST_PLAIN_LEGS


def _hopeful(scene: Scene, equipment: Equipment, z: FloatArray) -> Links:
    """The links with a stay that is in line of sight, or near enough to a server to do without."""
    furthest_m = direct_reach(scene.radio, scene.needed_snr, z).furthest_m
    instances, near_m = scene.instances, furthest_m[:, NLOS].max(initial=0)
    if is_large(scene, equipment):
        return _hopeful_by_tree(scene, equipment, float(near_m))

    def tasks_of(path: int) -> IntArray:
        end_m = equipment.path_end_m[path]
        offset_m = scene.cell_m - end_m
        distance_m = np.sqrt(np.einsum("ij,ij->i", offset_m, offset_m))
        useful = distance_m <= (near_m if path < equipment.server_count else -1)
        cast = np.flatnonzero(~useful & (distance_m <= scene.radio.range_m))
        useful[cast] = ~scene.buildings.blocked(end_m, scene.cell_m.take(cast, axis=0))
        tasks: IntArray = instances.stay_vehicle[useful[instances.stay_cell]]
        return tasks[np.diff(tasks, prepend=-1) > 0]

    paths = range(equipment.path_count)
    few = len(instances.stay_s) < STAYS_PER_BATCH / 10  # Threads would cost more than they save.
    tasks = [tasks_of(path) for path in paths] if few else map_on_threads(tasks_of, paths)
    path = np.repeat(np.arange(len(tasks)), [len(part) for part in tasks])
    return Links(np.concatenate([path[:0], *tasks]), path)


def _hopeful_by_tree(scene: Scene, equipment: Equipment, near_m: float) -> Links:
    """The same links, in a time that does not grow with the cells out of sight."""
    end_m, range_m = equipment.path_end_m, float(scene.radio.range_m)
    outdoors = ~scene.buildings.indoors(end_m)

    def look(viewpoint: Viewpoint, path: int) -> Found:
        x, y, z = end_m[path].tolist()
        own_near_m = near_m if path < equipment.server_count else -1.0
        return [(path, viewpoint.look((x, y, z), outdoors[path], range_m, own_near_m).task)]

    everyone, paths = np.arange(scene.task_count), np.arange(equipment.path_count)
    tasks = scan_mounts(scene, everyone, paths, look, lambda *_: None).tasks
    return Links(np.concatenate(tasks, dtype=np.int64), paths.repeat([*map(len, tasks)]))


def _in_batches(
    scene: Scene, equipment: Equipment, links: Links, measure: Callable[[StayBudgets], FloatArray]
) -> FloatArray:
    stays_per_task = len(scene.instances.stay_s) / max(scene.task_count, 1)
    size = math.ceil(STAYS_PER_BATCH / max(stays_per_task, 1))

    def batch(first: int) -> FloatArray:
        part = slice(first, first + size)
        return measure(stay_budgets(scene, equipment, links.task[part], links.path[part]))

    return np.concatenate([np.empty(0), *map_on_threads(batch, range(0, len(links.task), size))])
