"""A trace that cannot be streamed, held in memory."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cosim.errors import InputError
from cosim.files import ShowShare
from cosim.limits import MAX_ROWS_IN_MEMORY
from cosim.traffic.snapshot import Frame
from cosim.traffic.traces.midnight import past_midnight
from cosim.traffic.traces.reader import Reader, Stamps, Wanted, every_step
from cosim.traffic.traces.rows import Rows


class MemoryReader:
    """Vehicles sorted by time."""

    def __init__(self, rows: Rows, stamps: Stamps) -> None:
        self._rows = rows.take(np.argsort(rows.time_s, kind="stable"))
        self._stamps = stamps._replace(times_s=np.unique(stamps.times_s))

    def stamps(self, show: ShowShare) -> Iterator[Stamps]:
        yield self._stamps

    def rows(self, wanted: Wanted) -> Iterator[Rows]:
        yield self._rows.take(wanted(self._rows.time_s))

    def frames(self, wanted: Wanted) -> Iterator[Frame]:
        return next(self.rows(wanted)).frames()


def too_large(path: Path, why: str) -> InputError:
    return InputError(
        f"{path}: {why}, which is handled up to the limit of {MAX_ROWS_IN_MEMORY:,} rows; cut the "
        "file to a shorter time or a smaller area, as no key lowers the rows that are read"
    )


def all_rows(reader: Reader, path: Path, why: str) -> Rows:
    """`why` they are needed at once, for the error if they are too many."""
    parts, count = [Rows.of_frame(Frame.empty(0))], 0
    for rows in reader.rows(every_step):
        parts.append(rows)
        if (count := count + len(rows.time_s)) > MAX_ROWS_IN_MEMORY:
            raise too_large(path, why)
    return Rows.joined(parts)


def sorted_by_time(
    reader: Reader, path: Path, show: ShowShare, *, has_times_of_day: bool
) -> MemoryReader:
    why = "the rows are not in time order"
    blocks, count = [], 0
    for block in reader.stamps(show):
        blocks.append(block)
        if (count := count + len(block.times_s)) > MAX_ROWS_IN_MEMORY:
            raise too_large(path, why)
        if block.is_cut_off:
            raise InputError(
                f"{path}: cut off at its last line, and {why}, so any step may lack vehicles"
            )
    rows, stamps_s = past_midnight(
        all_rows(reader, path, why),
        np.concatenate([block.times_s for block in blocks]),
        has_times_of_day=has_times_of_day,
    )
    return MemoryReader(rows, Stamps(stamps_s, any(block.has_empty_steps for block in blocks)))
