"""The LP of a branch, by column generation, and diving from it to whole servers.

The master looks for the multipliers over a working set of servers, and pricing adds those that
are worth more. Diving is as in Sadykov et al. (2019).
"""

import math
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, best_of_each
from optimizer.location.joint.branches import Branch, beside_existing, tidied
from optimizer.location.joint.greedy_pricing import BANNED, FORCED, FREE, Terms
from optimizer.location.joint.local_search import LocalSearch
from optimizer.location.joint.master import Descent, Group, Iterate, descend
from optimizer.location.joint.server_lp import LpPricer
from optimizer.location.problem import Selection

_STEPS = 24  # of the master, between two rounds of pricing
_NEW_COLUMNS, _SPARE_COLUMNS = 6, 6  # for each group in a round; kept although they have no share
_PRICING_STEPS, _DROP_STEPS, _BOUND_STEPS = 4, 8, 24  # of a server's own LP
_BUDGET_STEP = 0.2  # of a target's budget, in one round
_DIVING_STEP = 0.3  # of the servers that are not fixed yet


class Round(NamedTuple):
    """The master's steps, and then the servers priced at its mean multipliers."""

    master: Descent
    terms: Terms
    value: FloatArray  # (servers,); -inf outside the branch
    bound: FloatArray

    @property
    def share(self) -> FloatArray:
        """Of each server."""
        mean = self.master.mean
        return np.bincount(mean.server, mean.share, len(self.value)).astype(float)


