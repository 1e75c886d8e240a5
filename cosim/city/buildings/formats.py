"""The outlines in a file of either kind, in network coordinates.

The buildings in a SUMO polygon file.

Buildings from and to GeoJSON.
"""

import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cosim.city.buildings.outlines import Outline, stands_above_ground
from cosim.city.coordinates import LONLAT, check_among_streets, guess_crs, in_network_metres
from cosim.city.map_files import NETWORK_METRES, Feature, first_character, plain_name, read_features
from cosim.city.network import Network, projection_of, shape_of
from cosim.city.projection import Projection
from cosim.errors import InputError
from cosim.files import xml_elements
from cosim.limits import MAX_BUILDING_CORNERS, MAX_BUILDINGS
from cosim.observer import Observer
from optimizer.arrays import FloatArray

_TRUE = ("1", "true", "yes", "on", "x", "t")  # as SUMO reads them
_SAME_PLACE_M = 1.0

_HEIGHT_NAMES = ("height", "height_m", "building:height")
_LEVEL_NAMES = ("building:levels", "building_levels", "levels", "num_floors")
# OpenStreetMap's keys for areas. With no `building` beside it, each names something else.
_OTHER_THINGS = (
    *("landuse", "leisure", "natural", "amenity", "highway", "area:highway", "place", "boundary"),
    *("railway", "waterway", "water", "aeroway", "man_made", "tourism", "historic", "barrier"),
    *("power", "parking", "public_transport", "military", "landcover", "sport", "indoor"),
)
# How many lists deep a geometry's rings lie.
_RING_DEPTH = {"LineString": 0, "Polygon": 1, "MultiPolygon": 2}


def polygon_outlines(path: Path, projection: Projection | None) -> Iterator[Outline]:
    """Other polygons, and whatever else an additional file holds, are passed over."""
    for attributes, tags, line in _polygons(path, projection):
        family, _, kind = attributes.get("type", "").strip().partition(".")
        if family != "building" or not stands_above_ground(kind, tags):
            continue
        outline = Outline(
            plain_name(attributes.get("id")),
            f"line {line}",
            name=plain_name(attributes.get("name") or tags.get("name")),
            is_lonlat=attributes.get("geo", "").lower() in _TRUE,
        )
        outline.take_heights(
            [attributes.get("height"), tags.get("height")], [tags.get("building:levels")]
        )
        try:
            ring = shape_of(attributes.get("shape", ""))
        except ValueError:
            pass  # With no parts, it is counted as left out.
        else:
            outline.parts = [[ring]]
            is_filled = attributes.get("fill", "1").lower() in _TRUE
            outline.is_piece = not is_filled and bool((ring[0] != ring[-1]).any())
        yield outline


def _polygons(
    path: Path, projection: Projection | None
) -> Iterator[tuple[dict[str, str], dict[str, str], int]]:
    """Each <poly>'s attributes, parameters and line."""
    polygon: tuple[dict[str, str], dict[str, str], int] | None = None
    own_frame: tuple[Projection, int] | None = None
    for name, attributes, line in xml_elements(path):
        if name == "param":
            if polygon:
                polygon[1][attributes.get("key", "")] = attributes.get("value", "")
            continue
        if polygon:
            yield polygon
        polygon = (attributes, {}, line) if name == "poly" else None
        if name == "osm":
            raise InputError(
                f"{path}: an OpenStreetMap file, not polygons; make a scenario of it with "
                "`cosim init --osm`"
            )
        if name == "location" and (own := _projection_in(attributes)):
            own_frame = own, line
        if own_frame and projection and _is_building_in_metres(name, attributes):
            _check_same_frame(own_frame[0], projection, f"{path}, line {own_frame[1]}")
            own_frame = None
    if polygon:
        yield polygon


def _is_building_in_metres(name: str, attributes: dict[str, str]) -> bool:
    is_building = name == "poly" and attributes.get("type", "").startswith("building")
    return is_building and attributes.get("geo", "").lower() not in _TRUE


def _projection_in(location: dict[str, str]) -> Projection | None:
    try:
        return projection_of(location)
    except (KeyError, ValueError):
        return None  # SUMO does without it too.


