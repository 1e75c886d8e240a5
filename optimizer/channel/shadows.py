"""Line of sight from a map: a leg is clear unless a building blocks it."""

from dataclasses import dataclass

import numpy as np

from optimizer.arrays import FloatArray
from optimizer.propagation.buildings import Buildings

_ROUNDING_M = 1e-9  # Lifts a bound clear of rounding where a leg grazes a roof.


@dataclass(frozen=True)
class Shadows:
    """A `LosModel` whose probabilities are 0 and 1."""

    buildings: Buildings  # in the site frame

    def probability(self, points_m: FloatArray, height_m: FloatArray) -> FloatArray:
        panel_m = np.zeros((len(height_m) * len(points_m), 3))
        panel_m[:, 2] = np.repeat(height_m, len(points_m))
        blocked = self.buildings.blocked(panel_m, np.tile(points_m, (len(height_m), 1)))
        return np.asarray(1.0 - blocked.reshape(len(height_m), len(points_m)))

    def ceiling(self, points_m: FloatArray, low_m: FloatArray, high_m: FloatArray) -> FloatArray:
        # Buildings stand on the ground, and raising the panel raises every point of a leg.
        heights_m, index = np.unique(high_m, return_inverse=True)
        return self.probability(points_m, heights_m + _ROUNDING_M)[index]

    def in_the_way(self, point_m: FloatArray, height_m: float) -> int | None:
        return self.buildings.in_the_way((0, 0, height_m), point_m)
