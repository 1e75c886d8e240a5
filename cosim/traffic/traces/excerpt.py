"""The trace in a run's or a plan's folder: standard FCD, of only the steps that were used.

A comment at its top says what it holds, so that a replay can warn when it needs more.
"""

import gzip
import html
import json
import math
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from cosim.config.traffic_keys import SamplingKeys
from cosim.errors import InputError, quoted
from cosim.traffic.snapshot import Snapshot, Watch
from cosim.traffic.traces.reader import Warn
from optimizer.arrays import IntArray

OWN_TRACE_MARK = "<!-- The steps that a cosim run used. Coordinates are metres. -->"
_MARK_WITHIN_BYTES = 1000  # It follows the XML declaration.
_RECORD = re.compile(rb"<!-- It holds: (.*?) -->")
_SAME_PLACE_M = 0.01  # A site in lon/lat is projected to the millimetre.
_USE_THE_SOURCE = "use the whole trace or the simulation that the run was made from"

# XML cannot hold these at all, though a table's ids can.
_CONTROL_CHARACTERS = {code: f"\\x{code:02x}" for code in (*range(32), 0xFFFE, 0xFFFF)}


def is_own_trace(head: bytes) -> bool:
    return OWN_TRACE_MARK.encode() in head[:_MARK_WITHIN_BYTES]


@dataclass(frozen=True)
class Excerpt:
    sampling: SamplingKeys  # with every value resolved
    watch: Watch
    vehicle_types: list[str] | None  # None: all

    def comment(self) -> str:
        record = {**asdict(self), "sampling": self.sampling.model_dump()}
        text = json.dumps(record).replace("--", "-\\u002d")  # A comment cannot hold two dashes.
        return f"<!-- It holds: {text} -->"

    @classmethod
    def in_head(cls, head: bytes, path: Path) -> "Excerpt | None":
        """None for a run's trace that does not say."""
        if not (found := _RECORD.search(head)):
            return None
        try:
            return TypeAdapter(cls).validate_json(found[1])
        except ValidationError:
            raise InputError(f"{path}: the comment that describes its content is damaged") from None

    def completed(self, asked: SamplingKeys) -> SamplingKeys:
        """The run's own sampling wherever no other is asked for."""
        own = self.sampling.model_dump()
        if asked.start_s is not None or asked.interval_s is not None:
            del own["instances"]  # as many as there is time for
        return SamplingKeys(**{**own, **asked.model_dump(exclude_none=True)})

    def warn_of_more(
        self, watch: Watch, vehicle_types: Sequence[str] | None, path: Path, warn: Warn
    ) -> None:
        """Of an area or of types that the run did not keep."""
        own, saved = self.watch, f"{path} was saved by a run, and holds only"
        beyond_m = math.hypot(watch.x_m - own.x_m, watch.y_m - own.y_m) + watch.radius_m
        if beyond_m > own.radius_m + _SAME_PLACE_M:
            warn(
                f"{saved} the vehicles within {own.radius_m:.0f} m of its site at ({own.x_m:.12g}, "
                f"{own.y_m:.12g}), so others are missing here; give that run's scenario.yaml as "
                f"--scenario and keep its site, or {_USE_THE_SOURCE}"
            )
        kept = self.vehicle_types
        if kept is not None and not (vehicle_types and set(vehicle_types) <= set(kept)):
            warn(f"{saved} vehicles of the types {quoted(kept)}; for others, {_USE_THE_SOURCE}")


def warn_of_missing_steps(
    held: Collection[int], snapshots: IntArray, steps: IntArray, path: Path, warn: Warn
) -> bool:
    """A run writes its empty steps too, so one that is not there is one that it did not use."""
    saved = f"{path} was saved by a run, and holds only the steps that it used"
    if missing := sum(step not in held for step in snapshots.tolist()):
        warn(
            f"{saved}; {missing} of these {len(snapshots)} snapshots fall between them and count "
            f"as an empty road. Keep the sampling of that run's scenario.yaml, or {_USE_THE_SOURCE}"
        )
    elif any(step not in held for step in steps.tolist()):
        warn(
            f"{saved}, which end before these uploads do; keep the sampling and task.deadline_s "
            f"of that run's scenario.yaml, or {_USE_THE_SOURCE}"
        )
    return bool(missing)


def as_stored(text: str) -> str:
    """An id or a type as a run's trace holds it."""
    return text if text.isprintable() else text.translate(_CONTROL_CHARACTERS)


@lru_cache(maxsize=4096)  # Ids and types repeat from step to step.
def _attribute(text: str) -> str:
    # As xml.sax.saxutils.quoteattr, whose module is slow to import.
    text = html.escape(as_stored(text), quote=False)
    if '"' in text and "'" not in text:
        return f"'{text}'"
    return '"{}"'.format(text.replace('"', "&quot;"))


def write_trace(snapshots: Iterable[Snapshot], path: Path, holds: Excerpt) -> None:
    """Numbers keep every digit, so a replay gives the same result."""
    frames = {frame.time_s: frame for snapshot in snapshots for frame in snapshot}
    comments = f"{OWN_TRACE_MARK}\n{holds.comment()}"
    with gzip.GzipFile(path, "wb", compresslevel=3, mtime=0) as file:
        file.write(f'<?xml version="1.0" encoding="UTF-8"?>\n{comments}\n<fcd-export>\n'.encode())
        for time_s, frame in sorted(frames.items()):
            lines = [f'    <timestep time="{time_s!r}"{">" if frame.ids else "/>"}']
            for name, kind, state in zip(frame.ids, frame.types, frame.state.tolist(), strict=True):
                x_m, y_m, speed, angle, _ = state
                typed = f" type={_attribute(kind)}" if kind else ""
                lines.append(
                    f'        <vehicle id={_attribute(name)} x="{x_m!r}" y="{y_m!r}" '
                    f'angle="{angle!r}"{typed} speed="{speed!r}"/>'
                )
            lines += ["    </timestep>\n" if frame.ids else ""]
            file.write("\n".join(lines).encode())
        file.write(b"</fcd-export>\n")
