"""Rays by Shapely: the slow twin to which tests and benchmarks hold the kernels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.propagation.vehicle_boxes import Boxes


class PlainPrisms:
    """Footprints raised to their heights, in an STRtree."""

    def __init__(self, footprints: Sequence[Any], height_m: FloatArray) -> None:
        self._tree, self._height_m = shapely.STRtree(footprints), height_m

    def hits(self, start_m: FloatArray, end_m: FloatArray) -> tuple[IntArray, IntArray]:
        """Each pair of a leg and a prism that holds a part of it. Ends have shape (legs, 3)."""
        rising = (start_m[:, 2] <= end_m[:, 2])[:, None]
        low_m, high_m = np.where(rising, start_m, end_m), np.where(rising, end_m, start_m)
        leg, prism = self._tree.query(_ground_lines(low_m, high_m), predicate="intersects")
        reached = low_m[leg, 2] < self._height_m[prism]
        leg, prism = leg[reached], prism[reached]
        along_m = high_m[leg] - low_m[leg]
        with np.errstate(divide="ignore"):
            share = np.minimum(1, (self._height_m[prism] - low_m[leg, 2]) / along_m[:, 2])
        under_roof = _ground_lines(low_m[leg], low_m[leg] + share[:, None] * along_m)
        inside = shapely.intersects(under_roof, self._tree.geometries[prism])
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
