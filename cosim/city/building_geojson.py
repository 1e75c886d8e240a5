"""Buildings from and to GeoJSON."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cosim.city.geojson import NETWORK_METRES, Feature, read_features
from cosim.city.map_text import plain_name
from cosim.city.outline import Outline, stands_above_ground
from cosim.observer import Observer
from optimizer.arrays import FloatArray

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
