"""A trace's rows as arrays."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cosim.traffic.snapshot import Frame
from optimizer.arrays import BoolArray, FloatArray, IntArray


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
