"""What the readers of all trace formats offer."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from cosim.files import ShowShare
from cosim.traffic.snapshot import Frame
from cosim.traffic.traces.rows import Rows
from optimizer.arrays import BoolArray, FloatArray

Wanted = Callable[[FloatArray], BoolArray]  # of time stamps
Warn = Callable[[str], None]

STATE_NAMES = ("x", "y", "speed", "angle", "z")  # of the columns of `Frame.state`
NO_POSITIONS = "record them with SUMO's --fcd-output.attributes x,y,speed,angle"
REPEATED_STAMPS = "if SUMO rounded the times, record again with --precision 2 or more"
PERSON_WORD = re.compile(r"(?<![a-z])(ped|pedestrian|person|walker)s?(?![a-z])", re.IGNORECASE)
LEFT_OUT_STEPS = 1.5  # Between one step and two: a longer gap has left a step out.


class Stamps(NamedTuple):
    """A block of a trace's time stamps, and what reading it has shown."""

    times_s: FloatArray
    has_empty_steps: bool = False  # The file writes a step even if it has no vehicle.
    is_cut_off: bool = False  # The file ends early, and this block has its last whole step.


@dataclass(frozen=True)
class Traits:
    """What a file's head says of it."""

    lonlat_hint: bool | None = None
    from_sumo: bool = False  # so its units are metres and seconds
    may_hold_persons: bool = False  # that nothing in their rows tells from vehicles
    has_times_of_day: bool = False
    counts_frames: bool = False  # and nothing says how long one is


class Reader(Protocol):
    """Reads in two passes: first all time stamps, then the vehicles of chosen steps only."""

    def stamps(self, show: ShowShare) -> Iterator[Stamps]:
        """In file order. A stamp may repeat."""

    def rows(self, wanted: Wanted) -> Iterator[Rows]:
        """The vehicles of the wanted steps, in file order."""

    def frames(self, wanted: Wanted) -> Iterator[Frame]:
        """The wanted steps in time order. Those without a vehicle may be left out."""


def every_step(times_s: FloatArray) -> BoolArray:
    return np.ones(len(times_s), dtype=bool)
