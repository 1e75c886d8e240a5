"""The temporary folders in which SUMO's programs work."""

import errno
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cosim.errors import CosimError
from cosim.signals import uninterrupted

# SUMO splits a path at commas, decodes %20, expands ${NAME}, and takes host:port for a socket.
_MISREAD = re.compile(r"[,%$]|..:")
_PROBE_BYTES = 1 << 13
_PLAIN_PLACES = ("/tmp", "/var/tmp")


@contextmanager
def scratch_folder(*, plain_path: bool = False) -> Iterator[Path]:
    """With `plain_path`, for a SUMO that cannot work from inside it and so must read its path."""
    place = tempfile.gettempdir()
    if plain_path and _MISREAD.search(place):
        place = next((each for each in _PLAIN_PLACES if os.access(each, os.W_OK)), place)
    with writing_in(Path(place)):
        holder = tempfile.TemporaryDirectory(prefix="cosim-", dir=place)
    try:
        yield Path(holder.name)
    finally:
        with uninterrupted():
            holder.cleanup()


@contextmanager
def writing_in(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise _no_room(folder) from None


def check_room(folder: Path) -> None:
    """SUMO's programs cut a file short without a word when the disk is full."""
    with writing_in(folder), tempfile.TemporaryFile(dir=folder) as probe:
        probe.write(bytes(_PROBE_BYTES))


def _no_room(folder: Path) -> CosimError:
    return CosimError(
        f"the disk that holds the temporary folder {folder} is full; free some space, or set "
        "TMPDIR to another folder"
    )
