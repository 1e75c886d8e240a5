"""Repairs of a trace's rows.

Strays, repeats and GPS fixes that are none are dropped while streaming. Rows out of order are
sorted in memory, and vehicles on clocks of their own are interpolated linearly to common steps.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cosim.errors import InputError, quoted
from cosim.files import ShowShare
from cosim.limits import MAX_ROWS_IN_MEMORY
from cosim.traffic.snapshot import TELEPORT_SLACK_M, TELEPORT_SPEED_M_PER_S, Frame, X, Y, Z
from cosim.traffic.traces.clocks.timeline import past_midnight
from cosim.traffic.traces.reader import (
    REPEATED_STAMPS,
    Counts,
    Reader,
    Rows,
    Stamps,
    Warn,
    every_step,
)
from optimizer.arrays import BoolArray, FloatArray, IntArray

_BRIDGED_PERIODS = 2.5  # A longer silence of a vehicle means that it was away.
_SHORTEST_STEP_S = 0.001  # SUMO's own
_METRES_PER_DEGREE = 1e5  # roughly, which is enough to tell a teleport
_ON_A_STEP = 1e-6  # of a step, for times that were rounded


def there_twice(path: Path, name: str, time_s: float) -> InputError:
    return InputError(
        f"{path}: vehicle {quoted(name)} appears twice at {time_s:.12g} s, in different places, "
        f"so the times are too coarse or the id is shared; {REPEATED_STAMPS}"
    )


def is_a_fix(lonlat_deg: FloatArray) -> BoolArray:
    """A receiver that has no position yet writes 0, 0, or a value that is not on the globe."""
    return np.asarray(lonlat_deg.any(axis=1) & (np.abs(lonlat_deg) <= (180, 90)).all(axis=1))


@dataclass(frozen=True)
class CleanReader:
    """Another reader, which is in time order, from `first_s` to `last_s`."""

    source: Reader
    path: Path
    warn: Warn
    first_s: float
    last_s: float
    only_fixes: bool = False

    def _in_span(self, times_s: FloatArray) -> BoolArray:
        return (self.first_s <= times_s) & (times_s <= self.last_s)

    def stamps(self, show: ShowShare) -> Iterator[Stamps]:
        for block in self.source.stamps(show):
            yield block._replace(times_s=block.times_s[self._in_span(block.times_s)])

    def rows(self, wanted: Counts) -> Iterator[Rows]:
        """These may still repeat."""
        for rows in self.source.rows(lambda times_s: wanted(times_s) & self._in_span(times_s)):
            yield rows.take(self._fixes(rows.state)) if self.only_fixes else rows

    def frames(self, wanted: Counts) -> Iterator[Frame]:
        for frame in self.source.frames(lambda times_s: wanted(times_s) & self._in_span(times_s)):
            if self.only_fixes and not (fixes := self._fixes(frame.state)).all():
                frame = frame.take(np.flatnonzero(fixes))
            yield frame if len(set(frame.ids)) == len(frame.ids) else self._once_each(frame)

    def _fixes(self, state: FloatArray) -> BoolArray:
        fixes = is_a_fix(state[:, :2])
        if not fixes.all():
            self.warn(
                f"{self.path}: rows at lon/lat 0, 0 or off the globe are left out, because a GPS "
                "receiver writes such rows when it has no position"
            )
        return fixes

    def _once_each(self, frame: Frame) -> Frame:
        row_of: dict[str, int] = {}
        for row, name in enumerate(frame.ids):
            if (frame.state[row_of.setdefault(name, row), :2] != frame.state[row, :2]).any():
                raise there_twice(self.path, name, frame.time_s)
        return frame.take(np.array(list(row_of.values())))


class MemoryReader:
    """Vehicles sorted by time."""

    def __init__(self, rows: Rows, stamps: Stamps) -> None:
        self._rows = rows.take(np.argsort(rows.time_s, kind="stable"))
        self._stamps = stamps._replace(times_s=np.unique(stamps.times_s))

    def stamps(self, show: ShowShare) -> Iterator[Stamps]:
        yield self._stamps

    def rows(self, wanted: Counts) -> Iterator[Rows]:
        yield self._rows.take(wanted(self._rows.time_s))

    def frames(self, wanted: Counts) -> Iterator[Frame]:
        return next(self.rows(wanted)).frames()


def too_large(path: Path, why: str) -> InputError:
    return InputError(
        f"{path}: {why}, which is supported only up to the limit of {MAX_ROWS_IN_MEMORY:,} rows; "
        "cut the file to a shorter time or a smaller area, because no key reduces the number of "
        "rows that are read"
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


def _without_repeats(rows: Rows, track: IntArray, path: Path) -> IntArray:
    repeats = np.diff(rows.time_s[track]) == 0
    moves = np.diff(rows.state[track, :2], axis=0).any(axis=1)
    for row in track[1:][repeats & moves][:1]:
        raise there_twice(path, rows.ids[row], rows.time_s[row])
    return np.delete(track, np.flatnonzero(repeats) + 1)


def on_one_clock(reader: Reader, path: Path, *, is_lonlat: bool) -> tuple[MemoryReader, float]:
    """Positions interpolated to common steps, as long as the vehicles' usual period; and that step.

    Otherwise a snapshot would hold only the vehicles that happened to report at that moment.
    """
    why = "the vehicles are not recorded at common, even steps"
    rows = all_rows(reader, path, why)
    tracks = [_without_repeats(rows, track, path) for track in rows.tracks()]
    tracks = [track for track in tracks if len(track) > 1]
    if not tracks:
        raise InputError(f"{path}: {why}, and none is recorded twice")
    periods_s = [float(np.median(np.diff(rows.time_s[track]))) for track in tracks]
    step_s = max(_SHORTEST_STEP_S, round(float(np.median(periods_s)), 3))
    first_s, metres_per_unit = rows.time_s[0], _METRES_PER_DEGREE if is_lonlat else 1.0
    parts, count = [], 0
    for track, period_s in zip(tracks, periods_s, strict=True):
        times_s, state = rows.time_s[track] - first_s, rows.state[track]
        gaps_s = np.diff(times_s)
        moved_m = np.hypot(np.diff(state[:, X]), np.diff(state[:, Y])) * metres_per_unit
        away = gaps_s > _BRIDGED_PERIODS * period_s
        away |= moved_m > TELEPORT_SPEED_M_PER_S * gaps_s + TELEPORT_SLACK_M
        for trip in np.split(np.arange(len(track)), np.flatnonzero(away) + 1):
            start, end = times_s[trip[[0, -1]]] / step_s
            if (count := count + end - start) > MAX_ROWS_IN_MEMORY:
                raise too_large(path, why)
            steps = np.arange(np.ceil(start - _ON_A_STEP), np.floor(end + _ON_A_STEP) + 1)
            steps_s = steps * step_s
            between = np.full((len(steps_s), 5), np.nan)
            for column in (X, Y, Z):
                between[:, column] = np.interp(steps_s, times_s[trip], state[trip, column])
            own = np.full(len(steps_s), track[0])
            parts.append(
                Rows((first_s + steps_s).round(6), rows.ids[own], rows.types[own], between)
            )
    even = Rows.joined(parts)
    return MemoryReader(even, Stamps(even.time_s)), step_s
