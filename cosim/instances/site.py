"""The site frame: u along the panel and v in front of it, with the RIS at the origin."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cosim.city.network import Network
from cosim.traffic.snapshot import ANGLE, SPEED, Frame
from optimizer.arrays import BoolArray, FloatArray

# To a micrometre, so that turning the map cannot tip a point over a border that it lies on.
_DECIMALS = 6
_SAMPLES_FOR_HEADING = 50


@dataclass(frozen=True)
class Site:
    x_m: float
    y_m: float
    bearing_deg: float  # clockwise from +y
    half_length_m: float
    depth_m: float

    @cached_property
    def _axes(self) -> FloatArray:
        """Rows: the directions of u and v in network coordinates."""
        bearing = math.radians(self.bearing_deg)
        cos, sin = math.cos(bearing), math.sin(bearing)
        return np.array([[cos, -sin], [sin, cos]])

    def to_site(self, xy_m: FloatArray) -> FloatArray:
        """Network coordinates to (u, v), shape (..., 2)."""
        return np.asarray(((xy_m - (self.x_m, self.y_m)) @ self._axes.T).round(_DECIMALS))

    def to_network(self, uv_m: FloatArray) -> FloatArray:
        return np.asarray(uv_m @ self._axes + (self.x_m, self.y_m))

    def to_network_3d(self, uvz_m: FloatArray) -> FloatArray:
        """Rows of (u, v, height) as (x, y, height)."""
        return np.column_stack([self.to_network(uvz_m[:, :2]), uvz_m[:, 2]])

    def covers(self, uv_m: FloatArray) -> BoolArray:
        u_m, v_m = uv_m[..., 0], uv_m[..., 1]
        return np.asarray((np.abs(u_m) <= self.half_length_m) & (v_m > 0) & (v_m <= self.depth_m))

    def outline_uv_m(self) -> FloatArray:
        """The corners of the covered area, closed."""
        corners = np.array([(-1, 0), (1, 0), (1, 1), (-1, 1), (-1, 0)])
        return np.asarray(corners * (self.half_length_m, self.depth_m))

    def overlaps(self, other: "Site") -> bool:
        """Whether the two cover some of the same ground."""
        return not (self._is_parted_from(other) or other._is_parted_from(self))

    def _is_parted_from(self, other: "Site") -> bool:
        """Whether all of the other's area lies beyond one side of this one's."""
        corners_m, own_m = self.to_site(other.to_network(other.outline_uv_m())), self.outline_uv_m()
        is_beyond = corners_m.min(axis=0) >= own_m.max(axis=0)
        return bool((is_beyond | (corners_m.max(axis=0) <= own_m.min(axis=0))).any())


def _square_on(heading_deg: float, towards_m: FloatArray) -> float:
    """Of the two bearings across a road with that heading, the one that faces it."""
    bearing = math.radians(heading_deg + 90)
    faces = towards_m[0] * math.sin(bearing) + towards_m[1] * math.cos(bearing) >= 0
    return round((heading_deg + (90 if faces else 270)) % 360, 1) % 360


def bearing_to_street(site_m: FloatArray, network: Network) -> float | None:
    """Square on to the nearest lane outside a junction."""
    offsets_m = network.offsets_from(site_m)
    along_m = np.diff(network.segments_m, axis=1)[:, 0]
    usable = ~network.in_junction & along_m.any(axis=1)
    if not usable.any():
        return None
    nearest = np.where(usable, np.hypot(*offsets_m.T), np.inf).argmin()
    return _square_on(math.degrees(math.atan2(*along_m[nearest])), offsets_m[nearest])


def moving_states(frames: Sequence[Frame]) -> FloatArray:
    """The rows whose angle means something, or all of them if nothing moves."""
    state = np.concatenate([np.empty((0, 5)), *(frame.state for frame in frames)])
    moving = state[:, SPEED] > 0.1
    return state[moving] if moving.any() else state


def road_heading_deg(point_m: FloatArray, state: FloatArray) -> tuple[float, FloatArray]:
    """The commonest line of travel among the nearest vehicles, and the offset to them."""
    offsets_m = state[:, :2] - point_m
    count = min(_SAMPLES_FOR_HEADING, len(state))
    nearest = np.argpartition(np.hypot(*offsets_m.T), count - 1)[:count]
    angles_deg = np.sort(state[nearest, ANGLE] % 180)
    apart_deg = np.abs((angles_deg[:, None] - angles_deg + 90) % 180 - 90)
    return float(angles_deg[apart_deg.sum(axis=1).argmin()]), offsets_m[nearest].mean(axis=0)


def bearing_to_traffic(site_m: FloatArray, reach_m: float, frames: Sequence[Frame]) -> float | None:
    """Square on to the nearest traffic within reach, for a trace without a network."""
    state = moving_states([frame.within(site_m, reach_m) for frame in frames])
    return _square_on(*road_heading_deg(site_m, state)) if len(state) else None
