"""A hidden folder to write in, whose files then take the place of earlier ones, all or none."""

import os
import secrets
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from cosim.storage.documents import read_record, write_json
from cosim.storage.ledger import is_inside

_PREFIX = ".cosim-stage-"
_JOURNAL = "swap.json"  # It exists exactly while a swap is unfinished.


class Stage:
    """`new` holds the files to come, and `earlier` those that they displace."""

    def __init__(self, path: Path) -> None:
        self.path, self.new, self._earlier = path, path / "new", path / "earlier"

    def swap(self, going: Sequence[str], coming: Sequence[str]) -> None:
        """With the folder that the stage lies in, in the order given."""
        for name in coming if going else ():  # Some disks say only now that they are full.
            with (self.new / name).open("rb+") as file:
                os.fsync(file.fileno())
        write_json(self.path / _JOURNAL, {"going": going, "coming": coming})
        for name in going:
            _move(self.path.parent, self._earlier, name)
        for name in coming:
            _move(self.new, self.path.parent, name)
        (self.path / _JOURNAL).unlink()

    def discard(self) -> None:
        """Undo an unfinished swap, and go. If that is cut short too, it can be done again."""
        folder, journal = self.path.parent, read_record(self.path / _JOURNAL)
        for name in reversed(journal.get("coming", [])):
            if _holds(folder, name) and not (self.new / name).exists():
                _move(folder, self.new, name)
        for name in reversed(journal.get("going", [])):
            if _holds(self._earlier, name):
                _move(self._earlier, folder, name)
        (self.path / _JOURNAL).unlink(missing_ok=True)
        shutil.rmtree(self.path, ignore_errors=True)


def _holds(folder: Path, name: str) -> bool:
    return is_inside(folder, name) and (folder / name).exists()


def _move(source: Path, target: Path, name: str) -> None:
    (target / name).parent.mkdir(parents=True, exist_ok=True)
    (source / name).replace(target / name)


@contextmanager
def locked(folder: Path, *, wait: bool = True) -> Iterator[bool]:
    """Whether this process now has the folder's lock, which ends with the process."""
    if sys.platform == "win32":
        yield False
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            held = True
        except OSError:  # Another process has it, or this disk has no locks.
            held = False
        yield held
    finally:
        os.close(descriptor)


@contextmanager
def stage_in(folder: Path) -> Iterator[Stage]:
    stage = Stage(folder / f"{_PREFIX}{secrets.token_hex(4)}")
    try:
        stage.path.mkdir(parents=True)
        with locked(stage.path):
            try:
                stage.new.mkdir()
                yield stage
            finally:
                stage.discard()
    finally:
        with suppress(OSError):  # It is left only if locking it failed.
            stage.path.rmdir()


def recover(folder: Path) -> None:
    """Put the folder back as it was before a command that was killed."""
    for path in folder.glob(f"{_PREFIX}*"):
        # A stage is locked before it gets `new`, so one without may be just starting.
        with suppress(OSError), locked(path, wait=False) as is_abandoned:
            if is_abandoned and not path.is_symlink() and (path / "new").is_dir():
                Stage(path).discard()
