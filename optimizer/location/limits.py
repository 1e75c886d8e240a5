"""Kernels that hold a path to its limit of tasks in one instance. Both searches use them.

A bound takes the best links up to the limit. An LP iteration projects the links' x onto the limit.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from optimizer.arrays import FloatArray
from optimizer.compiled import helper


class Accuracy(NamedTuple):
    tolerance: float  # in tasks
    steps: int
    min_slope: int  # With 0, Newton's method bisects where the sum is flat.


@helper
def largest_first(values: FloatArray, count: int, wanted: int) -> None:
    """Quickselect: the `wanted` largest of the first `count` values go to the front."""
    low, high = 0, count - 1
    while low < high:
        pivot, left, right = values[wanted], low, high
        while left <= right:
            while values[left] > pivot:
                left += 1
            while values[right] < pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < wanted:
            low = left
        if wanted < left:
            high = right


@helper
def shift_to_limit(
    x: NDArray[np.floating[Any]],
    first: np.uint64,
    last: np.uint64,
    limit: int,
    guess: float,
    bracket: tuple[float, float],
    accuracy: Accuracy,
) -> float:
    """The least shift ≥ 0 with Σ clip(x − shift, 0, 1) ≤ limit, by safeguarded Newton steps."""
    shift, (low, high) = guess, bracket
    for _ in range(accuracy.steps):
        excess, slope = -float(limit), 0
        for link in range(first, last):
            left = x[link] - shift
            excess += min(max(left, 0.0), 1.0)
            slope += (left > 0) & (left < 1)
        if excess < accuracy.tolerance and (shift == 0 or excess > -accuracy.tolerance):
            break
        low, high = (shift, high) if excess > 0 else (low, shift)
        shift = max(shift + excess / max(slope, accuracy.min_slope), 0.0)
        if not low < shift < high:
            shift = (low + high) / 2
    return shift
