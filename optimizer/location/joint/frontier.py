"""Plans for other budgets, and the price up to which panels are cost-effective.

These come from short searches. Each plan is feasible, but none is proven optimal for its cost.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from optimizer.arrays import IntArray
from optimizer.compiled import map_on_threads
from optimizer.location.joint import tuning
from optimizer.location.joint.goal import Goal, Plan
from optimizer.location.joint.searcher import Searcher
from optimizer.location.problem import Selection

_OTHER_BUDGETS, _BREAK_EVEN = "Finding plans for other budgets", "Finding the break-even price"


class FrontierSearch:
    """Plans for budgets around the answer's cost, with and without panels."""

    def __init__(self, searcher: Searcher, goal: Goal, answer: Plan, shortlist: IntArray) -> None:
        self._searcher, self._goal = searcher, goal
        self._answer, self._shortlist = answer, shortlist
        server_cost = np.sort(goal.cost[: searcher.problem.server_count])
        self._server_cost = server_cost[server_cost > 0]
        self._servers: dict[float, Plan] = {}

    def around(self) -> tuple[list[Plan], list[Plan]]:
        """The plans that may have panels, and those without. None is begun after the deadline."""
        paid = self._goal.cost[self._goal.cost > 0]
        span = self._answer.cost or (float(paid.min()) if len(paid) else 0.0)
        if not self._searcher.deadline.has_passed():
            self._servers_for(span)
        found = [
            self._answer,
            *self._plans_for([span * multiple for multiple in tuning.FRONTIER_MULTIPLES]),
        ]
        step = max(span / 2, *self._server_cost[:1].tolist(), 0)
        for more in range(
            1, tuning.MIN_FRONTIER_PLANS + 1
        ):  # A small budget has few plans below it.
            if len(efficient(found)) < tuning.MIN_FRONTIER_PLANS:
                found += self._plans_for([span * max(tuning.FRONTIER_MULTIPLES) + more * step])
        if (
            len(efficient(found)) < tuning.MIN_FRONTIER_PLANS
        ):  # More money serves no more, or the time is up.
            found += [part for plan in efficient(found) for part in self._prefixes(plan)]
        return found, [*self._servers.values()]

    def _servers_for(self, budget: float) -> Plan:
        """The best plan without panels."""
        if len(cost := self._server_cost) and cost[0] == cost[-1]:
            budget -= budget % cost[0]  # The remainder cannot buy a server.
        if (budget := math.floor(budget)) not in self._servers:
            alone, goal = self._searcher.servers_only, self._within(budget)
            self._servers[budget] = alone.optimise(
                goal, _OTHER_BUDGETS, share=tuning.FRONTIER_BOUND_WORK
            )[0].best
        return self._servers[budget]

    def _plans_for(self, budgets: list[float]) -> list[Plan]:
        def plan_for(task: tuple[float, Plan]) -> Plan:
            budget, servers = task
            if self._searcher.deadline.has_passed():
                return servers
            starts = self._answer.selection, servers.selection
            return self._searcher.quick(self._within(budget), starts, self._shortlist)

        deadline = self._searcher.deadline
        tasks = [(each, self._servers_for(each)) for each in budgets if not deadline.has_passed()]
        self._searcher.progress(_OTHER_BUDGETS, 0, 1)
        return map_on_threads(plan_for, tasks)

    def panels_for_servers(self, servers_only: Plan) -> list[Plan]:
        """Plans with few panels that beat `servers_only`, or match it with fewer servers."""
        searcher, counting = self._searcher, self._searcher.problem.is_new_panel.astype(float)
        target, starts = self._to_match(servers_only), [servers_only]
        while (
            len(starts) <= tuning.MAX_SERVERS_REPLACED
            and starts[-1].cost
            and not searcher.deadline.has_passed()
        ):
            starts.append(self._servers_for(starts[-1].cost - 1))

        def fewest_panels(servers: Plan) -> Plan:
            goal = Goal(counting, len(servers.selection), tuning.MAX_REPLACING_PANELS, target)
            plan = searcher.quick(goal, [servers.selection], self._shortlist)
            return plan._replace(cost=self._goal.cost_of(plan.selection))

        searcher.progress(_BREAK_EVEN, 0, 1)
        return [plan for plan in map_on_threads(fewest_panels, starts) if plan.assigned >= target]

    def break_even_rise(self, servers_only: Plan, plans: Sequence[Plan]) -> float:
        """How much the price of a panel can rise until no plan found beats `servers_only`.

        A higher price favours other plans, so each round searches just above the last price.
        """
        goal, problem = self._goal, self._searcher.problem
        money = goal.budget if goal.target is None else servers_only.cost

        def rise_of(plan: Plan) -> float:
            panels = len(problem.panels_in(plan.selection))
            is_rival = panels and plan.assigned >= self._to_match(servers_only)
            return (money - goal.cost_of(plan.selection)) / panels if is_rival else -math.inf

        best = max(plans, key=rise_of)
        least = goal.cost[problem.is_new_panel].min(initial=math.inf)
        for done in range(tuning.PRICE_ROUNDS):
            if not math.isfinite(rise_of(best)) or self._searcher.deadline.has_passed():
                break
            self._searcher.progress(_BREAK_EVEN, done, tuning.PRICE_ROUNDS)
            price = max(
                tuning.PRICE_FACTOR * (least + rise_of(best)), (tuning.PRICE_FACTOR - 1) * least
            )
            cost = goal.cost + (price - least) * problem.is_new_panel
            starts = best.selection, self._servers_for(max(money - price, 0)).selection
            repriced = replace(self._within(money), cost=cost)
            plan = self._searcher.quick(repriced, starts, self._shortlist)
            if rise_of(plan) <= rise_of(best):
                break
            best = plan
        return rise_of(best)

    def _to_match(self, servers_only: Plan) -> int:
        return servers_only.assigned + 1 if self._goal.target is None else self._goal.target

    def _within(self, budget: float) -> Goal:
        return replace(self._goal, budget=float(math.floor(budget)), target=None)

    def _prefixes(self, plan: Plan) -> list[Plan]:
        """The first 0, 1, … of its paths in buying order."""
        search = self._searcher.local_search(self._goal, _OTHER_BUDGETS)
        order: Selection = sum(search.buying_order(plan.selection), ())
        return [search.evaluate(order[:count]) for count in range(len(order))]


def efficient(plans: Iterable[Plan], answer: Plan | None = None) -> list[Plan]:
    """By rising cost, the plans that serve more than all cheaper ones. The answer is kept."""
    kept: list[Plan] = []
    if answer is not None:
        _, assigned, cost = answer
        plans = [answer, *(plan for plan in plans if plan.cost > cost or plan.assigned < assigned)]
    for plan in sorted(plans, key=lambda plan: (plan.cost, -plan.assigned)):
        if not kept or plan.assigned > kept[-1].assigned:
            kept.append(plan)
    return kept
