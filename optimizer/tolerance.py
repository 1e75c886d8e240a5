"""The worst that a placement scores when it is mounted a little off."""

from itertools import product

import numpy as np

from optimizer.arrays import FloatArray
from optimizer.search.base import Objective
from optimizer.search.exact import Ceiling

Tolerance = tuple[float, float]  # height in m, tilt in °

_DECIMALS = 9  # 70.16 + 1 is then the 71.16 that a user would type.


def mounted_off(placements: FloatArray, tolerance: Tolerance) -> FloatArray:
    """Shape (..., 2) to (9, ..., 2): at 0 and ± each offset, but never below the road."""
    signs = np.array(list(product((0, -1, 1), repeat=2)))
    offsets = (signs * tolerance).reshape(9, *[1] * (placements.ndim - 1), 2)
    moved = np.where(offsets == 0, placements, (placements + offsets).round(_DECIMALS))
    return np.asarray(np.maximum(moved, (0, -np.inf)))


def worst_of(score: Objective, tolerance: Tolerance) -> Objective:
    """The least of the nine scores. Neighbours in a batch share what they have in common."""

    def worst(placements: FloatArray) -> FloatArray:
        nine = mounted_off(placements, tolerance).reshape(-1, 2)
        distinct, index = np.unique(nine, axis=0, return_inverse=True)
        return np.asarray(score(distinct)[index.reshape(9, -1)].min(axis=0))

    return worst


def ceiling_of_worst(ceiling: Ceiling, tolerance: Tolerance) -> Ceiling:
    """Each offset moves a box onto another, whose bound holds for the worst of the nine too."""

    def least(boxes: FloatArray) -> FloatArray:
        nine = mounted_off(boxes, tolerance).reshape(-1, 2, 2)
        return np.asarray(ceiling(nine).reshape(9, -1).min(axis=0))

    return least
