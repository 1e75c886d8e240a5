"""Frames from a table with a row for each vehicle and step, whether CSV or Parquet.

Its numbers become metres and seconds, and rows that say they are persons are left out.
"""

import re
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from cosim.config.schema import Scenario
from cosim.errors import InputError, quoted
from cosim.files import CutShort, ShowShare
from cosim.limits import MAX_COORDINATE_M
from cosim.numbers import parse_number
from cosim.traffic.arrow_arrays import floats
from cosim.traffic.snapshot import Frame
from cosim.traffic.traces.formats.table import Batch, Table, is_numeric, whole_batches
from cosim.traffic.traces.formats.time_column import read_time_column
from cosim.traffic.traces.reader import PERSON_WORD, STATE_NAMES, Counts, Rows, Stamps, Traits, Warn
from cosim.units import (
    METRES_A_SECOND_IN,
    METRES_IN,
    PIXELS,
    in_metres,
    unit_in,
    words_of,
)
from optimizer.arrays import BoolArray, FloatArray

_POINT = re.compile(r"(?:SRID=\d+;)?POINT ?Z?M? ?\(\s*(\S+)\s+([^\s)]+)[^)]*\)", re.IGNORECASE)

_SUMO_TYPES = ("DEFAULT_PEDTYPE", "DEFAULT_CONTAINERTYPE")


class StateColumns:
    """`length_unit_m` is the key's value. Without it, a header's unit counts, or else the metre."""

    def __init__(self, table: Table, length_unit_m: float | None) -> None:
        self._decimal_mark, self._columns = table.decimal_mark, table.columns
        x, y, z, speed = (table.columns.header_of.get(r, "") for r in ("x", "y", "z", "speed"))
        if length_unit_m is None and PIXELS & {*words_of(x), *words_of(y)}:
            raise InputError(
                f"{table.path}: {quoted(x)} is in pixels; give the size of one pixel with --set "
                "trace.length_unit_m=METRES"
            )
        x_m = length_unit_m or unit_in(x, METRES_IN) or unit_in(y, METRES_IN) or 1.0
        self._unit_of = {
            "x": x_m,
            "y": length_unit_m or unit_in(y, METRES_IN) or x_m,
            "z": unit_in(z, METRES_IN) or x_m,
            "speed": unit_in(speed, METRES_A_SECOND_IN) or x_m,
            "angle": 1.0,
        }

    def read(self, batch: Batch) -> FloatArray:
        """As `Frame.state`."""
        state = np.full((len(batch.numbers), len(STATE_NAMES)), np.nan)
        for column, role in enumerate(STATE_NAMES):
            if role in batch.cells:
                state[:, column] = self._numbers(batch, role)
        return state

    def _numbers(self, batch: Batch, role: str) -> FloatArray:
        mark = self._decimal_mark

        def fault(text: str) -> str:
            return f"{role} is {text}, not a usable number (read with a decimal {mark})"

        def point_fault(text: str) -> str:
            return (
                f"the one column for x and y holds {text}, not a WKT geometry such as POINT(1 2); "
                "binary WKB, as in GeoParquet, is not read"
            )

        if self._columns.has_points and role in ("x", "y"):
            values = batch.parsed(role, partial(_coordinate, role), point_fault)
        elif is_numeric(batch.cells[role]):
            values = floats(batch.cells[role])
        else:
            values = batch.parsed(role, partial(parse_number, decimal_mark=mark), fault)
        scaled = in_metres(values, self._unit_of[role])
        for row in np.flatnonzero(np.abs(scaled) > MAX_COORDINATE_M)[:1]:
            cause = f"{role} is {values[row]:.12g}, above the limit of {MAX_COORDINATE_M:,.0f}"
            advice = "; if it is not in metres, set trace.length_unit_m" * (role in "xyz")
            raise batch.fault(row, cause + advice)
        return scaled


def _coordinate(role: str, text: str) -> float:
    if not (point := _POINT.fullmatch(text)):
        raise ValueError(text)
    return parse_number(point[1 if role == "x" else 2], "point")


