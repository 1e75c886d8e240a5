"""What the searches share. A placement is a vector of coordinates, of any length."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from optimizer.arrays import FloatArray

Objective = Callable[[FloatArray], FloatArray]  # (placements, axes) to (placements,), maximised


@dataclass(frozen=True)
class Bounds:
    low: FloatArray  # (axes,)
    high: FloatArray

    def snap(self, placements: FloatArray) -> FloatArray:
        """In range and in hundredths, so that a printed placement scores what was reported."""
        return np.clip(np.round(placements, 2), self.low, self.high)

    def latin_hypercube(self, count: int, rng: np.random.Generator) -> FloatArray:
        """One placement in each of `count` slices of every axis (McKay et al., 1979)."""
        slices = np.column_stack([rng.permutation(count) for _ in self.low])
        shares = (slices + rng.random(slices.shape)) / count
        return self.snap(self.low + shares * (self.high - self.low))


@dataclass(frozen=True)
class SearchResult:
    placement: FloatArray  # (axes,)
    score: float
    evaluations: int
    stop_reason: str
    visited: FloatArray  # (placements, axes), in the order scored
    scores: FloatArray  # (placements,)
    upper_bound: float | None = None

    @property
    def path(self) -> FloatArray:
        """Each placement that beat all before it, then the result."""
        record = np.maximum.accumulate(self.scores)
        return np.vstack([self.visited[np.diff(record, prepend=-np.inf) > 0], self.placement])


class MemoizedObjective:
    """An objective that scores no placement twice and remembers what it saw."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._scores: dict[tuple[float, ...], float] = {}

    def __len__(self) -> int:
        return len(self._scores)

    def __call__(self, placements: FloatArray) -> FloatArray:
        keys = [tuple(row) for row in placements.tolist()]
        fresh = [key for key in dict.fromkeys(keys) if key not in self._scores]
        if fresh:
            self._scores.update(zip(fresh, self._objective(np.array(fresh)).tolist(), strict=True))
        return np.array([self._scores[key] for key in keys])

    def result(self, stop_reason: str) -> SearchResult:
        visited, scores = np.array(list(self._scores)), np.array(list(self._scores.values()))
        return best_of(visited, scores, stop_reason)


def best_of(visited: FloatArray, scores: FloatArray, stop_reason: str) -> SearchResult:
    """The best placement. Ties go to the lowest first coordinate (height), then the next."""
    best = np.lexsort((*visited.T[::-1], -scores))[0]
    return SearchResult(
        visited[best], float(scores[best]), len(scores), stop_reason, visited, scores
    )
