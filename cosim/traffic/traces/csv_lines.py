"""A text file as blocks of whole lines."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from cosim.errors import InputError
from cosim.files import CutShort, FileBytes, ShowShare, show_nothing
from cosim.limits import MAX_LINE_BYTES

_LONGEST_QUOTED_BYTES = 4 * MAX_LINE_BYTES  # Past this, an open quote is a stray character.


class Lines(NamedTuple):
    text: bytes  # with \n for every kind of line break
    first: int  # the number of the first line
    is_ended: bool  # False for a last line that has no line break


def line_blocks(file: FileBytes, show: ShowShare = show_nothing) -> Iterator[Lines]:
    """Raises `CutShort` after the last whole line of an unfinished gzip stream."""
    pending, line, cut = b"", 1, None
    try:
        for block in file.utf8(show):
            pending += block
            if b"\r" in pending:
                held = b"\r" if pending.endswith(b"\r") else b""  # Its \n may be in the next block.
                pending = re.sub(rb"\r+\n|\r", b"\n", pending.removesuffix(b"\r")) + held
            end = pending.rfind(b"\n") + 1
            if (pending.find(b"\n") if end else len(pending)) > MAX_LINE_BYTES:
                raise InputError(
                    f"{file.path}, line {line}: longer than the limit of {MAX_LINE_BYTES >> 20} "
                    "MB; a table needs a line for each vehicle and time"
                )
            in_quotes = pending.count(b'"', 0, end) % 2 and len(pending) < _LONGEST_QUOTED_BYTES
            if end and not in_quotes:
                yield Lines(pending[:end], line, True)
                line, pending = line + pending.count(b"\n", 0, end), pending[end:]
    except CutShort as error:
        cut = error
    pending = pending.replace(b"\r", b"\n")
    end = pending.rfind(b"\n") + 1
    yield Lines(pending[:end], line, True)
    if cut:
        raise cut
    yield Lines(pending[end:], line + pending.count(b"\n"), False)
