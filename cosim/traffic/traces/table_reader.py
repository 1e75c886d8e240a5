"""Frames from a table with a row for each vehicle and step, whether CSV or Parquet."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cosim.errors import InputError, quoted
from cosim.files import legacy_text
from cosim.limits import MAX_COORDINATE_M
from cosim.numbers import parse_number
from cosim.traffic.snapshot import Frame
from cosim.traffic.traces.columns import Columns
from cosim.traffic.traces.reader import MAX_TIME_S, STATE_NAMES, Wanted, parse_time, time_fault
from cosim.traffic.traces.rows import Rows
from optimizer.arrays import FloatArray, IntArray

_PERSON_TYPES = ("DEFAULT_PEDTYPE", "DEFAULT_CONTAINERTYPE")
_NO_VALUE = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")


class Batch(NamedTuple):
    cells: dict[str, pa.Array]  # by role
    first: int  # the number of its first line or row
    unit: str  # "line" or "row"


class Table(Protocol):
    path: Path
    columns: Columns
    cut_short: bool
    decimal_mark: str

    def batches(self, roles: Sequence[str]) -> Iterator[Batch]: ...


class TableReader:
    def __init__(self, table: Table) -> None:
        self._table, self._roles = table, list(table.columns.index_of)
        self.lonlat_hint: bool | None = table.columns.names_lonlat or None
        self.cut_short = self.has_empty_steps = False
        self.notes: list[str] = []
        self._has_lanes = False
        self._cut_step_s = np.nan

    def times(self) -> Iterator[FloatArray]:
        """The last step of a cut file may lack vehicles, so each stamp waits for the next."""
        held = np.empty(0)
        for batch in self._table.batches(["time"]):
            times_s = self._times(batch)
            times_s = np.concatenate([held, times_s[~np.isnan(times_s)]])
            times_s = times_s[np.diff(times_s, prepend=-np.inf) != 0]
            yield times_s[:-1]
            held = times_s[-1:]
        self.cut_short = self._table.cut_short
        if self.cut_short and len(held):
            self._cut_step_s = held[0]
        else:
            yield held
        self._survey()

    def _survey(self) -> None:
        """Whether rows have lanes, which tells persons apart, and whether empty steps are kept."""
        roles = [role for role in ("time", "id", "lane") if role in self._roles]
        for number, batch in enumerate(self._table.batches(roles)):
            if number == 0:
                nameless = _texts(batch.cells["id"]) == ""
                self.has_empty_steps = bool((nameless & ~np.isnan(self._times(batch))).any())
            self._has_lanes = "lane" in roles and bool((_texts(batch.cells["lane"]) != "").any())
            if self._has_lanes or "lane" not in roles:
                break
        if self._table.columns.names_persons and not self._has_lanes:
            self._doubt_persons()

    def _doubt_persons(self) -> None:
        note = (
            f"{self._table.path} holds persons and has no lanes to tell them from vehicles; only "
            "SUMO's default person types are left out, so name the vehicles with --vehicle-types"
        )
        self.notes += [note] if note not in self.notes else []

    def rows(self, wanted: Wanted) -> Iterator[Rows]:
        for batch in self._table.batches(self._roles):
            times_s = self._times(batch)
            timeless = np.isnan(times_s)
            chosen = wanted(np.where(timeless, 0, times_s)) & (times_s != self._cut_step_s)
            if len(rows := np.flatnonzero(chosen | timeless)):
                yield self._vehicles(batch, rows, times_s[rows])

    def frames(self, wanted: Wanted) -> Iterator[Frame]:
        held: list[Rows] = []  # A step may go on in the next batch.
        for rows in self.rows(wanted):
            if len(rows.time_s):
                rows = Rows.joined([*held, rows])
                last = rows.time_s == rows.time_s[-1]
                yield from rows.take(~last).frames()
                held = [rows.take(last)]
        for rows in held:
            yield from rows.frames()

    def _vehicles(self, batch: Batch, rows: IntArray, times_s: FloatArray) -> Rows:
        cells = {role: values.take(rows) for role, values in batch.cells.items()}
        blank = np.full(len(rows), "", dtype=object)
        ids, types, lanes, edges = (
            _texts(cells[role]) if role in cells else blank
            for role in ("id", "type", "lane", "edge")
        )
        state = np.full((len(rows), 5), np.nan)
        for column, role in enumerate(STATE_NAMES):
            if role in cells:
                state[:, column] = self._numbers(batch, rows, role, cells[role])
        named, placed = ids != "", ~np.isnan(state[:, :2])
        for cause, faulty in (
            ("has a position but no id", ~named & placed.any(axis=1)),
            ("has an id but no time", named & np.isnan(times_s)),
            ("has an id but no x or no y", named & ~placed.all(axis=1)),
        ):
            if faulty.any():
                raise self._fault(batch, rows[faulty.argmax()], cause)
        persons = (types == _PERSON_TYPES[0]) | (types == _PERSON_TYPES[1])
        if self._has_lanes:
            on_edge = (edges != "") if "edge" in cells else self._table.columns.names_persons
            persons |= (lanes == "") & on_edge
        elif persons.any():
            self._doubt_persons()
        return Rows(times_s, ids, types, state).take(named & ~persons)

    def _times(self, batch: Batch) -> FloatArray:
        cells = batch.cells["time"]
        if pa.types.is_timestamp(cells.type) or pa.types.is_duration(cells.type):
            per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[cells.type.unit]
            times_s = _floats(cells.cast(pa.int64())) / per_second
        elif _is_numeric(cells):
            times_s = _floats(cells).round(3 if cells.type == pa.float32() else 6)
        else:
            number = partial(parse_number, decimal_mark=self._table.decimal_mark)
            rows = np.arange(len(cells))
            return self._parsed(batch, rows, cells, partial(parse_time, number=number), time_fault)
        for row in np.flatnonzero((times_s < 0) | (times_s > MAX_TIME_S))[:1]:
            raise self._fault(batch, row, time_fault(str(times_s[row])))
        return np.asarray(times_s.round(6))

    def _numbers(self, batch: Batch, rows: IntArray, role: str, cells: pa.Array) -> FloatArray:
        mark = self._table.decimal_mark

        def fault(text: str) -> str:
            return f"{role} is {text}, not a usable number (read with a decimal {mark})"

        if _is_numeric(cells):
            values = _floats(cells)
        else:
            values = self._parsed(
                batch, rows, cells, partial(parse_number, decimal_mark=mark), fault
            )
        for row in np.flatnonzero(np.abs(values) > MAX_COORDINATE_M)[:1]:
            raise self._fault(batch, rows[row], fault(str(values[row])))
        return values

    def _parsed(
        self,
        batch: Batch,
        rows: IntArray,
        cells: pa.Array,
        parse: Callable[[str], float],
        fault: Callable[[str], str],
    ) -> FloatArray:
        """Each distinct text is parsed once. An empty cell is NaN."""
        texts, codes = _distinct(cells)
        values = np.full(len(texts), np.nan)
        for code, text in enumerate(texts):
            try:
                values[code] = np.nan if text.lower() in _NO_VALUE else parse(text)
            except ValueError:
                raise self._fault(
                    batch, rows[(codes == code).argmax()], fault(quoted(text))
                ) from None
        return np.asarray(values[codes])

    def _fault(self, batch: Batch, row: Any, cause: str) -> InputError:
        return InputError(f"{self._table.path}, {batch.unit} {batch.first + row}: {cause}")


def _is_numeric(cells: pa.Array) -> bool:
    return bool(pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type))


def _floats(cells: pa.Array) -> FloatArray:
    return np.asarray(cells.to_numpy(zero_copy_only=False), dtype=float)


def _distinct(cells: pa.Array) -> tuple[list[str], IntArray]:
    """The distinct cells as trimmed text, and each cell's index among them."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if pa.types.is_nested(cells.type) or pa.types.is_null(cells.type):
        cells = pa.array(
            [None if cell is None else str(cell) for cell in cells.to_pylist()], pa.string()
        )
    if pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type):
        cells = cells.cast(pa.large_binary())  # It may not be the UTF-8 that it claims to be.
    encoded = cells.dictionary_encode(null_encoding="encode")
    texts = [
        legacy_text(cell) if isinstance(cell, bytes) else "" if cell is None else str(cell)
        for cell in encoded.dictionary.to_pylist()
    ]
    return [text.strip() for text in texts], encoded.indices.to_numpy()


def _texts(cells: pa.Array) -> NDArray[np.object_]:
    texts, codes = _distinct(cells)
    return np.asarray(np.array(texts, dtype=object)[codes])
