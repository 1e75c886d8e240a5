"""The map projection of a SUMO network, and how its metres and bearings differ from true ones."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from cosim.errors import InputError, quoted
from cosim.units import FOOT_M
from optimizer.arrays import FloatArray

_SIMPLE = "-"  # netconvert's --simple-projection, which is not one of PROJ's
_SIMPLE_M_PER_DEG = 111_320.0, 111_136.0  # of longitude at the equator, and of latitude
_STEP_DEG = 0.001  # about 100 m
_MOST_SCALE_ERROR = 0.01  # UTM and national grids stay well below this.
_MOST_TURN_DEG = 5.0  # Within a UTM zone, +y is at most 3° from north.
_UTM_CENTRE_M, _UTM_HALF_WIDTH_M = 500_000, 400_000


@cache
def _transformer(definition: str) -> Any:
    """As SUMO sets it up: from WGS 84, with the definition's own datum and order of axes."""
    import pyproj

    with suppress(pyproj.exceptions.ProjError):
        return pyproj.Transformer.from_crs("+proj=longlat +datum=WGS84", definition)
    try:
        return pyproj.Transformer.from_pipeline(definition)
    except pyproj.exceptions.ProjError:
        raise InputError(f"unknown map projection {quoted(definition)}") from None


@dataclass(frozen=True)
class Projection:
    """From lon/lat to network coordinates."""

    definition: str  # for PROJ
    offset_m: tuple[float, float] = (0.0, 0.0)
    is_flipped: bool = False  # netconvert's --flip-y-axis negates y after the offset

    @classmethod
    def utm_around(cls, lon_deg: float) -> "Projection":
        """What netconvert picks for a map there, so that +y is the north of SUMO's angles."""
        return cls(f"+proj=utm +zone={int((lon_deg + 180) // 6) % 60 + 1} +datum=WGS84 +units=m")

    @property
    def _signs(self) -> tuple[int, int]:
        return 1, -1 if self.is_flipped else 1

    def to_metres(self, lonlat_deg: FloatArray) -> FloatArray:
        """Shape (points, 2), to the millimetre."""
        if self.definition == _SIMPLE:
            projected = lonlat_deg * _simple_m_per_deg(lonlat_deg[:, 1])
        else:
            transform = _transformer(self.definition).transform
            projected = np.column_stack(transform(*lonlat_deg.T.tolist()))
        if not np.isfinite(projected).all():
            raise InputError(f"a lon/lat lies outside the map projection {quoted(self.definition)}")
        return np.asarray(np.round(projected + self.offset_m, 3) * self._signs)

    def to_lonlat(self, xy_m: FloatArray) -> FloatArray:
        projected = xy_m * self._signs - self.offset_m
        if self.definition == _SIMPLE:
            lat_deg = projected[:, 1] / _SIMPLE_M_PER_DEG[1]
            return np.asarray(projected / _simple_m_per_deg(lat_deg))
        transform = _transformer(self.definition).transform
        return np.column_stack(transform(*projected.T.tolist(), direction="INVERSE"))

    def compass_at(self, x_m: float, y_m: float) -> FloatArray:
        """Rows: a metre east and a metre north on the ground there, in network coordinates."""
        import pyproj

        steps_deg = np.array([(0, 0), (_STEP_DEG, 0), (0, _STEP_DEG)])
        lonlat_deg = self.to_lonlat(np.array([[x_m, y_m]])) + steps_deg
        ends_m = self.to_metres(lonlat_deg)
        true_m = pyproj.Geod(ellps="WGS84").inv(*lonlat_deg[[0, 0]].T, *lonlat_deg[1:].T)[2]
        return np.asarray((ends_m[1:] - ends_m[0]) / true_m[:, None])

    def true_bearing_deg(self, x_m: float, y_m: float, bearing_deg: float) -> float:
        """Clockwise from true north, of a bearing there that is clockwise from +y."""
        to_ground = np.linalg.inv(self.compass_at(x_m, y_m)).astype(np.float64)
        return float(mapped_bearings_deg(np.array([bearing_deg]), to_ground)[0])

    def distortions_at(self, x_m: float, y_m: float) -> list[str]:
        """How lengths and bearings there are not those on the ground, as clauses of a message."""
        if self._is_plain_utm_at(x_m):  # Nearly always, and then PROJ need not be loaded.
            return []
        try:
            compass = self.compass_at(x_m, y_m)
        except InputError:  # That is reported where a lon/lat is needed.
            return []
        found = []
        longest_m, shortest_m = 1 / np.maximum(np.linalg.svd(compass)[1][::-1], 1e-9)
        if max(longest_m - 1, 1 - shortest_m) > _MOST_SCALE_ERROR:
            is_feet = abs(shortest_m / FOOT_M - 1) < _MOST_SCALE_ERROR
            lengths = " to ".join(dict.fromkeys(f"{m:.2f}" for m in (shortest_m, longest_m)))
            found.append(
                f"{'is in feet' if is_feet else 'is not true to scale'}: one of its units is "
                f"{lengths} m on the ground, but SUMO and cosim take it for a metre, so every "
                "distance, speed and result is wrong"
            )
        if is_askew(compass):
            mirror = "is a mirror image of the ground, with traffic on the other side, and "
            plus_y_deg = round(self.true_bearing_deg(x_m, y_m, 0)) % 360
            found.append(
                f"{mirror if np.linalg.det(compass) < 0 else ''}has its +y axis at {plus_y_deg}° "
                "from north, so its bearings are not those of a compass"
            )
        return found

    def _is_plain_utm_at(self, x_m: float) -> bool:
        terms = self.definition.split()
        others = [term for term in terms if term.startswith(("+units", "+to_meter", "+axis"))]
        is_plain = "+proj=utm" in terms and others in ([], ["+units=m"]) and not self.is_flipped
        return is_plain and abs(x_m - self.offset_m[0] - _UTM_CENTRE_M) < _UTM_HALF_WIDTH_M


def is_askew(compass: FloatArray) -> bool:
    """Whether a network with this `compass_at` is mirrored, or has its +y far from north."""
    north_deg = math.degrees(math.atan2(*compass[1]))
    return bool(np.linalg.det(compass) < 0) or abs(north_deg) > _MOST_TURN_DEG


def mapped_bearings_deg(bearing_deg: FloatArray, axes: FloatArray) -> FloatArray:
    """The same directions in another frame. The rows of `axes` are this frame's x and y in it."""
    bearing = np.radians(bearing_deg)
    along = np.column_stack([np.sin(bearing), np.cos(bearing)]) @ axes
    return np.asarray(np.degrees(np.arctan2(*along.T)) % 360)


def _simple_m_per_deg(lat_deg: FloatArray) -> FloatArray:
    shares = np.column_stack([np.cos(np.radians(lat_deg)), np.ones(len(lat_deg))])
    return np.asarray(shares * _SIMPLE_M_PER_DEG)
