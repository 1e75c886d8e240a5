"""From a map file's coordinates to the network's."""

from pathlib import Path

import numpy as np

from cosim.city.map_files import NETWORK_METRES
from cosim.city.network import Network
from cosim.city.projection import Projection
from cosim.errors import InputError, quoted
from cosim.limits import MAX_COORDINATE_M
from optimizer.arrays import BoolArray, FloatArray

LONLAT = "OGC:CRS84"
_CITY_SPAN_DEG = 0.5  # As metres, that is too small for a building or for two mounts.
_NEAR_STREETS_M = 300.0  # around the network's bounding box


def in_network_metres(
    points: FloatArray, crs: str | None, projection: Projection | None, path: Path
) -> FloatArray:
    """Points (n, 2) of a file in the named coordinate system. None is metres too."""
    if crs not in (None, NETWORK_METRES):
        if projection is None:
            kind = "lon/lat" if crs == LONLAT else quoted(crs)
            raise InputError(
                f"{path}: its coordinates are {kind}, but there is no network with a map "
                "projection; give them in the network's metres"
            )
        lonlat_deg = points if crs == LONLAT else _to_lonlat(points, crs, path)
        try:
            points = projection.to_metres(lonlat_deg)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    if np.abs(points).max(initial=0) > MAX_COORDINATE_M:
        raise InputError(f"{path}: a coordinate is beyond the limit of {MAX_COORDINATE_M:g} m")
    return points


def _to_lonlat(points: FloatArray, crs: str, path: Path) -> FloatArray:
    import pyproj

    try:
        transformer = pyproj.Transformer.from_crs(crs, LONLAT, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"{path}: unknown coordinate system {quoted(crs)}") from None
    return np.column_stack(transformer.transform(*points.T.tolist()))


def guess_crs(points: FloatArray, network: Network | None) -> str | None:
    """`LONLAT` if the points make sense only as that, or fall on the streets as that."""
    if not len(points) or (np.abs(points) > (180, 90)).any():
        return None
    if 0 < np.ptp(points, axis=0).max() < _CITY_SPAN_DEG:
        return LONLAT
    return LONLAT if network and _near_as_lonlat(points, network).any() else None


def _near_as_lonlat(points: FloatArray, network: Network) -> BoolArray:
    if network.projection is None or not len(network.segments_m):
        return np.zeros(len(points), bool)
    low_deg, high_deg = np.sort(network.projection.to_lonlat(_surroundings_m(network)), axis=0)
    return np.asarray(((points >= low_deg) & (points <= high_deg)).all(axis=1))


def check_not_lonlat(points: FloatArray, network: Network, key: str) -> None:
    """Taken as metres, a lon/lat or lat/lon would lie unnoticed in a corner of the network."""
    for lonlat_deg in (points, points[:, ::-1]):
        if len(rows := np.flatnonzero(_near_as_lonlat(lonlat_deg, network))):
            assert network.projection is not None
            given, (x_m, y_m) = points[rows[0]], network.projection.to_metres(lonlat_deg[rows])[0]
            raise InputError(
                f"{key}: {given[0]:.9g}, {given[1]:.9g} looks like degrees, but this key is in the "
                f"network's metres, where that place is {x_m:.2f}, {y_m:.2f}"
            )


def near_streets(points_m: FloatArray, network: Network) -> BoolArray:
    low_m, high_m = _surroundings_m(network)
    return np.asarray(((points_m >= low_m) & (points_m <= high_m)).all(axis=1))


def _surroundings_m(network: Network) -> FloatArray:
    return np.asarray(network.bounds_m + np.array([[-_NEAR_STREETS_M], [_NEAR_STREETS_M]]))


def check_among_streets(points_m: FloatArray, network: Network | None, what: str) -> None:
    """Refuses points of which none is near the streets. `what` starts the message."""
    if network is None or not len(network.segments_m) or not len(points_m):
        return
    if not near_streets(points_m, network).any():
        raise InputError(
            f"{what} do not overlap the streets: they lie at {extent_text(points_m)}, and the "
            f"streets at {extent_text(network.bounds_m)}; they may have another projection or "
            "offset, or lon and lat swapped"
        )


def extent_text(points_m: FloatArray) -> str:
    (left, bottom), (right, top) = points_m.min(axis=0), points_m.max(axis=0)
    return f"x {left:.0f} to {right:.0f}, y {bottom:.0f} to {top:.0f}"
