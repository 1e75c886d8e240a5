"""A delimited text table, in batches of raw cells.

A text file as blocks of whole lines.

Where a text table starts, what divides its cells, and what its columns are called.
"""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from cosim.errors import InputError, quoted
from cosim.files import CutShort, FileBytes, ShowShare, legacy_text, show_nothing
from cosim.limits import MAX_LINE_BYTES
from cosim.numbers import guess_decimal_mark
from cosim.traffic.traces.formats.columns import REQUIRED, find_columns, match_columns, positions_in
from cosim.traffic.traces.formats.table import Batch, whole_batches
from cosim.traffic.traces.formats.unsupported import refuse_other_text

_LONGEST_QUOTED_BYTES = 4 * MAX_LINE_BYTES  # Past this, an open quote is a stray character.

ALIGNED = "  "  # any run of blanks, which lines the columns up
_DELIMITERS = (*";,\t| ", ALIGNED)
_MAX_LINES_ABOVE_HEADER = 50  # More than any title; further down, a row of data could pass for it.
_MAX_LINES_ABOVE_VEHICLES = 1_000_000  # SUMO writes a line for each empty step: a day of them.
_LONGEST_HEADER_BYTES = 65_536  # The csv module refuses a cell of twice as many.
_NUMBER = re.compile(r"\s*(?:[-+\N{MINUS SIGN}]?[.,]?\d[-+.,'\s\deE]*|(?i:point).*\))\s*")

_BATCHES_FOR_THE_MARK = 16  # 4 MB. The first number with decimals nearly always settles it.
_WIDE_ROW = 2  # times the header's cells: whole groups of columns repeat, not a stray delimiter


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


class CsvTable:
    def __init__(self, file: FileBytes, own_names: Mapping[str, str], decimal_mark: str) -> None:
        self._file, self.path = file, file.path
        self._header_line, delimiter, headers = find_layout(file, own_names)
        self._delimiter, self._is_aligned = delimiter[0], delimiter == ALIGNED
        self._width = len(headers)
        place = f"{file.path}, line {max(1, self._header_line)}"
        self.columns = find_columns(headers, own_names, place)
        self.decimal_mark = self._find_decimal_mark() if decimal_mark == "auto" else decimal_mark

    def batches(self, roles: Sequence[str], show: ShowShare = show_nothing) -> Iterator[Batch]:
        for text, line, is_ended in line_blocks(self._file, show):
            if (above := self._header_line - line + 1) > 0:
                text, line = b"".join(text.split(b"\n", above)[above:]), line + above
            text = single_blanks(text) if self._is_aligned else text
            if not text.strip():
                continue
            # Saved by hand, the last line has no line break either, but it has all its cells.
            if not is_ended and text.count(self._delimiter.encode()) < self._width - 1:
                raise CutShort(f"{self.path}, line {line}: the file ends inside this line")
            cells = self._cells(text, line, roles)
            yield Batch(cells, np.arange(line, line + len(cells[roles[0]])), f"{self.path}, line")

    def _find_decimal_mark(self) -> str:
        roles = [role for role in ("x", "y", "speed", "time") if role in self.columns.index_of]
        samples = (
            legacy_text(cell or b"")
            for batch in islice(whole_batches(self, roles), _BATCHES_FOR_THE_MARK)
            for role in roles
            for cell in batch.cells[role].unique().to_pylist()
        )
        mark, sample = guess_decimal_mark(samples)
        if mark is None:
            raise InputError(
                f"{self.path}: the comma in {quoted(sample)} may mark decimals or thousands; "
                "say which with --set trace.decimal_mark=comma or =point"
            )
        return mark

    def _cells(self, block: bytes, line: int, roles: Sequence[str]) -> dict[str, pa.Array]:
        name_of = {role: str(self.columns.index_of[role]) for role in roles}
        names = sorted(set(name_of.values()))
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(block),
                arrow_csv.ReadOptions(
                    column_names=[str(index) for index in range(self._width)],
                    use_threads=False,
                    block_size=len(block) + 1,
                ),
                arrow_csv.ParseOptions(delimiter=self._delimiter, ignore_empty_lines=False),
                arrow_csv.ConvertOptions(
                    include_columns=names, column_types=dict.fromkeys(names, pa.binary())
                ),
            )
            if table.num_rows == block.count(b"\n") + (not block.endswith(b"\n")):
                return {role: table[name].combine_chunks() for role, name in name_of.items()}
        except pa.ArrowInvalid:
            pass
        rows = self._ragged_rows(block, line)
        return {
            role: pa.array([row[int(name)].encode("latin-1") for row in rows], pa.binary())
            for role, name in name_of.items()
        }

    def _ragged_rows(self, block: bytes, line: int) -> list[list[str]]:
        """The slow way, for rows without their empty last cells and for cells that span lines."""
        text = io.StringIO(block.decode("latin-1"))
        reader = csv.reader(text, delimiter=self._delimiter, strict=True)
        rows: list[list[str]] = []
        try:
            for row in reader:
                if any(cell.strip() for cell in row[self._width :]):
                    raise csv.Error(self._too_many(len(row)))
                rows.append(row + [""] * (self._width - len(row)))
                rows += [[""] * self._width] * (reader.line_num - len(rows))  # keeps lines in step
        except csv.Error as error:
            raise InputError(f"{self.path}, line {line + len(rows)}: {error}") from None
        return rows

    def _too_many(self, cells: int) -> str:
        advice = "; a wide table has to be rewritten with a row for each vehicle and time"
        is_wide = cells >= _WIDE_ROW * self._width
        return f"{cells} cells, but the table has {self._width} columns{advice * is_wide}"
