"""Delimited text as people save it: its lines, its header line and its delimiter.

Traces and lists of records are both read through this.
"""

import csv
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from cosim.errors import InputError
from cosim.files import CutShort, FileBytes, ShowShare, legacy_text, show_nothing
from cosim.limits import MAX_LINE_BYTES

NO_VALUE = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-")  # in lower case
NO_COLUMN = "none"  # in place of a column's name, as in --columns date=none
ALIGNED = "  "  # any run of blanks, which lines the columns up
DELIMITERS = (*";,\t| ", ALIGNED)
MAX_LINES_ABOVE_HEADER = 50  # More than any title; further down, a row of data could pass for it.
_LONGEST_HEADER_BYTES = 65_536  # The csv module refuses a cell of twice as many.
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
                pending = pending.removesuffix(b"\r").replace(b"\r\r\n", b"\n")
                pending = pending.replace(b"\r\n", b"\n").replace(b"\r", b"\n") + held
            end = pending.rfind(b"\n") + 1
            if (pending.find(b"\n") if end else len(pending)) > MAX_LINE_BYTES:
                raise InputError(
                    f"{file.path}, line {line}: longer than the limit of {MAX_LINE_BYTES >> 20} "
                    "MB; a table needs a line break after each row"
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


class Layout(NamedTuple):
    header_line: int  # the last line above the data; 0 if there is none
    delimiter: str
    headers: list[str]  # "" for each column if there is no header


def single_blanks(text: bytes) -> bytes:
    """Aligned columns, with one space between them."""
    return re.sub(rb"(?m)^ | $", b"", re.sub(rb"[ \t]+", b" ", text))


def numbered_lines(file: FileBytes) -> Iterator[tuple[int, bytes]]:
    with suppress(CutShort):
        for block in line_blocks(file):
            yield from enumerate(block.text.splitlines(), start=block.first)


def split_line(line: bytes, delimiter: str) -> list[str]:
    line = line[:_LONGEST_HEADER_BYTES]
    text = legacy_text(single_blanks(line) if delimiter == ALIGNED else line)
    try:
        return next(csv.reader([text], delimiter=delimiter[0]))
    except csv.Error:
        return []


def find_header(
    file: FileBytes, count_known: Callable[[list[str]], int], least_columns: int
) -> Layout | None:
    """The line and delimiter that name the most known columns; titles may stand above it.

    With none known, it is the widest line of words, so that a message can list them.
    """
    best, best_rank = None, (0, True, 0)
    for number, line in islice(numbered_lines(file), MAX_LINES_ABOVE_HEADER):
        for delimiter in DELIMITERS:
            headers, is_blank = split_line(line, delimiter), delimiter[0] == " "
            known = count_known(headers)
            if is_blank and known < least_columns:
                continue  # words of a title
            is_text = all(re.fullmatch(r"[^\W\d][ -~\w]*", name.strip()) for name in headers)
            rank = known, not is_blank, len(headers) * (is_text and len(headers) >= least_columns)
            if rank > best_rank:
                best, best_rank = Layout(number, delimiter, headers), rank
    return best