class ColumnGeneration:
    def __init__(self, search: LocalSearch) -> None:
        self._search, self._problem, self._goal = search, search.problem, search.goal
        self._pricer = LpPricer(search.pricer)
        self.panel_share = self._pricer.start.share  # (paths,), of its server's share

    def first_columns(self, branch: Branch) -> Iterate:
        """They are priced, as the master knows only the panels of their last pricing.

        With too few panels to spend on, π would fall to 0, where pricing is slowest.
        """
        iterate = self._with_columns(branch, branch.iterate)
        servers = np.unique(iterate.server)
        floor = np.full(len(servers), -np.inf)
        self._pricer.price(servers, self._terms(branch), floor, _PRICING_STEPS)
        return iterate

    def next_columns(self, branch: Branch, last: Round) -> Iterate:
        return self._with_columns(branch, _kept(last.master), last.value)

    def round(self, branch: Branch, columns: Iterate, dearest: float, is_rough: bool) -> Round:
        """A rough one prices greedily, but for the servers that enter the working set."""
        terms = self._terms(branch)
        master = self._descend(branch, columns, terms, dearest)
        terms = terms._replace(weight=master.mean.weight, rate=master.mean.rate)
        return Round(master, terms, *self._priced(branch, master, terms, is_rough))

    def tighten(self, branch: Branch, last: Round, slack: float) -> None:
        """Lowers each server's bound as far as it matters to the branch, or to dropping it."""
        _, terms, value, bound = last
        level, servers = np.full(len(value), np.inf), branch.servers
        for group in branch.groups:
            level[group.servers] = np.minimum(level[group.servers], best_sum(group, value)[1])
        droppable = level - max(slack, 0) - 1
        for floor, steps, is_wanted in (
            (droppable, _DROP_STEPS, (value < droppable) | (bound < level)),
            (level - min(slack, 0) / len(branch.groups) / 4, _BOUND_STEPS, True),
        ):
            some = servers[((bound > floor) & is_wanted)[servers]]
            lower = self._pricer.price(some, terms, floor[some], steps)
            bound[some] = np.minimum(bound[some], lower.bound)
            value[some] = np.where(np.isfinite(lower.value), lower.value, value[some])

    def dive(self, last: Round, count: int, dearest: float) -> Selection:
        """So many new servers: a few are fixed by their shares, and the LP moves the others.

        Rounded all at once, they would leave holes that the LP fills with many small shares.
        """
        problem, search = self._problem, self._search
        old = problem.servers_in(problem.existing)
        among = np.setdiff1d(np.union1d(search.shortlist, last.master.last.server), old)
        fixed: Selection = ()
        while (left := count - len(fixed)) and not search.work.is_late:
            others = Group(among, left, left)
            whole = beside_existing(problem, fixed, others, math.inf, last.master.last)
            if (branch := tidied(whole, search, math.inf)) is None:
                break
            last = self.round(branch, self.next_columns(branch, last), dearest, is_rough=True)
            before = fixed
            fixed = search.rounded(last.share, len(fixed) + math.ceil(left * _DIVING_STEP), fixed)
            if fixed == before:
                break
        return search.rounded(last.share, count, fixed)

    def _terms(self, branch: Branch) -> Terms:
        status = np.full(len(self._goal.cost), FREE, dtype=np.int8)
        status[list(branch.banned)], status[list(branch.forced)] = BANNED, FORCED
        taken = self._search.places_of(branch.fixed)
        return Terms(branch.iterate.weight, branch.iterate.rate, status, taken)

    def _descend(self, branch: Branch, iterate: Iterate, terms: Terms, dearest: float) -> Descent:
        """For a target, Newton's steps move the master's budget to what the LP needs for it."""
        goal = self._goal
        budget = dearest if goal.target is None else min(iterate.budget, dearest)
        iterate = iterate._replace(budget=max(budget, branch.least_cost(goal.cost)))
        master = descend(self._pricer, branch.groups, iterate, terms, _STEPS, self._search.work)
        if goal.target is None:
            return master
        lacking, rate = goal.target - self._problem.settled - master.covered, master.mean.rate
        more = lacking / rate if rate else math.copysign(math.inf, lacking)
        reach = _BUDGET_STEP * (iterate.budget + 1)
        budget = iterate.budget + min(max(more, -reach), reach)
        covered = master.covered + rate * (budget - iterate.budget)
        return master._replace(last=master.last._replace(budget=budget), covered=covered)

    def _priced(
        self, branch: Branch, master: Descent, terms: Terms, is_rough: bool
    ) -> tuple[FloatArray, FloatArray]:
        """Each server's value and bound, unless it is below the columns of all its groups."""
        count, servers, last = self._problem.server_count, branch.servers, master.last
        floor, bound = np.full((2, count), np.inf)
        value = np.full(count, -np.inf)
        value[last.server] = master.value
        for number, group in enumerate(branch.groups):
            own = group._replace(servers=last.server[last.group == number])
            floor[group.servers] = np.minimum(floor[group.servers], best_sum(own, value)[1])
        if is_rough:
            value[servers], bound[servers] = self._search.pricer.price(
                servers, terms, floor[servers]
            )
            servers = np.unique(self._with_columns(branch, _kept(master), value).server)
            floor[servers] = -np.inf
        floor[last.server[last.share > 0]] = -np.inf
        value[servers], bound[servers] = self._pricer.price(
            servers, terms, floor[servers], _PRICING_STEPS
        )
        below = branch.servers[~np.isfinite(value[branch.servers])]
        value[below] = np.minimum(bound, floor)[below] - 1
        return value, bound

    def _with_columns(
        self, branch: Branch, old: Iterate, value: FloatArray | None = None
    ) -> Iterate:
        """Each group gets the old servers that it allows, its cheapest, and those of most value."""
        count = self._problem.server_count
        share, columns = np.bincount(old.server, old.share, count), []
        is_old = np.bincount(old.server, minlength=count) > 0
        for servers, fewest, most in branch.groups:
            is_kept = is_old[servers]
            order = np.lexsort((~is_kept, self._goal.cost[servers]))
            is_kept[order[: fewest or 1]] = True
            if value is not None:
                is_kept[np.argsort(-value[servers], kind="stable")[: most + _NEW_COLUMNS]] = True
            columns.append(servers[is_kept])
        server = np.concatenate([np.empty(0, int), *columns])
        group = np.repeat(np.arange(len(columns)), [len(each) for each in columns])
        shared = np.minimum(share[server] / np.bincount(server)[server], 1)
        return old._replace(server=server, group=group, share=shared)


def _kept(master: Descent) -> Iterate:
    """The columns that have a share, and the best few others of each group."""
    last = master.last
    is_kept = np.maximum(last.share, master.mean.share) > 0
    idle = np.flatnonzero(~is_kept)
    is_kept[idle[best_of_each(last.group[idle], master.value[idle], _SPARE_COLUMNS)]] = True
    return last._replace(server=last.server[is_kept], share=last.share[is_kept])


def best_sum(group: Group, value: FloatArray) -> tuple[float, float]:
    """The most that the group's servers add up to, and the value that another would push out."""
    top = np.sort(value[group.servers])[::-1][: group.most]
    count = max(group.fewest, int((top > 0).sum()))
    if not count:
        return 0.0, 0.0
    last = float(top[count - 1])
    return float(top[:count].sum()), last if count == group.most else min(last, 0.0)
