"""The LP of a whole city: one Lagrangian bound, the prices that guide the search, and a dive.

It is the root of `joint/branch_and_price.py`, with no branching. One price of money couples all
servers, and a task's multiplier couples those that reach it. The bound is evaluated for all servers
at the same multipliers, so no border between districts weakens it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, IntArray, items_of
from optimizer.location.districts import tuning
from optimizer.location.districts.layout import Layout
from optimizer.location.joint.column_generation import ColumnGeneration, Round, best_sum
from optimizer.location.joint.goal import Goal, Plan, WorkLimit
from optimizer.location.joint.local_search import LocalSearch
from optimizer.location.joint.master import Group, Iterate
from optimizer.location.joint.nodes import Node, node_with_existing
from optimizer.location.problem import CoverageProblem, Selection
from optimizer.stopping import Deadline

Tick = Callable[[int, int], None]  # done, total

_PRICE_RISES = np.append(0, 0.5 ** np.arange(0, 12, 0.5))  # as shares of the highest that helps


class Relaxed(NamedTuple):
    weight: FloatArray  # (tasks,), 1 − λ
    budget_dual: float  # π
    server_dual: float  # what one more server would add, if their number is limited
    shortlist: IntArray  # the new servers that the LP uses or values most, ascending


class Relaxation:
    """`bound` holds for the goal's objective at all times, and only falls.

    The goal must allow `start`. Call `solve` before the other methods.
    """

    _last: Round
    _rounds = 0

    def __init__(
        self, problem: CoverageProblem, goal: Goal, start: Plan, deadline: Deadline
    ) -> None:
        self._problem, self._goal, self._start, self._deadline = problem, goal, start, deadline
        work = WorkLimit(math.inf, deadline, lambda *_: None)
        self._lp = ColumnGeneration(LocalSearch(problem, goal, work))
        self._new = np.flatnonzero(problem.is_new_server)
        # A plan with more servers costs more than the budget, or than the plan that is known.
        self._max_cost = goal.budget if goal.target is None else start.cost
        fitting = int((np.cumsum(np.sort(goal.cost[self._new])) <= self._max_cost).sum())
        self._most = min(goal.most_servers, fitting)
        self._whole = self._node(self._new, self._first_iterate())
        self.bound = float(goal.objective_bound(problem.reachable, 0, 0))

    def solve(self, rounds: int, tick: Tick) -> None:
        """Generates columns until the LP converges. One round is made even after the deadline."""
        lp, whole, deadline = self._lp, self._whole, self._deadline.part(tuning.RELAXATION_TIME)
        node, columns = whole, lp.first_columns(whole)
        for done in range(1, rounds + 1):
            tick(done - 1, rounds)
            is_last = done == rounds or deadline.has_passed()
            is_full = is_last or done <= 2 or done % tuning.FULL_PRICING_EVERY == 0
            last = lp.round(whole if is_full else node, columns, self._max_cost, is_greedy=True)
            if is_full:
                self._last, self._rounds = last, done
                self._note_bound()
                if is_last or (done > 2 and self._has_converged()):
                    break
                node = self._node(self._shortlist(), whole.iterate)
            columns = lp.next_columns(node, last)

    def tighten(self, tick: Tick) -> None:
        """Lowers the bounds of the servers that could be among the best, by their own LPs.

        The bound is very weak without this. So if the rounds have come far enough for it to be
        quick, its first steps are made even after the deadline.
        """
        last, level = self._last, np.full(self._problem.server_count, -np.inf)
        level[self._new] = self._entry_value()
        for done, (steps, scale) in enumerate(tuning.BOUND_STEPS):
            is_optional = (
                done >= tuning.SURE_BOUND_STEPS or self._rounds <= tuning.FULL_PRICING_EVERY
            )
            tick(done, len(tuning.BOUND_STEPS))
            servers, terms = np.flatnonzero(last.bound > level), last.terms._replace(scale=scale)
            for first in range(0, len(servers), tuning.SERVERS_PER_CALL):
                if self._deadline.has_passed() and is_optional:
                    return self._note_bound()
                some = servers[first : first + tuning.SERVERS_PER_CALL]
                value, bound = self._lp.pricer.price(some, terms, level[some], steps)
                last.bound[some] = np.minimum(last.bound[some], bound)
                last.value[some] = np.where(np.isfinite(value), value, last.value[some])
            self._note_bound()

    def result(self) -> Relaxed:
        terms, is_limited = self._last.terms, self._most == self._goal.most_servers
        server_dual = self._entry_value() if is_limited else 0.0
        return Relaxed(terms.weight, terms.budget_dual, server_dual, self._shortlist())

    def dive(self, tick: Tick) -> Selection:
        """As many new servers as the LP has. Each step fixes a few by their y, and solves again.

        At the deadline, the rest is rounded at once.
        """
        problem, lp, last, among = self._problem, self._lp, self._last, self._shortlist()
        total, place = min(round(float(last.y[self._new].sum())), self._most), problem.place
        fixed: list[int] = []
        while (left := total - len(fixed)) > 0 and len(used := among[last.y[among] > 0]):
            tick(len(fixed), total)
            count = diving_step(left, total, self._deadline)
            fixed += rounded_servers(problem, used, last.y[used], count)
            if count == left:
                break
            among = among[~np.isin(place[among], place[fixed])]
            others = Group(among, 0, total - len(fixed))
            node = node_with_existing(problem, tuple(fixed), others, math.inf, last.master.last)
            for _ in range(tuning.DIVING_ROUNDS):
                last = lp.round(node, lp.next_columns(node, last), self._max_cost, is_greedy=True)
        return tuple(sorted(fixed))

    def _first_iterate(self) -> Iterate:
        """π starts at the tasks per cost of the start's less useful paths."""
        problem, goal, start = self._problem, self._goal, self._start
        paths = np.array([path for path in start.selection if goal.cost[path] > 0], np.int64)
        loss, saved = Layout(problem, goal.cost, start.selection).losses(paths)
        budget_dual = float(np.quantile(loss / saved, 0.25)) if len(paths) else 0.0
        self._lp.panel_y[list(start.selection)] = 1.0
        servers = problem.open_servers(start.selection)
        weight = 1 - problem.flow(start.selection).task_multiplier / 2
        return Iterate(
            servers, np.zeros_like(servers), np.ones(len(servers)), weight, budget_dual, start.cost
        )

    def _node(self, servers: IntArray, iterate: Iterate) -> Node:
        group = Group(servers, 0, self._most)
        return node_with_existing(self._problem, (), group, math.inf, iterate)

    def _shortlist(self) -> IntArray:
        last, new = self._last, self._new
        count = tuning.SHORTLIST_PER_SERVER * (len(self._whole.iterate.server) + 1)
        best = new[np.argsort(-last.value[new], kind="stable")[:count]]
        return np.union1d(best, np.intersect1d(last.master.last.server, new))

    def _entry_value(self) -> float:
        """A new server of a lower value is not among the best."""
        return max(best_sum(self._whole.groups[-1], self._last.value)[1], 0.0)

    def _intercept(self, value: FloatArray) -> float:
        """The Lagrangian bound for these values of the servers, without its term for the cost."""
        weight = self._last.terms.weight
        multipliers = self._problem.settled + len(weight) - float(weight.sum())
        return multipliers + sum(best_sum(group, value)[0] for group in self._whole.groups)

    def _has_converged(self) -> bool:
        """The LP's gap is compared with what the plan's cost and servers are worth in tasks."""
        master, terms, value, _ = self._last
        money = terms.budget_dual * master.last.budget
        gap = self._intercept(value) + money - self._problem.settled - master.covered
        worth = money + self.result().server_dual * self._most
        return gap <= tuning.CONVERGED_GAP * worth

    def _note_bound(self) -> None:
        """Raising π lowers each server's bound by at least the rise times its own cost."""
        goal, terms, bound = self._goal, self._last.terms, self._last.bound
        cost = goal.cost[: len(bound)]
        highest = float((bound[cost > 0] / cost[cost > 0]).max(initial=0))
        for rise in np.unique(highest * _PRICE_RISES).tolist():
            intercept = self._intercept(bound - rise * cost)
            found = goal.objective_bound(intercept, terms.budget_dual + rise, 0)
            self.bound = min(self.bound, float(found))


