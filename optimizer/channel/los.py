"""Line-of-sight probability, the replaceable part of the channel."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from optimizer.arrays import FloatArray


class LosModel(Protocol):
    """Chance that the leg from the RIS to each point (u, v, z) is clear."""

    def probability(self, points_m: FloatArray, height_m: FloatArray) -> FloatArray:
        """Shape (heights, points)."""

    def upper_bound(
        self, points_m: FloatArray, low_m: FloatArray, high_m: FloatArray
    ) -> FloatArray:
        """No less than `probability` at any height in each range, shape (ranges, points)."""


def elevation_deg(points_m: FloatArray, height_m: FloatArray) -> FloatArray:
    """Angle of the RIS above each point's horizon, shape (heights, points)."""
    ground_m = np.hypot(points_m[:, 0], points_m[:, 1])
    return np.degrees(np.arctan2(height_m[:, None] - points_m[:, 2], ground_m))


@dataclass(frozen=True)
class Environment:
    """The sigmoid of Al-Hourani, Kandeepan and Lardner (2014).

    P(LoS) = 1 / (1 + a1 · exp(−a2 · (elevation° − a1))).
    """

    a1: float
    a2: float

    def probability(self, points_m: FloatArray, height_m: FloatArray) -> FloatArray:
        exponent = -self.a2 * (elevation_deg(points_m, height_m) - self.a1)
        return 1 / (1 + self.a1 * np.exp(np.minimum(exponent, 600)))

    def upper_bound(
        self, points_m: FloatArray, low_m: FloatArray, high_m: FloatArray
    ) -> FloatArray:
        # Elevation rises with height, also while the panel is below the point.
        return self.probability(points_m, high_m)
