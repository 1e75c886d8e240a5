"""A run's folder: complete or absent, and never in place of an earlier run unasked."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cosim.errors import InputError
from cosim.observer import Observer

# result.json is last: it is the first to go and the last to come, so it marks a whole run.
_RUN_FILES = (
    "scenario.yaml",
    "trace.fcd.xml.gz",
    "assignments.csv",
    "throughput_map.csv",
    "shared_links.csv",
    "phases.npy",
    "tasks.csv",
    "report.html",
    "result.json",
)


def check_writable(folder: Path) -> None:
    existing = next(
        path for path in (folder.absolute(), *folder.absolute().parents) if path.exists()
    )
    if not existing.is_dir():
        raise InputError(f"{folder}: cannot be a folder, as {existing} is a file")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(
            f"{folder}: no permission to write in {existing}; choose another with --out"
        )


class RunFolder:
    """Made before the work starts, so that a folder that cannot be used is refused at once."""

    def __init__(self, path: Path, *, overwrite: bool) -> None:
        self.path, self._overwrite = path, overwrite
        check_writable(path)
        if clash := self._clash():
            raise InputError(f"{path}: holds a {clash} already; pass --overwrite, or another --out")

    def _clash(self) -> str | None:
        present = (name for name in reversed(_RUN_FILES) if (self.path / name).exists())
        return None if self._overwrite else next(present, None)

    def clear(self) -> Path:
        """The folder without an earlier run's files. Any other file in it stays."""
        if clash := self._clash():
            raise InputError(f"{self.path}: another run has written a {clash} there meanwhile")
        self.path.mkdir(parents=True, exist_ok=True)
        for name in reversed(_RUN_FILES):
            (self.path / name).unlink(missing_ok=True)
        return self.path

    @contextmanager
    def staging(self, observer: Observer) -> Iterator[Path]:
        """A hidden folder to write in, which becomes the run's folder if all goes well."""
        # A folder that exists may be a mount point, which cannot be replaced by renaming.
        inside = self.path.is_dir()
        staged = (self.path if inside else self.path.parent) / f".cosim-{secrets.token_hex(4)}"
        staged.mkdir(parents=True)
        try:
            yield staged
            self._publish(staged, inside, observer)
        finally:
            shutil.rmtree(staged, ignore_errors=True)

    def _publish(self, staged: Path, inside: bool, observer: Observer) -> None:
        if not inside:
            try:
                staged.rename(self.path)
            except OSError:  # It has appeared meanwhile.
                if not self.path.is_dir():
                    raise
            else:
                return
        if self._clash():
            taken, self.path = self.path, staged.rename(self.path / staged.name.lstrip("."))
            observer.warn(f"another run has taken {taken} meanwhile; this one is in {self.path}")
            return
        self.clear()
        for name in _RUN_FILES:
            if (staged / name).exists():
                (staged / name).replace(self.path / name)
