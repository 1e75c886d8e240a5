"""Outlines from a file of any form, in network coordinates, and outlines as GeoJSON."""

import json
import re
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cosim.city.buildings.gis_features import feature_outlines, height_advice
from cosim.city.buildings.openstreetmap import osm_outlines
from cosim.city.buildings.outlines import Outline
from cosim.city.buildings.sumo_polygons import polygon_outlines
from cosim.city.coordinates import (
    check_among_streets,
    fitting_grids,
    guess_crs,
    in_network_metres,
    near_streets,
)
from cosim.city.map_files import read_features
from cosim.city.network import Network
from cosim.city.readers.extract import Extract, read_extract
from cosim.city.readers.features import LONLAT, NETWORK_METRES, Box, too_many
from cosim.city.readers.opening import OSM_FORMS, Form, MapFile
from cosim.city.roads import FOR_CARS, ON_A_LANE_M, bridges_over_buildings, is_tunnel
from cosim.config.building_keys import BuildingsKeys
from cosim.errors import InputError, quoted
from cosim.files import without_cycle_search
from cosim.limits import MAX_BUILDING_CORNERS, MAX_BUILDINGS
from cosim.observer import Observer
from optimizer.arrays import FloatArray

_AROUND_STREETS_M = 1000.0  # what is kept of a region's map
_TALLEST_LEVEL_M = 8.0  # of a typical building; a level in feet is about 11
_TOWER_M = 25.0  # Nearly every district has some buildings that are lower than this.


class FileOutlines(NamedTuple):
    outlines: list[Outline]
    height_advice: str  # for the case that none has a height; may be empty


@without_cycle_search()
def read_outlines(
    path: Path,
    keys: BuildingsKeys,
    network: Network | None,
    observer: Observer,
    *,
    already: int = 0,
) -> FileOutlines:
    """`already` buildings from other files count towards the limit."""
    projection, form = network.projection if network else None, MapFile(path).form()
    crs, advice, is_gis = None, "", False
    found: Iterable[Outline]
    if form is Form.XML:
        found = polygon_outlines(path, projection, keys)
    elif form in OSM_FORMS:
        extract = read_extract(path, observer, _window(network, LONLAT))
        _warn_of_unmarked_tunnels(extract, network, observer)
        found = osm_outlines(extract, observer)
        if bridges := bridges_over_buildings(extract, found, network):
            observer.warn(f"{path}: {bridges}")
    elif form in (Form.EMPTY, Form.TEXT):
        cause = "this is neither a SUMO polygon file nor GeoJSON, a GIS file or OpenStreetMap data"
        raise InputError(
            f"{path}: {'the file is empty' if form is Form.EMPTY else cause}; QGIS or ogr2ogr can "
            "save buildings as a GeoPackage, also from a table with WKT"
        )
    else:
        features, crs = read_features(
            path,
            observer,
            wanted="areas",
            most=MAX_BUILDINGS,
            layers=keys.layers,
            window=lambda own: _window(network, keys.crs or own),
        )
        # A folder's own copy is in metres already, whatever its scenario says of the original.
        is_gis = crs != NETWORK_METRES
        crs = keys.crs or crs if is_gis else crs
        found = feature_outlines(features, keys if is_gis else None, path, observer)
        advice = height_advice(features) if is_gis else ""
    outlines = _within_limits(found, already, path)
    _move_to_network([each for each in outlines if each.is_lonlat], LONLAT, network, path)
    rest = [each for each in outlines if not each.is_lonlat]
    if is_gis:
        crs = _crs_that_fits(rest, crs, network, path, observer)
        _warn_of_feet(outlines, keys, crs, path, observer)
        _warn_of_altitudes(outlines, path, observer)
    elif crs is None:
        crs = guess_crs(_corners(rest), network)
    try:
        _move_to_network(rest, crs, network, path)
    except InputError as error:
        if not (is_gis and network and projection):
            raise
        said = (
            f"It is read as {quoted(crs)}"
            if crs
            else "It names no coordinate system (a .prj may be missing)"
        )
        grids = fitting_grids(_corners(rest), network)
        example = f"; it would fit {' or '.join(grids)}" if grids else ", as in EPSG:25832"
        raise InputError(f"{error}. {said}; set buildings.crs{example}") from None
    for outline in outlines:
        outline.is_lonlat = False
    return FileOutlines(outlines, advice)


