"""The map projection of a SUMO network."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from cosim.errors import InputError, quoted
from optimizer.arrays import FloatArray


@cache
def _proj(definition: str) -> Any:
    import pyproj

    try:
        return pyproj.Proj(definition)
    except pyproj.exceptions.CRSError:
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
        projected = np.column_stack(_proj(self.definition)(*lonlat_deg.T.tolist())) + self.offset_m
        if not np.isfinite(projected).all():
            raise InputError(f"a lon/lat lies outside the map projection {quoted(self.definition)}")
        return np.asarray(np.round(projected, 3))

    def to_lonlat(self, xy_m: FloatArray) -> FloatArray:
        return np.column_stack(
            _proj(self.definition)(*(xy_m - self.offset_m).T.tolist(), inverse=True)
        )
