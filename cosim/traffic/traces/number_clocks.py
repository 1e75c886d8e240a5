"""Telling clocks and dates that are written as numbers, 081559 or 46095.344, from seconds."""

from collections.abc import Callable, Iterable

import numpy as np

from cosim.traffic.traces.time_text import DAY_S, SPREADSHEET_1970, unpack_clock

_TELLING_STAMPS = 20_000  # Over a minute of them, even at 100 a second.
_LONGEST_USUAL_GAP = 3  # times the median, for fixes that come unevenly
_SPREADSHEET_DAYS = (34_700, 73_000)  # 1995 to 2100
_FASTEST_STEP_S = 0.00099  # SUMO's shortest is a millisecond; as a day's share, this is 86 s.
_DAY_ROUNDING_S = 0.05  # Six decimals of a day are 0.043 s off at most.


def spreadsheet_days(numbers: list[float]) -> Callable[[float], float] | None:
    """What gives their Unix times, if they follow each other too closely to be seconds."""
    days = np.unique(numbers)
    days = days[(_SPREADSHEET_DAYS[0] < days) & (days < _SPREADSHEET_DAYS[1])]
    if len(days) <= max(1, len(numbers) / 2) or np.median(np.diff(days)) > _FASTEST_STEP_S:
        return None
    are_whole = (np.abs(days * DAY_S - (days * DAY_S).round()) < _DAY_ROUNDING_S).all()
    return lambda day: round((day - SPREADSHEET_1970) * DAY_S, 0 if are_whole else 3)


def looks_like_hhmmss(blocks: Iterable[list[float]]) -> bool:
    """Every number is a valid clock time, and minutes turn over as quickly as seconds do.

    Seconds show themselves within a minute, by a 60, so this reads little of most files.
    """
    seconds_of: dict[float, float] = {}
    try:
        for numbers in blocks:
            seconds_of.update((number, unpack_clock(number)) for number in numbers)
            if len(seconds_of) > _TELLING_STAMPS:
                break
    except ValueError:
        return False
    numbers_in_order, clock_s = np.array(sorted(seconds_of.items())).reshape(-1, 2).T
    turns = np.diff(numbers_in_order // 100) > 0
    if turns.all() or not turns.any():
        return False
    usual_s = np.median(np.diff(clock_s)[~turns])
    as_clock = np.median(np.diff(clock_s)[turns]) / usual_s
    as_seconds = np.median(np.diff(numbers_in_order)[turns]) / usual_s
    return bool(as_clock <= _LONGEST_USUAL_GAP and abs(np.log(as_clock)) < abs(np.log(as_seconds)))
