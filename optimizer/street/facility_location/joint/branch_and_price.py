"""The best joint plan and a bound on all others, by branch and price (Barnhart et al., 1998).

Relax "each task counts once" with multipliers λ, and the budget with π. The problem then falls
apart by server, and whatever λ and π are, a plan serves at most

    Σ λ + π · its cost + the sum of its servers' bounds from `server_lp`.

The master looks for the multipliers over a working set of servers, and pricing adds those that
are worth more. Servers whose reduced cost rules them out are dropped.
"""

import heapq
import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, IntArray, best_of_each
from optimizer.street.facility_location.branch_and_bound import Stopped
from optimizer.street.facility_location.candidate_set import Selection
from optimizer.street.facility_location.joint.branches import (
    Branch,
    split_on_panel,
    split_on_servers,
    tidied,
    useful_panels,
)
from optimizer.street.facility_location.joint.goal import CALL_WORK, Solution
from optimizer.street.facility_location.joint.greedy_pricing import BANNED, FORCED, FREE, Terms
from optimizer.street.facility_location.joint.local_search import LocalSearch
from optimizer.street.facility_location.joint.master import Descent, Group, Iterate, descend
from optimizer.street.facility_location.joint.server_lp import LpPricer

_STEPS = 24  # of the master, between two rounds of pricing
_MOST_ROUNDS, _MOST_ROOT_ROUNDS = 6, 30
_FAR_OFF = 0.02  # Greedy pricing will do while it promises this share more than the master has.
_CONVERGED = 0.3  # A branch is split when the LP could close no more than this share of its gap.
_NEW_COLUMNS, _SPARE_COLUMNS = 6, 6  # for each group in a round; kept although they have no share
_PRICING_STEPS, _DROP_STEPS, _BOUND_STEPS = 4, 8, 24  # of a server's own LP
_IMPROVING = 0.15  # of all work, for one local search
_ROUGH_ROUNDS = 6
_BUDGET_STEP = 0.2  # of a target's budget, in one round
_SHORTLIST, _SHORTLIST_PER_SERVER = 150, 15
_NEARLY_WHOLE = 0.2
# The plan itself often gains from going on a little past the gap, so a branch is dropped only
# within this part of the gap, and the search ends at this multiple of the work that reached it.
_DROPPING, _GOING_ON = 0.25, 1.3


class Bounded(NamedTuple):
    best: Solution
    bound: float  # on the goal's score
    stopped: Stopped


def solve(search: LocalSearch, start: Solution, gap: float) -> Bounded:
    """Stops once the bound is within `gap` of the best score, or the work is spent.

    It leaves the servers that the LP values most in the search's `shortlist`.
    """
    return _Search(search, start, gap).run()


def round_lp(search: LocalSearch, start: Solution) -> Solution:
    """A good plan with no bound, from a rough LP over the search's `shortlist`."""
    return _Search(search, start, 0.0).round_root()


