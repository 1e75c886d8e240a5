"""Improves a city's plan in windows. Their borders move with each pass, and so leave no seam.

All windows of a pass start from the same plan, so they can run anywhere and in any order. After a
pass, the prices move so that the plan comes nearer to the target, the budget or the counts.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from optimizer.arrays import FloatArray, IndexArray, IntArray
from optimizer.location.districts import tuning
from optimizer.location.districts.annealing import Core, Prices, Window, anneal, varied_panels
from optimizer.location.districts.cutting import cut
from optimizer.location.districts.fitting import fitted
from optimizer.location.districts.layout import Values
from optimizer.location.districts.relaxation import Relaxed
from optimizer.location.districts.workers import Workers
from optimizer.location.joint.goal import Goal, Plan
from optimizer.location.problem import CoverageProblem, Selection

_TURN_RAD = math.pi * (3 - math.sqrt(5))  # The golden angle repeats no direction.


class Windows:
    """A plan that is annealed, pass by pass. Its paths are numbered as in `core.problem`."""

    def __init__(
        self,
        whole: CoverageProblem,
        cost: FloatArray,
        start: Selection,
        shortlist: IntArray,
        weight: FloatArray,
        server_m: FloatArray,
        kind: IndexArray | None = None,
        known: Selection = (),
    ) -> None:
        """The core has both plans, the shortlist, and the panels that gain the most `weight`."""
        from scipy.spatial import KDTree

        servers = np.union1d(whole.open_servers(start + known), shortlist)
        panels = varied_panels(whole, cost, servers, weight)
        planned = np.array([*whole.existing, *start, *known], dtype=np.int64)
        self._paths = paths = np.unique(np.concatenate([servers, panels, planned]))
        self._server_m, ranks = server_m[servers], range(min(tuning.NEIGHBOURS, len(servers)))
        nearest = KDTree(self._server_m).query(self._server_m, [rank + 1 for rank in ranks])[1]
        self.core = Core(whole.subset(paths), cost[paths], nearest.astype(np.int64), kind)
        self.selection: Selection = tuple(np.searchsorted(paths, start).tolist())

    def make_pass(
        self, number: int, prices: Prices, workers: Workers, values: Values | None = None
    ) -> None:
        """Each of the `tuning.PASSES` is cooler than the one before."""
        problem, cost = self.core.problem, self.core.cost
        cooling = np.geomspace(tuning.FIRST_TEMPERATURE, tuning.LAST_TEMPERATURE, tuning.PASSES)
        server_cost = float(cost[: problem.server_count].mean())
        server_price = max(prices.per_server + prices.per_cost * server_cost, 1.0)
        prices = prices._replace(temperature=float(cooling[number]) * server_price)
        count = math.ceil(len(problem.open_servers(self.selection)) / tuning.WINDOW_SERVERS)
        windows = [
            Window(servers, self.selection, prices, (number, at), values)
            for at, servers in enumerate(cut(self._server_m, count, number * _TURN_RAD))
        ]
        self.selection = _merged(problem, list(workers.map(anneal, self.core, windows)))

    def in_whole(self, selection: Selection) -> Selection:
        """With the numbers of the whole problem."""
        return tuple(self._paths[list(selection)].tolist())


def improved_plans(
    whole: CoverageProblem,
    goal: Goal,
    start: Selection,
    relaxed: Relaxed,
    server_m: FloatArray,
    workers: Workers,
) -> Iterator[Plan]:
    """The plan of each pass, fitted to the goal. It may still miss a target."""
    weight = relaxed.weight + tuning.LEAST_WEIGHT
    windows = Windows(whole, goal.cost, start, relaxed.shortlist, weight, server_m)
    problem, goal = windows.core.problem, replace(goal, cost=windows.core.cost)
    prices = Prices(relaxed.budget_dual, relaxed.server_dual)
    for number in range(tuning.PASSES):
        windows.make_pass(number, prices, workers)
        prices = _adjusted(problem, goal, windows.selection, prices)
        found = fitted(problem, goal, windows.selection)
        yield found._replace(selection=windows.in_whole(found.selection))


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
