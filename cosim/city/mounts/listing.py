"""The cells of a list of mounts, by their roles, from a table or from a map file's points."""

import csv
import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice, zip_longest
from operator import itemgetter
from pathlib import Path
from typing import Any, Literal, TypeVar

from cosim.city.map_files import read_features
from cosim.city.mounts.cells import is_point, text_of
from cosim.city.mounts.columns import find_columns, match_columns, unit_m
from cosim.city.readers.features import ABOVE_GROUND, Feature
from cosim.city.readers.opening import GIS_FORMS, Form, MapFile
from cosim.delimited import ALIGNED, Layout, find_header, line_blocks, single_blanks
from cosim.errors import InputError, quoted
from cosim.files import FileBytes, mixed_text
from cosim.limits import MAX_LISTED_MOUNTS, MAX_LISTED_POINTS, MAX_MAP_FILE_BYTES
from cosim.observer import Observer

Value = TypeVar("Value")

GEOMETRY = "geometry_x", "geometry_y"  # the roles of a feature's own coordinates
_OWN_HEADERS = ["x_m", "y_m", "height_m", "bearing_deg", "kind", "name"]
_FOOTERS = ("total", "totals", "sum", "average", "mean")
_SAMPLED_ROWS = 100  # to find the column that holds points
_MOST_SLIPS = 0.02  # of a column's cells; more are no slips, but a form that we do not know
_ROWS_AT_ONCE = 256  # They stay in the processor's cache.


