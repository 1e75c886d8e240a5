"""The best joint plan and a bound on all others, by branch and price.

Relax "each task counts once" with multipliers λ, and the budget with π. The problem then
decomposes by server. For any λ and π, a plan serves at most

    Σ λ + π · its cost + the sum of its servers' bounds from `server_lp`.

Column generation finds good multipliers. Reduced-cost fixing removes servers from a node.
"""

import heapq
import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, IntArray
from optimizer.location.joint import tuning
from optimizer.location.joint.column_generation import (
    ColumnGeneration,
    Round,
    best_sum,
)
from optimizer.location.joint.goal import Goal, Plan
from optimizer.location.joint.greedy_pricing import Terms
from optimizer.location.joint.local_search import LocalSearch
from optimizer.location.joint.master import Group, Iterate
from optimizer.location.joint.nodes import (
    Node,
    branch_on_panel,
    branch_on_servers,
    node_with_existing,
    propagated,
    useful_panels,
)
from optimizer.location.problem import Selection
from optimizer.location.solution import Iteration, IterationLog, Stopped, check_bound


class SearchResult(NamedTuple):
    best: Plan
    bound: float  # on the goal's objective
    stopped: Stopped
    log: tuple[Iteration, ...] = ()

    def with_plan(self, goal: Goal, plan: Plan) -> "SearchResult":
        """With the better of the two plans. The bound also holds for one from another search."""
        best = max(self.best, plan, key=goal.rank)
        check_bound(goal.objective(best), self.bound)
        stopped = "proven" if goal.objective(best) == self.bound else self.stopped
        return self._replace(best=best, stopped=stopped)


def solve(search: LocalSearch, start: Plan, gap: float, name: str = "") -> SearchResult:
    """Stops once the bound is within `gap` of the best objective, or the work is spent.

    It leaves the servers that the LP values most in the search's `shortlist`.
    """
    return _Search(search, start, gap).run(IterationLog(name))


def round_lp(search: LocalSearch, start: Plan) -> Plan:
    """A good plan with no bound, from an approximate LP over the search's `shortlist`."""
    return _Search(search, start, 0.0).round_root()


