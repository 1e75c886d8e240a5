"""Rays by Shapely: the slow twin to which tests and benchmarks hold the kernels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.propagation.vehicle_boxes import Boxes


class PlainPrisms:
    """Footprints from their bases to their heights, in an STRtree."""

    def __init__(
        self, footprints: Sequence[Any], height_m: FloatArray, base_m: FloatArray | None = None
    ) -> None:
        self.tree, self.height_m = shapely.STRtree(footprints), height_m
        base_m = np.zeros(len(height_m)) if base_m is None else base_m
        self.base_m = np.where(base_m > 0, base_m, -np.inf)

    def hits(self, start_m: FloatArray, end_m: FloatArray) -> tuple[IntArray, IntArray]:
        """Each pair of a leg and a prism that holds a part of it. Ends have shape (legs, 3)."""
        rising = (start_m[:, 2] <= end_m[:, 2])[:, None]
        low_m, high_m = np.where(rising, start_m, end_m), np.where(rising, end_m, start_m)
        leg, prism = self.tree.query(_ground_lines(low_m, high_m), predicate="intersects")
        base_m, top_m = self.base_m[prism], self.height_m[prism]
        reached = (low_m[leg, 2] < top_m) & (high_m[leg, 2] > base_m) & (base_m < top_m)
        leg, prism = leg[reached], prism[reached]
        low_m, along_m = low_m[leg], high_m[leg] - low_m[leg]

        def at_height(z_m: FloatArray) -> FloatArray:
            with np.errstate(divide="ignore"):
                share = np.clip((z_m - low_m[:, 2]) / along_m[:, 2], 0, 1)
            return np.asarray(low_m + share[:, None] * along_m)

        between = _ground_lines(at_height(base_m[reached]), at_height(top_m[reached]))
        inside = shapely.intersects(between, self.tree.geometries[prism])
        return leg[inside], prism[inside]

    def blocked(self, start_m: FloatArray, end_m: FloatArray) -> BoolArray:
        return np.bincount(self.hits(start_m, end_m)[0], minlength=len(start_m)) > 0


def box_prisms(boxes: Boxes) -> PlainPrisms:
    heading = np.radians(boxes.heading_deg)
    back_m = -np.column_stack([np.sin(heading), np.cos(heading)]) * boxes.size_m[:, :1]
    right_m = np.column_stack([np.cos(heading), -np.sin(heading)]) * boxes.size_m[:, 1:2] / 2
    corners_m = np.stack([right_m, right_m + back_m, back_m - right_m, -right_m], axis=1)
    return PlainPrisms(shapely.polygons(boxes.front_m[:, None] + corners_m), boxes.size_m[:, 2])


def _ground_lines(start_m: FloatArray, end_m: FloatArray) -> Any:
    """An upright leg is a point on the ground."""
    lines = shapely.linestrings(np.stack([start_m[:, :2], end_m[:, :2]], axis=1))
    upright = np.all(start_m[:, :2] == end_m[:, :2], axis=1)
    lines[upright] = shapely.points(start_m[upright, :2])
    return lines
