"""The finished points of a sweep, on disk, so that a second start resumes."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.storage.documents import write_json
from cosim.storage.folder import check_writable
from cosim.storage.formats import FORMAT_VERSION
from cosim.sweeps.points import Point


class PointStore:
    """A folder takes the same points again, or those and more. Any others need `overwrite`."""

    def __init__(self, folder: Path, points: Sequence[Point], *, overwrite: bool) -> None:
        check_writable(folder)
        self._folder, keys = folder / "points", [point.key for point in points]
        index = self._folder / "index.json"
        earlier = _read(index).get("points", [])
        is_foreign = not index.exists() and any(
            (folder / name).exists() for name in ("result.json", "sweep.csv", "index.html")
        )
        if not overwrite and (is_foreign or not set(earlier) <= set(keys)):
            raise InputError(
                f"{folder}: holds the results of other settings or input files; pass --overwrite, "
                "or another --out"
            )
        self._folder.mkdir(parents=True, exist_ok=True)
        write_json(index, {"format_version": FORMAT_VERSION, "points": keys})

    def load(self, point: Point) -> dict[str, Any] | None:
        stored = _read(self._folder / f"{point.key}.json")
        return stored if stored.get("format_version") == FORMAT_VERSION else None

    def save(self, point: Point, score: dict[str, Any]) -> None:
        record = {"format_version": FORMAT_VERSION, "point": point.label, **score}
        write_json(self._folder / f"{point.key}.json", record)


def _read(path: Path) -> dict[str, Any]:
    """Empty for a file that is missing, or that a power cut left unfinished."""
    try:
        stored = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return {}
    return stored if isinstance(stored, dict) else {}
