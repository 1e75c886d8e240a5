"""Frames from a table with a row for each vehicle and step, whether CSV or Parquet."""

from collections.abc import Iterator

import numpy as np

from cosim.config.schema import Scenario
from cosim.files import CutShort, ShowShare
from cosim.traffic.snapshot import Frame
from cosim.traffic.traces.person_rows import PersonRows
from cosim.traffic.traces.reader import Stamps, Traits, Wanted, Warn
from cosim.traffic.traces.rows import Rows
from cosim.traffic.traces.state_columns import StateColumns
from cosim.traffic.traces.table import Batch, Table, whole_batches
from cosim.traffic.traces.time_column import read_time_column
from optimizer.arrays import FloatArray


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

    def rows(self, wanted: Wanted) -> Iterator[Rows]:
        for batch in whole_batches(self._table, self._roles):
            times_s = self._time.seconds(batch)
            timeless = np.isnan(times_s)
            if len(rows := np.flatnonzero(wanted(np.where(timeless, 0, times_s)) | timeless)):
                yield self._vehicles(batch.take(rows), times_s[rows])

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
