"""The steps that a run used, as standard FCD."""

import gzip
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from xml.sax.saxutils import quoteattr

from cosim.traffic.snapshot import Snapshot
from cosim.traffic.traces.excerpt import OWN_TRACE_MARK, Excerpt

# XML cannot hold these at all, though a table's ids can.
_CONTROL_CHARACTERS = {code: f"\\x{code:02x}" for code in (*range(32), 0xFFFE, 0xFFFF)}


@lru_cache(maxsize=4096)  # Ids and types repeat from step to step.
def _attribute(text: str) -> str:
    return quoteattr(text.translate(_CONTROL_CHARACTERS))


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
