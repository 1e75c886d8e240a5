"""A table's times in seconds, whichever unit or kind of clock it writes them in.

A column of dates beside them is added, as days would otherwise be laid over each other.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cosim.config.traffic_keys import TraceKeys
from cosim.delimited import NO_COLUMN, NO_VALUE
from cosim.errors import quoted
from cosim.numbers import parse_number
from cosim.traffic.arrow_arrays import floats
from cosim.traffic.traces.clocks.spelling import (
    DAY_S,
    MAX_TIME_S,
    date_part,
    day_or_none,
    is_day_first,
    looks_like_hhmmss,
    parse_day,
    parse_time,
    spreadsheet_days,
    time_fault,
    unpack_clock,
    unpack_moment,
)
from cosim.traffic.traces.formats.table import (
    Batch,
    Table,
    distinct,
    distinct_values,
    is_numeric,
    whole_batches,
)
from cosim.traffic.traces.reader import Warn
from cosim.units import FRAMES, SECONDS_IN, in_seconds, unit_in, words_of
from optimizer.arrays import FloatArray

_MOST_OTHER_TEXTS = 1000  # A column with more of them, and no date, does not label days.

Seconds = Callable[[Batch], FloatArray]

# 1995 to 2100. In a finer unit such a time has 12 digits or more, and no other reading has as many.
_UNIX_TIMES_S = (7.9e8, 4.1e9)
_PACKED_MOMENTS = (1995e10, 2100e10)  # YYYYMMDDHHMMSS


class _Times(NamedTuple):
    overlap: bool  # between two dates, which then cannot count from one start
    go_back: bool  # from one row to the next


def date_in(text: str) -> str:
    """Without the time that a spreadsheet or a data frame adds to a date."""
    return date_part(text) or text


def first_day_of(dates: list[str], day_first: bool) -> int:
    """The scan refuses any that is no date by its line."""
    days = (day_or_none(text, day_first) for text in dates)
    return min((day for day in days if day is not None), default=0)


def dates_to_add(
    table: Table, seconds: Seconds, warn: Warn, *, has_times_of_day: bool, is_named: bool
) -> list[str]:
    """The dates from whose midnights the times count; none if the times stand alone.

    Unless the user has named the column, it may be about something else, such as the vehicle.
    """
    dates = _dates_of(table)
    if len(dates) < 2:
        return []
    are_dates = is_named or any(map(_is_a_date, dates))
    if are_dates and has_times_of_day:
        return dates
    times = _compare_times(table, seconds)
    if is_named or not times.overlap:
        return dates if times.overlap else []
    header = table.columns.header_of["date"]
    shared = f"{table.path}: rows that differ under {quoted(header)} share the same times"
    if are_dates and times.go_back:
        warn(
            f"{shared}, so these are counted from each date's midnight; confirm this with "
            f"--columns date={header}, or use date={NO_COLUMN} if the column is about something "
            "else"
        )
        return dates
    remedy = f"give --columns date={header}" if are_dates else "write them as in 2026-03-14"
    warn(
        f"{shared}, and count as being on the road together; if they are different days, "
        f"{remedy}, and otherwise --columns date={NO_COLUMN}"
    )
    return []


def _is_a_date(text: str) -> bool:
    return any(day_or_none(text, day_first) is not None for day_first in (True, False))


def _dates_of(table: Table) -> list[str]:
    dates: set[str] = set()
    for texts in distinct_values(table, "date") if "date" in table.columns.index_of else ():
        dates.update(map(date_in, texts))
        if len(dates) > _MOST_OTHER_TEXTS and not any(map(_is_a_date, dates)):
            return []
    return sorted(dates)


def _compare_times(table: Table, seconds: Seconds) -> _Times:
    spans: dict[str, tuple[float, float]] = {}
    latest_s, go_back = -np.inf, False
    for batch in whole_batches(table, ["time", "date"]):
        times_s, (texts, codes) = seconds(batch), distinct(batch.cells["date"])
        so_far_s = np.fmax.accumulate(np.append(latest_s, times_s))  # fmax skips empty cells.
        latest_s, go_back = so_far_s[-1], go_back or bool((times_s < so_far_s[1:]).any())
        firsts_s, lasts_s = np.full(len(texts), np.inf), np.full(len(texts), -np.inf)
        np.fmin.at(firsts_s, codes, times_s)
        np.fmax.at(lasts_s, codes, times_s)
        for date, first_s, last_s in zip(map(date_in, texts), firsts_s, lasts_s, strict=True):
            if date.lower() not in NO_VALUE:
                known = spans.get(date, (first_s, last_s))
                spans[date] = min(known[0], first_s), max(known[1], last_s)
    overlap = any(later[0] < earlier[1] for earlier, later in pairwise(sorted(spans.values())))
    return _Times(overlap, go_back)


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
