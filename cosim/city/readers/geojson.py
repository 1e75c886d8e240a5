"""The features of GeoJSON (RFC 7946): a collection, a bare list, or one feature a line."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cosim.city.readers.features import KINDS_OF, Feature, GeometryFamily, too_many
from cosim.city.readers.json_text import JsonText
from cosim.city.readers.opening import CITYJSON, not_read, plain_name
from cosim.errors import InputError, quoted
from cosim.observer import Observer

_LONGEST_NOTE = 300  # characters


def geojson_features(
    path: Path, observer: Observer, wanted: GeometryFamily, most: int
) -> tuple[list[Feature], str | None]:
    """A feature for each geometry, and the coordinate system if the file names one."""
    text, features, number, count = JsonText(path, observer), [], 0, 0
    try:
        for number, member in enumerate(text.items("features"), start=1):
            for feature in _features_of(member, number):
                features.append(feature)
                count += feature.kind in KINDS_OF[wanted]
            if count > most:
                raise too_many(path, wanted, most)
        crs = _crs_name(text.members.get("crs"))
    except (AttributeError, KeyError, TypeError, RecursionError):
        if "CityObjects" in text.members:  # Its vertices came first, and filled the file's head.
            raise not_read(path, CITYJSON) from None
        raise InputError(
            f"{path}, feature {max(1, number)}: this is not a GeoJSON feature with a type and a "
            "geometry"
        ) from None
    warn_if_one_page(path, text.members, number, observer)
    if gaps := text.members.get("incomplete"):  # as `init --osm` notes it
        observer.warn(f"{path}: the file was made from an incomplete map: {quoted(gaps, 200)}")
    if bridges := text.members.get("bridges"):  # as `init --osm` notes it
        observer.warn(f"{path}: {plain_name(bridges)[:_LONGEST_NOTE]}")
    return features, crs


def _crs_name(crs: Any) -> str | None:
    """GIS programs still write this member of the 2008 format when they keep a national grid."""
    if not isinstance(crs, dict):
        return crs if isinstance(crs, str) else None
    named = crs.get("properties") or {}
    return f"EPSG:{named['code']}" if "code" in named else str(named.get("name", "")) or None


def warn_if_one_page(path: Path, members: dict[str, Any], count: int, observer: Observer) -> None:
    """ArcGIS and WFS servers say in their answer that they have more features."""
    places = (place for place in (members, members.get("properties")) if isinstance(place, dict))
    matched = members.get("numberMatched")
    has_more = isinstance(matched, int) and matched > count == members.get("numberReturned")
    if has_more or any(place.get("exceededTransferLimit") is True for place in places):
        observer.warn(
            f"{path}: the file is incomplete: the server stopped at its limit of {count:,} "
            "features; download the whole layer, or a smaller area"
        )


def _features_of(member: dict[str, Any], number: int) -> Iterator[Feature]:
    is_bare = "coordinates" in member or "geometries" in member
    fields = member.get("properties") or {}
    for geometry in _geometries(member if is_bare else member["geometry"]):
        kind, coordinates = geometry["type"], geometry.get("coordinates")
        yield Feature.of(number, kind, coordinates, fields, own_id=member.get("id"))


def _geometries(geometry: dict[str, Any] | None) -> Iterator[dict[str, Any]]:
    if geometry is None:
        yield {"type": ""}
    elif geometry["type"] == "GeometryCollection":
        for member in geometry["geometries"]:
            yield from _geometries(member)
    else:
        yield geometry
