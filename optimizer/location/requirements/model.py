"""Requirements on a `CoverageProblem`, and what a selection of paths reaches for each of them.

Requirement r covers the tasks T(r) and needs n(r) of them. F(T, y) is the most tasks of T that the
open paths y can serve: a maximum flow under the constraints (2) to (5) of `problem.py`.

    F(T(r), y) ≥ n(r)                                                                     (9)
    F(T(r), y without the server s and its panels) ≥ n(r)    for each server s, with a failure (10)

Each requirement has a flow of its own, and so has each failure. They share only the paths.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optimizer.arrays import BoolArray, IndexArray, IntArray, grouped, items_of, offsets
from optimizer.location.problem import CoverageProblem, Selection, packed
from optimizer.solvers.changing_flow import ChangingFlow
from optimizer.solvers.max_flow import Flow, FlowNetwork, max_flow

NO_FAILURE = -1
_MOST_WHOLE_FAILURES = 32  # With more servers, a failure is solved only in its neighbourhood.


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
        self.settled = np.array([problem.is_settled[own].sum() for own in sets], np.int64)

        self.task = np.concatenate([np.empty(0, np.int64), *sets])  # of each copy
        self.first_copy = offsets(np.array([len(own) for own in sets], np.int64))
        self.copy_set = owner = np.repeat(np.arange(len(sets)), np.diff(self.first_copy))
        key = owner * len(problem.network.first_task) + problem.task_instance[self.task]
        _, starts, self.copy_instance = np.unique(key, return_index=True, return_inverse=True)
        self._first_task = np.append(starts, len(key))
        self._first_instance = np.searchsorted(owner[starts], np.arange(len(sets) + 1))
        self.failing_sets = int(self.set_of[self.has_failure].max(initial=-1)) + 1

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

    def network_of(self, selection: Selection) -> FlowNetwork:
        """Over the copies. Its paths are those that exist, and then the selection."""
        problem, network = self.problem, self.problem.network
        paths, servers = [*problem.existing, *selection], problem.open_servers(selection)
        return FlowNetwork(
            *packed([self.links_of(path) for path in paths]),
            network.limit[paths],
            np.searchsorted(servers, network.server[paths]),
            network.server_limit[servers],
            self._first_task,
        )

    def outcomes(self, selection: Selection, *, only_misses: bool = False) -> Iterator[Outcome]:
        """First with all servers. `only_misses` may skip failures that miss no requirement."""
        own, servers = self.network_of(selection), self.problem.open_servers(selection)
        local = own.server
        flow, by_set = self._flow(own, np.arange(len(local)))
        whole = by_set[self.set_of]
        yield Outcome(NO_FAILURE, whole, flow)
        if not self.failing_sets:
            return
        instances = self._first_instance[self.failing_sets]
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
        return flow, np.diff(offsets(flow.assigned)[first]) + self.settled[: len(first) - 1]

    def reached(self, selection: Selection) -> tuple[IntArray, IntArray]:
        """For each requirement, the tasks served in its worst case, and the server that fails.

        That is `NO_FAILURE` if the requirement has no failure, or if there is no server.
        """
        if len(self.problem.open_servers(selection)) > _MOST_WHOLE_FAILURES:
            return Margins(self, selection).reached()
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


class Margins:
    """The exact flows of one selection, from which paths can be dropped.

    A failure or a dropped path changes only its neighbourhood, so the time for all of them grows
    with the city's area. Servers are named by their positions in `servers`.
    """

    def __init__(self, flows: Flows, selection: Selection) -> None:
        self.flows, problem = flows, flows.problem
        self.paths = np.array([*problem.existing, *selection], np.int64)
        self.servers, self.is_open = problem.open_servers(selection), np.ones(len(self.paths), bool)
        self._network = flows.network_of(selection)
        self._flow = ChangingFlow.of(self._network, range(len(self.paths)))
        self.by_set = flows.settled + self._count(np.flatnonzero(self.is_served))
        self.lost: list[IntArray] = []  # in each server's failure, before any path is dropped
        self.loss = np.zeros((len(self.servers), flows.failing_sets), np.int64)
        for server in range(len(self.servers)):
            copies, self.loss[server] = self._lost_with(server)
            self.lost.append(copies)

    @property
    def is_served(self) -> BoolArray:
        """For each copy."""
        return self._flow.is_served(np.arange(len(self.flows.task)))

    @property
    def selection(self) -> Selection:
        return tuple(self.paths[self.is_open][len(self.flows.problem.existing) :].tolist())

    def reached(self) -> tuple[IntArray, IntArray]:
        """As `Flows.reached`."""
        flows, served = self.flows, self.by_set[self.flows.set_of]
        worst, own = np.full(len(served), NO_FAILURE), flows.set_of[flows.has_failure]
        if len(self.servers):
            served[flows.has_failure] -= self.loss.max(axis=0)[own]
            worst[flows.has_failure] = self.servers[self.loss.argmax(axis=0)[own]]
        return served, worst

    def meets(self) -> bool:
        return bool((self.reached()[0] >= self.flows.needed).all())

    def loss_without(self, row: int) -> IntArray:
        """For each set of tasks, what is lost without this row of `paths`, if no server fails."""
        return self._without(self._rows_with(row))[1]

    def drop(self, row: int) -> bool:
        """Closes this row of `paths` if each requirement then reaches what it needs.

        Where beams or capacities are short, a distant server's loss may then be out of date.
        """
        flows, rows = self.flows, self._rows_with(row)
        by_set, sets = self.by_set - self._without(rows)[1], flows.failing_sets

        def is_enough(loss: IntArray) -> bool:
            worst = np.pad(loss.max(axis=0, initial=0), (0, len(by_set) - sets))[flows.set_of]
            return bool((by_set[flows.set_of] - worst * flows.has_failure >= flows.needed).all())

        # The other servers' losses do not fall, so their old ones reject most paths at no cost.
        if not is_enough(np.delete(self.loss, self._network.server[row], axis=0)):
            return False
        self._flow.close(rows)
        loss, self.is_open[rows] = self.loss.copy(), False
        for server in self._servers_near(rows).tolist() if sets else ():
            loss[server] = self._lost_with(server)[1]
        if not is_enough(loss):
            self._flow.open(rows)
            self.is_open[rows] = True
            return False
        self.by_set, self.loss = by_set, loss
        return True

    def _rows_with(self, row: int) -> IntArray:
        """A server takes its panels with it."""
        server = self._network.server
        if self.paths[row] != self.servers[server[row]]:
            return np.array([row])
        return np.flatnonzero(self.is_open & (server == server[row]))

    def _without(self, rows: IntArray) -> tuple[IntArray, IntArray]:
        """The copies that would no longer be served, and the net loss of each set."""
        lost, gained = self._flow.changes_without(rows)
        return lost, self._count(lost) - self._count(gained)

    def _lost_with(self, server: int) -> tuple[IntArray, IntArray]:
        """As `_without`, for a failure and the sets that must survive it."""
        if not (sets := self.flows.failing_sets):
            return np.empty(0, np.int64), np.empty(0, np.int64)
        lost, loss = self._without(np.flatnonzero(self.is_open & (self._network.server == server)))
        return lost, loss[:sets]

    def _count(self, copies: IntArray) -> IntArray:
        return np.bincount(self.flows.copy_set[copies], minlength=len(self.flows.settled))

    @cached_property
    def _servers_of_copies(self) -> tuple[IntArray, IndexArray]:
        first_link, copy = self._network.first_link, self._network.link_task.astype(np.int64)
        return grouped(copy, self._network.server.repeat(np.diff(first_link)), len(self.flows.task))

    def _servers_near(self, rows: IntArray) -> IntArray:
        """Those that share a task of a requirement with a failure with these paths."""
        first, server = self._servers_of_copies
        copy = self._network.link_task[items_of(self._network.first_link, rows)[1]].astype(np.int64)
        copy = copy[self.flows.copy_set[copy] < self.flows.failing_sets]
        return np.union1d(server[items_of(first, copy)[1]], self._network.server[rows])
