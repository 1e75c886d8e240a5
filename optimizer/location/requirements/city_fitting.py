"""Greedy steps that make a whole city's plan meet its requirements, in a time linear in its area.

Paths are added in rounds. Within a round their gains are estimated, and exact flows then show what
still lacks. Afterwards, the paths that the requirements can spare are dropped.
"""

import heapq
import math

import numpy as np

from optimizer.arrays import FloatArray, IntArray, best_of_each, items_of, offsets
from optimizer.location.districts.layout import FREE_COST, GREEDY_LEVEL, Layout
from optimizer.location.problem import Selection
from optimizer.location.requirements.local_search import Misses, estimate_gains
from optimizer.location.requirements.model import NO_FAILURE, Margins
from optimizer.stopping import Deadline, raise_if_cancelled


def completed(margins: Margins, weight: FloatArray) -> Margins:
    """With more paths, until nothing lacks or nothing helps. `weight` is by requirement."""
    flows, problem = margins.flows, margins.flows.problem
    while not margins.meets():
        servers, open_servers = np.arange(problem.server_count), margins.servers
        near = np.concatenate([servers, problem.panels_of(open_servers)])
        # A full server gains nothing from a panel. Some tasks need a server and its panel at once.
        offers = [servers] * problem.is_capacitated + [near, np.arange(problem.path_count)]
        before = _shortfall(margins, weight)
        for paths in offers:
            raise_if_cancelled()
            added = _Round(margins, weight).added(paths, with_panels=paths is not servers)
            more = Margins(flows, margins.selection + added) if added else margins
            if _shortfall(more, weight) < before:
                break
        else:
            break
        margins = more
    return margins


def fitted(
    margins: Margins, weight: FloatArray, deadline: Deadline, budget: float | None = None
) -> Selection | None:
    """A plan that meets all at a low cost, or else None. A budget is then spent on more tasks.

    After the deadline, no more paths are dropped.
    """
    flows, problem = margins.flows, margins.flows.problem
    margins = completed(margins, weight)
    if not margins.meets():
        return None
    selection = margins.selection
    _drop_spare(margins, weight, -math.inf if budget is None else budget, deadline)
    if margins.selection != selection:
        margins = completed(Margins(flows, margins.selection), weight)
    if margins.meets():
        selection = min(margins.selection, selection, key=problem.price_of)
    if budget is None:
        return selection
    if (money := budget - problem.cost[list(selection)].sum()) < 0:
        return None
    layout = Layout(problem, problem.cost, selection)
    layout.fill(math.inf, money, problem.server_count)
    return layout.selection


def _shortfall(margins: Margins, weight: FloatArray) -> tuple[float, ...]:
    """The weighted tasks that lack with all servers, in the worst failures, and in all."""
    flows, lacking = margins.flows, margins.flows.needed - margins.by_set[margins.flows.set_of]
    own = flows.has_failure
    in_failures = np.maximum(lacking[own] + margins.loss[:, flows.set_of[own]], 0)
    cases = np.maximum(lacking, 0) * weight, in_failures.max(0, initial=0) * weight[own]
    return *(float(each.sum()) for each in cases), float((in_failures * weight[own]).sum())


def _drop_spare(margins: Margins, weight: FloatArray, enough: float, deadline: Deadline) -> None:
    """Until the plan costs no more than `enough`. The paths that lose least per cost go first."""
    flows, problem, paths = margins.flows, margins.flows.problem, margins.paths
    cost, server = problem.cost[paths], problem.network.server[paths]
    saved = np.where(server == paths, np.bincount(server, cost)[server], cost)
    if cost.sum() <= enough or deadline.has_passed():
        return

    def entry(row: int) -> tuple[float, int]:
        loss = margins.loss_without(row)[flows.set_of]
        return float((loss * weight).sum()) / (saved[row] + FREE_COST), row

    queue = sorted(map(entry, range(len(problem.existing), len(paths))))
    while queue and cost[margins.is_open].sum() > enough and not deadline.has_passed():
        if margins.is_open[row := heapq.heappop(queue)[1]]:
            if queue and queue[0] < (fresh := entry(row)):  # Losses grow as other paths go.
                heapq.heappush(queue, fresh)
            else:
                margins.drop(row)


