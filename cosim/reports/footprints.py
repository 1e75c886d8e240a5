"""Buildings as an SVG path."""

from collections.abc import Callable
from typing import Any

import shapely

from cosim.reports import svg
from optimizer.arrays import FloatArray


def footprints_path(footprints: Any, to_units: Callable[[FloatArray], FloatArray]) -> str:
    """Holes run against their outlines, so that courtyards stay open and overlaps stay filled."""
    rings = shapely.get_rings(shapely.orient_polygons(shapely.get_parts(footprints)))
    corners_m, ring = shapely.get_coordinates(rings, return_index=True)
    return svg.rings_path(to_units(corners_m), ring)


def within(footprints: Any, corners_m: FloatArray) -> Any:
    """Those that reach into the hull of the corners."""
    return footprints[shapely.intersects(footprints, shapely.MultiPoint(corners_m).convex_hull)]
