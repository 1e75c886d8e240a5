"""Traces that cannot be streamed: rows out of time order, or vehicles on clocks of their own."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cosim.errors import InputError, quoted
from cosim.limits import MAX_ROWS_IN_MEMORY
from cosim.traffic.snapshot import TELEPORT_SLACK_M, TELEPORT_SPEED_M_PER_S, Frame, X, Y, Z
from cosim.traffic.traces.reader import REPEATED_STAMPS, Reader, Wanted, every_step
from cosim.traffic.traces.rows import Rows
from optimizer.arrays import FloatArray, IntArray

_BRIDGED_PERIODS = 2.5  # A longer silence of a vehicle means that it was away.


class MemoryReader:
    """Another reader's vehicles, sorted by time."""

    def __init__(self, source: Reader, rows: Rows, stamps_s: FloatArray) -> None:
        self.lonlat_hint, self.notes = source.lonlat_hint, source.notes
        self.cut_short, self.has_empty_steps = source.cut_short, source.has_empty_steps
        self._rows = rows.take(np.argsort(rows.time_s, kind="stable"))
        self._stamps_s = np.unique(stamps_s)

    def times(self) -> Iterator[FloatArray]:
        yield self._stamps_s

    def rows(self, wanted: Wanted) -> Iterator[Rows]:
        yield self._rows.take(wanted(self._rows.time_s))

    def frames(self, wanted: Wanted) -> Iterator[Frame]:
        return next(self.rows(wanted)).frames()


def _too_large(path: Path, why: str) -> InputError:
    return InputError(f"{path}: {why}, which is handled up to {MAX_ROWS_IN_MEMORY:,} rows only")


def _all_rows(reader: Reader, path: Path, why: str) -> Rows:
    parts, count = [Rows.of_frame(Frame.empty(0))], 0
    for rows in reader.rows(every_step):
        parts.append(rows)
        if (count := count + len(rows.time_s)) > MAX_ROWS_IN_MEMORY:
            raise _too_large(path, why)
    return Rows.joined(parts)


def sorted_by_time(reader: Reader, path: Path) -> MemoryReader:
    why = "the rows are not in time order"
    stamps_s, count = [], 0
    for block in reader.times():
        stamps_s.append(np.unique(block))
        if (count := count + len(block)) > MAX_ROWS_IN_MEMORY:
            raise _too_large(path, why)
    if reader.cut_short:
        raise InputError(
            f"{path}: cut off at its last line, and {why}, so any step may lack vehicles"
        )
    return MemoryReader(reader, _all_rows(reader, path, why), np.concatenate(stamps_s))


def tracks_of(rows: Rows) -> list[IntArray]:
    """Each vehicle's rows, of rows in time order."""
    numbers: dict[str, int] = {}
    vehicle = np.array([numbers.setdefault(name, len(numbers)) for name in rows.ids], dtype=int)
    return np.split(np.argsort(vehicle, kind="stable"), np.cumsum(np.bincount(vehicle))[:-1])


def on_one_clock(reader: Reader, path: Path, *, is_lonlat: bool) -> tuple[MemoryReader, float]:
    """Positions interpolated to common steps, as long as the vehicles' usual period; and that step.

    Otherwise a snapshot would hold only the vehicles that happened to report at that moment.
    """
    why = "the vehicles are not recorded at common, even steps"
    rows = _all_rows(reader, path, why)
    tracks = [track for track in tracks_of(rows) if len(track) > 1]
    if not tracks:
        raise InputError(f"{path}: {why}, and none is recorded twice")
    periods_s = [float(np.median(np.diff(rows.time_s[track]))) for track in tracks]
    step_s = max(0.001, round(float(np.median(periods_s)), 3))
    first_s, metres_per_unit = rows.time_s[0], 1e5 if is_lonlat else 1.0
    parts, count = [], 0
    for track, period_s in zip(tracks, periods_s, strict=True):
        times_s, state = rows.time_s[track] - first_s, rows.state[track]
        gaps_s = np.diff(times_s)
        if not gaps_s.all():
            raise InputError(
                f"{path}: vehicle {quoted(rows.ids[track[0]])} is there twice at "
                f"{first_s + times_s[gaps_s.argmin()]:.12g} s; {REPEATED_STAMPS}"
            )
        moved_m = np.hypot(np.diff(state[:, X]), np.diff(state[:, Y])) * metres_per_unit
        away = gaps_s > _BRIDGED_PERIODS * period_s
        away |= moved_m > TELEPORT_SPEED_M_PER_S * gaps_s + TELEPORT_SLACK_M
        for trip in np.split(np.arange(len(track)), np.flatnonzero(away) + 1):
            start, end = times_s[trip[[0, -1]]] / step_s
            if (count := count + end - start) > MAX_ROWS_IN_MEMORY:
                raise _too_large(path, why)
            steps_s = np.arange(np.ceil(start - 1e-6), np.floor(end + 1e-6) + 1) * step_s
            between = np.full((len(steps_s), 5), np.nan)
            for column in (X, Y, Z):
                between[:, column] = np.interp(steps_s, times_s[trip], state[trip, column])
            own = np.full(len(steps_s), track[0])
            parts.append(
                Rows((first_s + steps_s).round(6), rows.ids[own], rows.types[own], between)
            )
    even = Rows.joined(parts)
    return MemoryReader(reader, even, even.time_s), step_s
