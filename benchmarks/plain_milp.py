"""Facility location as one would first write it for a general solver, here HiGHS."""

from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from benchmarks.measuring import best_seconds
from optimizer.arrays import IntArray, spread
from optimizer.solvers.max_flow import UNLIMITED, FlowNetwork

HIGHS_LIMIT_S = 60  # A case that HiGHS does not finish counts with this time.


class PlainMilp:
    """A variable for each link and a binary for each path, with the model's limits as rows."""

    def __init__(self, network: FlowNetwork, place: IntArray, existing: int = 0) -> None:
        path, _ = spread(np.diff(network.first_link))
        link, self._opened = np.arange(len(path)), len(path) + np.arange(len(place))
        self._is_link = np.arange(len(link) + len(place)) < len(link)
        opened, sums, servers = self._opened, self._sums, len(network.server_limit)
        instance = np.searchsorted(network.first_task, network.link_task, side="right") - 1
        runs = np.unique(run := instance * len(place) + path) % len(place)
        rooms = np.unique(room := instance * servers + network.server[path]) % servers
        limit = np.minimum(network.limit[runs], network.first_task[-1])
        beams = (sums(run, link) - sums(np.arange(len(runs)), opened[runs], limit)).tocsr()
        server_limit = np.where(network.server_limit < UNLIMITED, network.server_limit, np.inf)
        self._rows = [
            LinearConstraint(sums(network.link_task, link), ub=1),
            LinearConstraint(sums(link, link) - sums(link, opened[path]), ub=0),
            LinearConstraint(beams[network.limit[runs] < UNLIMITED], ub=0),
            LinearConstraint(sums(room, link), ub=server_limit[rooms]),
            LinearConstraint(sums(place[existing:], opened[existing:]), ub=1),
        ]

    def limit(self, cost: Any, most: float) -> None:
        """On the sum of this cost over the open paths."""
        self._rows.append(LinearConstraint(self._by_path(cost), ub=most))

    def needs(self, path: IntArray, other: IntArray) -> None:
        """Each path is open only if its other is."""
        row, opened = np.arange(len(path)), self._opened
        difference = self._sums(row, opened[path]) - self._sums(row, opened[other])
        self._rows.append(LinearConstraint(difference, ub=0))

    def seconds(self, most_tasks: int) -> float:
        """To find the most tasks, which must be these."""
        return self._seconds(-1.0 * self._is_link, -most_tasks)

    def seconds_for_target(self, tasks: int, cost: Any, least_cost: float) -> float:
        self._rows.append(LinearConstraint(1.0 * self._is_link, lb=tasks))
        return self._seconds(self._by_path(cost), least_cost)

    def _seconds(self, objective: Any, expected: float) -> float:
        def solve() -> None:
            found = milp(
                objective,
                integrality=~self._is_link,
                bounds=Bounds(0, 1),
                constraints=self._rows,
                options={"time_limit": HIGHS_LIMIT_S, "mip_rel_gap": 0},
            )
            assert not found.success or abs(found.fun - expected) < 1e-4

        return min(best_seconds(solve, 1), HIGHS_LIMIT_S)

    def _by_path(self, values: Any) -> Any:
        return np.concatenate([np.zeros(self._is_link.sum()), values])

    def _sums(self, row: Any, column: Any, factor: Any = 1.0) -> Any:
        """A row for each distinct value of `row`."""
        names, row = np.unique(row, return_inverse=True)
        shape = len(names), len(self._is_link)
        return coo_array((np.broadcast_to(factor, len(row)), (row, column)), shape)
