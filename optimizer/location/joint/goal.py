"""The objective of a joint search, and the limit on its work.

Counts are treated as a budget: a panel costs 1, a server costs 0, and the servers are limited.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray
from optimizer.location.costs import COST_TOLERANCE
from optimizer.location.problem import Selection
from optimizer.location.solution import TASK_TOLERANCE
from optimizer.stopping import Deadline


class Plan(NamedTuple):
    selection: Selection
    assigned: int
    cost: float  # in the goal's units


@dataclass(frozen=True)
class Goal:
    """The most tasks for a budget, or the least cost for a target.

    The objective is the number of tasks, or minus the cost. So higher is better in both cases.
    """

    cost: FloatArray  # (paths,), whole numbers; 0 for what exists
    most_servers: int  # the limit on new servers
    budget: float = math.inf
    target: int | None = None  # tasks

    def cost_of(self, selection: Selection) -> float:
        return float(self.cost[list(selection)].sum())

    def is_met(self, assigned: int) -> bool:
        """Whether the target is reached. A budget has no target."""
        return self.target is not None and assigned >= self.target

    def allows(self, solution: Plan) -> bool:
        return solution.cost <= self.budget and solution.assigned >= (self.target or 0)

    def objective(self, solution: Plan) -> float:
        if self.target is None:
            return solution.assigned
        return -solution.cost if solution.assigned >= self.target else -math.inf

    def rank(self, solution: Plan) -> tuple[float, int, float]:
        return self.objective(solution), solution.assigned, -solution.cost

    def objective_bound(
        self, intercept: FloatArray | float, budget_dual: float, least_cost: FloatArray | float
    ) -> FloatArray:
        """For plans that cost at least `least_cost`, and serve at most intercept + π · cost."""
        if self.target is None:
            most = np.floor(
                intercept + (budget_dual * self.budget if budget_dual else 0) + TASK_TOLERANCE
            )
            return np.where(np.less_equal(least_cost, self.budget), most, -np.inf)
        missing = np.maximum(np.subtract(self.target - TASK_TOLERANCE, intercept), 0)
        cost = missing / budget_dual if budget_dual else np.where(missing > 0, np.inf, 0)
        return np.asarray(-np.maximum(np.ceil(cost * (1 - COST_TOLERANCE)), least_cost))

    def needed_to_beat(self, objective: float) -> tuple[float, float]:
        """The fewest tasks and the highest cost of a plan with a higher objective."""
        return (
            (objective + 1, self.budget) if self.target is None else (self.target, -objective - 1)
        )


class WorkLimit:
    """Work is counted in links visited, so only the deadline depends on the machine."""

    def __init__(self, most: float, deadline: Deadline, tick: Callable[[int, int], None]) -> None:
        self.most, self.done = most, 0.0
        self.deadline = deadline
        self._tick, self._pause = tick, math.inf

    @property
    def is_late(self) -> bool:
        return self.deadline.has_passed()

    def is_spent(self) -> bool:
        self._tick(min(int(1000 * self.done / max(self.most, 1)), 1000), 1000)
        return self.done >= min(self.most, self._pause) or self.is_late

    @contextmanager
    def at_most(self, share: float) -> Iterator[None]:
        """Within the block, the work counts as spent after this share of the total."""
        self._pause = self.done + share * self.most
        try:
            yield
        finally:
            self._pause = math.inf
