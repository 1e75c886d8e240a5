"""The buildings among the features of GeoJSON or a GIS file."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cosim.city.buildings.outlines import (
    HEIGHT_NAMES,
    Outline,
    Tags,
    has_field,
    number_in,
    plain_tags,
    tagged_outline,
)
from cosim.city.readers.features import ABOVE_GROUND, Feature
from cosim.config.building_keys import BuildingsKeys
from cosim.errors import InputError, quoted, suggestion
from cosim.observer import Observer
from cosim.units import FOOT_M
from optimizer.arrays import FloatArray

# OpenStreetMap's keys for areas. With no `building` beside it, each names something else.
_OTHER_THINGS = (
    *("landuse", "leisure", "natural", "amenity", "highway", "area:highway", "place", "boundary"),
    *("railway", "waterway", "water", "aeroway", "man_made", "tourism", "historic", "barrier"),
    *("power", "parking", "public_transport", "military", "landcover", "sport", "indoor"),
)
# How many lists deep a geometry's rings lie.
_RING_DEPTH = {"LineString": 0, "Polygon": 1, "MultiPolygon": 2}
_LIKE_A_HEIGHT = re.compile(
    r"height|hgt|h(ö|oe|o)he|haut|hoog|alt(ur|ez)|korkeus|h[øö]j?y?d|elev|roof|tall|floor|stor(e?y|ie)"
    r"|level|geschoss|[eé]tage|(^|[\W_])(h|ht|z)($|[\W_]|max|min|mean|avg)"
)
_LIKE_THE_GROUND = re.compile(
    r"^(?!.*(above|over|under|rel|floor|area|fl(ä|ae)che|surf)).*"
    r"(ground|gr?nd|maaiveld|terr[ae]in|terreno|gel(ä|ae)nde|boden|suelo|maanpin|base_?(elev|alt|z)"
    r"|(elev|alt|z)_?base|(^|[\W_])(sol|dtm|dem|dgm|mv)($|[\W_]))"
)
_SAMPLED = 1000  # features, by which the fields are judged
_NEAR_SEA_LEVEL = 1.5  # Nearer than this, an altitude and a height are almost the same.
_NEARLY_ALL = 0.95
_IN_FEET = re.compile(r"(?i)(ft|feet|foot)\W*$")
_THIN = 0.01  # the most area that a wall has from above, as a share of its length squared


def feature_outlines(
    features: list[Feature], keys: BuildingsKeys | None, path: Path, observer: Observer
) -> Iterator[Outline]:
    """In the file's coordinates."""
    shapes = [feature for feature in features if _may_be_building(feature)]
    # An export of a whole map has parks and squares too, and then tags its buildings.
    if any(shape.first("building") for shape in shapes):
        others = [shape for shape in shapes if _is_something_else(shape)]
        shapes = [shape for shape in shapes if not _is_something_else(shape)]
        if others:
            observer.warn(
                f"{path}: {len(others):,} polygons are tagged as something other than a building "
                f"and are ignored, such as {others[0].place}"
            )
    if shapes and keys and keys.ground_field:
        _check_field(shapes, "ground_field", keys.ground_field, path)
    elif keys and keys.height_unit != "levels":
        _warn_if_above_ground_field(shapes[:_SAMPLED], keys, path, observer)
    if shapes and keys and keys.height_field:
        _check_field(shapes, "height_field", keys.height_field, path)
        if keys.height_unit == "m" and _IN_FEET.search(keys.height_field):
            observer.warn(
                f"{path}: {quoted(keys.height_field)} is read as metres; if it is in feet, set "
                "buildings.height_unit to ft"
            )
    return (outline for shape in shapes if (outline := _outline_of(shape, keys)).counts)


def _may_be_building(feature: Feature) -> bool:
    is_wall = feature.kind == "LineString" and feature.first("building") is not None
    return is_wall or feature.kind in ("Polygon", "MultiPolygon", "")


def _is_something_else(feature: Feature) -> bool:
    is_building = feature.first("building", "building:part", "building_part") is not None
    return not is_building and feature.first(*_OTHER_THINGS) is not None


def _check_field(features: list[Feature], key: str, name: str, path: Path) -> None:
    if not any(has_field(plain_tags(feature.properties), name) for feature in features):
        names = list(dict.fromkeys(field for each in features for field in each.properties))
        raise InputError(
            f"{path}: buildings.{key} is {quoted(name)}, but no building has a value of "
            f"that name; the fields are {quoted(', '.join(names), 300)}{suggestion(name, names)}"
        )


def _warn_if_above_ground_field(
    features: list[Feature], keys: BuildingsKeys, path: Path, observer: Observer
) -> None:
    """If nearly every height exceeds the ground's altitude, it is probably an altitude too."""
    every = [plain_tags(feature.properties) for feature in features]
    names = dict.fromkeys(name for tags in every for name in tags)
    own = keys.height_field or next((name for name in HEIGHT_NAMES if name in names), "")
    grounds = [name for name in names if _LIKE_THE_GROUND.search(name)]
    if _LIKE_THE_GROUND.search(own.lower()):
        observer.warn(
            f"{path}: buildings.height_field is {quoted(own)}, but that name suggests the altitude "
            "of the ground, and not the height of a building"
        )
        return
    for name in grounds:
        pairs = [(number_in(tags, own), number_in(tags, name)) for tags in every]
        roof, ground = np.array([p for p in pairs if p[0] and p[1] is not None]).reshape(-1, 2).T
        if (
            len(roof)
            and abs(np.median(ground)) >= _NEAR_SEA_LEVEL
            and np.mean(roof > ground) >= _NEARLY_ALL
        ):
            observer.warn(
                f"{path}: {quoted(own)} is read as the height above the ground, but it may be an "
                f"altitude above the sea, because it is greater than {quoted(name)} (about "
                f"{np.median(ground):g}). If it is, name that field in buildings.ground_field"
            )
            return


