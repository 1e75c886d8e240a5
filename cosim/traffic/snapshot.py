"""What every traffic source yields. Positions are in network coordinates, in metres."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from cosim.config.traffic_keys import SamplingKeys
from cosim.limits import MAX_COORDINATE_M
from optimizer.arrays import FloatArray, IntArray

# A longer jump than this between two steps is a teleport, not driving.
TELEPORT_SPEED_M_PER_S = 100.0
TELEPORT_SLACK_M = 5.0

X, Y, SPEED, ANGLE, Z = range(5)
Size = tuple[float, float, float]  # a vehicle's length, width and height in m


@dataclass(frozen=True)
class Frame:
    """The vehicles at one step."""

    time_s: float
    ids: list[str]
    types: list[str]  # "" where unknown
    # (vehicles, 5): x m, y m, speed m/s, angle ° clockwise from +y, z m. NaN where unknown.
    state: FloatArray

    @classmethod
    def empty(cls, time_s: float) -> "Frame":
        return cls(time_s, [], [], np.empty((0, 5)))

    def take(self, rows: IntArray) -> "Frame":
        chosen = rows.tolist()
        ids, types = [self.ids[row] for row in chosen], [self.types[row] for row in chosen]
        return Frame(self.time_s, ids, types, self.state[rows])

    def within(self, centre_m: FloatArray | tuple[float, float], radius_m: float) -> "Frame":
        is_inside = np.hypot(*(self.state[:, :2] - centre_m).T) <= radius_m
        return self if is_inside.all() else self.take(np.flatnonzero(is_inside))

    def declared_types(self) -> list[str]:
        """SUMO renames the type of a vehicle that TraCI has changed, from `car` to `car@its id`."""
        if "@" not in "".join(self.types):
            return self.types
        pairs = zip(self.types, self.ids, strict=True)
        return [kind.removesuffix(f"@{name}") for kind, name in pairs]

    def of_types(self, wanted: Sequence[str] | None) -> "Frame":
        if wanted is None:
            return self
        pairs = zip(self.types, self.declared_types(), strict=True)
        return self.take(np.flatnonzero([own in wanted or kind in wanted for own, kind in pairs]))

    def state_of(self, ids: Sequence[str]) -> FloatArray:
        """The state of the named vehicles, NaN for those that are not here."""
        row_of = dict(zip(self.ids, range(len(self.ids)), strict=True))
        padded = np.concatenate([self.state, _ABSENT])
        return padded[[row_of.get(name, -1) for name in ids]]


_ABSENT = np.full((1, 5), np.nan)

# The frame at the snapshot time, then the steps that follow it through the upload window.
Snapshot = tuple[Frame, ...]


@dataclass(frozen=True)
class Clock:
    """Steps at `first_s + index · step_s`, in FCD time."""

    first_s: float
    step_s: float

    def time_s(self, index: int) -> float:
        return round(self.first_s + index * self.step_s, 6)

    def nearest(self, times_s: FloatArray | float) -> IntArray:
        """The nearest step; the later of two equally near."""
        steps = np.round(np.asarray(times_s) - self.first_s, 6) / self.step_s
        return np.asarray(np.floor(steps + 0.5 + 1e-7).astype(np.int64))

    def steps_to_cover(self, window_s: float) -> int:
        return max(1, math.ceil(window_s / self.step_s - 1e-9))


@dataclass(frozen=True)
class Watch:
    """What a source has to keep: vehicles within a circle, followed for an upload window."""

    x_m: float
    y_m: float
    radius_m: float
    window_s: float
    counts_arrivals: bool = True  # which slows a simulation without an end by a tenth

    def kept_radius_m(self, clock: Clock) -> float:
        """Wide enough for wherever a vehicle of the circle can drive in the window."""
        per_step_m = TELEPORT_SPEED_M_PER_S * clock.step_s + TELEPORT_SLACK_M
        return self.radius_m + clock.steps_to_cover(self.window_s) * per_step_m


def everywhere(window_s: float) -> Watch:
    return Watch(0, 0, 2 * MAX_COORDINATE_M, window_s)


@dataclass
class Traffic:
    snapshots: list[Snapshot]
    clock: Clock
    sampling: SamplingKeys  # with every value resolved
    last_s: float  # the last step that the source has, or that was simulated
    sumo_version: str | None = None
    arrival_rate_per_s: float | None = None  # vehicles that SUMO inserted
    # A few frames of the whole map, to say where the traffic is when the site sees none.
    elsewhere: list[Frame] = field(default_factory=list)
    # By type id, as SUMO has them. A trace holds none.
    vehicle_sizes_m: dict[str, Size] = field(default_factory=dict)


def assemble(
    frames: Mapping[int, Frame], indices: IntArray, clock: Clock, following: int
) -> list[Snapshot]:
    """A snapshot at each step index. A step that has no frame had no vehicle."""
    return [
        tuple(
            frames.get(step) or Frame.empty(clock.time_s(step))
            for step in range(i, i + following + 1)
        )
        for i in indices.tolist()
    ]


def steps_used(indices: IntArray, following: int, preceding: int = 0) -> IntArray:
    return np.unique(indices[:, None] + np.arange(-preceding, following + 1))
