"""Each vehicle's own task: its class, drawn from `task.classes`, and what follows from that.

The draw is a hash of the seed, the vehicle's id and the time, not a stream of random numbers. So a
task's class does not depend on the other vehicles, on their order, or on whether the traffic comes
through TraCI or from a trace.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from zlib import crc32

import numpy as np

from cosim.config.task_keys import TaskKeys
from cosim.errors import quoted, suggestion
from cosim.traffic.snapshot import Frame
from cosim.traffic.traces.excerpt import as_stored
from optimizer.arrays import BoolArray, FloatArray, IntArray, splitmix

NO_CLASS = -1  # in place of a class's number, for a task that is as in `task.*`

_MOST_SUGGESTED_FROM = 1000  # vehicle types; comparing with more would be slow


@dataclass(frozen=True)
class Tasks:
    """A task for each vehicle. Every array has the shape (tasks,)."""

    keys: TaskKeys
    class_number: IntArray  # the place in `keys.classes`, or `NO_CLASS`

    @property
    def deadline_s(self) -> FloatArray:
        return self._each("deadline_s")

    @property
    def size_bits(self) -> FloatArray:
        return self._each("upload_bits")

    @property
    def workload_gflop(self) -> FloatArray:
        return self._each("workload_gflop")

    @property
    def compute_s(self) -> FloatArray:
        """On a server."""
        return self._each("compute_s")

    @property
    def window_s(self) -> FloatArray:
        """The time left for the upload."""
        return self._each("window_s")

    @property
    def completion_probability(self) -> FloatArray:
        """η, from which on a link is feasible."""
        return self._each("completion_probability")

    def keys_of(self, task: int) -> TaskKeys:
        """One task's values, as the keys of a run in which every task is like it."""
        return self._kinds[int(self.class_number[task])]

    def class_names(self) -> list[str | None]:
        """None for a task that has no class."""
        names = [*(each.name for each in self.keys.classes), None]
        return [names[number] for number in self.class_number.tolist()]

    def class_column(self) -> dict[str, list[str | None]]:
        """What a table of these tasks gains: `class`, or nothing if there are no classes."""
        return {"class": self.class_names()} if self.keys.classes else {}

    def result_fields(self, assigned: BoolArray) -> dict[str, Any]:
        """What a result gains: `classes`, or nothing if there are none.

        A class's `share` is the part of its tasks that is `assigned`, and None if it has no task.
        """
        classes = {}
        for number, each in enumerate(self.keys.classes):
            own = self.class_number == number
            vehicles, served = int(own.sum()), int(assigned[own].sum())
            share = served / vehicles if vehicles else None
            classes[each.name] = {"vehicles": vehicles, "assigned": served, "share": share}
        return {"classes": classes} if classes else {}

    @cached_property
    def _kinds(self) -> list[TaskKeys]:
        """Indexed by a class's number. `NO_CLASS` picks the last."""
        return [self.keys.of_class(each) for each in (*self.keys.classes, None)]

    def _each(self, name: str) -> FloatArray:
        values = np.array([getattr(kind, name) for kind in self._kinds], np.float64)
        return values[self.class_number]


def draw_tasks(
    keys: TaskKeys, seed: int, frames: Sequence[Frame], times_s: FloatArray | None = None
) -> Tasks:
    """The task of each vehicle in these frames, in their order.

    Its class is one of those that take the vehicle's type, in proportion to their shares.
    `times_s` is each task's own time, if that is not the time of its frame.
    """
    counts = [len(frame.ids) for frame in frames]
    if not keys.classes or not sum(counts):
        return Tasks(keys, np.full(sum(counts), NO_CLASS))
    numbers: dict[str, int] = {}
    types = [kind for frame in frames for kind in frame.declared_types()]
    type_number = [numbers.setdefault(kind, len(numbers)) for kind in types]
    shares = [[each.share * each.takes(kind) for each in keys.classes] for kind in numbers]
    running = np.cumsum(shares, axis=1)  # (vehicle types, classes)
    total = running[type_number, -1]
    ids = [name for frame in frames for name in frame.ids]
    if times_s is None:
        times_s = np.repeat([frame.time_s for frame in frames], counts)
    drawn = total * _uniform(seed, ids, times_s)
    rows, passed = np.array(type_number), np.zeros(len(ids), np.int64)
    for column in running.T:
        passed += column[rows] <= drawn
    return Tasks(keys, np.where(total > 0, passed, NO_CLASS))


def _uniform(seed: int, ids: Sequence[str], times_s: FloatArray) -> FloatArray:
    """In [0, 1). Stored folders replay to the same classes only while this stays as it is."""
    checksum = {name: crc32(as_stored(name).encode(errors="replace")) for name in set(ids)}
    state = np.array([checksum[name] for name in ids], np.uint64)
    milliseconds = np.rint(times_s * 1000).astype(np.int64).view(np.uint64)  # SUMO's resolution
    state = splitmix(splitmix(state | np.uint64(seed << 32)) ^ milliseconds)
    return (state >> np.uint64(11)) / 2.0**53


def one_or_each(values: FloatArray) -> float | FloatArray:
    """One number if all tasks agree, which the models score faster than an array."""
    return float(values[0]) if len(values) and (values == values[0]).all() else values


def class_warnings(tasks: Tasks, frames: Sequence[Frame]) -> list[str]:
    """About classes that no vehicle of `frames` got, cannot complete, or misspell a type."""
    keys, warnings = tasks.keys, []
    if not keys.classes:
        return []
    present = sorted({kind for frame in frames for kind in frame.declared_types()})
    named = {kind for each in keys.classes for kind in each.vehicle_types or ()}
    unnamed = [kind for kind in present[:_MOST_SUGGESTED_FROM] if kind not in named]
    for number, each in enumerate(keys.classes):
        opening, own = f"task.classes: {quoted(each.name)}", keys.of_class(each)
        if not (tasks.class_number == number).any():
            warnings.append(f"{opening} got no vehicle; {_why_none(each.vehicle_types, present)}")
        else:  # A type may well be absent, but hardly beside a similar one that no class names.
            for kind in each.vehicle_types or ():
                if kind not in present and (hint := suggestion(kind, unnamed)):
                    warnings.append(
                        f"{opening} takes {quoted(kind)}, but no vehicle has this type{hint}"
                    )
        if not own.window_s:
            warnings.append(
                f"{opening} has no time to upload, so none of its tasks completes on a server: "
                f"computing takes {own.compute_s:g} s, and its deadline is {own.deadline_s:g} s"
            )
    return warnings


def _why_none(wanted: Sequence[str] | None, present: Sequence[str]) -> str:
    if wanted is None or set(wanted) & set(present):
        return "its share is too small for this number of tasks"
    if not any(present):
        return "the traffic records no vehicle types"
    hint = suggestion(wanted[0], present[:_MOST_SUGGESTED_FROM])
    return f"it takes the types {quoted(wanted)}, and there are {quoted(present, 200)}{hint}"