class _Round:
    """Lazy greedy adding, with estimated gains."""

    def __init__(self, margins: Margins, weight: FloatArray) -> None:
        self._problem = problem = margins.flows.problem
        self._misses = _misses_of(margins, weight)
        self._path_on = np.full(problem.place_count, -1)
        self._path_on[problem.place[margins.paths]] = margins.paths
        self._column = np.zeros(problem.server_count, np.int64)
        self._counts = np.zeros((4, len(self._misses.weight)), np.int64)

    def added(self, paths: IntArray, *, with_panels: bool) -> Selection:
        """A panel brings its server. `with_panels` offers the panels of each added server too."""
        problem, added = self._problem, list[int]()
        queue = self._entries(paths)
        while queue and self._misses.lacking.any():
            path = heapq.heappop(queue)[1]
            if not (fresh := self._entries(np.array([path]))):
                continue
            if queue and GREEDY_LEVEL * queue[0][0] < fresh[0][0]:
                heapq.heappush(queue, fresh[0])
                continue
            for new in dict.fromkeys((int(problem.network.server[path]), path)):
                if self._path_on[problem.place[new]] != new:
                    added.append(new)
                    self._open(new)
                    if with_panels and new < problem.server_count:
                        for entry in self._entries(problem.panels_of(np.array([new]))):
                            heapq.heappush(queue, entry)
        return tuple(added)

    def _entries(self, paths: IntArray) -> list[tuple[float, int]]:
        """Minus the gain per cost and the path, in order, for those that fit and gain something."""
        problem, gain, path_on = self._problem, np.empty(len(paths)), self._path_on
        arrays = problem.network, problem.task_instance, self._misses, self._column
        estimate_gains(*arrays, paths, self._counts, gain)
        server = problem.network.server[paths]
        on_home = path_on[problem.place[server]]
        fits = (
            (gain > 0) & (path_on[problem.place[paths]] < 0) & ((on_home < 0) | (on_home == server))
        )
        cost = problem.cost[paths] + problem.cost[server] * ((on_home < 0) & (server != paths))
        key, paths = -(gain / (cost + FREE_COST))[fits], paths[fits]
        order = np.lexsort((paths, key))
        return list(zip(key[order].tolist(), paths[order].tolist(), strict=True))

    def _open(self, path: int) -> None:
        problem, misses = self._problem, self._misses
        server, limits = problem.network.server[path], problem.network
        self._path_on[problem.place[path]] = path
        tasks = problem.tasks_of(path).astype(np.int64)
        row, entry = items_of(misses.first_entry, tasks)
        is_helped = (misses.case[entry] > 0) & (misses.failed[misses.case[entry]] != server)
        row, entry = row[is_helped], entry[is_helped]
        # In each instance, the path takes only as many of a case's tasks as it has room for.
        run = misses.case[entry] * len(limits.first_task) + problem.task_instance[tasks[row]]
        room = min(limits.limit[path], limits.server_limit[server])
        entry = entry[best_of_each(run, np.zeros(len(run)), room)]
        taken = np.bincount(misses.case[entry], minlength=len(misses.lacking))
        misses.lacking[:] = np.maximum(misses.lacking - taken, 0)
        misses.case[entry] = 0


def _misses_of(margins: Margins, weight: FloatArray) -> Misses:
    """A missed requirement has a case for its unserved tasks, and one for each missed failure.

    A failure's case has only the tasks that it loses, so a task is in few cases. Case 0 is for the
    entries that are used up.
    """
    flows, (reached, worst) = margins.flows, margins.reached()
    unserved, none = np.flatnonzero(~margins.is_served), np.empty(0, np.int64)
    cases = [(none, 0, 0.0, NO_FAILURE)]

    def of_set(copies: IntArray, own: int) -> IntArray:
        first, last = np.searchsorted(copies, flows.first_copy[own : own + 2])
        return copies[first:last]

    for row in np.flatnonzero(reached < flows.needed).tolist():
        own = flows.set_of[row]
        lacking = flows.needed[row] - margins.by_set[own]
        # While tasks lack with all servers, any server helps, and the failures can wait.
        failed = NO_FAILURE if lacking > 0 else worst[row]
        cases.append((of_set(unserved, own), flows.needed[row] - reached[row], weight[row], failed))
        if lacking <= 0:
            missed = np.flatnonzero(lacking + margins.loss[:, own] > 0).tolist()
            for at in missed:
                copies, loss = of_set(margins.lost[at], own), margins.loss[at, own]
                cases.append(
                    (copies, lacking + loss, weight[row] / len(missed), margins.servers[at])
                )
    lists, lacks, weights, failures = zip(*cases, strict=True)
    task, case = (
        flows.task[np.concatenate(lists)],
        np.arange(len(cases)).repeat([*map(len, lists)]),
    )
    return Misses(
        np.array(lacks, float),
        np.array(weights, float),
        np.array(failures, np.int64),
        offsets(np.bincount(task, minlength=flows.problem.task_count)),
        case[np.argsort(task, kind="stable")],
        np.zeros(len(task), np.int64),
        np.zeros((1, 1), bool),
    )
