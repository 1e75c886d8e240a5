"""A node's LP by column generation, and diving from its solution to an integer one.

The restricted master finds the multipliers over a working set of servers. Pricing adds the servers
that have a higher value at those multipliers. Diving is as in Sadykov et al. (2019).
"""

import math
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, best_of_each
from optimizer.location.joint import tuning
from optimizer.location.joint.greedy_pricing import BANNED, FORCED, FREE, Terms
from optimizer.location.joint.local_search import LocalSearch
from optimizer.location.joint.master import Group, Iterate, MasterResult, solve_master
from optimizer.location.joint.nodes import Node, node_with_existing, propagated
from optimizer.location.joint.server_lp import LpPricer
from optimizer.location.problem import Selection


class Round(NamedTuple):
    """One solve of the master, and all servers priced at its mean multipliers."""

    master: MasterResult
    terms: Terms
    value: FloatArray  # (servers,); -inf outside the node
    bound: FloatArray

    @property
    def y(self) -> FloatArray:
        """The mean y of each server."""
        mean = self.master.mean
        return np.bincount(mean.server, mean.y, len(self.value)).astype(float)


class ColumnGeneration:
    def __init__(self, search: LocalSearch) -> None:
        self._search, self._problem, self._goal = search, search.problem, search.goal
        self.pricer = LpPricer(search.pricer)
        self.panel_y = self.pricer.start.y  # (paths,), relative to its server's y

    def first_columns(self, node: Node) -> Iterate:
        """The node's first columns. They are priced here, which gives the master their panels.

        With too few panels, the budget would not bind and π would fall to 0, where pricing is slow.
        """
        iterate = self._with_columns(node, node.iterate)
        servers = np.unique(iterate.server)
        cutoff = np.full(len(servers), -np.inf)
        self.pricer.price(servers, self._terms(node), cutoff, tuning.PRICING_STEPS)
        return iterate

    def next_columns(self, node: Node, last: Round) -> Iterate:
        return self._with_columns(node, _kept(last.master), last.value)

    def round(self, node: Node, columns: Iterate, max_cost: float, is_greedy: bool) -> Round:
        """With `is_greedy`, only the servers that enter the working set are priced by their LP."""
        terms = self._terms(node)
        master = self._solve_master(node, columns, terms, max_cost)
        terms = terms._replace(weight=master.mean.weight, budget_dual=master.mean.budget_dual)
        return Round(master, terms, *self._priced(node, master, terms, is_greedy))

    def tighten(self, node: Node, last: Round, slack: float) -> None:
        """Lowers each server's bound while that can lower the node's bound or remove the server."""
        _, terms, value, bound = last
        level, servers = np.full(len(value), np.inf), node.servers
        for group in node.groups:
            level[group.servers] = np.minimum(level[group.servers], best_sum(group, value)[1])
        fixing_level = level - max(slack, 0) - 1
        for cutoff, steps, is_wanted in (
            (fixing_level, tuning.FIXING_STEPS, (value < fixing_level) | (bound < level)),
            (level - min(slack, 0) / len(node.groups) / 4, tuning.BOUND_STEPS, True),
        ):
            some = servers[((bound > cutoff) & is_wanted)[servers]]
            lower = self.pricer.price(some, terms, cutoff[some], steps)
            bound[some] = np.minimum(bound[some], lower.bound)
            value[some] = np.where(np.isfinite(lower.value), lower.value, value[some])

    def dive(self, last: Round, count: int, max_cost: float) -> Selection:
        """Chooses `count` new servers. Each step fixes a few by their y, and solves the LP again.

        Rounding all at once would leave gaps, which the LP covers with many small values of y.
        """
        problem, search = self._problem, self._search
        old = problem.servers_in(problem.existing)
        among = np.setdiff1d(np.union1d(search.shortlist, last.master.last.server), old)
        fixed: Selection = ()
        while (left := count - len(fixed)) and not search.work.is_late:
            others = Group(among, left, left)
            whole = node_with_existing(problem, fixed, others, math.inf, last.master.last)
            if (node := propagated(whole, search, math.inf)) is None:
                break
            last = self.round(node, self.next_columns(node, last), max_cost, is_greedy=True)
            before = fixed
            fixed = search.rounded(
                last.y, len(fixed) + math.ceil(left * tuning.DIVING_SHARE), fixed
            )
            if fixed == before:
                break
        return search.rounded(last.y, count, fixed)

    def _terms(self, node: Node) -> Terms:
        status = np.full(len(self._goal.cost), FREE, dtype=np.int8)
        status[list(node.banned)], status[list(node.forced)] = BANNED, FORCED
        taken = self._search.places_of(node.fixed)
        return Terms(node.iterate.weight, node.iterate.budget_dual, status, taken)

    def _solve_master(
        self, node: Node, iterate: Iterate, terms: Terms, max_cost: float
    ) -> MasterResult:
        """For a target, Newton's steps move the master's budget to what the LP needs for it."""
        goal = self._goal
        budget = max_cost if goal.target is None else min(iterate.budget, max_cost)
        iterate = iterate._replace(budget=max(budget, node.least_cost(goal.cost)))
        master = solve_master(
            self.pricer, node.groups, iterate, terms, tuning.MASTER_STEPS, self._search.work
        )
        if goal.target is None:
            return master
        missing = goal.target - self._problem.settled - master.covered
        budget_dual = master.mean.budget_dual
        change = missing / budget_dual if budget_dual else math.copysign(math.inf, missing)
        max_change = tuning.BUDGET_STEP * (iterate.budget + 1)
        budget = iterate.budget + min(max(change, -max_change), max_change)
        covered = master.covered + budget_dual * (budget - iterate.budget)
        return master._replace(last=master.last._replace(budget=budget), covered=covered)

    def _priced(
        self, node: Node, master: MasterResult, terms: Terms, is_greedy: bool
    ) -> tuple[FloatArray, FloatArray]:
        """Each server's value and bound. Pricing ends early if it cannot enter the master."""
        count, servers, last = self._problem.server_count, node.servers, master.last
        cutoff, bound = np.full((2, count), np.inf)
        value = np.full(count, -np.inf)
        value[last.server] = master.value
        for number, group in enumerate(node.groups):
            own = group._replace(servers=last.server[last.group == number])
            cutoff[group.servers] = np.minimum(cutoff[group.servers], best_sum(own, value)[1])
        if is_greedy:
            value[servers], bound[servers] = self._search.pricer.price(
                servers, terms, cutoff[servers]
            )
            servers = np.unique(self._with_columns(node, _kept(master), value).server)
            cutoff[servers] = -np.inf
        cutoff[last.server[last.y > 0]] = -np.inf
        value[servers], bound[servers] = self.pricer.price(
            servers, terms, cutoff[servers], tuning.PRICING_STEPS
        )
        below = node.servers[~np.isfinite(value[node.servers])]
        value[below] = np.minimum(bound, cutoff)[below] - 1
        return value, bound

    def _with_columns(self, node: Node, old: Iterate, value: FloatArray | None = None) -> Iterate:
        """Each group gets the old servers that it allows, its cheapest, and those of most value."""
        count = self._problem.server_count
        y, columns = np.bincount(old.server, old.y, count), []
        is_old = np.bincount(old.server, minlength=count) > 0
        for servers, fewest, most in node.groups:
            is_kept = is_old[servers]
            order = np.lexsort((~is_kept, self._goal.cost[servers]))
            is_kept[order[: fewest or 1]] = True
            if value is not None:
                is_kept[np.argsort(-value[servers], kind="stable")[: most + tuning.NEW_COLUMNS]] = (
                    True
                )
            columns.append(servers[is_kept])
        server = np.concatenate([np.empty(0, int), *columns])
        group = np.repeat(np.arange(len(columns)), [len(each) for each in columns])
        divided = np.minimum(y[server] / np.bincount(server)[server], 1)
        return old._replace(server=server, group=group, y=divided)


def _kept(master: MasterResult) -> Iterate:
    """The columns with y > 0, and the best few others of each group."""
    last = master.last
    is_kept = np.maximum(last.y, master.mean.y) > 0
    idle = np.flatnonzero(~is_kept)
    is_kept[idle[best_of_each(last.group[idle], master.value[idle], tuning.SPARE_COLUMNS)]] = True
    return last._replace(server=last.server[is_kept], y=last.y[is_kept])


def best_sum(group: Group, value: FloatArray) -> tuple[float, float]:
    """The highest sum of values that the group allows, and the value that an entrant replaces."""
    top = np.sort(value[group.servers])[::-1][: group.most]
    count = max(group.fewest, int((top > 0).sum()))
    if not count:
        return 0.0, 0.0
    last = float(top[count - 1])
    return float(top[:count].sum()), last if count == group.most else min(last, 0.0)