class _Search:
    def __init__(self, search: LocalSearch, start: Solution, gap: float) -> None:
        self._search, self._best, self._gap = search, start, gap
        self._candidates, self._goal, self._work = search.candidates, search.goal, search.work
        self._pricer = LpPricer(search.pricer)
        self._set_aside = -math.inf  # the highest bound of all that was dropped as good enough
        self._rounded: set[Selection] = set()

    def _within(self, gap: float) -> float:
        score = self._goal.score(self._best)
        return score + math.floor(gap * abs(score))

    @property
    def _good_enough(self) -> float:
        """Plans with no higher bound than this need no closer look."""
        return self._within(_DROPPING * self._gap)

    @property
    def _dearest(self) -> float:
        """No plan that costs more beats the best."""
        return self._goal.to_beat(self._goal.score(self._best))[1]

    def run(self) -> Bounded:
        order, root = itertools.count(), self._root(np.arange(self._candidates.server_count))
        queue, is_root, enough_work = [(-root.bound, next(order), root)], True, math.inf
        while queue and -queue[0][0] > self._good_enough:
            for branch in self._explore(heapq.heappop(queue)[2], is_root):
                heapq.heappush(queue, (-branch.bound, -next(order), branch))
            is_root = False
            if queue and -queue[0][0] <= self._within(self._gap):
                enough_work = min(enough_work, _GOING_ON * self._work.done)
            if self._work.is_spent() or self._work.done >= enough_work:
                break
        self._improve(self._best)
        score = self._goal.score(self._best)
        bound = max(score, self._set_aside, -queue[0][0] if queue else score)
        stopped: Stopped = "proven" if bound == score else "gap"
        if bound > self._within(self._gap):
            stopped = "time" if self._work.done < self._work.most else "work"
        return Bounded(self._best, bound, stopped)

    def round_root(self) -> Solution:
        if (branch := self._worth_a_look(self._root(self._search.shortlist))) is not None:
            terms, iterate = self._terms(branch), self._with_columns(branch, branch.iterate)
            for _ in range(_ROUGH_ROUNDS):
                master, terms = self._descend(branch, iterate, terms)
                value, _ = self._priced(branch, master, terms, is_far=True)
                iterate = self._with_columns(branch, self._kept(master), value)
                if self._work.is_late:
                    break
            self._round(master.mean, is_thorough=True)
        return self._best

    def _root(self, among: IntArray) -> Branch:
        candidates, goal, best = self._candidates, self._goal, self._best
        old = candidates.servers_in(candidates.existing)
        groups = [Group(np.array([server]), 1, 1) for server in old]
        servers = candidates.open_servers(best.selection)
        new = np.union1d(among, servers)[len(old) :]
        groups.append(Group(new, 0, goal.most_servers))
        self._pricer.start.share[list(best.selection)] = 1.0
        weight = 1 - candidates.flow(best.selection).task_multiplier / 2
        rate = self._search.marginal_rate(best)
        iterate = Iterate(
            servers, np.zeros_like(servers), np.ones(len(servers)), weight, rate, best.cost
        )
        forced = tuple(candidates.panels_in(candidates.existing))
        return Branch(tuple(groups), forced, (), self._first_bound(), iterate)

    def _first_bound(self) -> float:
        """No path adds more than its links, no server more than its room."""
        candidates, goal = self._candidates, self._goal
        links, is_free = np.diff(candidates.network.first_link), goal.cost == 0
        rate = float((links[~is_free] / goal.cost[~is_free]).max(initial=0))
        for_free = candidates.settled + float(links[is_free].sum())
        servers = len(candidates.servers_in(candidates.existing)) + goal.most_servers
        room = float(candidates.network.server_limit.max(initial=0)) * servers
        room = np.minimum(np.diff(candidates.network.first_task), room).sum()
        most = min(candidates.reachable, candidates.settled + room)
        bounds = goal.best_score(most, 0, 0), goal.best_score(for_free, rate, 0)
        return min(map(float, bounds))

    def _is_dropped(self, bound: float) -> bool:
        if bound <= self._good_enough:
            self._set_aside = max(self._set_aside, bound)
        return bound <= self._good_enough

    def _explore(self, inherited: Branch, is_root: bool) -> list[Branch]:
        """Lowers the branch's bound while that goes well. Returns what is left of the branch."""
        self._work.done += CALL_WORK * (10 + len(inherited.groups))
        if (branch := self._worth_a_look(inherited)) is None:
            return []
        terms, iterate = self._terms(branch), self._with_columns(branch, branch.iterate)
        is_far = is_root
        for left in range(_MOST_ROOT_ROUNDS if is_root else _MOST_ROUNDS, 0, -1):
            master, terms = self._descend(branch, iterate, terms)
            value, bound = self._priced(branch, master, terms, is_far)
            hope, lead = self._margins(branch, master, terms, value)
            if is_far and hope - lead <= _FAR_OFF * master.covered:
                is_far = False
                self._shortlist(value)
                self._round(master.mean, is_thorough=True)
                hope, lead = self._margins(branch, master, terms, value)
            is_stuck = lead >= 0 and hope - lead <= _CONVERGED * hope and not is_far
            is_last = is_stuck or left == 1 or self._work.is_spent()
            if (is_last or hope < 0) and not (is_far and self._work.is_late):
                self._tighten(branch, terms, value, bound, hope)
            if (narrower := self._narrowed(branch, terms, bound)) is None:
                break
            branch, iterate = narrower, self._with_columns(narrower, self._kept(master), value)
            if is_last:
                break
        if is_root:
            self._shortlist(value)
        if is_root or narrower is not None:
            self._round(master.mean, is_thorough=is_root)
        if narrower is None or self._is_dropped(branch.bound):
            return []
        parts = self._split(branch._replace(iterate=iterate), master.mean, value)
        narrowed = (self._narrowed(part, terms, bound) for part in parts)
        return [part for part in narrowed if part is not None]

    def _split(self, branch: Branch, mean: Iterate, value: FloatArray) -> Iterable[Branch]:
        if not branch.has_fixed_servers:
            return split_on_servers(branch, self._search, mean, value)
        if (fixed := self._worth_a_look(branch)) is None:
            return []
        return split_on_panel(fixed, self._search, self._dearest, self._pricer.start.share)

    def _terms(self, branch: Branch) -> Terms:
        status = np.full(len(self._goal.cost), FREE, dtype=np.int8)
        status[list(branch.banned)], status[list(branch.forced)] = BANNED, FORCED
        taken = self._search.places_of(branch.fixed)
        return Terms(branch.iterate.weight, branch.iterate.rate, status, taken)

    def _descend(self, branch: Branch, iterate: Iterate, terms: Terms) -> tuple[Descent, Terms]:
        """For a target, Newton's steps move the master's budget to what the LP needs for it."""
        goal, most = self._goal, self._goal.to_beat(self._good_enough)[1]
        budget = most if goal.target is None else min(iterate.budget, most)
        iterate = iterate._replace(budget=max(budget, branch.least_cost(goal.cost)))
        master = descend(self._pricer, branch.groups, iterate, terms, _STEPS, self._work)
        if goal.target is not None:
            lacking = goal.target - self._candidates.settled - master.covered
            rate = master.mean.rate
            more = lacking / rate if rate else math.copysign(math.inf, lacking)
            reach = _BUDGET_STEP * (iterate.budget + 1)
            budget = iterate.budget + min(max(more, -reach), reach)
            covered = master.covered + rate * (budget - iterate.budget)
            master = master._replace(last=master.last._replace(budget=budget), covered=covered)
        return master, terms._replace(weight=master.mean.weight, rate=master.mean.rate)

    def _margins(
        self, branch: Branch, master: Descent, terms: Terms, value: FloatArray
    ) -> tuple[float, float]:
        """By how many tasks the LP beats what is good enough: about at most, and about at least."""
        needed, budget = self._goal.to_beat(self._good_enough)
        hoped = self._intercept(branch, terms, value) + (terms.rate * budget if terms.rate else 0)
        spare = terms.rate * (budget - master.last.budget) if terms.rate else 0
        return hoped - needed, self._candidates.settled + master.covered + spare - needed

    def _shortlist(self, value: FloatArray) -> None:
        servers = len(self._candidates.servers_in(self._best.selection))
        count = _SHORTLIST + _SHORTLIST_PER_SERVER * servers
        self._search.shortlist = np.sort(np.argsort(-value, kind="stable")[:count])

    def _worth_a_look(self, inherited: Branch) -> Branch | None:
        """With all servers fixed it tries what is forced, and ends if no panel can add to that."""
        search, goal, existing = self._search, self._goal, self._candidates.existing
        if (branch := tidied(inherited, search, self._dearest)) is None:
            return None
        least_cost = branch.least_cost(goal.cost)
        bound = float(goal.best_score(self._candidates.reachable, 0, least_cost))
        if self._is_dropped(bound := min(branch.bound, bound)):
            return None
        if branch.has_fixed_servers:
            own = search.solution(tuple(path for path in branch.fixed if path not in existing))
            self._best = search.best_of(self._best, own)
            if not len(useful_panels(branch, search, self._dearest)[0]):
                return None
        return branch._replace(bound=bound)

    def _priced(
        self, branch: Branch, master: Descent, terms: Terms, is_far: bool
    ) -> tuple[FloatArray, FloatArray]:
        """Each server's value and bound, unless it is below the columns of all its groups."""
        count, servers, last = self._candidates.server_count, branch.servers, master.last
        floor, value, bound = (
            np.full(count, np.inf),
            np.full(count, -np.inf),
            np.full(count, np.inf),
        )
        value[last.server] = master.value
        for number, group in enumerate(branch.groups):
            own = group._replace(servers=last.server[last.group == number])
            floor[group.servers] = np.minimum(floor[group.servers], _best_sum(own, value)[1])
        if is_far:
            value[servers], bound[servers] = self._search.pricer.price(
                servers, terms, floor[servers]
            )
            servers = np.unique(self._with_columns(branch, self._kept(master), value).server)
            floor[servers] = -np.inf
        floor[last.server[last.share > 0]] = -np.inf
        value[servers], bound[servers] = self._pricer.price(
            servers, terms, floor[servers], _PRICING_STEPS
        )
        return np.where(np.isfinite(value), value, np.minimum(bound, floor) - 1), bound

    def _intercept(self, branch: Branch, terms: Terms, value: FloatArray) -> float:
        multipliers = self._candidates.settled + len(terms.weight) - float(terms.weight.sum())
        return multipliers + sum(_best_sum(group, value)[0] for group in branch.groups)

    def _tighten(
        self, branch: Branch, terms: Terms, value: FloatArray, bound: FloatArray, slack: float
    ) -> None:
        """Lowers each server's bound as far as it matters to the branch, or to dropping it."""
        level, servers = np.full(len(value), np.inf), branch.servers
        for group in branch.groups:
            level[group.servers] = np.minimum(level[group.servers], _best_sum(group, value)[1])
        droppable = level - max(slack, 0) - 1
        for floor, steps, is_wanted in (
            (droppable, _DROP_STEPS, (value < droppable) | (bound < level)),
            (level - min(slack, 0) / len(branch.groups) / 4, _BOUND_STEPS, True),
        ):
            some = servers[((bound > floor) & is_wanted)[servers]]
            lower = self._pricer.price(some, terms, floor[some], steps)
            bound[some] = np.minimum(bound[some], lower.bound)
            value[some] = np.where(np.isfinite(lower.value), lower.value, value[some])

    def _narrowed(self, branch: Branch, terms: Terms, bound: FloatArray) -> Branch | None:
        """With the bound that its servers' bounds give, and without those that they rule out."""
        goal, least_cost = self._goal, branch.least_cost(self._goal.cost)
        if any(len(group.servers) < group.fewest for group in branch.groups):
            return None
        intercept = self._intercept(branch, terms, bound)
        score = min(branch.bound, float(goal.best_score(intercept, terms.rate, least_cost)))
        # Where many servers seem to pay, a higher π takes at least their own cost off each bound.
        priced = branch.servers[goal.cost[branch.servers] > 0]
        if (excess := float((bound[priced] / goal.cost[priced]).max(initial=0))) > 0:
            for more in (excess, excess / 2, excess / 4):
                lower = self._intercept(branch, terms, bound - more * goal.cost[: len(bound)])
                score = min(score, float(goal.best_score(lower, terms.rate + more, least_cost)))
        if self._is_dropped(score):
            return None
        groups = []
        for group in branch.groups:
            cost = goal.cost[group.servers]
            dearer = np.maximum(cost - (np.sort(cost)[group.fewest - 1] if group.fewest else 0), 0)
            loss = np.maximum(_best_sum(group, bound)[1] - bound[group.servers], 0)
            with_it = goal.best_score(intercept - loss, terms.rate, least_cost + dearer)
            kept = ~(with_it <= self._good_enough)  # Only a comparison that holds drops one.
            self._is_dropped(float(with_it[~kept].max(initial=-np.inf)))
            groups.append(group._replace(servers=group.servers[kept]))
        if any(len(group.servers) < group.fewest for group in groups):
            return None
        return branch._replace(groups=tuple(groups), bound=score)

    def _kept(self, master: Descent) -> Iterate:
        """The columns that have a share, and the best few others of each group."""
        last = master.last
        is_kept = np.maximum(last.share, master.mean.share) > 0
        idle = np.flatnonzero(~is_kept)
        is_kept[idle[best_of_each(last.group[idle], master.value[idle], _SPARE_COLUMNS)]] = True
        return last._replace(server=last.server[is_kept], share=last.share[is_kept])

    def _with_columns(
        self, branch: Branch, old: Iterate, value: FloatArray | None = None
    ) -> Iterate:
        """Each group gets the old servers that it allows, its cheapest, and those of most value."""
        count = self._candidates.server_count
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

    def _round(self, mean: Iterate, is_thorough: bool) -> None:
        """Tries the LP's number of servers, rounded down and up. A close plan is improved."""
        candidates, search = self._candidates, self._search
        share = np.bincount(mean.server, mean.share, candidates.server_count).astype(float)
        count = float(share.sum()) - len(candidates.servers_in(candidates.existing))
        trials = []
        for whole in {math.floor(count + _NEARLY_WHOLE), math.ceil(count - _NEARLY_WHOLE)}:
            rounded = search.rounded(
                share, self._pricer.start.share, min(whole, self._goal.most_servers)
            )
            if rounded not in self._rounded:
                self._rounded.add(rounded)
                trials.append(search.repaired(rounded))
        if not trials:
            return
        found = search.best_of(*trials)
        self._best = search.best_of(self._best, found)
        if is_thorough or search.is_close(found, self._best):
            self._improve(found)

    def _improve(self, start: Solution) -> None:
        with self._work.at_most(_IMPROVING):
            self._best = self._search.best_of(self._best, self._search.improved(start))


def _best_sum(group: Group, value: FloatArray) -> tuple[float, float]:
    """The most that the group's servers add up to, and the value that another would push out."""
    top = np.sort(value[group.servers])[::-1][: group.most]
    count = max(group.fewest, int((top > 0).sum()))
    if not count:
        return 0.0, 0.0
    last = float(top[count - 1])
    return float(top[:count].sum()), last if count == group.most else min(last, 0.0)
