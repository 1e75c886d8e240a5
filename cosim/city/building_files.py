"""The outlines in a file of either kind, in network coordinates."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from cosim.city.building_geojson import geojson_outlines
from cosim.city.coordinates import LONLAT, check_among_streets, guess_crs, in_network_metres
from cosim.city.map_text import first_character
from cosim.city.network import Network
from cosim.city.outline import Outline
from cosim.city.polygon_file import polygon_outlines
from cosim.errors import InputError
from cosim.limits import MAX_BUILDING_CORNERS, MAX_BUILDINGS
from cosim.observer import Observer
from optimizer.arrays import FloatArray


def read_outlines(
    path: Path, network: Network | None, observer: Observer, *, already: int = 0
) -> list[Outline]:
    """`already` buildings from other files count towards the limit."""
    projection, start = network.projection if network else None, first_character(path)
    found: Iterable[Outline]
    if start == "<":
        found, crs = polygon_outlines(path, projection), None
    elif start in ("{", "["):
        found, crs = geojson_outlines(path, observer)
    else:
        cause = "neither a SUMO polygon file nor GeoJSON" if start else "is empty"
        raise InputError(f"{path}: {cause}; a GIS program or ogr2ogr can save buildings as GeoJSON")
    outlines = _within_limits(found, already, path)
    for is_lonlat in (True, False):
        group = [outline for outline in outlines if outline.is_lonlat == is_lonlat]
        if len(corners := _corners(group)):
            own_crs = LONLAT if is_lonlat else crs or guess_crs(corners, network)
            corners_m = in_network_metres(corners, own_crs, projection, path)
            check_among_streets(corners_m, network, f"{path}: the buildings")
            if corners_m is not corners:
                _move(group, corners_m)
    return outlines


def _within_limits(found: Iterable[Outline], already: int, path: Path) -> list[Outline]:
    outlines, corners = [], 0
    for outline in found:
        outlines.append(outline)
        corners += sum(map(len, outline.rings))
        if already + len(outlines) > MAX_BUILDINGS or corners > MAX_BUILDING_CORNERS:
            raise InputError(
                f"{path}: more than the limit of {MAX_BUILDINGS:,} buildings or "
                f"{MAX_BUILDING_CORNERS:,} corners; cut buildings.files down to the area to plan"
            )
    return outlines


def _corners(outlines: list[Outline]) -> FloatArray:
    return np.concatenate([np.empty((0, 2)), *(ring for each in outlines for ring in each.rings)])


def _move(outlines: list[Outline], corners_m: FloatArray) -> None:
    start = 0
    for outline in outlines:
        outline.is_lonlat = False
        for ring in outline.rings:
            ring[:] = corners_m[start : start + len(ring)]
            start += len(ring)