class _Search:
    def __init__(self, search: LocalSearch, start: Plan, gap: float) -> None:
        self._search, self._best, self._gap = search, start, gap
        self._problem, self._goal, self._work = search.problem, search.goal, search.work
        self._lp = ColumnGeneration(search)
        self._pruned_bound = -math.inf  # the highest bound of all that was pruned
        self._rounded: set[Selection] = set()
        self._has_dived = False

    def _within(self, gap: float) -> float:
        objective = self._goal.objective(self._best)
        return objective + math.floor(gap * abs(objective))

    @property
    def _prune_level(self) -> float:
        """A node is pruned if its bound is no higher than this."""
        return self._within(tuning.PRUNING_GAP_SHARE * self._gap)

    @property
    def _cost_cutoff(self) -> float:
        """No plan that costs more than this beats the incumbent."""
        return self._goal.needed_to_beat(self._goal.objective(self._best))[1]

    @property
    def _spending_limit(self) -> float:
        """No plan that costs more than this is above the prune level."""
        return self._goal.needed_to_beat(self._prune_level)[1]

    def run(self, log: IterationLog) -> SearchResult:
        order, root = itertools.count(), self._root(np.arange(self._problem.server_count))
        queue, is_root, enough_work = [(-root.bound, next(order), root)], True, math.inf

        def record() -> float:
            """A node is pruned only if its bound is noted, or it cannot beat the incumbent."""
            objective = self._goal.objective(self._best)
            bound = max(objective, self._pruned_bound, -queue[0][0] if queue else objective)
            log.add(len(queue), self._work.done, objective, bound)
            return bound

        record()
        while queue and -queue[0][0] > self._prune_level:
            for node in self._explore(heapq.heappop(queue)[2], is_root):
                heapq.heappush(queue, (-node.bound, -next(order), node))
            is_root = False
            record()
            if queue and -queue[0][0] <= self._within(self._gap):
                enough_work = min(enough_work, tuning.WORK_AFTER_GAP * self._work.done)
            if self._work.is_spent() or self._work.done >= enough_work:
                break
        self._improve(self._best)
        objective, bound = self._goal.objective(self._best), record()
        stopped: Stopped = "proven" if bound == objective else "gap"
        if bound > self._within(self._gap):
            stopped = "time" if self._work.done < self._work.most else "work"
        return SearchResult(self._best, bound, stopped, tuple(log.iterations))

    def round_root(self) -> Plan:
        if (node := self._presolve_node(self._root(self._search.shortlist))) is not None:
            columns = self._lp.first_columns(node)
            for _ in range(tuning.QUICK_ROUNDS):
                last = self._lp.round(node, columns, self._spending_limit, is_greedy=True)
                columns = self._lp.next_columns(node, last)
                if self._work.is_late:
                    return self._best
            self._round(node, last, is_thorough=True)
        return self._best

    def _root(self, among: IntArray) -> Node:
        problem, goal, best = self._problem, self._goal, self._best
        old = problem.servers_in(problem.existing)
        servers = problem.open_servers(best.selection)
        new = Group(np.union1d(among, servers)[len(old) :], 0, goal.most_servers)
        self._lp.panel_y[list(best.selection)] = 1.0
        weight = 1 - problem.flow(best.selection).task_multiplier / 2
        budget_dual = self._search.marginal_gain(best)
        iterate = Iterate(
            servers, np.zeros_like(servers), np.ones(len(servers)), weight, budget_dual, best.cost
        )
        return node_with_existing(problem, (), new, self._first_bound(), iterate)

    def _first_bound(self) -> float:
        """A path adds at most its links, and a server at most its capacity."""
        problem, goal = self._problem, self._goal
        links, is_free = np.diff(problem.network.first_link), goal.cost == 0
        budget_dual = float((links[~is_free] / goal.cost[~is_free]).max(initial=0))
        for_free = problem.settled + float(links[is_free].sum())
        servers = len(problem.servers_in(problem.existing)) + goal.most_servers
        slots = float(problem.network.server_limit.max(initial=0)) * servers
        slots = np.minimum(np.diff(problem.network.first_task), slots).sum()
        most = min(problem.reachable, problem.settled + slots)
        bounds = goal.objective_bound(most, 0, 0), goal.objective_bound(for_free, budget_dual, 0)
        return min(map(float, bounds))

    def _is_pruned(self, bound: float) -> bool:
        """Also notes the bound of what is pruned, because the final bound must cover it."""
        if bound <= self._prune_level:
            self._pruned_bound = max(self._pruned_bound, bound)
        return bound <= self._prune_level

    def _explore(self, inherited: Node, is_root: bool) -> list[Node]:
        """Generates columns until the bound stalls, rounds the LP, and returns the children."""
        self._work.done += tuning.CALL_WORK * (10 + len(inherited.groups))
        if (node := self._presolve_node(inherited)) is None:
            return []
        lp, is_greedy = self._lp, is_root
        columns = lp.first_columns(node)
        last_value = np.full(self._problem.server_count, -np.inf)
        for left in range(tuning.ROOT_ROUNDS if is_root else tuning.NODE_ROUNDS, 0, -1):
            last = lp.round(node, columns, self._spending_limit, is_greedy=is_greedy)
            servers = node.servers  # A server that was removed keeps its last value.
            last_value[servers] = last.value[servers]
            lp_gap = self._dual_margin(node, last) - self._primal_margin(last)
            if is_greedy and lp_gap <= tuning.GREEDY_PRICING_GAP * last.master.covered:
                is_greedy = False
                self._shortlist(last_value)
                self._round(node, last, is_thorough=True)
            dual_margin, primal_margin = self._dual_margin(node, last), self._primal_margin(last)
            has_stalled = (
                primal_margin >= 0
                and dual_margin - primal_margin <= tuning.CONVERGED_SHARE * dual_margin
                and not is_greedy
            )
            is_last = has_stalled or left == 1 or self._work.is_spent()
            if (is_last or dual_margin < 0) and not (is_greedy and self._work.is_late):
                lp.tighten(node, last, dual_margin)
            if (reduced := self._reduced(node, last)) is None:
                break
            node, columns = reduced, lp.next_columns(reduced, last)
            if is_last:
                break
        if is_root:
            self._shortlist(last_value)
        if (is_root or reduced is not None) and not self._work.is_late:
            self._round(node, last, is_thorough=is_root)
        if reduced is None or self._is_pruned(node.bound):
            return []
        parts = self._branch(node._replace(iterate=columns), last)
        children = (self._reduced(part, last) for part in parts)
        return [part for part in children if part is not None]

    def _branch(self, node: Node, last: Round) -> Iterable[Node]:
        if not node.has_fixed_servers:
            return branch_on_servers(node, self._search, last.master.mean, last.value)
        if (fixed := self._presolve_node(node)) is None:
            return []
        return branch_on_panel(fixed, self._search, self._cost_cutoff, self._lp.panel_y)

    def _dual_margin(self, node: Node, last: Round) -> float:
        """An upper estimate of the LP's optimum, in tasks above the prune level."""
        needed, budget = self._goal.needed_to_beat(self._prune_level)
        budget_dual = last.terms.budget_dual
        budget_value = budget_dual * budget if budget_dual else 0.0  # The budget may be infinite.
        return self._intercept(node, last.terms, last.value) + budget_value - needed

    def _primal_margin(self, last: Round) -> float:
        """A lower estimate of the LP's optimum, in tasks above the prune level."""
        needed, budget = self._goal.needed_to_beat(self._prune_level)
        budget_dual = last.terms.budget_dual
        spare = budget_dual * (budget - last.master.last.budget) if budget_dual else 0.0
        return self._problem.settled + last.master.covered + spare - needed

    def _shortlist(self, value: FloatArray) -> None:
        servers = len(self._problem.servers_in(self._best.selection))
        count = tuning.SHORTLIST + tuning.SHORTLIST_PER_SERVER * servers
        self._search.shortlist = np.sort(np.argsort(-value, kind="stable")[:count])

    def _presolve_node(self, inherited: Node) -> Node | None:
        """Tightens the node without an LP. Returns None if nothing in it remains to be searched.

        If all servers are fixed, the plan of the fixed paths is evaluated here.
        """
        search, goal, existing = self._search, self._goal, self._problem.existing
        if (node := propagated(inherited, search, self._cost_cutoff)) is None:
            return None
        least_cost = node.least_cost(goal.cost)
        bound = float(goal.objective_bound(self._problem.reachable, 0, least_cost))
        if self._is_pruned(bound := min(node.bound, bound)):
            return None
        if node.has_fixed_servers:
            own = search.evaluate(tuple(path for path in node.fixed if path not in existing))
            self._best = search.best_of(self._best, own)
            if not len(useful_panels(node, search, self._cost_cutoff)[0]):
                return None
        return node._replace(bound=bound)

    def _intercept(self, node: Node, terms: Terms, value: FloatArray) -> float:
        """The Lagrangian bound without its term for the cost."""
        multipliers = self._problem.settled + len(terms.weight) - float(terms.weight.sum())
        return multipliers + sum(best_sum(group, value)[0] for group in node.groups)

    def _reduced(self, node: Node, last: Round) -> Node | None:
        """Updates the node's bound, and removes servers by their reduced costs. None if pruned."""
        goal, least_cost = self._goal, node.least_cost(self._goal.cost)
        terms, bound = last.terms, last.bound
        if any(len(group.servers) < group.fewest for group in node.groups):
            return None
        intercept = self._intercept(node, terms, bound)
        objective = min(
            node.bound, float(goal.objective_bound(intercept, terms.budget_dual, least_cost))
        )
        # Raising π lowers each server's bound by at least the rise times its own cost.
        priced = node.servers[goal.cost[node.servers] > 0]
        if (excess := float((bound[priced] / goal.cost[priced]).max(initial=0))) > 0:
            for more in (excess, excess / 2, excess / 4):
                lower = self._intercept(node, terms, bound - more * goal.cost[: len(bound)])
                objective = min(
                    objective,
                    float(goal.objective_bound(lower, terms.budget_dual + more, least_cost)),
                )
        if self._is_pruned(objective):
            return None
        groups = []
        for group in node.groups:
            cost = goal.cost[group.servers]
            extra_cost = np.maximum(
                cost - (np.sort(cost)[group.fewest - 1] if group.fewest else 0), 0
            )
            loss = np.maximum(best_sum(group, bound)[1] - bound[group.servers], 0)
            with_it = goal.objective_bound(
                intercept - loss, terms.budget_dual, least_cost + extra_cost
            )
            kept = ~(with_it <= self._prune_level)  # A NaN keeps the server.
            self._is_pruned(float(with_it[~kept].max(initial=-np.inf)))
            groups.append(group._replace(servers=group.servers[kept]))
        if any(len(group.servers) < group.fewest for group in groups):
            return None
        return node._replace(groups=tuple(groups), bound=objective)

    def _round(self, node: Node, last: Round, is_thorough: bool) -> None:
        """Tries the LP's number of servers, rounded down and up. A promising plan is improved."""
        problem, search, y = self._problem, self._search, last.y
        count = float(y.sum()) - len(problem.servers_in(problem.existing))
        nearest = (
            math.floor(count + tuning.ROUNDING_TOLERANCE),
            math.ceil(count - tuning.ROUNDING_TOLERANCE),
        )
        counts = {min(whole, self._goal.most_servers) for whole in nearest}
        rounded = [search.rounded(y, whole) for whole in sorted(counts)]
        money = last.master.last.budget
        trials = self._completed(
            search.with_panels(servers, self._lp.panel_y, money) for servers in rounded
        )
        if is_thorough:
            nearest_first = sorted(counts, key=lambda whole: abs(whole - count))
            trials += self._completed(rounded)
            trials += self._completed(self._dives(node, last, nearest_first))
        if trials and (is_thorough or search.is_close(search.best_of(*trials), self._best)):
            self._improve(search.best_of(*trials))

    def _dives(self, node: Node, last: Round, counts: list[int]) -> list[Selection]:
        """Dives if the LP allows a better plan. Once the work is spent, it does not dive again."""
        if self._dual_margin(node, last) <= 0 or (self._has_dived and self._work.is_spent()):
            return []
        counts = [count for count in counts if count >= tuning.MIN_SERVERS_TO_DIVE]
        self._has_dived |= bool(counts)
        return [self._lp.dive(last, count, self._spending_limit) for count in counts]

    def _completed(self, starts: Iterable[Selection]) -> list[Plan]:
        """Repairs the starts that were not tried before, and updates the incumbent."""
        new = [start for start in dict.fromkeys(starts) if start not in self._rounded]
        self._rounded.update(new)
        found = [self._search.repaired(start) for start in new if not self._work.is_late]
        self._best = self._search.best_of(self._best, *found)
        return found

    def _improve(self, start: Plan) -> None:
        with self._work.at_most(tuning.LOCAL_SEARCH_WORK):
            self._best = self._search.best_of(self._best, self._search.improved(start))
