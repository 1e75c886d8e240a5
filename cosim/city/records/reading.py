"""Records from a file of any format, with their cells sorted by role.

`read_records` opens the file, and `positions.locate` puts the records on the network. The other
cells are parsed only when they are asked for, and only in the rows that are needed.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice, zip_longest
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cosim.city.readers.opening import GIS_FORMS, Form, MapFile, plain_name
from cosim.city.records import cells
from cosim.city.records.columns import RecordKind, find_columns, listed
from cosim.city.records.objects import feature_table, json_table, poi_table
from cosim.city.records.tables import Table, delimited_table, workbook_table
from cosim.errors import InputError, quoted
from cosim.files import without_cycle_search
from cosim.numbers import guess_decimal_mark
from cosim.observer import Observer
from cosim.units import METRES_IN
from optimizer.arrays import BoolArray, FloatArray

Value = TypeVar("Value")

_SAMPLED_ROWS = 100  # to find the columns that hold points
_MOST_UNREADABLE_SHARE = 0.02  # of a column; with more, its cells have a form that we do not know
_ROWS_AT_ONCE = 256  # They stay in the processor's cache.
_COMPARED_ROLES = "x", "y", "lon", "lat", "position", "height"  # All their columns are kept.


class Field(NamedTuple):
    """One column of a list."""

    role: str
    header: str
    cells: list[Any]  # text, or also numbers and None if the format has them


@dataclass
class Records:
    """A list. `records[role]` is the best column for a role, and a row is an index from 0."""

    path: Path
    kind: RecordKind
    own_names: Mapping[str, str]  # the user's header for a role
    table: Table
    observer: Observer
    crs: str | None  # that the user names
    decimal_mark: str | None  # that the user names, or that `locate` finds in the coordinates
    fields: dict[str, list[Field]] = field(default_factory=dict)  # by role, the best first
    others: dict[int, Field] = field(default_factory=dict)  # those asked for, by column number
    row_numbers: list[int] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __contains__(self, role: str) -> bool:
        return role in self.fields

    def __getitem__(self, role: str) -> Field:
        return self.fields[role][0]

    def place_of(self, row: int) -> str:
        """For a message: "line 12", "feature 3" or "row 5 of sheet 'Lamps'"."""
        return self.table.place_of(self.row_numbers[row])

    def fault(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, {self.place_of(row)}: {cause}")

    def require(self, role: str) -> Field:
        if role not in self:
            raise InputError(
                f"{self.table.where}: there is no column for {role} among "
                f"{listed(self.table.headers)}; {self.kind.how_to_name(**{role: 'HEADER'})}"
            )
        return self[role]

    def parsed(
        self,
        column: Field,
        rows: Sequence[int],
        parse: Callable[[Any], Value],
        wanted: str,
        *,
        lenient: bool = False,
    ) -> list[Value]:
        """`wanted` says what a cell must be. If it is empty, the ValueError says what the cell is.

        Every large inventory has typing errors. With `lenient`, a few cells that cannot be read
        count as empty, with a warning.
        """
        values: list[Value] = []
        faults: list[InputError] = []
        for row in rows:
            try:
                values.append(parse(column.cells[row]))
            except (ValueError, OverflowError) as error:
                cell = quoted(column.cells[row])
                cause = f"must be {wanted}, but is {cell}" if wanted else f"{cell} is {error}"
                faults.append(self.fault(row, f"{column.role} {cause}"))
                if not lenient or len(faults) > _MOST_UNREADABLE_SHARE * len(rows):
                    raise faults[0] from None
                values.append(parse(None))
        if faults:
            self.observer.warn(f"{faults[0]}. Such cells count as empty: {len(faults):,}")
        return values

    def texts(self, role: str, rows: Iterable[int]) -> list[str]:
        """On one line each, and empty if there is no such column."""
        if role not in self:
            return ["" for _ in rows]
        return [_unescaped(plain_name(self[role].cells[row])) for row in rows]

    def mark_of(self, columns: Iterable[Field]) -> str | None:
        """The decimal mark that is already known, or that these columns show. None if neither."""
        if self.decimal_mark:
            return self.decimal_mark
        every = chain.from_iterable(column.cells for column in columns)
        telling = (cell for cell in every if isinstance(cell, str) and ("." in cell or "," in cell))
        mark, sample = guess_decimal_mark(telling)
        if mark is None:
            raise InputError(
                f"{self.path}: the comma in {quoted(sample)} may mark decimals or thousands; "
                f"{self.kind.how_to_name_decimal_mark()}"
            )
        return mark if sample else None

    def numbers(
        self,
        column: Field,
        rows: Sequence[int],
        low: float = -math.inf,
        high: float = math.inf,
        *,
        lenient: bool = False,
    ) -> FloatArray:
        """NaN for an empty cell. A number outside the limits is an `InputError`."""
        mark = self.mark_of([column]) or "point"

        def parse(cell: Any) -> float:
            if (value := cells.number(cell, mark)) < low or value > high or math.isinf(value):
                raise ValueError(cell)
            return value

        limits = f" from {low:g} to {high:g}" if math.isfinite(high - low) else ""
        return np.array(self.parsed(column, rows, parse, f"a number{limits}", lenient=lenient))

    def lengths_m(
        self, column: Field, rows: Sequence[int], most_m: float, unit_m: float | None = None
    ) -> tuple[FloatArray, BoolArray]:
        """The lengths, with NaN for none, and which of them are only assumed to be in metres.

        The unit is the cell's own, or that in the column with the role "<role>_unit", or the
        header's, or `unit_m`.
        """
        wanted, mark = f"a number from 0 to {most_m:g} m", self.mark_of([column]) or "point"

        def parse(cell: Any) -> tuple[float, bool]:
            if (length := cells.length(cell, mark))[0] < 0:
                raise ValueError(cell)
            return length

        read = self.parsed(column, rows, parse, wanted, lenient=True)
        values, is_in_metres = np.array(read).reshape(-1, 2).T
        unit_m = self.kind.columns[column.role].unit_m(column.header) or unit_m
        units_m = np.full(len(rows), unit_m or np.nan)
        if (unit_role := f"{column.role}_unit") in self:
            own_m = np.array(self.parsed(self[unit_role], rows, _length_unit_m, "m or ft"))
            units_m = np.where(np.isnan(own_m), units_m, own_m)
        units_m[is_in_metres > 0] = 1
        length_m = values * np.nan_to_num(units_m, nan=1)
        for index in np.flatnonzero(length_m > most_m)[:1]:
            cell = quoted(column.cells[rows[index]])
            raise self.fault(rows[index], f"{column.role} must be {wanted}, but is {cell}")
        return np.where(length_m == values, values, length_m.round(6)), np.isnan(units_m)


def _length_unit_m(cell: Any) -> float:
    if (text := cells.text_of(cell).lower().rstrip(".")) and text not in METRES_IN:
        raise ValueError(text)
    return METRES_IN.get(text, np.nan)


def _unescaped(name: str) -> str:
    """Without the apostrophe that our own tables put before a name that looks like a formula."""
    return name[1:] if name.startswith(("'=", "'+", "'-", "'@")) else name


@without_cycle_search()
def read_records(
    path: Path,
    kind: RecordKind,
    observer: Observer,
    *,
    own_names: Mapping[str, str] | None = None,
    crs: str | None = None,
    decimal_mark: str | None = None,
    also: Callable[[Table], Iterable[int]] = lambda _: (),
    own_words: Iterable[str] = (),
) -> Records:
    """Reads a table, a workbook, JSON, SUMO's POIs or the points of a map file.

    Args:
        own_names: The user's header for a role, or "none" to ignore the role.
        crs: The user's coordinate system, which overrides the file's.
        decimal_mark: The user's "point" or "comma".
        also: Gives the numbers of further columns to keep in `Records.others`.
        own_words: Text that the user expects in the file, which helps to recognise its encoding.
    """
    own_names = own_names or {}
    table = _open_table(path, kind, own_names, own_words, observer)
    records = Records(path, kind, own_names, table, observer, crs, decimal_mark)
    batch = list(islice(table.rows, _ROWS_AT_ONCE))
    if not batch:
        raise InputError(f"{path}: the file lists no {kind.noun}s")
    found = _columns_of(records, [row for _, row in batch[:_SAMPLED_ROWS]])
    others = list(also(table))
    cells_of: dict[int, list[Any]] = {i: [] for i in chain(*found.values(), others)}
    while batch:
        records.row_numbers += map(itemgetter(0), batch)
        for index, column in cells_of.items():
            column.extend([row[index] if index < len(row) else "" for _, row in batch])
        batch = list(islice(table.rows, _ROWS_AT_ONCE))
    as_field = partial(_field, table.headers, cells_of)
    records.others = {index: as_field(table.headers[index].strip(), index) for index in others}
    for role, indices in found.items():
        columns = [as_field(role, index) for index in indices]
        records.fields[role] = columns if role in _COMPARED_ROLES else [_merged(columns, kind)]
    return records


def _field(headers: list[str], cells_of: dict[int, list[Any]], role: str, index: int) -> Field:
    return Field(role, headers[index].strip(), cells_of[index])


def _open_table(
    path: Path,
    kind: RecordKind,
    own_names: Mapping[str, str],
    own_words: Iterable[str],
    observer: Observer,
) -> Table:
    form = MapFile(path).form(also=(Form.WORKBOOK, Form.ESRI_JSON))
    if form is Form.TEXT:
        return delimited_table(path, kind, own_names, own_words, observer)
    if form is Form.WORKBOOK:
        return workbook_table(path, kind, own_names, observer)
    if form is Form.GEOJSON:
        return json_table(path, kind.noun, observer)
    if form is Form.XML:
        return poi_table(path, kind.noun, observer)
    if form in (Form.ESRI_JSON, *GIS_FORMS):
        return feature_table(path, form, kind.noun, observer)
    if form is Form.EMPTY:
        raise InputError(f"{path}: the file is empty, so it lists no {kind.noun}s")
    raise InputError(
        f"{path}: {form.value} is not a list of {kind.noun}s; give a table or a GIS file of "
        "points, such as the list of street lamps that `cosim init --osm` writes"
    )


def _columns_of(records: Records, sample: Sequence[Sequence[Any]]) -> dict[str, list[int]]:
    """A column of points may have any name, and one named "Location" may hold addresses."""
    table = records.table
    found = find_columns(table.headers, records.kind, records.own_names, table.where)
    if not table.is_sparse:
        found = {r: each if r in _COMPARED_ROLES else each[:1] for r, each in found.items()}
    if "position" in records.own_names:
        return found
    columns = list(islice(zip_longest(*sample), len(table.headers)))
    named = found.pop("position", [])
    ranks = [(-sum(map(cells.is_point, own)), i not in named, i) for i, own in enumerate(columns)]
    blank = [i for i in named if i < len(columns) and not any(map(cells.text_of, columns[i]))]
    # The points of a blank column may come further down.
    if with_points := [index for count, _, index in sorted(ranks) if count] or blank:
        found["position"] = with_points
    return found


def _merged(columns: list[Field], kind: RecordKind) -> Field:
    """Records that name their own fields may use different names for one role."""
    best, unit_m = columns[0], kind.every_column[columns[0].role].unit_m
    alike = [c.cells for c in columns if (unit_m(c.header) or 1) == (unit_m(best.header) or 1)]
    if len(alike) == 1:
        return best
    rows = zip(*alike, strict=True)
    return best._replace(
        cells=[next((c for c in row if c not in (None, "")), None) for row in rows]
    )
