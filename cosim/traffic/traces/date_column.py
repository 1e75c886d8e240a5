"""A column of dates beside a column of times, without which days would be laid over each other."""

from collections.abc import Callable
from itertools import chain, pairwise

import numpy as np

from cosim.traffic.traces.date_order import day_or_none
from cosim.traffic.traces.table import Batch, Table, distinct_values, whole_batches
from optimizer.arrays import FloatArray


def dates_of(table: Table) -> list[str]:
    if "date" not in table.columns.index_of:
        return []
    return sorted(set(chain.from_iterable(distinct_values(table, "date"))))


def first_day_of(dates: list[str], day_first: bool) -> int:
    """If none is a date, the scan refuses the first by its line."""
    days = (day_or_none(text, day_first) for text in dates)
    return min((day for day in days if day is not None), default=0)


def times_restart(table: Table, dates: list[str], seconds: Callable[[Batch], FloatArray]) -> bool:
    """Whether two dates share some times, which then cannot count from one start."""
    spans = dict.fromkeys(dates, (np.inf, -np.inf))
    for batch in whole_batches(table, ["time", "date"]):
        times_s, texts = seconds(batch), batch.texts("date")
        for text in spans.keys() & set(texts.tolist()):
            own_s = times_s[texts == text]
            first_s = np.fmin.reduce(own_s, initial=spans[text][0])  # These skip empty cells.
            spans[text] = first_s, np.fmax.reduce(own_s, initial=spans[text][1])
    return any(later[0] < earlier[1] for earlier, later in pairwise(sorted(spans.values())))
