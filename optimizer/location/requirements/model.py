"""Requirements on a `CoverageProblem`, and what a selection of paths reaches for each of them.

Requirement r covers the tasks T(r) and needs n(r) of them. F(T, y) is the most tasks of T that the
open paths y can serve: a maximum flow under the constraints (2) to (5) of `problem.py`.

    F(T(r), y) ≥ n(r)                                                                     (9)
    F(T(r), y without the server s and its panels) ≥ n(r)    for each server s, with a failure (10)

Each requirement has a flow of its own, and so has each failure. They share only the paths.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from optimizer.arrays import IndexArray, IntArray, items_of, offsets
from optimizer.location.problem import CoverageProblem, Selection, packed
from optimizer.solvers.max_flow import Flow, FlowNetwork, max_flow

NO_FAILURE = -1


class Requirement(NamedTuple):
    tasks: IntArray  # ascending
    needed: int
    failures: int = 0  # 0 or 1


class OutOfReach(Exception):
    """No plan was found that meets this requirement, even without the others.

    If `upper_bound` is below what it needs, there is none.
    """

    def __init__(self, requirement: int, reached: int, upper_bound: int) -> None:
        super().__init__(requirement, reached, upper_bound)
        self.requirement, self.reached, self.upper_bound = requirement, reached, upper_bound


class Conflict(Exception):
    """Each requirement can be met alone, but no plan was found that meets all of them."""

    def __init__(self, requirement: int, reached: int, is_proven: bool) -> None:
        """The best plan that was found reaches only so many tasks of this requirement."""
        super().__init__(requirement, reached, is_proven)
        self.requirement, self.reached, self.is_proven = requirement, reached, is_proven


class OverBudget(Exception):
    """No plan within the budget was found. If `cost_bound` is above the budget, there is none."""

    def __init__(self, cost: float, cost_bound: float) -> None:
        """`cost` is that of the cheapest plan that was found. Both are in money."""
        super().__init__(cost, cost_bound)
        self.cost, self.cost_bound = cost, cost_bound


class Outcome(NamedTuple):
    """A selection's flows with all of its servers, or after the failure of one."""

    failed: int  # the server's path, or `NO_FAILURE`
    served: IntArray  # (requirements,). A failure changes it only for those with `failures`.
    flow: Flow  # over the copies of the tasks


class Flows:
    """Finds the flows of all requirements in one network.

    Each distinct set of tasks gets a *copy* of its tasks, in instances of its own. The sets that
    must survive a failure come first, so that a failure needs only the first instances.
    """

    def __init__(self, problem: CoverageProblem, requirements: Sequence[Requirement]) -> None:
        self.problem, self.requirements = problem, requirements
        self.needed = np.array([each.needed for each in requirements], np.int64)
        self.has_failure = np.array([each.failures > 0 for each in requirements], bool)
        if self.has_failure.any() and problem.settled:
            raise ValueError("with a failure no task is settled, so the problem needs all links")
        keys = [np.asarray(each.tasks, np.int64).tobytes() for each in requirements]
        in_order = [keys[row] for row in np.argsort(~self.has_failure, kind="stable")]
        number = {key: at for at, key in enumerate(dict.fromkeys(in_order))}
        self.set_of = np.array([number[key] for key in keys], np.int64)
        sets = [np.frombuffer(key, np.int64) for key in number]
        self._settled = np.array([problem.is_settled[own].sum() for own in sets], np.int64)

        self.task = np.concatenate([np.empty(0, np.int64), *sets])  # of each copy
        self.first_copy = offsets(np.array([len(own) for own in sets], np.int64))
        owner = np.repeat(np.arange(len(sets)), np.diff(self.first_copy))
        key = owner * len(problem.network.first_task) + problem.task_instance[self.task]
        _, starts, self.copy_instance = np.unique(key, return_index=True, return_inverse=True)
        self._first_task = np.append(starts, len(key))
        self._first_instance = np.searchsorted(owner[starts], np.arange(len(sets) + 1))
        self._failing_sets = int(self.set_of[self.has_failure].max(initial=-1)) + 1

        self._copies = np.argsort(self.task, kind="stable")
        self._first_of_task = offsets(np.bincount(self.task, minlength=problem.task_count))
        self._links: dict[int, IndexArray] = {}
        self.links_visited = self.calls = 0

    def links_of(self, path: int) -> IndexArray:
        """The copies that the path reaches, in ascending order."""
        if path not in self._links:
            _, at = items_of(self._first_of_task, self.problem.tasks_of(path).astype(np.int64))
            self._links[path] = np.sort(self._copies[at]).astype(np.uint32)
        return self._links[path]

    def outcomes(self, selection: Selection, *, only_misses: bool = False) -> Iterator[Outcome]:
        """First with all servers. `only_misses` may skip failures that miss no requirement."""
        problem, network = self.problem, self.problem.network
        paths, servers = [*problem.existing, *selection], problem.open_servers(selection)
        local = np.searchsorted(servers, network.server[paths])
        own = FlowNetwork(
            *packed([self.links_of(path) for path in paths]),
            network.limit[paths],
            local,
            network.server_limit[servers],
            self._first_task,
        )
        flow, by_set = self._flow(own, np.arange(len(paths)))
        whole = by_set[self.set_of]
        yield Outcome(NO_FAILURE, whole, flow)
        if not self._failing_sets:
            return
        instances = self._first_instance[self._failing_sets]
        own = own._replace(first_task=self._first_task[: instances + 1])
        slack = (whole - self.needed)[self.has_failure].min()
        most_lost = np.bincount(local, np.diff(own.first_link), len(servers))
        for at, server in enumerate(servers.tolist()):
            if not only_misses or most_lost[at] > slack:
                flow, served = self._flow(own, np.flatnonzero(local != at))
                served = np.append(served, by_set[len(served) :])[self.set_of]
                yield Outcome(server, np.where(self.has_failure, served, whole), flow)

    def _flow(self, network: FlowNetwork, opened: IntArray) -> tuple[Flow, IntArray]:
        flow = max_flow(network, opened)
        self.calls += 1
        self.links_visited += len(network.link_task) + len(flow.assigned) * len(opened)
        first = self._first_instance[self._first_instance <= len(flow.assigned)]
        return flow, np.diff(offsets(flow.assigned)[first]) + self._settled[: len(first) - 1]

    def reached(self, selection: Selection) -> tuple[IntArray, IntArray]:
        """For each requirement, the tasks served in its worst case, and the server that fails.

        That is `NO_FAILURE` if the requirement has no failure, or if there is no server.
        """
        whole, *failures = self.outcomes(selection)
        worst = np.full(len(self.needed), NO_FAILURE)
        if not failures:
            return whole.served, worst
        served = np.array([outcome.served for outcome in failures])
        failed = np.array([outcome.failed for outcome in failures])[served.argmin(axis=0)]
        return served.min(axis=0), np.where(self.has_failure, failed, worst)

    def meets(self, selection: Selection) -> bool:
        outcomes = self.outcomes(selection, only_misses=True)
        return all((outcome.served >= self.needed).all() for outcome in outcomes)
