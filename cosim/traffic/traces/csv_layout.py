"""Where a text table starts, what divides its cells, and what its columns are called."""

import csv
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from cosim.errors import InputError
from cosim.files import CutShort, FileBytes, legacy_text
from cosim.traffic.traces.columns import REQUIRED, match_columns, positions_in
from cosim.traffic.traces.csv_lines import line_blocks
from cosim.traffic.traces.other_formats import refuse_other_text

ALIGNED = "  "  # any run of blanks, which lines the columns up
_DELIMITERS = (*";,\t| ", ALIGNED)
_MAX_LINES_ABOVE_HEADER = 50  # More than any title; further down, a row of data could pass for it.
_MAX_LINES_ABOVE_VEHICLES = 1_000_000  # SUMO writes a line for each empty step: a day of them.
_LONGEST_HEADER_BYTES = 65_536  # The csv module refuses a cell of twice as many.
_NUMBER = re.compile(r"\s*(?:[-+\N{MINUS SIGN}]?[.,]?\d[-+.,'\s\deE]*|(?i:point).*\))\s*")


class Layout(NamedTuple):
    header_line: int  # the last line above the data; 0 if there is none
    delimiter: str
    headers: list[str]  # "" for each column if there is no header


def single_blanks(text: bytes) -> bytes:
    """Aligned columns, with one space between them."""
    return re.sub(rb"(?m)^ | $", b"", re.sub(rb"[ \t]+", b" ", text))


def _lines(file: FileBytes) -> Iterator[tuple[int, bytes]]:
    with suppress(CutShort):
        for block in line_blocks(file):
            yield from enumerate(block.text.splitlines(), start=block.first)


def _split(line: bytes, delimiter: str) -> list[str]:
    line = line[:_LONGEST_HEADER_BYTES]
    text = legacy_text(single_blanks(line) if delimiter == ALIGNED else line)
    try:
        return next(csv.reader([text], delimiter=delimiter[0]))
    except csv.Error:
        return []


def find_layout(file: FileBytes, own_names: Mapping[str, str]) -> Layout:
    positions = positions_in(own_names)
    layout: Layout | None
    if set(REQUIRED) <= set(positions):
        layout = _by_position(file, {role: positions[role] for role in REQUIRED})
    else:
        layout = _by_names(file, own_names)
    if not layout or not set(REQUIRED) <= {*match_columns(layout.headers, own_names), *own_names}:
        refuse_other_text(file)
    if layout is None:
        raise InputError(
            f"{file.path}: not XML or Parquet, and no header line names time, id, x and y; add "
            "one, give their positions from 1 as in --columns time=1,id=2,x=3,y=4, or record with "
            "SUMO's --output.column-header tag"
        )
    return layout


def _by_names(file: FileBytes, own_names: Mapping[str, str]) -> Layout | None:
    """The line and delimiter that name the most columns; titles may stand above it."""
    best, best_rank = None, (0, 0)
    for number, line in islice(_lines(file), _MAX_LINES_ABOVE_HEADER):
        for delimiter in _DELIMITERS:
            headers = _split(line, delimiter)
            known = len(match_columns(headers, own_names))
            if delimiter[0] == " " and known < len(REQUIRED):
                continue  # words of a title
            is_text = all(re.fullmatch(r"[^\W\d][ -~\w]*", name.strip()) for name in headers)
            rank = known, len(headers) * (is_text and len(headers) >= len(REQUIRED))
            if rank > best_rank:
                best, best_rank = Layout(number, delimiter, headers), rank
    return best


def _by_position(file: FileBytes, index_of: Mapping[str, int]) -> Layout:
    """From the first line that has numbers for x and y. A line above it may be a header."""
    above: list[tuple[int, bytes]] = []
    for number, line in islice(_lines(file), _MAX_LINES_ABOVE_VEHICLES):
        for delimiter in _DELIMITERS if line.strip() else ():
            cells = _split(line, delimiter)
            if _is_a_vehicle(cells, index_of, delimiter):
                return _with_header(number, delimiter, cells, above)
        if len(above) < _MAX_LINES_ABOVE_HEADER:
            above.append((number, line))
    refuse_other_text(file)
    raise InputError(
        f"{file.path}: no line has a time, an id and two numbers in the columns "
        f"{', '.join(str(index + 1) for index in index_of.values())}; --columns counts from 1"
    )


def _is_a_vehicle(cells: list[str], index_of: Mapping[str, int], delimiter: str) -> bool:
    if len(cells) <= max(index_of.values()) or (delimiter == " " and "" in cells):
        return False
    has_time = bool(re.search(r"\d", cells[index_of["time"]]))
    return has_time and all(_NUMBER.fullmatch(cells[index_of[role]]) for role in "xy")


def _with_header(
    number: int, delimiter: str, cells: list[str], above: list[tuple[int, bytes]]
) -> Layout:
    if cells in ([str(first + n) for n in range(len(cells))] for first in (0, 1)):
        return Layout(number, delimiter, cells)  # as pandas numbers the columns
    for line_number, line in reversed(above):
        headers = _split(line, delimiter)
        # A line that starts with a digit is data: an empty step, or a damaged row to report.
        if any(map(str.strip, headers)) and not any(re.match(r"\s*\d", cell) for cell in headers):
            is_header = len(headers) >= len(cells)
            return Layout(line_number, delimiter, headers if is_header else [""] * len(cells))
    return Layout(0, delimiter, [""] * len(cells))
