"""Greedy steps on a whole city: they fit a plan to its goal, and put it in buying order."""

import heapq
import math

import numpy as np

from optimizer.location.districts.layout import Layout
from optimizer.location.joint.goal import Goal, Plan
from optimizer.location.problem import CoverageProblem, Selection
from optimizer.solvers.changing_flow import ChangingFlow


def fitted(problem: CoverageProblem, goal: Goal, start: Selection) -> Plan:
    """Drops paths until the limits hold, adds greedily, and drops what is not needed."""
    layout, servers = Layout(problem, goal.cost, start), problem.server_count
    while True:
        paths = layout.new_paths
        money = goal.budget - goal.cost[paths].sum()
        free_servers = goal.most_servers - int((paths < servers).sum())
        if money >= 0 and free_servers >= 0:
            break
        among = paths[paths < servers] if free_servers < 0 else paths[goal.cost[paths] > 0]
        loss, saved = layout.losses(among)
        layout.close(int(among[(loss if free_servers < 0 else loss / saved).argmin()]))
    if goal.target is None:
        layout.fill(math.inf, money, free_servers)
    elif (missing := goal.target - problem.assigned(layout.selection)) > 0:
        before = None
        while missing > 0 and before != (before := layout.selection):
            layout.fill(layout.assigned + missing, money, free_servers)
            missing = goal.target - problem.assigned(layout.selection)
    return _without_spare(problem, goal, layout)


def _without_spare(problem: CoverageProblem, goal: Goal, layout: Layout) -> Plan:
    """Drops what adds no task, and for a target the least useful paths that it can spare."""
    paths = layout.new_paths
    loss, saved = layout.losses(paths)
    flow = ChangingFlow.of(problem.network, [*paths, *problem.existing])
    needed = flow.assigned
    if goal.target is not None:
        needed = min(needed, goal.target - problem.settled)
    is_kept, server = np.ones(len(paths), bool), problem.network.server[paths]
    for row in np.argsort(loss / np.maximum(saved, 1e-6), kind="stable").tolist():
        if is_kept[row] and loss[row] <= flow.assigned - needed:
            rows = np.flatnonzero(is_kept & ((paths == paths[row]) | (server == paths[row])))
            if flow.close(rows) >= needed:
                is_kept[rows] = False
            else:
                flow.open(rows)
    selection = tuple(paths[is_kept].tolist())
    return Plan(selection, problem.settled + flow.assigned, goal.cost_of(selection))


def buying_order(problem: CoverageProblem, selection: Selection) -> tuple[Selection, list[int]]:
    """Servers and then panels, each adding most to those before. Also the tasks after each."""
    paths = np.array(selection, dtype=np.int64)
    flow, order, assigned = ChangingFlow.of(problem.network, problem.existing, paths), [], []
    for is_wanted in (paths < problem.server_count, paths >= problem.server_count):
        queue = [(-math.inf, row) for row in np.flatnonzero(is_wanted).tolist()]
        while queue:  # Gains only decrease, so an old one is an upper bound.
            row, before = heapq.heappop(queue)[1], flow.assigned
            entry = before - flow.open([row]), row
            if queue and queue[0] < entry:
                flow.close([row])
                heapq.heappush(queue, entry)
            else:
                order.append(selection[row])
                assigned.append(problem.settled + flow.assigned)
    return tuple(order), assigned
