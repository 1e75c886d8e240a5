"""The features of a GeoJSON file.

The text of a map file that is read whole.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.files import FileBytes, legacy_text, utf8_within
from cosim.limits import MAX_MAP_FILE_BYTES
from cosim.observer import Observer

_UNDECODED = re.compile(r"[\udc80-\udcff]+")
_BLANKS = re.compile(r"[\s\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]+")

NETWORK_METRES = "network"  # our name for a network's own coordinates, as a `crs`
_BETWEEN_DOCUMENTS = re.compile(r"[\s\x1e]*")  # Large data sets come as one feature a line.
_HSTORE_PAIR = re.compile(r'(?:^|, ?)"([\w:]+)"=>"((?:[^"\\]|\\.)*+)"')


def first_character(path: Path) -> str:
    """The first that is not blank, which tells the format; "" for an empty file."""
    blocks = (block.lstrip(b" \t\r\n\x1e") for block in FileBytes(path).utf8())
    return next((chr(block[0]) for block in blocks if block), "")


def whole_text(path: Path, observer: Observer) -> str:
    refusal = (
        f"larger than the limit of {MAX_MAP_FILE_BYTES >> 20} MB; cut it down to the area to plan"
    )
    data = utf8_within(path, MAX_MAP_FILE_BYTES, refusal)
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    observer.warn(
        f"{path}, line {line}: not UTF-8, so it is read as Windows-1252; if names look wrong, "
        "save it as UTF-8"
    )
    return _UNDECODED.sub(
        lambda run: legacy_text(run[0].encode(errors="surrogateescape")),
        data.decode(errors="surrogateescape"),
    )


def plain_name(value: object) -> str:
    """On one line, with nothing that a file or a terminal could not hold."""
    return "" if value is None else _BLANKS.sub(" ", str(value)).strip()


@dataclass(frozen=True)
class Feature:
    number: int  # from 1
    id: str
    kind: str  # of its geometry; "" if it has none
    coordinates: Any
    properties: dict[str, Any]  # with names in lower case

    def first(self, *names: str) -> Any:
        """The first of these properties that has a value."""
        return next(
            (v for name in names if (v := self.properties.get(name)) not in (None, "")), None
        )


def read_features(path: Path, observer: Observer) -> tuple[list[Feature], str | None]:
    """A feature for each geometry, and the coordinate system if the file names one."""
    features: list[Feature] = []
    crs, number = None, 0
    try:
        for document in _documents(path, observer):
            crs = _crs_name(document) or crs
            is_collection = isinstance(document, dict) and "features" in document
            members = document["features"] if is_collection else document
            for member in members if isinstance(members, list) else [members]:
                number += 1
                features += _features_of(member, number)
    except (AttributeError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{path}, feature {max(1, number)}: not a GeoJSON feature with a type and a geometry"
        ) from None
    return features, crs


def _documents(path: Path, observer: Observer) -> Iterator[Any]:
    text, decoder, end = whole_text(path, observer), json.JSONDecoder(strict=False), 0
    while (gap := _BETWEEN_DOCUMENTS.match(text, end)) and gap.end() < len(text):
        try:
            document, end = decoder.raw_decode(text, gap.end())
        except json.JSONDecodeError as error:
            raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg})") from None
        except ValueError:
            raise InputError(f"{path}: holds a number with thousands of digits") from None
        yield document


def _crs_name(document: Any) -> str | None:
    """GIS programs still write this member of the 2008 format when they keep a national grid."""
    crs = document.get("crs") if isinstance(document, dict) else None
    if not isinstance(crs, dict):
        return crs if isinstance(crs, str) else None
    named = crs.get("properties") or {}
    return f"EPSG:{named['code']}" if "code" in named else str(named.get("name", "")) or None


def _features_of(member: dict[str, Any], number: int) -> Iterator[Feature]:
    is_bare = "coordinates" in member or "geometries" in member
    given = member.get("properties") or {}
    filled = {name: value for name, value in given.items() if value is not None}
    properties = {n.strip().lower(): value for n, value in (_inner_tags(given) | filled).items()}
    ids = member.get("id"), properties.get("id"), properties.get("@id"), number
    own_id = next(plain_name(value) for value in ids if value is not None)
    for geometry in _geometries(member if is_bare else member["geometry"]):
        yield Feature(number, own_id, geometry["type"], geometry.get("coordinates"), properties)


def _inner_tags(properties: dict[str, Any]) -> dict[str, Any]:
    """Converters from OpenStreetMap may keep tags one level down, GDAL and QGIS as one text."""
    tags: dict[str, Any] = {}
    for name in ("tags", "other_tags", "all_tags"):
        inner = properties.get(name)
        if isinstance(inner, str):
            tags.update(_HSTORE_PAIR.findall(inner))
        elif isinstance(inner, dict):
            tags.update(inner)
    return tags


def _geometries(geometry: dict[str, Any] | None) -> Iterator[dict[str, Any]]:
    if geometry is None:
        yield {"type": ""}
    elif geometry["type"] == "GeometryCollection":
        for member in geometry["geometries"]:
            yield from _geometries(member)
    else:
        yield geometry
