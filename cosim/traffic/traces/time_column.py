"""How a table writes its times: in which unit, or as which kind of clock."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np
import pyarrow as pa

from cosim.config.trace_keys import TraceKeys
from cosim.numbers import parse_number
from cosim.traffic.traces.columns import NO_COLUMN
from cosim.traffic.traces.date_column import date_in, dates_to_add, first_day_of
from cosim.traffic.traces.date_order import is_day_first
from cosim.traffic.traces.number_clocks import looks_like_hhmmss, spreadsheet_days
from cosim.traffic.traces.reader import Warn
from cosim.traffic.traces.table import (
    Batch,
    Table,
    distinct_values,
    floats,
    is_numeric,
    whole_batches,
)
from cosim.traffic.traces.time_text import (
    DAY_S,
    MAX_TIME_S,
    date_part,
    parse_day,
    parse_time,
    time_fault,
    unpack_clock,
    unpack_moment,
)
from cosim.traffic.traces.units import FRAMES, SECONDS_IN, in_seconds, unit_in, words_of
from optimizer.arrays import FloatArray

# 1995 to 2100. In a finer unit such a time has 12 digits or more, and no other reading has as many.
_UNIX_TIMES_S = (7.9e8, 4.1e9)
_PACKED_MOMENTS = (1995e10, 2100e10)  # YYYYMMDDHHMMSS


@dataclass(frozen=True)
class TimeColumn:
    decimal_mark: str
    unit_s: float = 1.0  # of a plain number
    unpack: Callable[[float], float] | None = None  # for a number that is a clock or a date
    day_first: bool = True
    first_day: int | None = None  # of a column of dates; times count from its midnight
    has_times_of_day: bool = False
    counts_frames: bool = False

    @property
    def roles(self) -> list[str]:
        return ["time"] if self.first_day is None else ["time", "date"]

    def seconds(self, batch: Batch) -> FloatArray:
        """NaN for an empty cell."""
        times_s = self._without_dates(batch)
        if self.first_day is None:
            return times_s
        days = batch.parsed("date", self._day_of, lambda text: f"{text} is not a date")
        for row in np.flatnonzero(np.isnan(days) & ~np.isnan(times_s))[:1]:
            raise batch.fault(row, f"has no date; fill it in, or give --columns date={NO_COLUMN}")
        return np.asarray((times_s + (days - self.first_day) * DAY_S).round(6))

    def _without_dates(self, batch: Batch) -> FloatArray:
        cells = batch.cells["time"]
        if _has_own_unit(cells):
            times_s = in_seconds(floats(cells.cast(pa.int64())), SECONDS_IN[cells.type.unit])
        elif is_numeric(cells) and not self.unpack:
            times_s = in_seconds(floats(cells), self.unit_s)
            times_s = times_s.round(3) if cells.type == pa.float32() else times_s
        else:
            parse = partial(parse_time, number=self._of_number, day_first=self.day_first)
            return batch.parsed("time", parse, time_fault)
        for row in np.flatnonzero((times_s < 0) | (times_s > MAX_TIME_S))[:1]:
            raise batch.fault(row, time_fault(str(times_s[row])))
        return np.asarray(times_s.round(6))

    def _day_of(self, text: str) -> int:
        return parse_day(date_in(text), self.day_first)

    def _of_number(self, text: str) -> float:
        number = parse_number(text, self.decimal_mark)
        return self.unpack(number) if self.unpack else in_seconds(number, self.unit_s)


def _has_own_unit(cells: pa.Array) -> bool:
    return bool(pa.types.is_timestamp(cells.type) or pa.types.is_duration(cells.type))


def read_time_column(table: Table, keys: TraceKeys, warn: Warn) -> TimeColumn:
    """The keys decide, then the header, then the values."""
    column = TimeColumn(table.decimal_mark, keys.time_unit_s or 1.0)
    first = next(whole_batches(table, ["time"]), None)
    if first is None or _has_own_unit(first.cells["time"]):
        return column
    texts = next(distinct_values(table, "time"), [""])
    typical = texts[len(texts) // 2]  # The very first is the likeliest to be a stray.
    if date_part(typical):
        parts = map(date_part, chain.from_iterable(distinct_values(table, "time")))
        day_first = is_day_first(filter(None, parts), keys.date_order, table.path, warn)
        return replace(column, day_first=day_first)
    if ":" in typical:
        column = replace(column, has_times_of_day=True)
    elif keys.time_unit_s is None:
        column = _of_numbers(column, table, warn)
    of_day, is_named = column.has_times_of_day, "date" in keys.columns
    if dates := dates_to_add(
        table, column.seconds, warn, has_times_of_day=of_day, is_named=is_named
    ):
        day_first = is_day_first(dates, keys.date_order, table.path, warn)
        return replace(column, day_first=day_first, first_day=first_day_of(dates, day_first))
    return column


def _of_numbers(column: TimeColumn, table: Table, warn: Warn) -> TimeColumn:
    header = table.columns.header_of["time"]
    packed = replace(column, unpack=unpack_clock, has_times_of_day=True)
    if (unit_s := unit_in(header, SECONDS_IN)) is not None:
        return replace(column, unit_s=unit_s)
    words = words_of(header)
    if FRAMES & set(words) and words[-1] not in ("time", "timestamp"):  # A frame's time is a time.
        return replace(column, counts_frames=True)
    blocks = _numbers(distinct_values(table, "time"), table.decimal_mark)
    first = next(blocks, [])
    typical = float(np.median(first or [0]))
    if _PACKED_MOMENTS[0] < typical < _PACKED_MOMENTS[1]:
        return replace(column, unpack=unpack_moment)
    for unit_s in (1e-3, 1e-6, 1e-9):
        if _UNIX_TIMES_S[0] < typical * unit_s < _UNIX_TIMES_S[1]:
            return replace(column, unit_s=unit_s)
    if not table.columns.from_sumo and (from_days := spreadsheet_days(first)):
        warn(
            f"{table.path}: times such as {typical:.11g} are read as a spreadsheet's days since "
            "1900; if they are seconds, set trace.time_unit_s=1"
        )
        return replace(column, unpack=from_days)
    if "hhmmss" in "".join(words):
        return packed
    if table.columns.from_sumo or not looks_like_hhmmss(chain([first], blocks)):
        return column
    warn(
        f"{table.path}: the times skip from 59 to the next hundred, so they are read as clock "
        "times, HHMMSS; if they are seconds, set trace.time_unit_s=1"
    )
    return packed


def _numbers(blocks: Iterable[list[str]], decimal_mark: str) -> Iterator[list[float]]:
    """Without the cells that are no number, which the scan reports with their line."""
    for texts in blocks:
        numbers = []
        for text in texts:
            with suppress(ValueError):
                numbers.append(parse_number(text, decimal_mark))
        yield numbers
