"""Best-first spatial branch and bound over continuous placements, with a proven upper bound.

The scheme is that of Horst and Tuy (Global Optimization, 1990), with bisection of the longest side.
"""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from optimizer.arrays import FloatArray
from optimizer.search.base import Bounds, MemoizedObjective, Objective, SearchResult

BoundingFunction = Callable[[FloatArray], FloatArray]  # (boxes, low/high, axes) to upper bounds

_BOXES_PER_ROUND = 128  # Fixed, so that the result does not depend on the number of threads.
_SMALLEST_SIDE = 1e-7
_MAX_OPEN_BOXES = 200_000


def exact_search(
    objective: Objective,
    bound: BoundingFunction,
    bounds: Bounds,
    *,
    gap: float = 0.0,
    time_limit_s: float | None = None,
) -> SearchResult:
    """Halve the most promising boxes until none can beat the best placement by more than `gap`.

    `gap` is a share of the best score. However the search ends, no placement in range scores more
    than `upper_bound`. `evaluations` counts placements scored and boxes bounded.
    """
    started = time.monotonic()
    score = MemoizedObjective(objective)
    boxes = np.array([[bounds.low, bounds.high]], dtype=float)
    limits, bounded = bound(boxes), 1
    best = float(score(_plain_middle(boxes))[0])
    unsplittable = -np.inf  # the highest bound of any box too small to halve
    while True:
        alive = limits > best
        boxes, limits = boxes[alive], limits[alive]
        upper_bound = max(best, unsplittable, float(limits.max(initial=-np.inf)))
        if upper_bound <= best * (1 + gap):
            reason = "proved optimal" if upper_bound == best else "the gap tolerance was reached"
            break
        if not len(boxes) or len(boxes) > _MAX_OPEN_BOXES:
            reason = "the bound could not be tightened further"
            break
        if time_limit_s is not None and time.monotonic() - started >= time_limit_s:
            reason = "the time limit was reached"
            break

        chosen, waiting = np.split(np.argsort(-limits, kind="stable"), [_BOXES_PER_ROUND])
        tiny = np.ptp(boxes[chosen], axis=1).max(axis=1) < _SMALLEST_SIDE
        unsplittable = max(unsplittable, float(limits[chosen[tiny]].max(initial=-np.inf)))
        halves = _halve(boxes[chosen[~tiny]])
        half_limits = np.minimum(bound(halves), np.tile(limits[chosen[~tiny]], 2))
        bounded += len(halves)
        best = float(score(_plain_middle(halves[half_limits > best])).max(initial=best))
        boxes = np.concatenate([boxes[waiting], halves])
        limits = np.concatenate([limits[waiting], half_limits])
    return replace(score.result(reason), evaluations=len(score) + bounded, upper_bound=upper_bound)


def _halve(boxes: FloatArray) -> FloatArray:
    """Each box cut across its longest side: all the lower halves, then all the upper ones."""
    rows, axis = np.arange(len(boxes)), np.ptp(boxes, axis=1).argmax(axis=1)
    lower, upper = boxes.copy(), boxes.copy()
    lower[rows, 1, axis] = upper[rows, 0, axis] = boxes[rows, :, axis].mean(axis=1)
    return np.concatenate([lower, upper])


def _plain_middle(boxes: FloatArray) -> FloatArray:
    """Near each box's centre, the point with the fewest decimals: one that can be typed.

    A best placement may lie on the edge of the range, which the box's own edge then offers.
    """
    centre = boxes.mean(axis=1)
    point = centre
    for decimals in range(9, -1, -1):
        rounded = np.round(centre, decimals)
        point = np.where((boxes[:, 0] <= rounded) & (rounded <= boxes[:, 1]), rounded, point)
    return np.asarray(point)
