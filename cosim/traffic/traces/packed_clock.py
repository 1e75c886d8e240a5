"""Telling clock times that are written as numbers, 081559, from seconds."""

from collections.abc import Iterable

import numpy as np

from cosim.traffic.traces.time_text import unpack_clock

_TELLING_STAMPS = 20_000  # Over a minute of them, even at 100 a second.
_LONGEST_USUAL_GAP = 3  # times the median, for fixes that come unevenly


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
