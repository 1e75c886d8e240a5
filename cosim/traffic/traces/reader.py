"""What the readers of all trace formats offer: time stamps, rows as arrays, and frames."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from cosim.files import ShowShare
from cosim.traffic.snapshot import Frame
from optimizer.arrays import BoolArray, FloatArray, IntArray

Counts = Callable[[FloatArray], BoolArray]  # of time stamps
Warn = Callable[[str], None]

STATE_NAMES = ("x", "y", "speed", "angle", "z")  # of the columns of `Frame.state`
NO_POSITIONS = "record them with SUMO's --fcd-output.attributes x,y,speed,angle"
REPEATED_STAMPS = "if SUMO rounded the times, record again with --precision 2 or more"
PERSON_WORD = re.compile(r"(?<![a-z])(ped|pedestrian|person|walker)s?(?![a-z])", re.IGNORECASE)
LEFT_OUT_STEPS = 1.5  # Between one step and two: a longer gap has left a step out.


@dataclass(frozen=True)
class Rows:
    """Vehicles at any number of steps, in any order."""

    time_s: FloatArray
    ids: NDArray[np.object_]
    types: NDArray[np.object_]
    state: FloatArray  # as in `Frame`

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        return cls(
            *(np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0]))
        )

    @classmethod
    def of_frame(cls, frame: Frame) -> "Rows":
        names = (np.array(values, dtype=object) for values in (frame.ids, frame.types))
        return cls(np.full(len(frame.ids), frame.time_s), next(names), next(names), frame.state)

    def take(self, chosen: IntArray | BoolArray | slice) -> "Rows":
        return Rows(*(values[chosen] for values in vars(self).values()))

    def tracks(self) -> list[IntArray]:
        """Each vehicle's rows, in their order."""
        numbers: dict[str, int] = {}
        vehicle = np.array([numbers.setdefault(name, len(numbers)) for name in self.ids], dtype=int)
        return np.split(np.argsort(vehicle, kind="stable"), np.cumsum(np.bincount(vehicle))[:-1])

    def frames(self) -> Iterator[Frame]:
        """Of rows in time order."""
        starts = np.flatnonzero(np.diff(self.time_s, prepend=-np.inf)).tolist()
        for start, end in zip(starts, [*starts[1:], len(self.time_s)], strict=False):
            step = self.take(slice(start, end))
            yield Frame(float(step.time_s[0]), step.ids.tolist(), step.types.tolist(), step.state)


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

    def rows(self, wanted: Counts) -> Iterator[Rows]:
        """The vehicles of the wanted steps, in file order."""

    def frames(self, wanted: Counts) -> Iterator[Frame]:
        """The wanted steps in time order. Those without a vehicle may be left out."""


def every_step(times_s: FloatArray) -> BoolArray:
    return np.ones(len(times_s), dtype=bool)
