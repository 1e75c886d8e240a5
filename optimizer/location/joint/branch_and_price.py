"""The best joint plan and a bound on all others, by branch and price (Barnhart et al., 1998).

Relax "each task counts once" with multipliers λ, and the budget with π. The problem then falls
apart by server, and whatever λ and π are, a plan serves at most

    Σ λ + π · its cost + the sum of its servers' bounds from `server_lp`.

Column generation looks for the multipliers. Servers whose reduced cost rules them out are dropped.
"""

import heapq
import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, IntArray
from optimizer.location.joint.branches import (
    Branch,
    beside_existing,
    split_on_panel,
    split_on_servers,
    tidied,
    useful_panels,
)
from optimizer.location.joint.column_generation import (
    ColumnGeneration,
    Round,
    best_sum,
)
from optimizer.location.joint.goal import CALL_WORK, Goal, Plan
from optimizer.location.joint.greedy_pricing import Terms
from optimizer.location.joint.local_search import LocalSearch
from optimizer.location.joint.master import Group, Iterate
from optimizer.location.problem import Selection
from optimizer.location.solution import Iteration, IterationLog, Stopped, check_bound

_MOST_ROUNDS, _MOST_ROOT_ROUNDS = 6, 30
_FAR_OFF = 0.02  # Greedy pricing will do while it promises this share more than the master has.
_CONVERGED = 0.3  # A branch is split when the LP could close no more than this share of its gap.
_IMPROVING = 0.15  # of all work, for one local search
_ROUGH_ROUNDS = 6
_SHORTLIST, _SHORTLIST_PER_SERVER = 150, 15
_NEARLY_WHOLE = 0.2
_FEWEST_TO_DIVE = 3  # servers
# The plan itself often gains from going on a little past the gap, so a branch is dropped only
# within this part of the gap, and the search ends at this multiple of the work that reached it.
_DROPPING, _GOING_ON = 0.25, 1.3


class Bounded(NamedTuple):
    best: Plan
    bound: float  # on the goal's score
    stopped: Stopped
    log: tuple[Iteration, ...] = ()

    def with_plan(self, goal: Goal, plan: Plan) -> "Bounded":
        """With the better of the two plans. The bound also holds for one from another search."""
        best = max(self.best, plan, key=goal.rank)
        check_bound(goal.score(best), self.bound)
        stopped = "proven" if goal.score(best) == self.bound else self.stopped
        return self._replace(best=best, stopped=stopped)


def solve(search: LocalSearch, start: Plan, gap: float, name: str = "") -> Bounded:
    """Stops once the bound is within `gap` of the best score, or the work is spent.

    It leaves the servers that the LP values most in the search's `shortlist`.
    """
    return _Search(search, start, gap).run(IterationLog(name))


def round_lp(search: LocalSearch, start: Plan) -> Plan:
    """A good plan with no bound, from a rough LP over the search's `shortlist`."""
    return _Search(search, start, 0.0).round_root()


