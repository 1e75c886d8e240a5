"""From a map file's coordinates to the network's, and whether they fall on its streets."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from cosim.city.network import Network
from cosim.city.projection import Projection
from cosim.city.readers.features import LONLAT, NETWORK_METRES
from cosim.errors import InputError, quoted
from cosim.limits import MAX_COORDINATE_M
from optimizer.arrays import BoolArray, FloatArray

_CITY_SPAN_DEG = 0.5  # As metres, that is too small for a building or for two mounts.
NEAR_STREETS_M = 300.0
_MOST_NAMED_GRIDS = 3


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
        lonlat_deg = to_lonlat(points, crs, path)
        try:
            points = projection.to_metres(lonlat_deg)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    if np.abs(points).max(initial=0) > MAX_COORDINATE_M:
        raise InputError(f"{path}: a coordinate is beyond the limit of {MAX_COORDINATE_M:g} m")
    return points


def to_lonlat(points: FloatArray, crs: str, path: Path) -> FloatArray:
    """East comes first, whatever the system's own order of axes. Inf where it has no such point."""
    if crs == LONLAT:
        return points
    import pyproj

    try:
        transformer = pyproj.Transformer.from_crs(crs, LONLAT, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"{path}: unknown coordinate system {quoted(crs)}") from None
    return np.column_stack(transformer.transform(*points.T.tolist()))


def guess_crs(points: FloatArray, network: Network | None) -> str | None:
    """`LONLAT` if most points make sense only as degrees, or some fall on the streets as that."""
    in_range = (np.abs(points) <= 180).all(axis=1)
    if 2 * in_range.sum() <= len(points):
        return None
    points = points[in_range]
    low, high = np.percentile(points, (10, 90), axis=0, method="nearest")  # Some may be outliers.
    if 0 < (high - low).max() < _CITY_SPAN_DEG:
        return LONLAT
    orders = points, points[:, ::-1]
    return LONLAT if network and any(near_as_lonlat(p, network).any() for p in orders) else None


def near_as_lonlat(points: FloatArray, network: Network) -> BoolArray:
    if network.projection is None or not len(network.segments_m):
        return np.zeros(len(points), bool)
    x_m, y_m = _surroundings_m(network).T
    corners_deg = network.projection.to_lonlat(np.column_stack([x_m.repeat(2), np.tile(y_m, 2)]))
    is_within = (points >= corners_deg.min(axis=0)) & (points <= corners_deg.max(axis=0))
    return np.asarray(is_within.all(axis=1))


def fitting_grids(points: FloatArray, network: Network) -> list[str]:
    """Some of EPSG's projected systems in which these points reach the streets, for a message."""
    if network.projection is None:
        return []
    import pyproj
    from pyproj.enums import PJType

    ends_deg = network.projection.to_lonlat(_surroundings_m(network))
    if not np.isfinite(ends_deg).all():
        return []
    area = pyproj.aoi.AreaOfInterest(*np.tile(ends_deg.mean(axis=0), 2))
    grids = pyproj.database.query_crs_info("EPSG", PJType.PROJECTED_CRS, area)
    points, found = points[:: 1 + len(points) // 20_000], []
    for grid in sorted(grids, key=lambda grid: int(grid.code)):
        with suppress(pyproj.exceptions.ProjError):
            ends = np.column_stack(pyproj.Proj(f"EPSG:{grid.code}")(*ends_deg.T))
            centre, reach = ends.mean(axis=0), np.hypot(*(ends[1] - ends[0])) / 2
            if any((np.hypot(*(points - c).T) < reach).any() for c in (centre, centre[::-1])):
                found.append(f"EPSG:{grid.code} ({grid.name})")
        if len(found) == _MOST_NAMED_GRIDS:
            break
    return found


def check_not_lonlat(points: FloatArray, network: Network, key: str) -> None:
    """Taken as metres, a lon/lat or lat/lon would lie unnoticed in a corner of the network."""
    for lonlat_deg in (points, points[:, ::-1]):
        if len(rows := np.flatnonzero(near_as_lonlat(lonlat_deg, network))):
            assert network.projection is not None
            given, (x_m, y_m) = points[rows[0]], network.projection.to_metres(lonlat_deg[rows])[0]
            raise InputError(
                f"{key}: {given[0]:.9g}, {given[1]:.9g} looks like degrees, but this key is in the "
                f"network's metres, where that place is {x_m:.2f}, {y_m:.2f}"
            )


def near_streets(points_m: FloatArray, network: Network) -> BoolArray:
    """Going by their bounding box."""
    low_m, high_m = _surroundings_m(network)
    return np.asarray(((points_m >= low_m) & (points_m <= high_m)).all(axis=1))


def _surroundings_m(network: Network) -> FloatArray:
    return np.asarray(network.bounds_m + np.array([[-NEAR_STREETS_M], [NEAR_STREETS_M]]))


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
