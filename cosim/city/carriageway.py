"""The ground that traffic uses, on which nothing may be built."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from cosim.city.buildings.outlines import Outline
from cosim.city.buildings.prisms import footprints_of
from cosim.city.network import Network, offsets_to
from optimizer.arrays import BoolArray, FloatArray


@dataclass(frozen=True)
class Carriageway:
    """Lanes for motor vehicles, cycle lanes, tracks and junctions. Footways are not part of it."""

    network: Network

    @cached_property
    def segments_m(self) -> FloatArray:
        """The network's pieces, then those of its other lanes."""
        return np.concatenate([self.network.segments_m, self.network.other_segments_m])

    @cached_property
    def half_width_m(self) -> FloatArray:
        return np.concatenate([self.network.width_m, self.network.other_width_m]) / 2

    @cached_property
    def _lanes(self) -> Any:
        return shapely.STRtree(shapely.linestrings(self.segments_m))

    @cached_property
    def _junctions(self) -> Any:
        outlines = [Outline("", "", [[shape]]) for shape in self.network.junction_shapes_m]
        return shapely.STRtree(footprints_of(outlines)[0])

    def is_clear(self, points_m: FloatArray, margin_m: float) -> BoolArray:
        """Whether each point (n, 2) is outside all junctions, and `margin_m` from every lane."""
        clear = np.ones(len(points_m), bool)
        point, _ = self._lanes_within(points_m, margin_m)
        clear[point] = False
        clear[self._junctions.query(shapely.points(points_m), "intersects")[0]] = False
        return clear

    def is_near_motor_lane(self, points_m: FloatArray, distance_m: float) -> BoolArray:
        near = np.zeros(len(points_m), bool)
        point, piece = self._lanes_within(points_m, distance_m)
        near[point[piece < len(self.network.segments_m)]] = True
        return near

    def _lanes_within(self, points_m: FloatArray, distance_m: float) -> tuple[Any, Any]:
        """Pairs of a point and a piece of lane whose edge is that near."""
        reach_m = distance_m + self.half_width_m.max(initial=0)
        boxes = shapely.box(*(points_m - reach_m).T, *(points_m + reach_m).T)
        point, piece = self._lanes.query(boxes)
        apart_m = np.hypot(*offsets_to(self.segments_m[piece], points_m[point]).T)
        near = apart_m < self.half_width_m[piece] + distance_m
        return point[near], piece[near]

    def distance_ahead_m(
        self, points_m: FloatArray, towards: FloatArray, most_m: float
    ) -> FloatArray:
        """To the first motor lane's centre line along each unit vector; inf beyond `most_m`."""
        rays = shapely.linestrings(np.stack([points_m, points_m + most_m * towards], axis=1))
        ray, piece = self._lanes.query(rays)
        ray, piece = (side[piece < len(self.network.segments_m)] for side in (ray, piece))
        start = self.segments_m[piece, 0] - points_m[ray]
        along = self.segments_m[piece, 1] - self.segments_m[piece, 0]
        with np.errstate(divide="ignore", invalid="ignore"):  # Parallel lines never meet.
            ahead_m = _cross(start, along) / _cross(towards[ray], along)
            share = _cross(start, towards[ray]) / _cross(towards[ray], along)
        meets = (ahead_m >= 0) & (ahead_m <= most_m) & (share >= 0) & (share <= 1)
        distance_m = np.full(len(points_m), np.inf)
        np.minimum.at(distance_m, ray[meets], ahead_m[meets])
        return distance_m


def _cross(first: FloatArray, second: FloatArray) -> FloatArray:
    return np.asarray(first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0])