def diving_step(left: int, total: int, deadline: Deadline) -> int:
    """How many of the servers that are left a dive fixes next. At the deadline, it is all."""
    step = max(tuning.DIVING_SHARE * left, tuning.LEAST_DIVING_SHARE * total)
    return left if deadline.has_passed() else min(math.ceil(step), left)


def rounded_servers(
    problem: CoverageProblem, servers: IntArray, y: FloatArray, count: int
) -> list[int]:
    """The LP spreads one server over neighbouring mounts, so similar servers' y are summed."""
    from scipy.sparse import csr_array

    row, link = items_of(problem.network.first_link, servers)
    shape = len(servers), problem.task_count
    links = csr_array((np.ones(len(link)), (row, problem.network.link_task[link])), shape)
    pairs, size = (links @ links.T).tocoo(), np.bincount(row, minlength=len(servers))
    pairs.data /= size[pairs.row] + size[pairs.col] - pairs.data  # Jaccard's index
    similar, place, y = pairs.tocsr(), problem.place[servers], y.copy()
    is_free, chosen = np.ones(len(servers), bool), list[int]()
    while len(chosen) < count and is_free.any():
        best = int(np.where(is_free, similar @ y + y, -1).argmax())
        chosen.append(int(servers[best]))
        is_free &= place != place[best]
        own = slice(similar.indptr[best], similar.indptr[best + 1])
        y[similar.indices[own]] *= 1 - similar.data[own]
    return chosen