def _window(network: Network | None, crs: str | None) -> Box | None:
    """The surroundings of the streets, in a file's coordinate system."""
    import pyproj

    if not (network and network.projection and crs and len(network.segments_m)):
        return None
    (left, bottom), (right, top) = network.bounds_m + np.array([[-1], [1]]) * _AROUND_STREETS_M
    corners_m = np.array([(left, bottom), (right, bottom), (right, top), (left, top)])
    try:
        move = pyproj.Transformer.from_crs(LONLAT, crs, always_xy=True).transform
    except pyproj.exceptions.ProjError:
        return None
    x, y = move(*network.projection.to_lonlat(corners_m).T.tolist())
    return min(x), min(y), max(x), max(y)


def _within_limits(found: Iterable[Outline], already: int, path: Path) -> list[Outline]:
    outlines, corners = [], 0
    for outline in found:
        outlines.append(outline)
        corners += sum(map(len, outline.rings))
        if already + len(outlines) > MAX_BUILDINGS or corners > MAX_BUILDING_CORNERS:
            raise too_many(path, "areas", MAX_BUILDINGS)
    return outlines


def _crs_that_fits(
    outlines: list[Outline],
    crs: str | None,
    network: Network | None,
    path: Path,
    observer: Observer,
) -> str | None:
    """The named one, or a guess. Swaps x and y if only that puts the outlines on the streets."""
    corners = _corners(outlines)
    guess = guess_crs(corners, network)
    if not (network and network.projection and len(network.segments_m) and len(corners)):
        return crs or guess
    sample = corners[:: 1 + len(corners) // 10_000]
    fits = partial(_falls_on_streets, network=network, path=path)
    if crs and fits(sample, crs):
        return crs
    if guess and fits(sample, guess):  # Exports keep the name of the grid that they came from.
        return guess
    for candidate in dict.fromkeys(filter(None, (crs, guess_crs(sample[:, ::-1], network)))):
        if fits(sample[:, ::-1], candidate):
            observer.warn(f"{path}: it gives north before east, so x and y are swapped")
            _move(outlines, corners[:, ::-1])
            return candidate
    return crs or guess


def _falls_on_streets(points: FloatArray, crs: str, network: Network, path: Path) -> bool:
    if crs != LONLAT:
        in_network_metres(points[:0], crs, network.projection, path)  # An unknown one is refused.
    try:
        points_m = in_network_metres(points, crs, network.projection, path)
    except InputError:
        return False
    return bool(near_streets(points_m, network).any())


def _warn_of_feet(
    outlines: list[Outline], keys: BuildingsKeys, crs: str | None, path: Path, observer: Observer
) -> None:
    if keys.height_unit != "m" or not any(outline.height_m for outline in outlines):
        return
    level_m = [each.height_m / each.levels for each in outlines if each.height_m and each.levels]
    if level_m:
        is_likely = bool(np.median(level_m) > _TALLEST_LEVEL_M)
        sign = f"a typical level is then {np.median(level_m):.0f} m high"
    else:
        is_likely, sign = _is_in_feet(crs), "its coordinates are in feet"
    if is_likely:
        observer.warn(
            f"{path}: its heights are read as metres, but {sign}; if they are in feet, set "
            "buildings.height_unit to ft, and if they are altitudes, set buildings.ground_field"
        )


def _warn_of_altitudes(outlines: list[Outline], path: Path, observer: Observer) -> None:
    heights_m = [outline.height_m for outline in outlines if outline.height_m]
    if len(heights_m) > 2 and min(heights_m) > _TOWER_M:
        observer.warn(
            f"{path}: its lowest building is {min(heights_m):g} m high; if these are altitudes "
            "above the sea, name a height above the ground in buildings.height_field, or the "
            "altitude of the ground in buildings.ground_field"
        )


def _warn_of_unmarked_tunnels(
    extract: Extract, network: Network | None, observer: Observer
) -> None:
    """netconvert forgets tunnels unless it is asked to keep them."""
    if not (network and network.projection) or network.underground is not None:
        return
    buried = [
        way.id
        for way in extract.ways.values()
        if way.tags.get("highway") in FOR_CARS and len(places := extract.places(way.nodes)) > 1
        if is_tunnel(way.tags, places)
        and network.is_within(network.projection.to_metres(np.array(places)), ON_A_LANE_M).any()
    ]
    if buried:
        observer.warn(
            f"{extract.path}: the network marks no tunnel, so those of this map are taken as open "
            f"streets: {len(buried):,} (the first is way/{buried[0]}); build the network with "
            "`cosim init --osm`"
        )


def _is_in_feet(crs: str | None) -> bool:
    if crs in (None, LONLAT, NETWORK_METRES):
        return False
    import pyproj

    try:
        return any(re.search("foot|feet", axis.unit_name) for axis in pyproj.CRS(crs).axis_info)
    except pyproj.exceptions.ProjError:
        return False


def _move_to_network(
    outlines: list[Outline], crs: str | None, network: Network | None, path: Path
) -> None:
    if len(corners := _corners(outlines)):
        corners_m = in_network_metres(corners, crs, network.projection if network else None, path)
        check_among_streets(corners_m, network, f"{path}: the buildings")
        if corners_m is not corners:
            _move(outlines, corners_m)


def _corners(outlines: list[Outline]) -> FloatArray:
    return np.concatenate([np.empty((0, 2)), *(ring for each in outlines for ring in each.rings)])


def _move(outlines: list[Outline], corners: FloatArray) -> None:
    start = 0
    for outline in outlines:
        for ring in outline.rings:
            ring[:] = corners[start : start + len(ring)]
            start += len(ring)


def buildings_geojson(outlines: Sequence[Outline], **members: str | None) -> str:
    """A feature a line, with every digit and every flaw, so that it reads back the same."""
    head: dict[str, Any] = {"type": "FeatureCollection"}
    head |= {name: value for name, value in members.items() if value}
    if not all(outline.is_lonlat for outline in outlines):
        head["crs"] = {"type": "name", "properties": {"name": NETWORK_METRES}}
    lines = ",\n".join(json.dumps(_feature_of(outline)) for outline in outlines)
    return f'{json.dumps(head)[:-1]}, "features": [\n{lines}\n]}}\n'


def _feature_of(outline: Outline) -> dict[str, Any]:
    polygons = [
        [_wound(ring, is_hole=number > 0) for number, ring in enumerate(polygon)]
        for polygon in outline.polygons
    ]
    geometry: dict[str, Any] = {"type": "MultiPolygon", "coordinates": polygons}
    if len(polygons) == 1:
        geometry = {"type": "Polygon", "coordinates": polygons[0]}
    if outline.is_piece:
        geometry = {"type": "LineString", "coordinates": outline.polygons[0][0].tolist()}
    properties = {
        "building": "no" if outline.is_part else "yes",
        "building:part": outline.is_part and ("yes" if outline.has_walls else "roof"),
        "name": outline.name,
        "height": outline.height_m,
        # Text that made no sense as a height or as levels makes none as levels.
        "building:levels": outline.levels or outline.unread_height,
        "roof:height": outline.roof_m,
        "roof:levels": outline.roof_levels,
        "min_height": outline.base_m,
        "building:min_level": outline.base_levels,
    }
    return {
        "type": "Feature",
        "id": outline.id,
        "properties": {name: value for name, value in properties.items() if value},
        "geometry": geometry if polygons else None,
    }


def _wound(ring: FloatArray, *, is_hole: bool) -> list[list[float]]:
    """Closed, and anticlockwise unless it is a hole (RFC 7946, section 3.1.6)."""
    corners: list[list[float]] = ring.tolist()
    if len(corners) < 3:
        return corners
    if corners[0] != corners[-1]:
        corners.append(corners[0])
    x_0, y_0 = corners[0]
    twice_area = sum(
        (x - x_0) * (next_y - y_0) - (next_x - x_0) * (y - y_0)
        for (x, y), (next_x, next_y) in pairwise(corners)
    )
    return corners[::-1] if (twice_area > 0) == is_hole else corners
