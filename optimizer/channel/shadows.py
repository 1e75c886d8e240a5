"""Line of sight from a map: a leg is clear unless a building blocks it."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from optimizer.arrays import BoolArray, FloatArray
from optimizer.propagation.buildings import Buildings

_ROUNDING_M = 1e-9  # Lifts a bound clear of rounding where a leg grazes a roof or a base.


class Shadows:
    """A `LosModel` whose probabilities are 0 and 1. The footprints are in the site frame."""

    def __init__(
        self, footprints: Sequence[Any], height_m: ArrayLike, base_m: ArrayLike | None = None
    ) -> None:
        self._all = buildings = Buildings.of(footprints, height_m, base_m)
        self._is_raised = buildings.base_m > 0
        self._raised_footprints = list(compress(footprints, self._is_raised))
        self._grounded = buildings.with_heights(np.where(self._is_raised, 0, buildings.height_m))
        self._thinned: dict[float, Buildings] = {}

    def probability(self, points_m: FloatArray, height_m: FloatArray) -> FloatArray:
        return np.asarray(1.0 - _blocked(self._all, points_m, height_m))

    def upper_bound(
        self, points_m: FloatArray, low_m: FloatArray, high_m: FloatArray
    ) -> FloatArray:
        """0 only for a leg that one building blocks at every height of the range.

        Lowering the panel by δ lowers each point of a leg by 0 to δ. So what is under the roof of a
        grounded building at the highest height is so at all of them. In a raised building it has to
        be δ above the base too. That margin vanishes with the range, so the search's gap closes.
        """
        heights_m, index = np.unique(high_m, return_inverse=True)
        blocked = _blocked(self._grounded, points_m, heights_m + _ROUNDING_M)[index]
        if self._raised_footprints:
            # Rounded up to a power of two, so that few sets of buildings are needed.
            margins_m = 2.0 ** np.ceil(np.log2(high_m - low_m + 2 * _ROUNDING_M))
            for margin_m in np.unique(margins_m).tolist():
                ranges = np.flatnonzero(margins_m == margin_m)
                heights_m, index = np.unique(high_m[ranges], return_inverse=True)
                thinned = self._raised_with_margin(margin_m)
                blocked[ranges] |= _blocked(thinned, points_m, heights_m + _ROUNDING_M)[index]
        return np.asarray(1.0 - blocked)

    def in_the_way(self, point_m: FloatArray, height_m: float) -> int | None:
        return self._all.in_the_way((0, 0, height_m), point_m)

    def _raised_with_margin(self, margin_m: float) -> Buildings:
        if margin_m not in self._thinned:
            height_m, base_m = (
                self._all.height_m[self._is_raised],
                self._all.base_m[self._is_raised],
            )
            self._thinned[margin_m] = Buildings.of(
                self._raised_footprints, height_m, base_m + margin_m
            )
        return self._thinned[margin_m]


def _blocked(buildings: Buildings, points_m: FloatArray, height_m: FloatArray) -> BoolArray:
    """Of the legs from the panel to the points, shape (heights, points)."""
    panel_m = np.zeros((len(height_m) * len(points_m), 3))
    panel_m[:, 2] = np.repeat(height_m, len(points_m))
    blocked = buildings.blocked(panel_m, np.tile(points_m, (len(height_m), 1)))
    return blocked.reshape(len(height_m), len(points_m))
