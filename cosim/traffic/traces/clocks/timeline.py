"""What a trace's time stamps show: its span, its step, its pauses and where it passes midnight."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cosim.files import ShowShare
from cosim.traffic.traces.clocks.spelling import DAY_S
from cosim.traffic.traces.reader import Reader, Rows
from optimizer.arrays import FloatArray

_SHORTEST_PAUSE_S = 30.0  # Shorter ones are common on any quiet road.
_PAUSES_KEPT = 256  # the longest; a pause a night for most of a year
_MOST_GAP_LENGTHS = 256  # A clock with more different gaps than this is not an even one.
_ROUNDING_US = 2  # Both ends of a gap are rounded to the microsecond, as with frames of 1/30 s.
_STRAY_SHARE = 0.05  # of the stamps, at most, at either end
_STRAY_SPANS = 10  # Strays are this many times the span of the rest away from it, and over a day.

_NEAR_MIDNIGHT_S = 600.0  # A log that runs through midnight has stamps this near on both sides.
_HALF_A_DAY_S = DAY_S / 2


class Pause(NamedTuple):
    """A stretch with no stamp."""

    from_s: float
    to_s: float
    stamps_before: int

    @property
    def length_s(self) -> float:
        return self.to_s - self.from_s


@dataclass(frozen=True)
class Timeline:
    first_s: float
    last_s: float
    step_s: float  # the shortest gap between stamps
    is_even: bool  # every gap is a whole number of steps
    stamps: int
    pauses: list[Pause]  # in time order
    has_empty_steps: bool
    is_cut_off: bool

    def without_strays(self) -> tuple[float, float]:
        """The span without a few stamps far from the rest, as from a clock that was not yet set."""
        few = max(1, _STRAY_SHARE * self.stamps)
        long = [pause for pause in self.pauses if pause.length_s > DAY_S]
        early = [p for p in long if p.stamps_before <= few < self.stamps - p.stamps_before]
        late = [p for p in long if self.stamps - p.stamps_before <= few < p.stamps_before]
        span_s = (late[0].from_s if late else self.last_s) - (
            early[-1].to_s if early else self.first_s
        )
        far_s = _STRAY_SPANS * span_s
        return (
            max((p.to_s for p in early if p.length_s > far_s), default=self.first_s),
            min((p.from_s for p in late if p.length_s > far_s), default=self.last_s),
        )


def read_timeline(reader: Reader, show: ShowShare) -> Timeline | None:
    """None if the stamps are out of order. Memory does not grow with the trace's length."""
    first_s, previous_s, count = None, np.empty(0), 0
    shortest_us, divisor_us = np.iinfo(np.int64).max, 0
    gap_counts, pauses = Counter[int](), list[Pause]()
    has_empty_steps = is_cut_off = False
    for block in reader.stamps(show):
        has_empty_steps |= block.has_empty_steps
        is_cut_off |= block.is_cut_off
        if not len(block.times_s):
            continue
        first_s = float(block.times_s[0]) if first_s is None else first_s
        times_s = np.concatenate([previous_s, block.times_s])
        gaps_us = np.round(np.diff(times_s) * 1e6).astype(np.int64)
        least_us, most_us = int(gaps_us.min(initial=shortest_us)), int(gaps_us.max(initial=0))
        if least_us < 0:
            return None
        if least_us == most_us:  # the usual block, which has to be quick
            lengths_us, counts = [least_us], [len(gaps_us)]
        else:
            lengths_us, counts = (each.tolist() for each in np.unique(gaps_us, return_counts=True))
        shortest_us = min([shortest_us, *filter(None, lengths_us)])
        divisor_us = math.gcd(divisor_us, *lengths_us)
        if len(gap_counts) <= _MOST_GAP_LENGTHS:
            gap_counts.update(dict(zip(lengths_us, counts, strict=True)))
        if most_us >= _SHORTEST_PAUSE_S * 1e6:
            for gap in np.flatnonzero(gaps_us >= _SHORTEST_PAUSE_S * 1e6).tolist():
                pauses.append(Pause(float(times_s[gap]), float(times_s[gap + 1]), count + gap + 1))
            pauses = sorted(pauses, key=lambda pause: -pause.length_s)[:_PAUSES_KEPT]
        previous_s, count = times_s[-1:], count + len(gaps_us)
    step_s, is_even = (shortest_us / 1e6, shortest_us == divisor_us) if divisor_us else (1.0, True)
    if not is_even and (rounded_s := _rounded_step_s(gap_counts, shortest_us)):
        step_s, is_even = rounded_s, True
    last_s = float(previous_s[0]) if len(previous_s) else 0.0
    return Timeline(
        first_s or 0.0,
        last_s,
        step_s,
        is_even,
        count + 1,
        sorted(pauses),
        has_empty_steps,
        is_cut_off,
    )