class PersonRows:
    """In SUMO's tables a person has no lane. Elsewhere only a type can tell."""

    def __init__(self, table: Table, vehicle_types: Sequence[str] | None, warn: Warn) -> None:
        self._table, self._vehicle_types, self._warn = table, vehicle_types, warn
        self._has_lanes = "lane" in table.columns.index_of and any(
            (batch.texts("lane") != "").any() for batch in whole_batches(table, ["lane"])
        )
        # A type is no proof: it may be a code, or an id that SUMO's user was free to choose.
        self.may_be_missed = not (self._has_lanes or vehicle_types)
        if table.columns.names_persons and not self._has_lanes:
            self._doubt()
            self.may_be_missed = False

    def among(self, batch: Batch, types: NDArray[np.object_]) -> BoolArray:
        persons = np.zeros(len(types), dtype=bool)
        for kind in set(types.tolist()):
            if kind in _SUMO_TYPES or (not self._vehicle_types and self._names_a_person(kind)):
                persons |= types == kind
        if self._has_lanes:
            has_edges = "edge" in batch.cells
            on_edge = batch.texts("edge") != "" if has_edges else self._table.columns.names_persons
            persons |= (batch.texts("lane") == "") & on_edge
        elif persons.any():
            self._doubt()
        return persons

    def _names_a_person(self, kind: str) -> bool:
        """With lanes, SUMO has said that it is a vehicle, whatever it is called."""
        is_vouched_for = self._has_lanes and self._table.columns.from_sumo
        is_named = "pedestrian" in kind.lower() or bool(PERSON_WORD.fullmatch(kind))
        return is_named and not is_vouched_for

    def _doubt(self) -> None:
        self._warn(
            f"{self._table.path} holds persons and has no lanes by which to distinguish them from "
            "vehicles; only SUMO's default person types and types such as 'pedestrian' are left "
            "out, so name the vehicles with --vehicle-types"
        )


class TableReader:
    def __init__(self, table: Table, scenario: Scenario, warn: Warn) -> None:
        self._table, columns = table, table.columns
        self._time = read_time_column(table, scenario.trace, warn)
        self._state = StateColumns(table, scenario.trace.length_unit_m)
        self._persons = PersonRows(table, scenario.traffic.vehicle_types, warn)
        self._roles = [*self._time.roles, *(set(columns.index_of) - {"time", "date"})]
        self.traits = Traits(
            lonlat_hint=columns.names_lonlat or None,
            from_sumo=columns.from_sumo,
            may_hold_persons=self._persons.may_be_missed,
            has_times_of_day=self._time.has_times_of_day,
            counts_frames=self._time.counts_frames,
        )

    def stamps(self, show: ShowShare) -> Iterator[Stamps]:
        """The last step of a cut file may lack vehicles, so each stamp waits for the next."""
        held, has_empty_steps = np.empty(0), self._starts_with_empty_steps()
        try:
            for batch in self._table.batches(self._time.roles, show):
                times_s = self._time.seconds(batch)
                times_s = np.concatenate([held, times_s[~np.isnan(times_s)]])
                times_s = times_s[np.diff(times_s, prepend=-np.inf) != 0]
                yield Stamps(times_s[:-1])
                held = times_s[-1:]
        except CutShort:
            yield Stamps(held[:0], has_empty_steps, is_cut_off=True)
        else:
            yield Stamps(held, has_empty_steps)

    def _starts_with_empty_steps(self) -> bool:
        for batch in whole_batches(self._table, [*self._time.roles, "id"]):
            return bool(((batch.texts("id") == "") & ~np.isnan(self._time.seconds(batch))).any())
        return False

    def rows(self, wanted: Counts) -> Iterator[Rows]:
        for batch in whole_batches(self._table, self._roles):
            times_s = self._time.seconds(batch)
            timeless = np.isnan(times_s)
            if len(rows := np.flatnonzero(wanted(np.where(timeless, 0, times_s)) | timeless)):
                yield self._vehicles(batch.take(rows), times_s[rows])

    def frames(self, wanted: Counts) -> Iterator[Frame]:
        held: list[Rows] = []  # A step may go on in the next batch.
        for rows in self.rows(wanted):
            if len(rows.time_s):
                rows = Rows.joined([*held, rows])
                last = rows.time_s == rows.time_s[-1]
                yield from rows.take(~last).frames()
                held = [rows.take(last)]
        for rows in held:
            yield from rows.frames()

    def _vehicles(self, batch: Batch, times_s: FloatArray) -> Rows:
        ids, types, state = batch.texts("id"), batch.texts("type"), self._state.read(batch)
        named, placed = ids != "", ~np.isnan(state[:, :2])
        for cause, faulty in (
            ("has a position but no id", ~named & placed.any(axis=1)),
            ("has an id but no time", named & np.isnan(times_s)),
            ("has an id but no x or no y", named & ~placed.all(axis=1)),
        ):
            if faulty.any():
                raise batch.fault(faulty.argmax(), cause)
        return Rows(times_s, ids, types, state).take(named & ~self._persons.among(batch, types))
