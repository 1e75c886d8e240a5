"""The map projection of a SUMO network."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from cosim.errors import InputError, quoted
from optimizer.arrays import FloatArray

_SIMPLE = "-"  # netconvert's --simple-projection, which is not one of PROJ's
_SIMPLE_M_PER_DEG = 111_320.0, 111_136.0  # of longitude at the equator, and of latitude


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

    @classmethod
    def utm_around(cls, lon_deg: float) -> "Projection":
        """What netconvert picks for a map there, so that +y is the north of SUMO's angles."""
        return cls(f"+proj=utm +zone={int((lon_deg + 180) // 6) % 60 + 1} +datum=WGS84 +units=m")

    def to_metres(self, lonlat_deg: FloatArray) -> FloatArray:
        """Shape (points, 2), to the millimetre."""
        if self.definition == _SIMPLE:
            projected = lonlat_deg * _simple_m_per_deg(lonlat_deg[:, 1])
        else:
            transform = _transformer(self.definition).transform
            projected = np.column_stack(transform(*lonlat_deg.T.tolist()))
        if not np.isfinite(projected).all():
            raise InputError(f"a lon/lat lies outside the map projection {quoted(self.definition)}")
        return np.asarray(np.round(projected + self.offset_m, 3))

    def to_lonlat(self, xy_m: FloatArray) -> FloatArray:
        projected = xy_m - self.offset_m
        if self.definition == _SIMPLE:
            lat_deg = projected[:, 1] / _SIMPLE_M_PER_DEG[1]
            return np.asarray(projected / _simple_m_per_deg(lat_deg))
        transform = _transformer(self.definition).transform
        return np.column_stack(transform(*projected.T.tolist(), direction="INVERSE"))


def _simple_m_per_deg(lat_deg: FloatArray) -> FloatArray:
    shares = np.column_stack([np.cos(np.radians(lat_deg)), np.ones(len(lat_deg))])
    return np.asarray(shares * _SIMPLE_M_PER_DEG)