def _rounded_step_s(gap_counts: Counter[int], shortest_us: int) -> float | None:
    """The step of a clock that is even but for its rounding."""
    if len(gap_counts) > _MOST_GAP_LENGTHS or shortest_us < 1000 * _ROUNDING_US:
        return None
    gaps_us, counts = np.array(list(gap_counts.items())).T
    single = np.abs(gaps_us - shortest_us) <= _ROUNDING_US
    steps = np.round(gaps_us / np.average(gaps_us[single], weights=counts[single]))
    step_us = float(gaps_us @ counts / (steps @ counts))
    return step_us / 1e6 if (np.abs(gaps_us - steps * step_us) <= _ROUNDING_US).all() else None


def _touches_midnight(first_s: float, last_s: float) -> bool:
    return first_s < _NEAR_MIDNIGHT_S and DAY_S - _NEAR_MIDNIGHT_S < last_s < DAY_S


def starts_after_midnight(timeline: Timeline) -> bool:
    """Whether times that are in order are a night that was sorted by the clock's reading."""
    return _touches_midnight(timeline.first_s, timeline.last_s) and any(
        pause.length_s > _HALF_A_DAY_S for pause in timeline.pauses
    )


def past_midnight(
    rows: Rows, stamps_s: FloatArray, *, has_times_of_day: bool
) -> tuple[Rows, FloatArray]:
    """Rows and stamps, both in file order, with a day added for each midnight before them."""
    if not len(rows.time_s) or stamps_s.max() >= DAY_S:
        return rows, stamps_s
    touches = _touches_midnight(stamps_s.min(), stamps_s.max())
    if (touches or has_times_of_day) and _runs_day_after_day(rows):
        times_s, later_s = _unwrapped(rows.time_s), _unwrapped(stamps_s)
        agree = later_s[-1] // DAY_S == times_s[-1] // DAY_S
        return replace(rows, time_s=times_s), later_s if agree else times_s
    # In any other order, one night can be told: it starts after the hours that have no stamp.
    ordered_s = np.unique(stamps_s)
    gaps_s = np.diff(ordered_s)
    if not touches or gaps_s.max() <= _HALF_A_DAY_S:
        return rows, stamps_s
    end_s = ordered_s[gaps_s.argmax()]
    times_s, stamps_s = ((t + DAY_S * (t <= end_s)).round(6) for t in (rows.time_s, stamps_s))
    return replace(rows, time_s=times_s), stamps_s


def _runs_day_after_day(rows: Rows) -> bool:
    """Time goes back only by most of a day, and not because another vehicle's rows begin."""
    gaps_s = np.diff(rows.time_s)
    back = gaps_s < 0
    if not back.any() or (gaps_s[back] > -_HALF_A_DAY_S).any():
        return False
    if (gaps_s > DAY_S - 2 * _NEAR_MIDNIGHT_S).any():
        return False  # back across the same midnight
    changes = np.count_nonzero(rows.ids[1:] != rows.ids[:-1])
    return not 0 < changes == len(set(rows.ids.tolist())) - 1


def _unwrapped(times_s: FloatArray) -> FloatArray:
    midnights = np.cumsum(np.diff(times_s, prepend=times_s[0]) < -_HALF_A_DAY_S)
    return np.asarray((times_s + DAY_S * midnights).round(6))
