"""Splits an XML stream at its <timestep> tags without parsing what lies between them.

In XML a `<` always opens markup, except inside comments, CDATA sections and processing
instructions. With those blanked out, every `<timestep` is a real tag however the file is laid out.
"""

import re
from array import array
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cosim.errors import InputError
from cosim.files import CutShort, FileBytes, ShowShare, show_nothing
from cosim.limits import MAX_XML_STEP_BYTES

# The time is captured where it is the first attribute and plain, as SUMO writes it.
_STEP = re.compile(rb"""<timestep(?=[\s/>])(?:\s+time\s*=\s*["']([\d.:]{1,40})["'])?""")
_NOT_ELEMENTS = re.compile(
    rb"<(?:!--.*?-->|!\[CDATA\[.*?\]\]>|\?.*?\?>|!DOCTYPE[^\[<>]*>|([!?].*))", re.DOTALL
)
_OPENING = int.from_bytes(b"<t", "little")
_TAIL_BYTES = len(b"<timestep")
_LONGEST_COMMENT_BYTES = 8 << 20  # It is searched anew with each block, so it has to end soon.
_INDEXED_BLOCKS, _INDEXED_STEPS_PER_BLOCK = 8192, 256  # 2 GB of trace, in 10 MB at most

Index = dict[tuple[int, int], Sequence[int]]  # by a text's offset and length, where steps may start


class Stretch(NamedTuple):
    """Whole steps. Step i is `text[starts[i]:starts[i + 1]]`."""

    text: bytes
    starts: list[int]
    stamps: list[bytes | None]
    offset: int  # of `text` in the blanked stream
    is_last: bool
    is_cut_off: bool = False  # by an unfinished gzip stream


def stretches(file: FileBytes, index: Index, show: ShowShare = show_nothing) -> Iterator[Stretch]:
    """The file in order. The last stretch is its last step alone, with all that follows it.

    `index` is filled as far as it may grow, which spares a later pass the search.
    """
    text, offset, scanned, is_cut_off = b"", 0, 0, False
    for block in _element_text(file, show):
        if block is None:
            is_cut_off = True
            break
        text += block
        # Inside one long step, only the new text is searched.
        candidates = index.get((offset, len(text)))
        if candidates is None:
            candidates = _candidates(text) if _STEP.search(text, scanned) else ()
            if len(index) < _INDEXED_BLOCKS and len(candidates) <= _INDEXED_STEPS_PER_BLOCK:
                index[offset, len(text)] = candidates
        found = _steps_among(candidates, text)
        if len(found) > 1:
            starts = [match.start() for match in found]
            yield Stretch(text, starts, [match[1] for match in found[:-1]], offset, False)
            text, offset = text[starts[-1] :], offset + starts[-1]
        scanned = max(0, len(text) - _TAIL_BYTES)
        if len(text) > MAX_XML_STEP_BYTES:
            raise InputError(
                f"{file.path}, line {line_at(file, offset + 1)}: a time step is longer than the "
                f"limit of {MAX_XML_STEP_BYTES >> 20} MB; record fewer vehicles, with SUMO's "
                "--fcd-output.filter-shapes, or record as CSV or Parquet"
            )
    found = _steps_among(_candidates(text), text)
    starts = [match.start() for match in found]
    stamps = [match[1] for match in found]
    yield Stretch(text, [*starts, len(text)], stamps, offset, True, is_cut_off)


def _candidates(text: bytes) -> Sequence[int]:
    """Where "<t" stands. NumPy finds it, at even and at odd offsets, faster than `re` does."""
    starts = []
    for offset in range(min(2, len(text))):
        pairs = np.frombuffer(text, "<u2", (len(text) - offset) // 2, offset)
        starts += (2 * np.flatnonzero(pairs == _OPENING) + offset).tolist()
    return array("I", sorted(starts))


def _steps_among(candidates: Sequence[int], text: bytes) -> list[re.Match[bytes]]:
    return [match for start in candidates if (match := _STEP.match(text, start))]


def line_at(file: FileBytes, offset: int) -> int:
    """The line of an offset in the blanked stream. It reads the file again, so it is for errors."""
    line = 1
    for block in filter(None, _element_text(file, show_nothing)):
        line += block.count(b"\n", 0, offset)
        if (offset := offset - len(block)) <= 0:
            break
    return line


def _element_text(file: FileBytes, show: ShowShare) -> Iterator[bytes | None]:
    """The file without comments and their like, but for their line breaks. None if it is cut."""
    try:
        yield from _blanked(file, show)
    except CutShort:
        yield None


def _blanked(file: FileBytes, show: ShowShare) -> Iterator[bytes]:
    carried = b""

    def blank(match: re.Match[bytes]) -> bytes:
        nonlocal carried
        if match[1] is None:
            return b"\n" * match[0].count(b"\n")
        carried = match[0]  # It ends in a later block, or is not allowed.
        return b""

    for block in file.utf8(show):
        block, carried = carried + block, b""
        if b"!" in block or b"?" in block:
            block = _NOT_ELEMENTS.sub(blank, block)
        if not carried and block.endswith(b"<"):
            block, carried = block[:-1], b"<"
        if re.match(rb"<!DOCTYPE[^\[<>]*[\[<]", carried):
            raise InputError(f"{file.path}: XML entities and other DOCTYPE rules are not accepted")
        if len(carried) > _LONGEST_COMMENT_BYTES:
            raise InputError(f"{file.path}: a comment or declaration is never closed")
        yield block
