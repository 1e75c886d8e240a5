"""Which tasks can use which paths of given equipment, and how likely they are to finish."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.compiled import map_on_threads
from optimizer.street.scene import Equipment, Scene
from optimizer.street.stays import LEAST_Z, StayBudgets, stay_budgets

_STAYS_PER_BATCH = 50_000  # Their budgets stay in the processor's cache.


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
    instances, near_m = scene.instances, scene.blocked_reach_m(z)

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