def height_advice(features: list[Feature]) -> str:
    """For a file in which no height was found."""
    numeric = dict.fromkeys(
        name
        for feature in features[:_SAMPLED]
        for name, value in feature.properties.items()
        if re.fullmatch(r"-?\d[\d.,]*\s*(m|ft)?", str(value))
        and re.search("[1-9]", str(value))
        and not re.search(r"id$|^layer$|underground", name)
    )
    grounds = [name for name in numeric if _LIKE_THE_GROUND.search(name)]
    others = [name for name in numeric if name not in grounds]
    advice = "name the field in buildings.height_field"
    if grounds:
        advice += (
            ". If that field is an altitude above the sea, also name the altitude of the ground, "
            f"such as {quoted(grounds[0])}, in buildings.ground_field"
        )
    if likely := [name for name in others if _LIKE_A_HEIGHT.search(name)]:
        return f"these fields look like a height: {quoted(', '.join(likely), 200)}; {advice}"
    if others:
        return f"its fields with numbers are {quoted(', '.join(others), 200)}; {advice}"
    if grounds:
        return f"{quoted(grounds[0])} seems to be the altitude of the ground, which is not a height"
    if not any(feature.properties for feature in features):
        return "it has no fields at all, as when a Shapefile lacks its .dbf"
    return ""


def _outline_of(feature: Feature, keys: BuildingsKeys | None) -> Outline:
    tags = plain_tags(feature.properties)
    try:
        polygons = feature.coordinates
        for _ in range(2 - _RING_DEPTH[feature.kind]):
            polygons = [polygons]
        polygons = [[_ring(ring) for ring in polygon] for polygon in polygons if len(polygon)]
    except (KeyError, TypeError, ValueError, OverflowError):
        polygons = []  # It is counted as left out.
    if isinstance(names := tags.get("names"), dict):  # as in Overture
        tags.setdefault("name", names.get("primary"))
    outline = tagged_outline(feature.id, feature.place, tags, keys)
    if polygons and all(ring.shape[1] == 3 for polygon in polygons for ring in polygon):
        unit_m = FOOT_M if keys and keys.height_unit == "ft" else 1.0
        polygons = _take_third_dimension(outline, polygons, tags, unit_m)
    outline.polygons = [[ring[:, :2].copy() for ring in polygon] for polygon in polygons]
    if polygons and feature.kind == "LineString":
        outline.is_piece = bool((polygons[0][0][0] != polygons[0][0][-1]).any())
    return outline


def _ring(corners: Any) -> FloatArray:
    """Shape (corners, 3) if each has a third coordinate, and else (corners, 2)."""
    try:
        ring = np.asarray(corners, np.float64)
    except (TypeError, ValueError):
        ring = np.array([corner[:2] for corner in corners], np.float64)
    if ring.ndim != 2 or ring.shape[1] < 2 or not ring.size or not np.isfinite(ring[:, :2]).all():
        raise ValueError
    return ring[:, : 3 if np.isfinite(ring[:, 2:3]).all() else 2]


def _take_third_dimension(
    outline: Outline, polygons: list[list[FloatArray]], tags: Tags, unit_m: float
) -> list[list[FloatArray]]:
    """Gives the outline a height where the geometry has one, and returns its ground plan.

    A flat polygon's third coordinate may be the altitude of the ground or of the roof, so it is a
    height only where KML says so. A solid, which has walls, is as high as they reach.
    """
    up = np.concatenate([polygon[0][:, 2] for polygon in polygons])
    is_solid = len(polygons) > 2 and np.ptp(up) > 0 and any(_is_wall(p[0]) for p in polygons)
    is_above_ground = tags.get("altitudemode") == ABOVE_GROUND
    if not outline.has_height and (is_solid or is_above_ground):
        height = up.max() if is_above_ground else np.ptp(up) * unit_m
        if 0 < height <= 1000:
            outline.height_m, outline.unread_height = round(float(height), 4), None
    if is_solid and is_above_ground and up.min() > 0 and not outline.base_m:
        outline.base_m = float(up.min())
    return _ground_plan(polygons) if is_solid else polygons


def _is_wall(ring: FloatArray) -> bool:
    """Seen from above, it is a line. That holds in degrees as it does in metres."""
    x, y = (ring[:, :2] - ring[0, :2]).T
    area = abs(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2
    return bool(np.ptp(ring[:, 2]) > 0 and area <= _THIN * (np.ptp(x) ** 2 + np.ptp(y) ** 2))


def _ground_plan(faces: list[list[FloatArray]]) -> list[list[FloatArray]]:
    import shapely

    shapes = [
        shapely.Polygon(face[0][:, :2], [hole[:, :2] for hole in face[1:] if len(hole) > 3])
        for face in faces
        if len(face[0]) >= 3
    ]
    union = shapely.union_all(shapely.make_valid(shapes, method="structure", keep_collapsed=False))
    return [
        [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]
        for polygon in shapely.get_parts(union)
        if polygon.area
    ]
