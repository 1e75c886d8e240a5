"""Times of day that run past midnight."""

from dataclasses import replace

import numpy as np

from cosim.traffic.traces.rows import Rows
from cosim.traffic.traces.time_text import DAY_S
from cosim.traffic.traces.timeline import Timeline
from optimizer.arrays import FloatArray

_NEAR_MIDNIGHT_S = 600.0  # A log that runs through midnight has stamps this near on both sides.
_HALF_A_DAY_S = DAY_S / 2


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
