"""Improves a city's plan in windows. Their borders move with each pass, and so leave no seam.

All windows of a pass start from the same plan, so they can run anywhere and in any order. After a
pass, the prices move so that the plan comes nearer to the target, the budget or the counts.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from optimizer.arrays import FloatArray, IntArray
from optimizer.location.districts import tuning
from optimizer.location.districts.annealing import Core, Prices, Window, anneal, varied_panels
from optimizer.location.districts.cutting import cut
from optimizer.location.districts.fitting import fitted
from optimizer.location.districts.relaxation import Relaxed
from optimizer.location.districts.workers import Workers
from optimizer.location.joint.goal import Goal, Plan
from optimizer.location.problem import CoverageProblem, Selection

_TURN_RAD = math.pi * (3 - math.sqrt(5))  # The golden angle repeats no direction.


def improved_plans(
    whole: CoverageProblem,
    goal: Goal,
    start: Selection,
    relaxed: Relaxed,
    server_m: FloatArray,
    workers: Workers,
) -> Iterator[Plan]:
    """The plan of each pass, fitted to the goal. It may still miss a target."""
    paths, core = _core_of(whole, goal.cost, start, relaxed, server_m)
    problem, goal = core.problem, replace(goal, cost=core.cost)
    server_m, selection = (
        server_m[paths[: problem.server_count]],
        tuple(np.searchsorted(paths, start).tolist()),
    )
    prices = Prices(relaxed.budget_dual, relaxed.server_dual, 0.0)
    cooling = np.geomspace(tuning.FIRST_TEMPERATURE, tuning.LAST_TEMPERATURE, tuning.PASSES)
    server_cost = float(core.cost[: problem.server_count].mean())
    for done, share in enumerate(cooling.tolist()):
        server_price = prices.per_server + prices.per_cost * server_cost
        prices = prices._replace(temperature=share * max(server_price, 1.0))
        count = math.ceil(len(problem.open_servers(selection)) / tuning.WINDOW_SERVERS)
        windows = [
            Window(servers, selection, prices, (done, number))
            for number, servers in enumerate(cut(server_m, count, done * _TURN_RAD))
        ]
        selection = _merged(problem, list(workers.map(anneal, core, windows)))
        prices, found = (
            _adjusted(problem, goal, selection, prices),
            fitted(problem, goal, selection),
        )
        yield found._replace(selection=tuple(paths[list(found.selection)].tolist()))


def _core_of(
    problem: CoverageProblem,
    cost: FloatArray,
    start: Selection,
    relaxed: Relaxed,
    server_m: FloatArray,
) -> tuple[IntArray, Core]:
    """Also returns the number that each of its paths has in the whole problem."""
    from scipy.spatial import KDTree

    servers = np.union1d(problem.open_servers(start), relaxed.shortlist)
    panels = varied_panels(problem, cost, servers, relaxed.weight + tuning.LEAST_WEIGHT)
    known = np.array([*problem.existing, *start], dtype=np.int64)
    paths = np.unique(np.concatenate([servers, panels, known]))
    ranks = list(range(1, min(tuning.NEIGHBOURS, len(servers)) + 1))
    neighbours = KDTree(server_m[servers]).query(server_m[servers], ranks)[1].astype(np.int64)
    return paths, Core(problem.subset(paths), cost[paths], neighbours)


def _merged(problem: CoverageProblem, parts: list[Selection]) -> Selection:
    """Two windows may have taken the same place. Then a server keeps it, or the first panel."""
    paths = np.array(sorted(path for part in parts for path in part), dtype=np.int64)
    paths = paths[np.sort(np.unique(problem.place[paths], return_index=True)[1])]
    is_fed = np.isin(problem.network.server[paths], [*problem.existing, *paths])
    return tuple(paths[is_fed].tolist())


def _adjusted(problem: CoverageProblem, goal: Goal, selection: Selection, prices: Prices) -> Prices:
    """A price rises if the plan has bought more than it may, or more than the target needs."""

    def moved(price: float, excess: float, total: float) -> float:
        step = tuning.PRICE_RESPONSE * excess / max(total, 1)
        step = min(max(step, -tuning.MAX_PRICE_STEP), tuning.MAX_PRICE_STEP)
        return (max(price, tuning.LEAST_PRICE) if step > 0 else price) * math.exp(step)

    cost, servers = goal.cost_of(selection), len(problem.servers_in(selection))
    excess = cost - goal.budget
    if goal.target is not None:
        spare_tasks = problem.assigned(selection) - goal.target
        excess = spare_tasks / max(prices.per_cost, tuning.LEAST_PRICE)
    return prices._replace(
        per_cost=moved(prices.per_cost, excess, cost),
        per_server=moved(prices.per_server, servers - goal.most_servers, servers),
    )
