"""What the readers of all trace formats offer."""

import math
import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from typing import Protocol

import numpy as np

from cosim.traffic.snapshot import Frame
from cosim.traffic.traces.rows import Rows
from optimizer.arrays import BoolArray, FloatArray

Wanted = Callable[[FloatArray], BoolArray]  # of time stamps

MAX_TIME_S = 1e11
STATE_NAMES = ("x", "y", "speed", "angle", "z")  # of the columns of `Frame.state`
NO_POSITIONS = "record them with SUMO's --fcd-output.attributes x,y,speed,angle"
REPEATED_STAMPS = "if SUMO rounded the times, record again with --precision 2 or more"
_CLOCK_TIME = re.compile(r"(?:(\d{1,6}):)?(\d{1,6}):([0-5]?\d):([0-5]?\d(?:[.,]\d*)?)", re.ASCII)
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d")


class Reader(Protocol):
    """Reads in two passes: first all time stamps, then the vehicles of chosen steps only."""

    lonlat_hint: bool | None  # what the file says of its coordinates, if anything
    cut_short: bool  # known after `times`
    has_empty_steps: bool  # known after `times`
    notes: list[str]  # doubts for the user

    def times(self) -> Iterator[FloatArray]:
        """The time stamps in file order, in blocks. A stamp may repeat."""

    def rows(self, wanted: Wanted) -> Iterator[Rows]:
        """The vehicles of the wanted steps, in file order."""

    def frames(self, wanted: Wanted) -> Iterator[Frame]:
        """The wanted steps in time order. Those without a vehicle may be left out."""


def every_step(times_s: FloatArray) -> BoolArray:
    return np.ones(len(times_s), dtype=bool)


def parse_time(text: str, number: Callable[[str], float] = float) -> float:
    """Seconds from a number, [D:]HH:MM:SS.ss or an ISO date and time. Raises ValueError."""
    if ":" not in text:
        seconds = number(text)
    elif clock := _CLOCK_TIME.fullmatch(text.strip()):
        days, hours, minutes = (int(part or 0) for part in clock.groups()[:3])
        seconds = ((days * 24 + hours) * 60 + minutes) * 60 + float(clock[4].replace(",", "."))
    elif _ISO_TIME.match(text.strip()):
        moment = datetime.fromisoformat(text.strip())
        seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    else:
        raise ValueError(text)
    if not (math.isfinite(seconds) and 0 <= seconds <= MAX_TIME_S):
        raise ValueError(text)
    return round(seconds, 6)


def time_fault(text: str) -> str:
    return f"{text} is not a time; write seconds from 0 up, HH:MM:SS.ss, or an ISO date and time"