@dataclass
class Listing:
    path: Path
    where: str  # the file, with the line of its header
    headers: list[str]
    header_of: dict[str, str]  # by role
    cells: dict[str, list[Any]]  # by role; text, or also numbers and None from a map file
    place_of: Callable[[int], str]  # of a row: "line 12" or "feature 3"
    crs: str | None = None  # that the file names
    z_is_mostly: Literal["height", "altitude", "either"] = "either"  # in files of this kind
    rivals: list[str] = field(default_factory=list)  # other headers that could be the height's

    @property
    def is_own(self) -> bool:
        """Whether it is the copy in a plan's folder, which has to come back as it is."""
        return self.headers[: len(_OWN_HEADERS)] == _OWN_HEADERS

    def fault(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, {self.place_of(row)}: {cause}")

    def parsed(
        self,
        role: str,
        rows: Sequence[int],
        parse: Callable[[Any], Value],
        wanted: str,
        lenient: Observer | None = None,
    ) -> list[Value]:
        """`wanted` says what the cell must be. Without it, the ValueError says what it is.

        No large inventory is free of slips. With `lenient`, a few cells that cannot be read count
        as empty, and it is warned.
        """
        cells, values = self.cells[role], []
        slips: list[InputError] = []
        for row in rows:
            try:
                values.append(parse(cells[row]))
            except ValueError as error:
                cell = quoted(cells[row])
                cause = f"must be {wanted}, but is {cell}" if wanted else f"{cell} is {error}"
                slips.append(self.fault(row, f"{role.removeprefix('geometry_')} {cause}"))
                if not lenient or len(slips) > _MOST_SLIPS * len(rows):
                    raise slips[0] from None
                values.append(parse(None))
        if lenient and slips:
            lenient.warn(f"{slips[0]}; such cells count as empty: {len(slips):,}")
        return values


def read_listing(path: Path, own_names: Mapping[str, str], observer: Observer) -> Listing:
    form = MapFile(path).form()
    if form is Form.EMPTY:
        raise InputError(f"{path}: is empty, and so lists no mounts")
    if form not in (Form.TEXT, Form.GEOJSON, *GIS_FORMS):
        raise InputError(
            f"{path}: {form.value} is no list of mounts; give a table or a GIS file of points, "
            "such as the street lamps that `cosim init --osm` writes"
        )
    read = _from_table if form is Form.TEXT else _from_features
    listing = read(path, own_names, observer)
    if form in GIS_FORMS and listing.z_is_mostly == "either":
        listing.z_is_mostly = "altitude"
    if not any(listing.cells.values()) and listing.header_of:
        raise InputError(f"{path}: lists no mounts")
    return listing


def _columns_of(
    headers: list[str], sample: Sequence[Sequence[Any]], own_names: Mapping[str, str], where: str
) -> dict[str, list[int]]:
    """A column of points may have any name, and one named "Location" may hold addresses."""
    found = find_columns(headers, own_names, where)
    if "position" in own_names:
        return found
    columns = list(islice(zip_longest(*sample), len(headers)))
    named = found.pop("position", [])
    counts = [(sum(map(is_point, cells)), i in named) for i, cells in enumerate(columns)]
    if counts and max(counts)[0]:
        found["position"] = [counts.index(max(counts))]
    elif blank := [i for i in named if i < len(columns) and not any(map(text_of, columns[i]))]:
        found["position"] = blank  # Its points may come further down.
    return found


def _from_table(path: Path, own_names: Mapping[str, str], observer: Observer) -> Listing:
    file = MapFile(path, most_bytes=MAX_MAP_FILE_BYTES)
    layout = find_header(file, lambda row: len(match_columns(row, own_names)), least_columns=2)
    if layout is None:
        raise InputError(
            f"{path}: not a map file, and no header line names x and y, or lon and lat; add one"
        )
    rows = _table_rows(file, layout, observer)
    headers, where = next(rows)[1], f"{path}, line {layout.header_line}"
    batch = list(islice(rows, _ROWS_AT_ONCE))
    found = _columns_of(headers, [row for _, row in batch[:_SAMPLED_ROWS]], own_names, where)
    cells: dict[str, list[Any]] = {role: [] for role in found}
    lines: list[int] = []
    while batch:
        lines += map(itemgetter(0), batch)
        for role, (index, *_) in found.items():
            cells[role] += [row[index] if index < len(row) else "" for _, row in batch]
        batch = list(islice(rows, _ROWS_AT_ONCE))
    header_of = {role: headers[indices[0]].strip() for role, indices in found.items()}
    rivals = [headers[index] for index in found.get("height", [])[1:]]
    return Listing(
        path, where, headers, header_of, cells, lambda row: f"line {lines[row]}", rivals=rivals
    )


def _table_rows(
    file: FileBytes, layout: Layout, observer: Observer
) -> Iterator[tuple[int, list[str]]]:
    """The header, and then each row that is a mount, with the number of its line."""
    above, path = layout.header_line - 1, file.path
    lines = islice(chain.from_iterable(_texts(file, layout, observer)), above, None)
    header = next(lines).removeprefix("# ")  # as NumPy writes one
    # The empty line at the end comes out as a row of its own, unless a quote is still open.
    reader = csv.reader(
        chain([header], lines, ["\n"]), delimiter=layout.delimiter[0], skipinitialspace=True
    )
    line = start = above
    try:
        headers = row = next(reader)
        yield (line := above + reader.line_num), headers
        for row in reader:
            start, line = line, above + reader.line_num
            first = row[0].strip() if row else ""
            if (
                not (first or "".join(row).strip())
                or row == headers
                or (first[:1] == "#" and _is_comment(row))
            ):
                continue
            if first.lower() in _FOOTERS:
                observer.warn(f"{path}, line {line}: {quoted(first)} is taken for a footer")
            elif len(row) > len(headers) and "".join(row[len(headers) :]).strip():
                raise InputError(
                    f"{path}, line {line}: {len(row)} cells, but {len(headers)} headers"
                )
            else:
                yield line, row
    except csv.Error as error:
        raise InputError(f"{path}, line {line + 1}: {error}; is a quote left open?") from None
    if row:
        raise InputError(f"{path}, line {start + 1}: a quote is opened and never closed")


def _is_comment(row: list[str]) -> bool:
    """A lamp post may well be named #12, but then numbers follow."""
    return row[0].strip()[1:2] in ("", " ") or not "".join(row[1:]).strip()


def _texts(file: FileBytes, layout: Layout, observer: Observer) -> Iterator[io.StringIO]:
    is_utf8 = True
    for data, line, _ in line_blocks(file):
        if line + data.count(b"\n") > MAX_LISTED_MOUNTS + 1:
            raise InputError(
                f"{file.path}: more than the limit of {MAX_LISTED_MOUNTS:,} lines; cut it down to "
                "the area to plan"
            )
        data = single_blanks(data) if layout.delimiter == ALIGNED else data
        try:
            text = data.decode()
        except UnicodeDecodeError as error:
            if is_utf8:
                line += data.count(b"\n", 0, error.start)
                observer.warn(
                    f"{file.path}, line {line}: not UTF-8, so it is read as Windows-1252; if "
                    "names look wrong, save it as UTF-8"
                )
            text, is_utf8 = mixed_text(data), False
        yield io.StringIO(text)


def _from_features(path: Path, own_names: Mapping[str, str], observer: Observer) -> Listing:
    every, crs = read_features(path, observer, wanted="points", most=MAX_LISTED_POINTS)
    features: list[Feature] = []
    points: list[Sequence[Any]] = []
    others = []
    for feature in every:
        if (own := _points_of(feature, path)) is None:
            others.append(feature)
        else:
            features += [feature] * len(own)
            points += own
    if others:
        cause = f"a mount is a Point [x, y]; its geometry is {quoted(others[0].kind)}"
        if not features:
            raise InputError(f"{path}, {others[0].place}: {cause}")
        observer.warn(
            f"{path}: lines and areas are left out: {len(others):,}, first {others[0].place}"
        )
    headers = list(dict.fromkeys(chain.from_iterable(each.properties for each in features)))
    sample = [list(map(each.properties.get, headers)) for each in features[:_SAMPLED_ROWS]]
    header_of, cells = dict.fromkeys(GEOMETRY, ""), {}
    for role, indices in _columns_of(headers, sample, own_names, str(path)).items():
        header_of[role] = best = headers[indices[0]]
        # Features need not have the same properties, so one may stand in for another.
        names = [headers[i] for i in indices if (unit_m(headers[i]) or 1) == (unit_m(best) or 1)]
        cells[role] = [feature.first(*names) for feature in features]
    cells |= {role: [each[axis] for each in points] for axis, role in enumerate(GEOMETRY)}
    if "height" not in own_names and any(len(each) > 2 for each in points):
        header_of["z"], cells["z"] = "z", [each[2] if len(each) > 2 else None for each in points]
    return Listing(
        path,
        str(path),
        headers,
        header_of,
        cells,
        lambda row: features[row].place,
        crs,
        "height" if any(f.first("altitudemode") == ABOVE_GROUND for f in features) else "either",
    )


def _points_of(feature: Feature, path: Path) -> list[Sequence[Any]] | None:
    """None for a line or an area. A feature with no geometry is a mount with no position."""
    if feature.kind not in ("", "Point", "MultiPoint"):
        return None
    if not feature.coordinates:
        return [(None, None)]
    points = feature.coordinates if feature.kind == "MultiPoint" else [feature.coordinates]
    if isinstance(points, list) and all(isinstance(p, list | tuple) and len(p) > 1 for p in points):
        return points
    raise InputError(
        f"{path}, {feature.place}: a mount is a Point [x, y], not {quoted(feature.coordinates)}"
    )
