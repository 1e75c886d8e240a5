"""The rows of a table of mounts, as a spreadsheet or a GIS program saves it."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from cosim.city.map_text import whole_text
from cosim.errors import InputError, quoted
from cosim.observer import Observer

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
