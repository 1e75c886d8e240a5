"""What a trace's time stamps and first steps show about how it was recorded."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from cosim.errors import InputError, quoted
from cosim.traffic.snapshot import ANGLE, SPEED, Frame
from cosim.traffic.traces.in_memory import tracks_of
from cosim.traffic.traces.reader import REPEATED_STAMPS, Reader
from cosim.traffic.traces.rows import Rows
from optimizer.arrays import FloatArray

_PROBE_ROWS = 20_000
_MAX_PROBE_ROWS = 400_000
# Degrees a second: 100 m/s even at 70° north, yet far too slow to be driving in metres.
_MAX_DEGREES_PER_S = 0.003


@dataclass(frozen=True)
class Timeline:
    first_s: float
    last_s: float
    step_s: float  # the shortest gap between stamps
    is_even: bool  # every gap is a whole number of steps


def read_timeline(reader: Reader, on_block: Callable[[], None]) -> Timeline | None:
    """None if the stamps are out of order. Memory does not grow with the trace's length."""
    first_s, previous_s = None, np.empty(0)
    shortest_us, divisor_us = np.iinfo(np.int64).max, 0
    for block in reader.times():
        on_block()
        if not len(block):
            continue
        first_s = float(block[0]) if first_s is None else first_s
        gaps_us = np.round(np.diff(np.concatenate([previous_s, block])) * 1e6).astype(np.int64)
        if (gaps_us < 0).any():
            return None
        shortest_us = int(gaps_us[gaps_us > 0].min(initial=shortest_us))
        divisor_us, previous_s = int(np.gcd.reduce(gaps_us, initial=divisor_us)), block[-1:]
    if first_s is None or not divisor_us:
        return Timeline(first_s or 0.0, first_s or 0.0, 1.0, True)
    return Timeline(first_s, float(previous_s[0]), shortest_us / 1e6, shortest_us == divisor_us)


def check_ids(frame: Frame, path: Path) -> Frame:
    if len(set(frame.ids)) < len(frame.ids):
        ordered = sorted(frame.ids)
        twice = next(a for a, b in pairwise(ordered) if a == b)
        raise InputError(
            f"{path}: vehicle {quoted(twice)} is there twice at {frame.time_s:.12g} s; "
            f"{REPEATED_STAMPS}"
        )
    return frame


class Probe:
    """The first rows of a trace, and each vehicle's moves from one of its rows to the next."""

    def __init__(self, frames: Iterable[Frame], path: Path) -> None:
        parts, count, moved = [], 0, False
        for frame in frames:
            if not frame.ids:
                continue
            parts.append(Rows.of_frame(check_ids(frame, path)))
            count += len(frame.ids)
            if not moved and len(parts) > 1:
                before = parts[-2]
                moved = bool(
                    (np.abs(frame.state_of(before.ids.tolist()) - before.state)[:, :2] > 0).any()
                )
            if len(parts) > 2 and count >= (_PROBE_ROWS if moved else _MAX_PROBE_ROWS):
                break
        if not parts:
            raise InputError(f"{path}: the trace holds no vehicles")
        self.rows = Rows.joined(parts)
        self._tracks = tracks_of(self.rows)
        self._start = np.concatenate([track[:-1] for track in self._tracks])
        self._end = np.concatenate([track[1:] for track in self._tracks])
        self._gap_s = self.rows.time_s[self._end] - self.rows.time_s[self._start]

    def _velocity(self, xy: FloatArray) -> FloatArray:
        return np.asarray((xy[self._end] - xy[self._start]) / self._gap_s[:, None])

    def has_own_clocks(self, step_s: float) -> bool:
        """Whether some vehicles are never recorded at two steps in a row."""
        times_s = self.rows.time_s
        sparse = [
            np.diff(times_s[track]).min() > 1.5 * step_s for track in self._tracks if len(track) > 2
        ]
        return sum(sparse) > 0.02 * len(sparse)

    def is_lonlat(self, hint: bool | None) -> bool:
        """By how fast the coordinates change. SUMO's flag is no proof: it is set for metres too."""
        xy = self.rows.state[:, :2]
        if hint is False or (np.abs(xy) > (180, 90)).any():
            return False
        rate = np.hypot(*self._velocity(xy).T)
        if rate.any():
            return bool(
                np.quantile(rate, 0.99) < _MAX_DEGREES_PER_S and np.ptp(xy, axis=0).max() < 3
            )
        return bool(hint or (len(rate) and (self.rows.state[:, SPEED] > 1).any()))

    def motion_disagrees(self, xy_m: FloatArray) -> bool:
        """Whether the recorded speeds or angles contradict the positions, as with other units."""
        velocity = self._velocity(xy_m)
        speed = np.hypot(*velocity.T)
        telling = (speed > 2) & (self._gap_s <= 2)
        if telling.sum() < 10:
            return False
        recorded = self.rows.state[self._end[telling]]
        heading_deg = np.degrees(np.arctan2(*velocity[telling].T))
        wrong_speed = np.abs(recorded[:, SPEED] / speed[telling] - 1) > 0.5
        wrong_angle = np.abs((recorded[:, ANGLE] - heading_deg + 180) % 360 - 180) > 45
        return bool(wrong_speed.mean() > 0.5 or wrong_angle.mean() > 0.4)

    def resolution(self) -> float:
        """The coarsest power of ten, from 1 down, of which all coordinates are multiples."""
        xy = self.rows.state[:, :2]
        return next((10.0**-d for d in range(7) if np.abs(xy - xy.round(d)).max() < 1e-9), 0.0)