def _check_same_frame(own: Projection, network: Projection, where: str) -> None:
    """A small shift would leave the buildings among the streets, and go unnoticed."""
    if own == network:
        return
    apart_m = float(np.hypot(*own.to_metres(network.to_lonlat(np.zeros((1, 2))))[0]))
    if apart_m > _SAME_PLACE_M:
        raise InputError(
            f"{where}: these buildings have another projection or offset than the network, which "
            f"puts them {apart_m:,.0f} m off the streets; run polyconvert with --net-file"
        )


def geojson_outlines(path: Path, observer: Observer) -> tuple[list[Outline], str | None]:
    """The outlines, and the coordinate system if the file names one."""
    features, crs = read_features(path, observer)
    shapes = [feature for feature in features if _may_be_building(feature)]
    # An export of a whole map has parks and squares too, and then tags its buildings.
    if any(shape.first("building") for shape in shapes):
        others = [shape for shape in shapes if _is_something_else(shape)]
        shapes = [shape for shape in shapes if not _is_something_else(shape)]
        if others:
            observer.warn(
                f"{path}: {len(others):,} polygons are tagged as something other than a building "
                f"and are passed over, such as feature {others[0].number}"
            )
    standing = (s for s in shapes if stands_above_ground(str(s.first("building")), s.properties))
    return [_outline_of(shape) for shape in standing], crs


def _may_be_building(feature: Feature) -> bool:
    is_wall = feature.kind == "LineString" and feature.first("building") is not None
    return is_wall or feature.kind in ("Polygon", "MultiPolygon", "")


def _is_something_else(feature: Feature) -> bool:
    is_building = feature.first("building", "building:part") is not None
    return not is_building and feature.first(*_OTHER_THINGS) is not None


def _outline_of(feature: Feature) -> Outline:
    outline = Outline(
        feature.id, f"feature {feature.number}", name=plain_name(feature.first("name"))
    )
    outline.take_heights(
        [feature.properties.get(name) for name in _HEIGHT_NAMES],
        [feature.properties.get(name) for name in _LEVEL_NAMES],
    )
    try:
        parts = feature.coordinates
        for _ in range(2 - _RING_DEPTH[feature.kind]):
            parts = [parts]
        outline.parts = [[_ring(ring) for ring in part] for part in parts if part]
    except (KeyError, TypeError, ValueError, OverflowError):
        return outline  # With no parts, it is counted as left out.
    if feature.kind == "LineString":
        outline.is_piece = feature.coordinates[0] != feature.coordinates[-1]
    return outline


def _ring(corners: Any) -> FloatArray:
    ring = np.array([corner[:2] for corner in corners], np.float64)
    if ring.shape[1:] != (2,) or not np.isfinite(ring).all():
        raise ValueError
    return ring


def buildings_geojson(outlines: Sequence[Outline], **members: str | None) -> str:
    """A feature a line, with every digit and every flaw, so that it reads back the same."""
    head: dict[str, Any] = {"type": "FeatureCollection"}
    head |= {name: value for name, value in members.items() if value}
    if not all(outline.is_lonlat for outline in outlines):
        head["crs"] = {"type": "name", "properties": {"name": NETWORK_METRES}}
    lines = ",\n".join(json.dumps(_feature_of(outline)) for outline in outlines)
    return f'{json.dumps(head)[:-1]}, "features": [\n{lines}\n]}}\n'


def _feature_of(outline: Outline) -> dict[str, Any]:
    parts = [[ring.tolist() for ring in part] for part in outline.parts]
    geometry = {"type": "MultiPolygon", "coordinates": parts}
    if len(parts) == 1:
        geometry = {"type": "Polygon", "coordinates": parts[0]}
    if outline.is_piece:
        geometry = {"type": "LineString", "coordinates": parts[0][0]}
    properties = {
        "building": "yes",
        "name": outline.name,
        "height": outline.height_m or outline.unread_height,
        "building:levels": outline.levels,
    }
    return {
        "type": "Feature",
        "id": outline.id,
        "properties": {name: value for name, value in properties.items() if value},
        "geometry": geometry if parts else None,
    }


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
