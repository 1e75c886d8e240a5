"""A trace without the rows that say nothing: strays, repeats, and fixes that are none."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cosim.errors import InputError, quoted
from cosim.files import ShowShare
from cosim.traffic.snapshot import Frame
from cosim.traffic.traces.reader import REPEATED_STAMPS, Reader, Stamps, Wanted, Warn
from cosim.traffic.traces.rows import Rows
from optimizer.arrays import BoolArray, FloatArray


def there_twice(path: Path, name: str, time_s: float) -> InputError:
    return InputError(
        f"{path}: vehicle {quoted(name)} is there twice at {time_s:.12g} s, in different places, "
        f"so the times are too coarse or the id is shared; {REPEATED_STAMPS}"
    )


def is_a_fix(lonlat_deg: FloatArray) -> BoolArray:
    """A receiver that has no position yet writes 0, 0, or a value that is not on the globe."""
    return np.asarray(lonlat_deg.any(axis=1) & (np.abs(lonlat_deg) <= (180, 90)).all(axis=1))


@dataclass(frozen=True)
class CleanReader:
    """Another reader, which is in time order, from `first_s` to `last_s`."""

    source: Reader
    path: Path
    warn: Warn
    first_s: float
    last_s: float
    only_fixes: bool = False

    def _in_span(self, times_s: FloatArray) -> BoolArray:
        return (self.first_s <= times_s) & (times_s <= self.last_s)

    def stamps(self, show: ShowShare) -> Iterator[Stamps]:
        for block in self.source.stamps(show):
            yield block._replace(times_s=block.times_s[self._in_span(block.times_s)])

    def rows(self, wanted: Wanted) -> Iterator[Rows]:
        """These may still repeat."""
        for rows in self.source.rows(lambda times_s: wanted(times_s) & self._in_span(times_s)):
            yield rows.take(self._fixes(rows.state)) if self.only_fixes else rows

    def frames(self, wanted: Wanted) -> Iterator[Frame]:
        for frame in self.source.frames(lambda times_s: wanted(times_s) & self._in_span(times_s)):
            if self.only_fixes and not (fixes := self._fixes(frame.state)).all():
                frame = frame.take(np.flatnonzero(fixes))
            yield frame if len(set(frame.ids)) == len(frame.ids) else self._once_each(frame)

    def _fixes(self, state: FloatArray) -> BoolArray:
        fixes = is_a_fix(state[:, :2])
        if not fixes.all():
            self.warn(
                f"{self.path}: rows at lon/lat 0, 0 or off the globe are left out, as a receiver "
                "writes them while it has no position"
            )
        return fixes

    def _once_each(self, frame: Frame) -> Frame:
        row_of: dict[str, int] = {}
        for row, name in enumerate(frame.ids):
            if (frame.state[row_of.setdefault(name, row), :2] != frame.state[row, :2]).any():
                raise there_twice(self.path, name, frame.time_s)
        return frame.take(np.array(list(row_of.values())))
