"""A user's list of mounts, from a table or from GeoJSON."""

import math
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cosim.city.coordinates import LONLAT, check_among_streets, guess_crs, in_network_metres
from cosim.city.geojson import Feature, read_features
from cosim.city.map_text import first_character, plain_name
from cosim.city.mount_table import ROLE_NAMES, table_rows
from cosim.city.network import Network
from cosim.city.outline import length_m
from cosim.errors import InputError, quoted
from cosim.limits import MAX_COORDINATE_M, MAX_MOUNTS
from cosim.numbers import guess_decimal_mark, parse_number
from cosim.observer import Observer
from optimizer.arrays import FloatArray

Row = tuple[str, dict[str, Any]]  # its place in the file, and its values by role

_RANGES = {
    **dict.fromkeys(("x", "y"), (-MAX_COORDINATE_M, MAX_COORDINATE_M)),
    **{"lon": (-180, 180), "lat": (-90, 90), "height": (0, 1000), "bearing": (-360, 360)},
}
_NO_VALUE = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")


class ListedMounts(NamedTuple):
    position_m: FloatArray  # (mounts, 3)
    bearing_deg: FloatArray  # NaN where none is given
    names: list[str]
    places: list[str]  # in the file


def read_mounts(
    path: Path, network: Network, decimal_mark: str, observer: Observer
) -> ListedMounts:
    crs = None
    if first_character(path) in ("{", "["):
        features, crs = read_features(path, observer)
        rows = _limited(_feature_rows(features, path, observer), path)
    else:
        is_projected = network.projection is not None
        rows = _limited(table_rows(path, observer, is_projected=is_projected), path)
    if decimal_mark == "auto":
        decimal_mark = _decimal_mark(rows, path)
    is_lonlat = "lon" in rows[0][1]
    roles = (*(("lon", "lat") if is_lonlat else ("x", "y")), "height", "bearing")
    table = np.array(
        [
            [_number(values.get(role), role, decimal_mark, f"{path}, {place}") for role in roles]
            for place, values in rows
        ]
    )
    crs = LONLAT if is_lonlat else crs or guess_crs(table[:, :2], network)
    table[:, :2] = in_network_metres(table[:, :2], crs, network.projection, path)
    check_among_streets(table[:, :2], network, f"{path}: the mounts")
    names = [_unescaped(plain_name(values.get("name"))) for _, values in rows]
    return ListedMounts(table[:, :3].copy(), table[:, 3] % 360, names, [place for place, _ in rows])


def _limited(rows: Iterable[Row], path: Path) -> list[Row]:
    kept = list(islice(rows, MAX_MOUNTS + 1))
    if len(kept) > MAX_MOUNTS:
        raise InputError(
            f"{path}: more than the limit of {MAX_MOUNTS:,} mounts; shorten plan.mounts"
        )
    if not kept:
        raise InputError(f"{path}: lists no mounts")
    return kept


def _feature_rows(features: list[Feature], path: Path, observer: Observer) -> Iterator[Row]:
    for feature in features:
        place = f"feature {feature.number}"
        points = feature.coordinates if feature.kind == "MultiPoint" else [feature.coordinates]
        if feature.kind not in ("Point", "MultiPoint") or not _are_points(points):
            kind = quoted(feature.kind) if feature.kind else "none"
            raise InputError(f"{path}, {place}: a mount is a Point [x, y]; its geometry is {kind}")
        values = {role: feature.first(*ROLE_NAMES[role]) for role in ("height", "bearing", "name")}
        for x, y, *rest in points:
            if rest and values["height"] is None:
                observer.warn(
                    f"{path}: where a point has no height property, its third coordinate is taken "
                    "as its height above the ground"
                )
                yield place, values | {"x": x, "y": y, "height": rest[0]}
            else:
                yield place, values | {"x": x, "y": y}


def _are_points(points: Any) -> bool:
    return isinstance(points, list) and all(isinstance(p, list) and len(p) >= 2 for p in points)


def _decimal_mark(rows: list[Row], path: Path) -> str:
    cells = (values.get(role) for _, values in rows for role in _RANGES)
    mark, sample = guess_decimal_mark(cell for cell in cells if isinstance(cell, str))
    if mark is None:
        raise InputError(
            f"{path}: the comma in {quoted(sample)} may mark decimals or thousands; "
            "say which with --set plan.mounts_decimal_mark=comma or =point"
        )
    return mark


def _number(value: Any, role: str, decimal_mark: str, where: str) -> float:
    text = "" if value is None else str(value).strip()
    if text.lower() in _NO_VALUE:
        if role == "bearing":
            return math.nan
        raise InputError(f"{where}: this mount has no {role}")
    number: float | None
    try:
        mark = decimal_mark if isinstance(value, str) else "point"
        number = parse_number(text if role == "height" else text.removesuffix("°"), mark)
    except ValueError:
        number = length_m(text) if role == "height" else None
    low, high = _RANGES[role]
    if number is None or not low <= number <= high:
        raise InputError(
            f"{where}: {role} must be a number from {low:g} to {high:g}, but is {quoted(value)}"
        )
    return number


def _unescaped(name: str) -> str:
    """Without the apostrophe with which our own tables keep a name from being a formula."""
    return name[1:] if name.startswith(("'=", "'+", "'-", "'@")) else name
