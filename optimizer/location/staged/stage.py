"""One stage's problem: some paths are open, and a given number of the others may be opened.

A stage keeps only the tasks that are still in question, so that its multipliers are few.
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IndexArray, IntArray, offsets
from optimizer.location.problem import CoverageProblem, Selection
from optimizer.solvers.max_flow import UNLIMITED, Flow, FlowNetwork, max_flow


@dataclass(frozen=True)
class Stage:
    """It has its own numbers for its paths and tasks. A `Selection` here uses those numbers."""

    network: FlowNetwork  # The open paths come first.
    existing: int  # the number of open paths
    place: IntArray  # (paths,). Candidates with the same number exclude each other.
    settled: int  # tasks that are served whatever is chosen, and are not in `network`
    path: IntArray  # (paths,), the number of each in the whole problem

    @property
    def candidates(self) -> IntArray:
        return np.arange(self.existing, len(self.place))

    def opened(self, selection: Iterable[int]) -> IntArray:
        return np.array([*range(self.existing), *selection], dtype=np.int64)

    def flow(self, selection: Selection) -> Flow:
        return max_flow(self.network, self.opened(selection))

    def assigned(self, selection: Selection) -> int:
        return self.settled + int(self.flow(selection).assigned.sum())

    def beside(self, selection: Selection, among: IntArray) -> IntArray:
        """Those of `among` whose places the selection leaves free."""
        return among[~np.isin(self.place[among], self.place[list(selection)])]

    def top(self, among: IntArray, value: FloatArray, count: int) -> list[int]:
        """The positions in `among` of the most valuable candidates on `count` different places."""
        best: dict[int, int] = {}
        for row in np.argsort(-value, kind="stable"):
            if len(best) == count or value[row] <= 0:
                break
            best.setdefault(self.place[among[row]], row)
        return list(best.values())


def server_stage(problem: CoverageProblem) -> Stage:
    """The choice of servers, with no panel at all. The servers keep their numbers.

    A candidate's capacity is the limit of its own path, and all candidates end at one extra server
    that has no limit. So only the existing servers need multipliers.
    """
    network, path = problem.network, np.arange(problem.server_count)
    old = len(problem.servers_in(problem.existing))
    lists = [problem.tasks_of(server) for server in path.tolist()]
    first_link, link_task, first_task = _renumbered(problem, lists)
    own = FlowNetwork(
        first_link,
        link_task,
        np.where(path < old, UNLIMITED, network.server_limit),
        np.minimum(path, old),
        np.append(network.server_limit[:old], UNLIMITED),
        first_task,
    )
    return Stage(own, old, problem.place[path], problem.settled, path)


def panel_stage(problem: CoverageProblem, servers: Selection, *, with_candidates: bool) -> Stage:
    """The choice of panels for these new servers and the existing ones."""
    network, place = problem.network, problem.place
    fed = np.array([*problem.servers_in(problem.existing), *servers], dtype=np.int64)
    position = np.zeros(problem.server_count, dtype=np.int64)
    position[fed] = np.arange(len(fed))
    is_settled = settled_by(problem, servers)

    old_panels = sorted(problem.panels_in(problem.existing), key=place.__getitem__)
    opened = [*fed.tolist(), *old_panels]
    panels = problem.panels_of(fed if with_candidates else fed[:0])
    panels = panels[~np.isin(place[panels], place[opened])]
    panels = panels[np.lexsort((position[network.server[panels]], problem.mount[panels]))]

    def open_tasks(path: int) -> IndexArray:
        tasks = problem.tasks_of(path)
        return tasks[~is_settled[tasks]]

    useful = _undominated(problem, {panel: open_tasks(panel) for panel in panels.tolist()})
    path = np.array([*opened, *useful], dtype=np.int64)
    lists = [*map(open_tasks, opened), *useful.values()]
    first_link, link_task, first_task = _renumbered(problem, lists)
    own = FlowNetwork(
        first_link,
        link_task,
        network.limit[path],
        position[network.server[path]],
        network.server_limit[fed],
        first_task,
    )
    return Stage(own, len(opened), place[path], int(is_settled.sum()), path)


def settled_by(problem: CoverageProblem, servers: Selection) -> BoolArray:
    """The tasks that are served whichever panels are chosen for these and the existing servers."""
    is_settled = problem.is_settled.copy()
    if not problem.is_capacitated:
        for server in problem.open_servers(servers).tolist():
            is_settled[problem.tasks_of(server)] = True
    return is_settled


def _undominated(problem: CoverageProblem, tasks: dict[int, IndexArray]) -> dict[int, IndexArray]:
    """Leaves out a panel if another on its mount feeds the same server and has all of its tasks.

    The problem has no such panel, so only groups that have lost tasks in this stage are compared.
    """
    kept: list[int] = []
    mount, server = problem.mount, problem.network.server
    for _, group in itertools.groupby(tasks, lambda panel: (mount[panel], server[panel])):
        panels = [panel for panel in group if len(tasks[panel])]
        if len(panels) > 1 and any(len(tasks[p]) < len(problem.tasks_of(p)) for p in panels):
            maximal: dict[int, set[int]] = {}
            for panel in sorted(panels, key=lambda panel: -len(tasks[panel])):
                own = set(tasks[panel].tolist())
                if not any(own <= other for other in maximal.values()):
                    maximal[panel] = own
            panels = sorted(maximal)
        kept += panels
    return {panel: tasks[panel] for panel in kept}


def _renumbered(
    problem: CoverageProblem, lists: Sequence[IndexArray]
) -> tuple[IntArray, IndexArray, IntArray]:
    """`first_link`, `link_task` and `first_task`, without the tasks that are in no list."""
    is_reached = np.zeros(problem.task_count, dtype=bool)
    for tasks in lists:
        is_reached[tasks] = True
    number = offsets(is_reached.astype(np.int64))
    first_link = offsets(np.array([len(tasks) for tasks in lists], dtype=np.int64))
    link_task = np.empty(first_link[-1], dtype=np.uint32)
    for first, tasks in zip(first_link.tolist(), lists, strict=False):
        link_task[first : first + len(tasks)] = number[tasks]
    return first_link, link_task, number[problem.network.first_task]
