"""A user's list of mounts, from a table or from GeoJSON.

The rows of a table of mounts, as a spreadsheet or a GIS program saves it.
"""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cosim.city.buildings.outlines import length_m
from cosim.city.coordinates import LONLAT, check_among_streets, guess_crs, in_network_metres
from cosim.city.map_files import Feature, first_character, plain_name, read_features, whole_text
from cosim.city.network import Network
from cosim.errors import InputError, quoted
from cosim.limits import MAX_COORDINATE_M, MAX_MOUNTS
from cosim.numbers import guess_decimal_mark, parse_number
from cosim.observer import Observer
from optimizer.arrays import FloatArray

ROLE_NAMES = {
    "x": ("x", "x_m", "easting"),
    "y": ("y", "y_m", "northing"),
    "lon": ("lon", "lon_deg", "longitude", "lng", "long"),
    "lat": ("lat", "lat_deg", "latitude"),
    "height": ("height", "height_m", "mount_height", "h", "z"),
    "bearing": ("bearing", "bearing_deg", "azimuth"),
    "name": ("name", "ref", "id"),
}
_DELIMITERS = ",;\t| "
_MAX_LINES_ABOVE_HEADER = 50
_FOOTERS = ("total", "totals", "sum", "average", "mean")
_OUR_UNITS = re.compile(r"[(\[](m|deg|°)[)\]]$")

Row = tuple[str, dict[str, Any]]  # its place in the file, and its values by role

_RANGES = {
    **dict.fromkeys(("x", "y"), (-MAX_COORDINATE_M, MAX_COORDINATE_M)),
    **{"lon": (-180, 180), "lat": (-90, 90), "height": (0, 1000), "bearing": (-360, 360)},
}
_NO_VALUE = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")


def table_rows(
    path: Path, observer: Observer, *, is_projected: bool
) -> Iterator[tuple[str, dict[str, str]]]:
    """Each row's place, and its cells by role. Positions are x and y, or lon and lat."""
    text = re.sub(r"\r+\n|\r", "\n", whole_text(path, observer))
    header_line, delimiter, headers = _find_header(text, path)
    column_of = _columns(headers, f"{path}, line {header_line}", is_projected)
    if _plain(headers[column_of["height"]]) == "z":
        observer.warn(f"{path}: with no height column, z is taken as the height above the ground")
    reader = csv.reader(
        islice(io.StringIO(text), header_line, None), delimiter=delimiter, skipinitialspace=True
    )
    try:
        for row in reader:
            place = f"line {header_line + reader.line_num}"
            if not "".join(row).strip() or row == headers or _is_comment(row):
                continue
            if row[0].strip().lower() in _FOOTERS:
                observer.warn(
                    f"{path}, {place}: {quoted(row[0])} is taken for a footer, not a mount"
                )
                continue
            if any(cell.strip() for cell in row[len(headers) :]):
                raise InputError(f"{path}, {place}: {len(row)} cells, but {len(headers)} headers")
            cells = row + [""] * len(headers)
            yield place, {role: cells[column].strip() for role, column in column_of.items()}
    except csv.Error as error:
        raise InputError(f"{path}, line {header_line + reader.line_num}: {error}") from None


def _is_comment(row: list[str]) -> bool:
    """A lamp post may well be named #12, but then numbers follow."""
    return row[0].startswith("#") and (row[0][1:2] in ("", " ") or not "".join(row[1:]).strip())


def _plain(header: str) -> str:
    return "_".join(_OUR_UNITS.sub("", header.strip().lower()).split())


def _find_header(text: str, path: Path) -> tuple[int, str, list[str]]:
    """The line and delimiter that name the most columns; titles may stand above it."""
    known = {name for names in ROLE_NAMES.values() for name in names}
    most, best = 0.0, None
    for number, line in enumerate(islice(io.StringIO(text), _MAX_LINES_ABOVE_HEADER), start=1):
        bare = line.removeprefix("# ")  # as NumPy writes a header
        for delimiter in _DELIMITERS:
            try:
                headers = next(csv.reader([bare], delimiter=delimiter, skipinitialspace=True), [])
            except csv.Error:
                continue
            # Words of a title lose against as many real headers.
            named = len(known.intersection(map(_plain, headers))) - 0.5 * (delimiter == " ")
            if named > most:
                most, best = named, (number, delimiter, headers)
    if best is None:
        raise InputError(
            f"{path}: not GeoJSON, and no header line names x, y and height, or lon, lat and height"
        )
    return best


def _columns(headers: list[str], where: str, is_projected: bool) -> dict[str, int]:
    plain, column_of = [_plain(header) for header in headers], {}
    for role, names in ROLE_NAMES.items():
        if name := next((name for name in names if name in plain), None):
            if plain.count(name) > 1:
                raise InputError(f"{where}: two columns are named {quoted(name)}")
            column_of[role] = plain.index(name)
    in_metres = {"x", "y"} <= set(column_of) or not {"lon", "lat"} & set(column_of)
    if is_projected and {"lon", "lat"} <= set(column_of) and "x_m" not in plain:
        in_metres = False  # Beside them, a GIS program's x and y may be of any grid.
    needed, spare = (("x", "y"), ("lon", "lat")) if in_metres else (("lon", "lat"), ("x", "y"))
    if missing := [role for role in (*needed, "height") if role not in column_of]:
        raise InputError(
            f"{where}: no column for {', '.join(missing)} among {quoted(', '.join(headers), 200)}; "
            "mounts need x, y and height in metres, or lon, lat and height"
        )
    for header, name in zip(headers, plain, strict=True):
        if "bearing" not in column_of and name.startswith(("bearing", "azimuth")):
            raise InputError(f"{where}: name the column {quoted(header)} bearing, in degrees")
        if plain[column_of["height"]] == "z" and "height" in name:  # So z is an altitude.
            raise InputError(f"{where}: name the column {quoted(header)} height, in metres")
    return {role: column for role, column in column_of.items() if role not in spare}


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
