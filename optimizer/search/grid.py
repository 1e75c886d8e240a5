"""Grid search, the paper's Algorithm 2."""

from collections.abc import Sequence

import numpy as np

from optimizer.arrays import FloatArray
from optimizer.search.base import Bounds, Objective, SearchResult, best_of

_BATCH = 8192  # The objective is called in pieces so that a caller can show progress.


def grid_axes(bounds: Bounds, steps: Sequence[float]) -> list[FloatArray]:
    """Each axis from its low end in whole steps, and its high end."""
    axes = []
    for low, high, step in zip(bounds.low, bounds.high, steps, strict=True):
        inner = np.round(low + step * np.arange(np.ceil((high - low) / step - 1e-9)), 9)
        axes.append(np.append(np.clip(inner, low, high), high))
    return axes


def grid_search(objective: Objective, bounds: Bounds, steps: Sequence[float]) -> SearchResult:
    """Score every grid point. `visited` runs through the last axis fastest."""
    mesh = np.meshgrid(*grid_axes(bounds, steps), indexing="ij")
    points = np.column_stack([axis.ravel() for axis in mesh])
    scores = [objective(points[start : start + _BATCH]) for start in range(0, len(points), _BATCH)]
    return best_of(points, np.concatenate(scores), "every grid point was scored")
