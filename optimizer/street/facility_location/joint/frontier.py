"""What a buyer sees beside the answer: plans for other sums, and where panels stop paying.

These come from short searches. Each plan is real, and none is proven the best for its cost.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from optimizer.street.facility_location.joint.candidates import Selection
from optimizer.street.facility_location.joint.goal import Goal, Solution
from optimizer.street.facility_location.joint.search import Searcher

_FEWEST_PLANS = 5
_CHEAPER, _DEARER = (0.75, 0.5, 0.25), (1.25, 1.5)  # as multiples of the answer's cost
_FEWER_SERVERS = 2  # The first server that is saved is the cheapest to replace, so few are tried.
_SIDE_BOUND = 0.1  # of the work for a bound
_OTHER_SUMS = "Finding plans for other sums"


class Frontier:
    """Plans for budgets around the answer's cost, with and without panels."""

    def __init__(self, searcher: Searcher, goal: Goal) -> None:
        self._searcher, self._goal = searcher, goal
        server_cost = np.sort(goal.cost[: searcher.candidates.server_count])
        self._server_cost = server_cost[server_cost > 0]
        self._servers: dict[float, Solution] = {}

    def servers_for(self, budget: float) -> Solution:
        """Without panels."""
        if len(cost := self._server_cost) and cost[0] == cost[-1]:
            budget -= budget % cost[0]  # The rest buys nothing.
        if budget not in self._servers:
            alone, goal = self._searcher.servers_only, self._within(budget)
            self._servers[budget] = alone.best(goal, _OTHER_SUMS, share=_SIDE_BOUND)
        return self._servers[budget]

    def around(self, answer: Solution) -> tuple[list[Solution], list[Solution]]:
        """The plans with panels, and those without. Each starts from its neighbour too."""
        paid = self._goal.cost[self._goal.cost > 0]
        span = answer.cost or (float(paid.min()) if len(paid) else 0.0)
        found, without = [answer], [self.servers_for(span)]

        def plan_for(budget: float, neighbour: Solution) -> Solution:
            without.append(servers := self.servers_for(math.floor(budget)))
            fewer = self.servers_for(max(servers.cost - 1, 0))
            starts = neighbour.selection, servers.selection, fewer.selection
            return self._searcher.rough(self._within(budget), _OTHER_SUMS, starts)

        for multiple in _CHEAPER:
            found.insert(0, plan_for(span * multiple, found[0]))
        for multiple in _DEARER:
            found.append(plan_for(span * multiple, found[-1]))
        step = max(span / 2, *self._server_cost[:1].tolist(), 0)
        for more in range(1, _FEWEST_PLANS + 1):  # A small sum has few plans below it.
            if len(efficient(found)) < _FEWEST_PLANS:
                found.append(plan_for(span * _DEARER[-1] + more * step, found[-1]))
        if len(efficient(found)) < _FEWEST_PLANS:  # All that can be served costs little.
            found += [part for plan in efficient(found) for part in self._beginnings(plan)]
        return found, [*without, *self._servers.values()]

    def panels_for_servers(self, servers_only: Solution) -> list[Solution]:
        """Plans that match `servers_only` with fewer servers, or beat it, by the fewest panels."""
        searcher, stage = self._searcher, "Finding where panels stop paying"
        is_panel = np.arange(len(self._goal.cost)) >= searcher.candidates.server_count
        target, servers, found = self._to_match(servers_only), servers_only, []
        for _ in range(_FEWER_SERVERS + 1):
            count = len(servers.selection)
            plan = searcher.rough(
                Goal(1.0 * is_panel, count, target=target), stage, [servers.selection]
            )
            if plan.assigned >= target:
                found.append(plan._replace(cost=self._goal.cost_of(plan.selection)))
            if plan.assigned < target or not servers.cost:
                break
            servers = self.servers_for(servers.cost - 1)
        return found

    def break_even_rise(self, servers_only: Solution, plans: Sequence[Solution]) -> float:
        """How much dearer a panel may get until none of the plans beats `servers_only`."""
        money = self._goal.budget if self._goal.target is None else servers_only.cost
        panels_in, target = self._searcher.candidates.panels_in, self._to_match(servers_only)
        rises = (
            (money - plan.cost) / len(panels_in(plan.selection))
            for plan in plans
            if plan.assigned >= target and panels_in(plan.selection)
        )
        return max(rises, default=-math.inf)

    def _to_match(self, servers_only: Solution) -> int:
        return servers_only.assigned + 1 if self._goal.target is None else self._goal.target

    def _within(self, budget: float) -> Goal:
        return replace(self._goal, budget=float(math.floor(budget)), target=None)

    def _beginnings(self, plan: Solution) -> list[Solution]:
        search = self._searcher.local_search(self._goal, _OTHER_SUMS)
        order: Selection = sum(search.buying_order(plan.selection), ())
        return [search.solution(order[:count]) for count in range(len(order))]


def efficient(plans: Iterable[Solution], answer: Solution | None = None) -> list[Solution]:
    """From cheap to dear, those that serve more than all cheaper ones. The answer is among them."""
    kept: list[Solution] = []
    if answer is not None:
        _, assigned, cost = answer
        plans = [answer, *(plan for plan in plans if plan.cost > cost or plan.assigned < assigned)]
    for plan in sorted(plans, key=lambda plan: (plan.cost, -plan.assigned)):
        if not kept or plan.assigned > kept[-1].assigned:
            kept.append(plan)
    return kept
