"""A column of dates beside a column of times, without which days would be laid over each other."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cosim.errors import quoted
from cosim.traffic.traces.columns import NO_COLUMN
from cosim.traffic.traces.date_order import day_or_none
from cosim.traffic.traces.reader import Warn
from cosim.traffic.traces.table import (
    NO_VALUE,
    Batch,
    Table,
    distinct,
    distinct_values,
    whole_batches,
)
from cosim.traffic.traces.time_text import date_part
from optimizer.arrays import FloatArray

_MOST_OTHER_TEXTS = 1000  # A column with more of them, and no date, does not label days.

Seconds = Callable[[Batch], FloatArray]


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
            f"{shared}, so these count from each date's midnight; settle it with --columns "
            f"date={header}, or date={NO_COLUMN} if the column is about something else"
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
