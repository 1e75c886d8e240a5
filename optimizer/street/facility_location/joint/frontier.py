"""What a buyer sees beside the answer: plans for other sums, and where panels stop paying.

These come from short local searches. Each plan is real, and none is proven the best for its cost.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from optimizer.street.facility_location.joint.candidates import Selection
from optimizer.street.facility_location.joint.goal import Goal, Solution
from optimizer.street.facility_location.joint.search import Searcher

FEWEST_PLANS = 5
_CHEAPER, _DEARER = (0.75, 0.5, 0.25), (1.25, 1.5)  # as multiples of the answer's cost
_FEWER_SERVERS = (
    2  # than the plan without panels has; the first one saved is the cheapest to replace
)


def plans_around(searcher: Searcher, goal: Goal, centre: Solution, span: float) -> list[Solution]:
    """For budgets around `span`. Each starts from its neighbour."""
    stage, found = "Finding plans for other sums", [centre]

    def plan_for(budget: float, neighbour: Solution) -> Solution:
        within = replace(goal, budget=math.floor(budget), target=None)
        return searcher.rough(within, stage, [neighbour.selection, *_servers_for(searcher, within)])

    for multiple in _CHEAPER:
        found.insert(0, plan_for(span * multiple, found[0]))
    for multiple in _DEARER:
        found.append(plan_for(span * multiple, found[-1]))
    prices = goal.cost[goal.cost > 0]
    step = max(
        span / 2, float(np.median(prices[: searcher.candidates.server_count])) if len(prices) else 0
    )
    for more in range(1, 2 * FEWEST_PLANS):  # A small sum has few plans below it.
        if len(efficient(found)) >= FEWEST_PLANS:
            break
        found.append(plan_for(span * _DEARER[-1] + more * step, found[-1]))
    if len(efficient(found)) < FEWEST_PLANS:  # All that can be served costs little.
        search = searcher.local_search(goal, stage)
        for plan in efficient(found):
            servers = search.by_usefulness((), searcher.candidates.servers_in(plan.selection))
            panels = search.by_usefulness(servers, searcher.candidates.panels_in(plan.selection))
            order = (*servers, *panels)
            found += [search.solution(order[:count]) for count in range(len(order))]
    return found


def _servers_for(searcher: Searcher, goal: Goal) -> list[Selection]:
    """Greedy servers for the whole budget, and all but the last of them."""
    search = searcher.servers_only.local_search(goal, "Finding plans for other sums")
    servers = search.by_usefulness((), list(search.repaired((), new_servers=True).selection))
    return [servers, servers[:-1]]


def efficient(plans: Iterable[Solution], answer: Solution | None = None) -> list[Solution]:
    """From cheap to dear, those that serve more than all cheaper ones. The answer is among them."""
    kept: list[Solution] = []
    if answer is not None:
        rivals = (plan for plan in plans if plan.cost != answer.cost)
        plans = [
            answer,
            *(p for p in rivals if p.cost > answer.cost or p.assigned < answer.assigned),
        ]
    for plan in sorted(plans, key=lambda plan: (plan.cost, -plan.assigned)):
        if not kept or plan.assigned > kept[-1].assigned:
            kept.append(plan)
    return kept


def panels_for_servers(searcher: Searcher, goal: Goal, servers_only: Solution) -> list[Selection]:
    """Plans that do as well as `servers_only` with fewer servers, or better, by the fewest panels."""
    candidates, stage = searcher.candidates, "Finding where panels stop paying"
    is_panel = np.arange(len(goal.cost)) >= candidates.server_count
    target = servers_only.assigned + 1 if goal.target is None else goal.target
    search = searcher.servers_only.local_search(goal, stage)
    servers, found = search.by_usefulness((), list(servers_only.selection)), []
    for count in range(len(servers), max(len(servers) - _FEWER_SERVERS - 1, -1), -1):
        fewest = Goal(1.0 * is_panel, count, target=target)
        plan = searcher.rough(fewest, stage, [servers[:count]])
        if plan.assigned < target:
            break
        found.append(plan.selection)
    return found


def break_even_rise(
    searcher: Searcher, goal: Goal, servers_only: Solution, plans: Sequence[Solution]
) -> float:
    """How much dearer a panel may get before none of the plans beats `servers_only`; −∞ if none can."""
    money = goal.budget if goal.target is None else servers_only.cost
    target = servers_only.assigned + 1 if goal.target is None else goal.target
    return max(
        (
            (money - plan.cost) / panels
            for plan in plans
            if plan.assigned >= target
            and (panels := len(searcher.candidates.panels_in(plan.selection)))
        ),
        default=-math.inf,
    )
