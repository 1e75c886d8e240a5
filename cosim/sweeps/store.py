"""The finished points of a sweep, on disk, so that a second start resumes."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.observer import Observer
from cosim.storage.formats import FORMAT_VERSION, POINT_INDEX, listed_points
from cosim.storage.outputs import OutputFolder
from cosim.storage.staging import check_writable, listed_files, recover, writing_to
from cosim.storage.writers import read_record, write_json
from cosim.sweeps.points import Point, digest

_FROM_THE_FIRST_RELEASE = (
    "points are reused from cosim's first release, which misread some inputs: traces in other "
    "units or clocks, mesoscopic runs and car parks; if your inputs are of these kinds, repeat "
    "the sweep with a new --out"
)


def default_folder(points: Sequence[Point]) -> Path:
    """Named after the points, so that the same command finds it again."""
    own, stamped = (
        Path("runs", f"sweep-{digest(keys)[:8]}")
        for keys in ([point.key for point in points], [point.stamped_key for point in points])
    )
    if own.exists():
        return own
    keys = [point.key for point in points]
    # A folder that the first release named keeps that name.
    resumed = (path for path in sorted(own.parent.glob("sweep-*")) if listed_points(path) == keys)
    return stamped if stamped.exists() else next(resumed, own)


class PointStore:
    """A folder takes the same points again, or those and more. Any others need `overwrite`.

    Points are only ever added, so an earlier result stays as it is until `results` replaces it.
    """

    def __init__(
        self,
        path: Path,
        points: Sequence[Point],
        names: Sequence[str],
        *,
        overwrite: bool,
        inputs: Iterable[Path] = (),
    ) -> None:
        check_writable(path)
        recover(path)
        earlier = listed_points(path)
        known = {key for point in points for key in (point.key, point.stamped_key)}
        resumes = earlier is not None and known.issuperset(earlier)
        if earlier is not None and not resumes and not overwrite:
            raise InputError(
                f"{path}: holds the results of other settings or input files; pass --overwrite, "
                "or another --out"
            )
        self.folder = OutputFolder(
            path, [*names, POINT_INDEX], overwrite=overwrite or resumes, inputs=inputs
        )
        self._points = (path / POINT_INDEX).parent
        self._index = {"format_version": FORMAT_VERSION, "points": [point.key for point in points]}
        # Beside another command's result, an index would let a second start replace that unasked.
        if earlier is None and not listed_files(path):
            with writing_to(path):
                self._write_index(path)

    def load(self, point: Point) -> dict[str, Any] | None:
        if stored := self._read(point.key):
            return stored
        stored = self._read(point.stamped_key)
        if stored is None:
            return None
        # That key does not cover included files and loaded states, so their age must vouch.
        stored_ns = (self._points / f"{point.stamped_key}.json").stat().st_mtime_ns
        covered = {file.resolve() for file in point.inputs.stamped}
        others = (file for file in point.inputs.files if file.resolve() not in covered)
        if any(file.stat().st_mtime_ns > stored_ns for file in others):
            return None
        stored["warnings"] = [*stored.get("warnings", []), _FROM_THE_FIRST_RELEASE]
        self.save(point, stored)
        return stored

    def save(self, point: Point, score: dict[str, Any]) -> None:
        record = {"format_version": FORMAT_VERSION, "point": point.label, **score}
        with writing_to(self._points):
            self._points.mkdir(parents=True, exist_ok=True)
            write_json(self._points / f"{point.key}.json", record)

    @contextmanager
    def results(self, observer: Observer) -> Iterator[Path]:
        """Where to write the tables and figures of the points."""
        with self.folder.staging(observer) as staging:
            yield staging
            self._write_index(staging)

    def _read(self, key: str) -> dict[str, Any] | None:
        stored = read_record(self._points / f"{key}.json")
        return stored if stored.get("format_version") == FORMAT_VERSION else None

    def _write_index(self, folder: Path) -> None:
        (folder / POINT_INDEX).parent.mkdir(parents=True, exist_ok=True)
        write_json(folder / POINT_INDEX, self._index)
