"""Writing that loses nothing: checks beforehand, the ledger, and the stage.

The ledger tells which files of a folder are cosim's own, as it wrote them. A stage is a hidden
folder whose files then take the place of earlier ones, all or none, by a rollback journal.
"""

import errno
import hashlib
import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from cosim.errors import CosimError, InputError
from cosim.storage.formats import FORMAT_VERSION, files_without_ledger
from cosim.storage.writers import read_record, write_json

_OUT_OF_ROOM = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "your disk quota is used up",
    errno.EFBIG: "a file would be larger than this disk or your limits allow",
}

LEDGER = ".cosim-files.json"

_PREFIX = ".cosim-stage-"
_JOURNAL = "swap.json"  # It exists exactly while a swap is unfinished.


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


def check_not_inputs(targets: Iterable[Path], inputs: Iterable[Path]) -> None:
    """By identity on the disk, so that links and other spellings of a path count too."""
    existing = [target for target in targets if target.exists()]
    for file in inputs if existing else ():
        for target in existing:
            if file.exists() and target.samefile(file):
                raise InputError(
                    f"{target}: is an input of this command, and would be replaced; write "
                    "somewhere else"
                )


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Names `path` when there is no room, as the system's own error names no file."""
    try:
        yield
    except OSError as error:
        if error.errno not in _OUT_OF_ROOM:
            raise
        raise CosimError(
            f"{path}: cannot be written, as {_OUT_OF_ROOM[error.errno]}; make room, or write "
            "somewhere else"
        ) from None


def content_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digests_of(folder: Path, names: Iterable[str]) -> dict[str, str]:
    return {name: content_digest(folder / name) for name in names if (folder / name).is_file()}


def write_ledger(folder: Path, digests: Mapping[str, str | None]) -> None:
    """None stands for a file that is still being written."""
    write_json(folder / LEDGER, {"format_version": FORMAT_VERSION, "sha256": digests})


def listed_files(folder: Path) -> dict[str, bool]:
    """For each file that cosim wrote there and that is still there, whether it is unchanged."""
    digests = read_record(folder / LEDGER).get("sha256")
    if not isinstance(digests, dict):
        digests = dict.fromkeys(files_without_ledger(folder))
    return {
        name: digest is None or digest == content_digest(folder / name)
        for name, digest in digests.items()
        if is_inside(folder, name) and (folder / name).is_file()
    }


def is_inside(folder: Path, name: str) -> bool:
    """A folder may come from anyone, so its lists must not lead out of it."""
    relative = Path(name)
    return not relative.anchor and (folder / name).resolve() == folder.resolve() / relative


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
