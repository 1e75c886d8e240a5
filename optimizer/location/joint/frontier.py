"""What a buyer sees beside the answer: plans for other sums, and where panels stop paying.

These come from short searches. Each plan is real, and none is proven the best for its cost.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from optimizer.arrays import IntArray
from optimizer.compiled import map_on_threads
from optimizer.location.joint.goal import Goal, Plan
from optimizer.location.joint.searcher import Searcher
from optimizer.location.problem import Selection

_FEWEST_PLANS = 5
_MULTIPLES = (1.5, 1.25, 0.75, 0.5, 0.25)  # of the answer's cost; the slowest first
_MOST_PANELS = 200.0  # that are tried in place of a server or two
_FEWER_SERVERS = 2  # The first server that is saved is the cheapest to replace, so few are tried.
_SIDE_BOUND = 0.1  # of the work for a bound
_DEARER, _DEARER_ROUNDS = 1.1, 4
_OTHER_SUMS, _BREAK_EVEN = "Finding plans for other sums", "Finding where panels stop paying"


class FrontierSearch:
    """Plans for budgets around the answer's cost, with and without panels."""

    def __init__(self, searcher: Searcher, goal: Goal, answer: Plan, shortlist: IntArray) -> None:
        self._searcher, self._goal, self._answer, self._shortlist = (
            searcher,
            goal,
            answer,
            shortlist,
        )
        server_cost = np.sort(goal.cost[: searcher.problem.server_count])
        self._server_cost = server_cost[server_cost > 0]
        self._servers: dict[float, Plan] = {}

    def around(self) -> tuple[list[Plan], list[Plan]]:
        """The plans that may have panels, and those without."""
        paid = self._goal.cost[self._goal.cost > 0]
        span = self._answer.cost or (float(paid.min()) if len(paid) else 0.0)
        self._servers_for(span)
        found = [self._answer, *self._plans_for([span * multiple for multiple in _MULTIPLES])]
        step = max(span / 2, *self._server_cost[:1].tolist(), 0)
        for more in range(1, _FEWEST_PLANS + 1):  # A small sum has few plans below it.
            if len(efficient(found)) < _FEWEST_PLANS:
                found += self._plans_for([span * max(_MULTIPLES) + more * step])
        if len(efficient(found)) < _FEWEST_PLANS:  # All that can be served costs little.
            found += [part for plan in efficient(found) for part in self._beginnings(plan)]
        return found, [*self._servers.values()]

    def _servers_for(self, budget: float) -> Plan:
        """Without panels."""
        if len(cost := self._server_cost) and cost[0] == cost[-1]:
            budget -= budget % cost[0]  # The rest buys nothing.
        if (budget := math.floor(budget)) not in self._servers:
            alone, goal = self._searcher.servers_only, self._within(budget)
            self._servers[budget] = alone.bounded(goal, _OTHER_SUMS, share=_SIDE_BOUND)[0].best
        return self._servers[budget]

    def _plans_for(self, budgets: list[float]) -> list[Plan]:
        def plan_for(task: tuple[float, Plan]) -> Plan:
            budget, servers = task
            starts = self._answer.selection, servers.selection
            return self._searcher.rough(self._within(budget), starts, self._shortlist)

        tasks = [(budget, self._servers_for(budget)) for budget in budgets]
        self._searcher.progress(_OTHER_SUMS, 0, 1)
        return map_on_threads(plan_for, tasks)

    def panels_for_servers(self, servers_only: Plan) -> list[Plan]:
        """Plans that match `servers_only` with fewer servers, or beat it, by the fewest panels."""
        searcher, counting = self._searcher, self._searcher.problem.is_new_panel.astype(float)
        target, starts = self._to_match(servers_only), [servers_only]
        while len(starts) <= _FEWER_SERVERS and starts[-1].cost:
            starts.append(self._servers_for(starts[-1].cost - 1))

        def fewest_panels(servers: Plan) -> Plan:
            goal = Goal(counting, len(servers.selection), _MOST_PANELS, target)
            plan = searcher.rough(goal, [servers.selection], self._shortlist)
            return plan._replace(cost=self._goal.cost_of(plan.selection))

        searcher.progress(_BREAK_EVEN, 0, 1)
        return [plan for plan in map_on_threads(fewest_panels, starts) if plan.assigned >= target]

    def break_even_rise(self, servers_only: Plan, plans: Sequence[Plan]) -> float:
        """How much dearer a panel may get until no plan that is found beats `servers_only`.

        Dearer panels favour other plans, so each round searches just above the last one's price.
        """
        goal, problem = self._goal, self._searcher.problem
        money = goal.budget if goal.target is None else servers_only.cost

        def rise_of(plan: Plan) -> float:
            panels = len(problem.panels_in(plan.selection))
            is_rival = panels and plan.assigned >= self._to_match(servers_only)
            return (money - goal.cost_of(plan.selection)) / panels if is_rival else -math.inf

        best = max(plans, key=rise_of)
        least = goal.cost[problem.is_new_panel].min(initial=math.inf)
        for done in range(_DEARER_ROUNDS if math.isfinite(rise_of(best)) else 0):
            self._searcher.progress(_BREAK_EVEN, done, _DEARER_ROUNDS)
            price = max(_DEARER * (least + rise_of(best)), (_DEARER - 1) * least)
            cost = goal.cost + (price - least) * problem.is_new_panel
            starts = best.selection, self._servers_for(max(money - price, 0)).selection
            dearer = replace(self._within(money), cost=cost)
            plan = self._searcher.rough(dearer, starts, self._shortlist)
            if rise_of(plan) <= rise_of(best):
                break
            best = plan
        return rise_of(best)

    def _to_match(self, servers_only: Plan) -> int:
        return servers_only.assigned + 1 if self._goal.target is None else self._goal.target

    def _within(self, budget: float) -> Goal:
        return replace(self._goal, budget=float(math.floor(budget)), target=None)

    def _beginnings(self, plan: Plan) -> list[Plan]:
        search = self._searcher.local_search(self._goal, _OTHER_SUMS)
        order: Selection = sum(search.buying_order(plan.selection), ())
        return [search.solution(order[:count]) for count in range(len(order))]


def efficient(plans: Iterable[Plan], answer: Plan | None = None) -> list[Plan]:
    """From cheap to dear, those that serve more than all cheaper ones. The answer is among them."""
    kept: list[Plan] = []
    if answer is not None:
        _, assigned, cost = answer
        plans = [answer, *(plan for plan in plans if plan.cost > cost or plan.assigned < assigned)]
    for plan in sorted(plans, key=lambda plan: (plan.cost, -plan.assigned)):
        if not kept or plan.assigned > kept[-1].assigned:
            kept.append(plan)
    return kept
