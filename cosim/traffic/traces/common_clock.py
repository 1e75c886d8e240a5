"""Vehicles that report on clocks of their own, put on one."""

from pathlib import Path

import numpy as np

from cosim.errors import InputError
from cosim.limits import MAX_ROWS_IN_MEMORY
from cosim.traffic.snapshot import TELEPORT_SLACK_M, TELEPORT_SPEED_M_PER_S, X, Y, Z
from cosim.traffic.traces.clean_reader import there_twice
from cosim.traffic.traces.memory_reader import MemoryReader, all_rows, too_large
from cosim.traffic.traces.reader import Reader, Stamps
from cosim.traffic.traces.rows import Rows
from optimizer.arrays import IntArray

_BRIDGED_PERIODS = 2.5  # A longer silence of a vehicle means that it was away.
_SHORTEST_STEP_S = 0.001  # SUMO's own
_METRES_PER_DEGREE = 1e5  # roughly, which is enough to tell a teleport
_ON_A_STEP = 1e-6  # of a step, for times that were rounded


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
