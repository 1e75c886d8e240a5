"""Where writing is possible, and plain words for when it fails."""

import errno
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from cosim.errors import CosimError, InputError

_OUT_OF_ROOM = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "your disk quota is used up",
    errno.EFBIG: "a file would be larger than this disk or your limits allow",
}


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
