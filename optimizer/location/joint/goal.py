"""What a joint search seeks, what things cost, and how long it may go on.

Counts are a budget too: a panel costs 1, a server nothing, and the servers' number is limited.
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

CALL_WORK = 100_000  # A call from Python takes about as long as visiting so many links.


class Plan(NamedTuple):
    selection: Selection
    assigned: int
    cost: float  # in the goal's units


@dataclass(frozen=True)
class Goal:
    """The most tasks for a budget, or the least cost for a target.

    Its *score* is the tasks, or minus the cost, so that higher is better for both.
    """

    cost: FloatArray  # (paths,), whole numbers; 0 for what exists
    most_servers: int  # new ones
    budget: float = math.inf
    target: int | None = None  # tasks

    def cost_of(self, selection: Selection) -> float:
        return float(self.cost[list(selection)].sum())

    def is_met(self, assigned: int) -> bool:
        """Whether more tasks are of no use."""
        return self.target is not None and assigned >= self.target

    def allows(self, solution: Plan) -> bool:
        return solution.cost <= self.budget and solution.assigned >= (self.target or 0)

    def score(self, solution: Plan) -> float:
        if self.target is None:
            return solution.assigned
        return -solution.cost if solution.assigned >= self.target else -math.inf

    def rank(self, solution: Plan) -> tuple[float, int, float]:
        return self.score(solution), solution.assigned, -solution.cost

    def best_score(
        self, intercept: FloatArray | float, rate: float, least_cost: FloatArray | float
    ) -> FloatArray:
        """Of plans that cost `least_cost` or more, and serve at most intercept + rate · cost."""
        if self.target is None:
            most = np.floor(intercept + (rate * self.budget if rate else 0) + TASK_TOLERANCE)
            return np.where(np.less_equal(least_cost, self.budget), most, -np.inf)
        lacking = np.maximum(np.subtract(self.target - TASK_TOLERANCE, intercept), 0)
        cost = lacking / rate if rate else np.where(lacking > 0, np.inf, 0)
        return np.asarray(-np.maximum(np.ceil(cost * (1 - COST_TOLERANCE)), least_cost))

    def to_beat(self, score: float) -> tuple[float, float]:
        """A plan with a higher score has at least these tasks, at no more than this cost."""
        return (score + 1, self.budget) if self.target is None else (self.target, -score - 1)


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
        """Inside, the work counts as spent after this share of it."""
        self._pause = self.done + share * self.most
        try:
            yield
        finally:
            self._pause = math.inf
