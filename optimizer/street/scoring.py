"""What given servers and panels serve."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.assignment.base import UNASSIGNED
from optimizer.street.contest import settle
from optimizer.street.flow import max_flow
from optimizer.street.links import Links, chance_of, find_links, largest_z
from optimizer.street.matching import match
from optimizer.street.outlets import Outlets, outlets_of
from optimizer.street.scene import Equipment, Scene

SolverName = Literal["lp", "matching"]


@dataclass(frozen=True)
class Score:
    """A largest assignment, and among those one with the most expected completions."""

    server: IntArray  # (tasks,), `UNASSIGNED` if unserved
    panel: IntArray  # (tasks,), `UNASSIGNED` if direct or unserved
    probability: FloatArray  # (tasks,), 0 if unserved
    linked: BoolArray  # (tasks,). An unserved task with a link found no room.
    assigned_by_instance: IntArray
    capacity_needed: IntArray  # (servers,), the most tasks that each has at one time
    panel_adds: IntArray  # (panels,), the tasks of all instances that are lost without each
    fractional_solutions: int  # LPs that failed the integrality check and were solved as ILPs

    @property
    def assigned(self) -> int:
        return int(self.assigned_by_instance.sum())

    @property
    def expected_completions(self) -> float:
        """Over all instances."""
        return float(self.probability.sum())


def count_assigned(scene: Scene, equipment: Equipment) -> IntArray:
    """The most tasks that can be assigned in each instance."""
    outlets = outlets_of(scene, equipment, find_links(scene, equipment))
    return max_flow(outlets, np.arange(equipment.path_count)).assigned


def score(scene: Scene, equipment: Equipment, solver: SolverName = "matching") -> Score:
    links = find_links(scene, equipment)
    outlets, z = outlets_of(scene, equipment, links), largest_z(scene, equipment, links)
    used, fractional_solutions = assign(outlets, links, z, solver)
    task, path = links.task[used], links.path[used]
    instances, servers = scene.instances, equipment.server_count

    server, panel = np.full((2, scene.task_count), UNASSIGNED)
    server[task] = equipment.path_server[path]
    panel[task] = np.where(path < servers, UNASSIGNED, path - servers)
    probability = np.zeros(scene.task_count)
    probability[task] = chance_of(z[used])
    load = np.zeros((instances.count, servers), dtype=np.int64)
    np.add.at(load, (instances.vehicle_instance[task], server[task]), 1)
    paths = np.arange(equipment.path_count)
    without = [
        max_flow(outlets, np.delete(paths, panel_path)).assigned.sum()
        for panel_path in paths[servers:]
    ]
    return Score(
        server=server,
        panel=panel,
        probability=probability,
        linked=np.bincount(links.task, minlength=scene.task_count) > 0,
        assigned_by_instance=load.sum(axis=1),
        capacity_needed=load.max(axis=0, initial=0),
        panel_adds=len(used) - np.array(without, dtype=np.int64),
        fractional_solutions=fractional_solutions,
    )


def assign(
    outlets: Outlets, links: Links, z: FloatArray, solver: SolverName
) -> tuple[IntArray, int]:
    """The links that a best assignment uses, and the number of fractional LP solutions."""
    settled, contests = settle(outlets, links, z)
    if solver == "matching":
        return np.concatenate([settled, *map(match, contests)]), 0
    from optimizer.street.lp import solve_contests

    used, fractional_solutions = solve_contests(contests)
    return np.concatenate([settled, *used]), fractional_solutions
