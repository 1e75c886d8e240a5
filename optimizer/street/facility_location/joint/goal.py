"""What a joint search seeks, what things cost, and how long it may go on.

Counts are a budget too: a panel costs 1, a server nothing, and the servers' number is limited.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray
from optimizer.street.facility_location.branch_and_bound import ROUNDING_TASKS
from optimizer.street.facility_location.candidate_set import Selection

CALL_WORK = 100_000  # A call from Python takes about as long as visiting so many links.
_ROUNDING_SHARE = 1e-11  # Prices count with 12 digits, so three thirds fit into one.


class Solution(NamedTuple):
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

    def allows(self, solution: Solution) -> bool:
        return solution.cost <= self.budget and solution.assigned >= (self.target or 0)

    def score(self, solution: Solution) -> float:
        if self.target is None:
            return solution.assigned
        return -solution.cost if solution.assigned >= self.target else -math.inf

    def rank(self, solution: Solution) -> tuple[float, int, float]:
        return self.score(solution), solution.assigned, -solution.cost

    def best_score(
        self, intercept: FloatArray | float, rate: float, least_cost: FloatArray | float
    ) -> FloatArray:
        """Of plans that cost `least_cost` or more, and serve at most intercept + rate · cost."""
        if self.target is None:
            most = np.floor(intercept + (rate * self.budget if rate else 0) + ROUNDING_TASKS)
            return np.where(np.less_equal(least_cost, self.budget), most, -np.inf)
        lacking = np.maximum(np.subtract(self.target - ROUNDING_TASKS, intercept), 0)
        cost = lacking / rate if rate else np.where(lacking > 0, np.inf, 0)
        return np.asarray(-np.maximum(np.ceil(cost * (1 - _ROUNDING_SHARE)), least_cost))

    def to_beat(self, score: float) -> tuple[float, float]:
        """A plan with a higher score has at least these tasks, at no more than this cost."""
        return (score + 1, self.budget) if self.target is None else (self.target, -score - 1)


def in_units(prices: FloatArray, extra: FloatArray) -> tuple[FloatArray, Fraction]:
    """`prices + extra` as whole multiples of the largest unit that divides them all, and that unit.

    A budget or a bound can then be rounded to what a plan can really cost.
    """
    pairs, index = np.unique(prices + 1j * extra, return_inverse=True)
    exact = [_decimal(pair.real) + _decimal(pair.imag) for pair in pairs.tolist()]
    denominator = math.lcm(*(price.denominator for price in exact))
    unit = Fraction(math.gcd(*(int(price * denominator) for price in exact)) or 1, denominator)
    return np.array([float(price / unit) for price in exact])[index], unit


def whole_units(money: float, unit: Fraction) -> float:
    """As many as the money buys."""
    return float(math.floor(_decimal(money) / unit * (1 + Fraction(_ROUNDING_SHARE))))


def money_of(units: float, unit: Fraction) -> float:
    return float(_decimal(float(Fraction(units) * unit)))


def _decimal(value: float) -> Fraction:
    return Fraction(f"{value:.12g}")


class WorkLimit:
    """Work is counted in links visited, so only the deadline depends on the machine."""

    def __init__(self, most: float, deadline_s: float, tick: Callable[[int, int], None]) -> None:
        self.most, self.done = most, 0.0
        self.deadline_s = deadline_s  # on the clock of `time.monotonic`
        self._tick, self._pause = tick, math.inf

    @property
    def is_late(self) -> bool:
        return time.monotonic() >= self.deadline_s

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
