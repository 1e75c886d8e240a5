"""The planning area."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from cosim.errors import InputError
from optimizer.arrays import BoolArray, FloatArray


@dataclass(frozen=True)
class Area:
    """A polygon in network coordinates, with its border."""

    shape: Any = None  # None: everywhere

    @classmethod
    def of(cls, key: Sequence[Any] | None, name: str = "plan.area") -> "Area":
        """From the key of this name: a box or a polygon's corners."""
        if key is None:
            return cls()
        shape = shapely.Polygon(key) if isinstance(key[0], Sequence) else shapely.box(*key)
        if not shape.is_valid:
            raise InputError(
                f"{name}: not a simple polygon ({shapely.is_valid_reason(shape)}); "
                "list its corners in their order along its border"
            )
        shapely.prepare(shape)
        return cls(shape)

    @property
    def corners_m(self) -> FloatArray | None:
        """Closed, shape (corners, 2)."""
        return None if self.shape is None else np.asarray(shapely.get_coordinates(self.shape))

    def covers(self, points_m: FloatArray) -> BoolArray:
        if self.shape is None:
            return np.ones(len(points_m), bool)
        return np.asarray(shapely.intersects_xy(self.shape, points_m[:, 0], points_m[:, 1]))

    def is_within(self, points_m: FloatArray, distance_m: float) -> BoolArray:
        if self.shape is None:
            return np.ones(len(points_m), bool)
        return np.asarray(shapely.dwithin(self.shape, shapely.points(points_m[:, :2]), distance_m))

    def may_reach(self, segments_m: FloatArray, margin_m: float) -> BoolArray:
        """False only for segments (n, 2, 2) that stay more than `margin_m` away."""
        if self.shape is None:
            return np.ones(len(segments_m), bool)
        low_m, high_m = np.reshape(self.shape.bounds, (2, 2))
        above = segments_m.max(axis=1) >= low_m - margin_m
        return np.asarray((above & (segments_m.min(axis=1) <= high_m + margin_m)).all(axis=1))