class _Search:
    def __init__(self, search: LocalSearch, start: Plan, gap: float) -> None:
        self._search, self._best, self._gap = search, start, gap
        self._problem, self._goal, self._work = search.problem, search.goal, search.work
        self._lp = ColumnGeneration(search)
        self._set_aside = -math.inf  # the highest bound of all that was dropped as good enough
        self._rounded: set[Selection] = set()
        self._has_dived = False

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

    @property
    def _worth_spending(self) -> float:
        return self._goal.to_beat(self._good_enough)[1]

    def run(self, log: IterationLog) -> Bounded:
        order, root = itertools.count(), self._root(np.arange(self._problem.server_count))
        queue, is_root, enough_work = [(-root.bound, next(order), root)], True, math.inf

        def record() -> float:
            """A node is pruned only if its bound is noted, or it cannot beat the incumbent."""
            score = self._goal.score(self._best)
            bound = max(score, self._set_aside, -queue[0][0] if queue else score)
            log.add(len(queue), self._work.done, score, bound)
            return bound

        record()
        while queue and -queue[0][0] > self._good_enough:
            for branch in self._explore(heapq.heappop(queue)[2], is_root):
                heapq.heappush(queue, (-branch.bound, -next(order), branch))
            is_root = False
            record()
            if queue and -queue[0][0] <= self._within(self._gap):
                enough_work = min(enough_work, _GOING_ON * self._work.done)
            if self._work.is_spent() or self._work.done >= enough_work:
                break
        self._improve(self._best)
        score, bound = self._goal.score(self._best), record()
        stopped: Stopped = "proven" if bound == score else "gap"
        if bound > self._within(self._gap):
            stopped = "time" if self._work.done < self._work.most else "work"
        return Bounded(self._best, bound, stopped, tuple(log.iterations))

    def round_root(self) -> Plan:
        if (branch := self._worth_a_look(self._root(self._search.shortlist))) is not None:
            columns = self._lp.first_columns(branch)
            for _ in range(_ROUGH_ROUNDS):
                last = self._lp.round(branch, columns, self._worth_spending, is_rough=True)
                columns = self._lp.next_columns(branch, last)
                if self._work.is_late:
                    break
            self._round(branch, last, is_thorough=True)
        return self._best

    def _root(self, among: IntArray) -> Branch:
        problem, goal, best = self._problem, self._goal, self._best
        old = problem.servers_in(problem.existing)
        servers = problem.open_servers(best.selection)
        new = Group(np.union1d(among, servers)[len(old) :], 0, goal.most_servers)
        self._lp.panel_share[list(best.selection)] = 1.0
        weight = 1 - problem.flow(best.selection).task_multiplier / 2
        rate = self._search.marginal_rate(best)
        iterate = Iterate(
            servers, np.zeros_like(servers), np.ones(len(servers)), weight, rate, best.cost
        )
        return beside_existing(problem, (), new, self._first_bound(), iterate)

    def _first_bound(self) -> float:
        """No path adds more than its links, no server more than its room."""
        problem, goal = self._problem, self._goal
        links, is_free = np.diff(problem.network.first_link), goal.cost == 0
        rate = float((links[~is_free] / goal.cost[~is_free]).max(initial=0))
        for_free = problem.settled + float(links[is_free].sum())
        servers = len(problem.servers_in(problem.existing)) + goal.most_servers
        room = float(problem.network.server_limit.max(initial=0)) * servers
        room = np.minimum(np.diff(problem.network.first_task), room).sum()
        most = min(problem.reachable, problem.settled + room)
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
        lp, is_far = self._lp, is_root
        columns = lp.first_columns(branch)
        worth = np.full(self._problem.server_count, -np.inf)
        for left in range(_MOST_ROOT_ROUNDS if is_root else _MOST_ROUNDS, 0, -1):
            last = lp.round(branch, columns, self._worth_spending, is_rough=is_far)
            worth[branch.servers] = last.value[branch.servers]  # A dropped one keeps its last.
            if (
                is_far
                and self._hope(branch, last) - self._lead(last) <= _FAR_OFF * last.master.covered
            ):
                is_far = False
                self._shortlist(worth)
                self._round(branch, last, is_thorough=True)
            hope, lead = self._hope(branch, last), self._lead(last)
            is_stuck = lead >= 0 and hope - lead <= _CONVERGED * hope and not is_far
            is_last = is_stuck or left == 1 or self._work.is_spent()
            if (is_last or hope < 0) and not (is_far and self._work.is_late):
                lp.tighten(branch, last, hope)
            if (narrower := self._narrowed(branch, last)) is None:
                break
            branch, columns = narrower, lp.next_columns(narrower, last)
            if is_last:
                break
        if is_root:
            self._shortlist(worth)
        if is_root or narrower is not None:
            self._round(branch, last, is_thorough=is_root)
        if narrower is None or self._is_dropped(branch.bound):
            return []
        parts = self._split(branch._replace(iterate=columns), last)
        narrowed = (self._narrowed(part, last) for part in parts)
        return [part for part in narrowed if part is not None]

    def _split(self, branch: Branch, last: Round) -> Iterable[Branch]:
        if not branch.has_fixed_servers:
            return split_on_servers(branch, self._search, last.master.mean, last.value)
        if (fixed := self._worth_a_look(branch)) is None:
            return []
        return split_on_panel(fixed, self._search, self._dearest, self._lp.panel_share)

    def _hope(self, branch: Branch, last: Round) -> float:
        """By how many tasks the LP beats what is good enough, about at most."""
        (needed, budget), rate = self._goal.to_beat(self._good_enough), last.terms.rate
        return self._intercept(branch, last.terms, last.value) + (rate and rate * budget) - needed

    def _lead(self, last: Round) -> float:
        """By how many tasks the LP beats what is good enough, about at least."""
        (needed, budget), rate = self._goal.to_beat(self._good_enough), last.terms.rate
        spare = rate and rate * (budget - last.master.last.budget)
        return self._problem.settled + last.master.covered + spare - needed

    def _shortlist(self, value: FloatArray) -> None:
        servers = len(self._problem.servers_in(self._best.selection))
        count = _SHORTLIST + _SHORTLIST_PER_SERVER * servers
        self._search.shortlist = np.sort(np.argsort(-value, kind="stable")[:count])

    def _worth_a_look(self, inherited: Branch) -> Branch | None:
        """With all servers fixed it tries what is forced, and ends if no panel can add to that."""
        search, goal, existing = self._search, self._goal, self._problem.existing
        if (branch := tidied(inherited, search, self._dearest)) is None:
            return None
        least_cost = branch.least_cost(goal.cost)
        bound = float(goal.best_score(self._problem.reachable, 0, least_cost))
        if self._is_dropped(bound := min(branch.bound, bound)):
            return None
        if branch.has_fixed_servers:
            own = search.solution(tuple(path for path in branch.fixed if path not in existing))
            self._best = search.best_of(self._best, own)
            if not len(useful_panels(branch, search, self._dearest)[0]):
                return None
        return branch._replace(bound=bound)

    def _intercept(self, branch: Branch, terms: Terms, value: FloatArray) -> float:
        multipliers = self._problem.settled + len(terms.weight) - float(terms.weight.sum())
        return multipliers + sum(best_sum(group, value)[0] for group in branch.groups)

    def _narrowed(self, branch: Branch, last: Round) -> Branch | None:
        """With the bound that its servers' bounds give, and without those that they rule out."""
        goal, least_cost = self._goal, branch.least_cost(self._goal.cost)
        terms, bound = last.terms, last.bound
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
            loss = np.maximum(best_sum(group, bound)[1] - bound[group.servers], 0)
            with_it = goal.best_score(intercept - loss, terms.rate, least_cost + dearer)
            kept = ~(with_it <= self._good_enough)  # Only a comparison that holds drops one.
            self._is_dropped(float(with_it[~kept].max(initial=-np.inf)))
            groups.append(group._replace(servers=group.servers[kept]))
        if any(len(group.servers) < group.fewest for group in groups):
            return None
        return branch._replace(groups=tuple(groups), bound=score)

    def _round(self, branch: Branch, last: Round, is_thorough: bool) -> None:
        """Tries the LP's number of servers, rounded down and up. A close plan is improved."""
        problem, search, share = self._problem, self._search, last.share
        count = float(share.sum()) - len(problem.servers_in(problem.existing))
        nearest = math.floor(count + _NEARLY_WHOLE), math.ceil(count - _NEARLY_WHOLE)
        counts = {min(whole, self._goal.most_servers) for whole in nearest}
        rounded = [search.rounded(share, whole) for whole in sorted(counts)]
        money = last.master.last.budget
        trials = self._completed(
            search.with_panels(servers, self._lp.panel_share, money) for servers in rounded
        )
        if is_thorough:
            nearest_first = sorted(counts, key=lambda whole: abs(whole - count))
            trials += self._completed(rounded)
            trials += self._completed(self._dives(branch, last, nearest_first))
        if trials and (is_thorough or search.is_close(search.best_of(*trials), self._best)):
            self._improve(search.best_of(*trials))

    def _dives(self, branch: Branch, last: Round, counts: list[int]) -> list[Selection]:
        """If the LP leaves room for a better plan. Only the first are made once work is spent."""
        if self._hope(branch, last) <= 0 or (self._has_dived and self._work.is_spent()):
            return []
        counts = [count for count in counts if count >= _FEWEST_TO_DIVE]
        self._has_dived |= bool(counts)
        return [self._lp.dive(last, count, self._worth_spending) for count in counts]

    def _completed(self, starts: Iterable[Selection]) -> list[Plan]:
        """Those that were not tried before, cut or filled up with panels."""
        new = [start for start in dict.fromkeys(starts) if start not in self._rounded]
        self._rounded.update(new)
        found = [self._search.repaired(start) for start in new]
        self._best = self._search.best_of(self._best, *found)
        return found

    def _improve(self, start: Plan) -> None:
        with self._work.at_most(_IMPROVING):
            self._best = self._search.best_of(self._best, self._search.improved(start))
