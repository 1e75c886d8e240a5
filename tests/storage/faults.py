"""Makes the n-th write under a folder fail, whichever library does it."""

import errno
import os
import sys
from contextlib import contextmanager

_watches = []


def _audit(event, arguments):
    if not _watches:
        return
    opens = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if opens or event in ("os.rename", "os.mkdir"):
        _watches[-1](str(arguments[0]))


sys.addaudithook(_audit)


def disk_full():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@contextmanager
def failing_write(folder, number, fail=disk_full):
    """Yields the list of writes so far. With `number` None, none fails."""
    writes = []

    def watch(path):
        if path.startswith(str(folder)) and not os.path.isdir(path):  # noqa: PTH112
            writes.append(path)
            if len(writes) - 1 == number:
                fail()

    _watches.append(watch)
    try:
        yield writes
    finally:
        _watches.pop()
