"""A trace as delimited text: where its table starts, and its cells in batches."""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from cosim.delimited import (
    ALIGNED,
    DELIMITERS,
    MAX_LINES_ABOVE_HEADER,
    Layout,
    find_header,
    line_blocks,
    numbered_lines,
    single_blanks,
    split_line,
)
from cosim.errors import InputError, quoted
from cosim.files import CutShort, FileBytes, ShowShare, legacy_text, show_nothing
from cosim.numbers import guess_decimal_mark
from cosim.traffic.traces.formats.columns import REQUIRED, find_columns, match_columns, positions_in
from cosim.traffic.traces.formats.table import Batch, whole_batches
from cosim.traffic.traces.formats.unsupported import refuse_other_text

_MAX_LINES_ABOVE_VEHICLES = 1_000_000  # SUMO writes a line for each empty step: a day of them.
_NUMBER = re.compile(r"\s*(?:[-+\N{MINUS SIGN}]?[.,]?\d[-+.,'\s\deE]*|(?i:point).*\))\s*")

_BATCHES_FOR_THE_MARK = 16  # 4 MB. The first number with decimals nearly always settles it.
_WIDE_ROW = 2  # times the header's cells: whole groups of columns repeat, not a stray delimiter


def find_layout(file: FileBytes, own_names: Mapping[str, str]) -> Layout:
    positions = positions_in(own_names)
    layout: Layout | None
    if set(REQUIRED) <= set(positions):
        layout = _by_position(file, {role: positions[role] for role in REQUIRED})
    else:
        layout = find_header(file, lambda row: len(match_columns(row, own_names)), len(REQUIRED))
    if not layout or not set(REQUIRED) <= {*match_columns(layout.headers, own_names), *own_names}:
        refuse_other_text(file)
    if layout is None:
        raise InputError(
            f"{file.path}: not XML or Parquet, and no header line names time, id, x and y; add "
            "one, give their positions from 1 as in --columns time=1,id=2,x=3,y=4, or record with "
            "SUMO's --output.column-header tag"
        )
    return layout


def _by_position(file: FileBytes, index_of: Mapping[str, int]) -> Layout:
    """From the first line that has numbers for x and y. A line above it may be a header."""
    above: list[tuple[int, bytes]] = []
    for number, line in islice(numbered_lines(file), _MAX_LINES_ABOVE_VEHICLES):
        for delimiter in DELIMITERS if line.strip() else ():
            cells = split_line(line, delimiter)
            if _is_a_vehicle(cells, index_of, delimiter):
                return _with_header(number, delimiter, cells, above)
        if len(above) < MAX_LINES_ABOVE_HEADER:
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
        headers = split_line(line, delimiter)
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
                "choose one with --set trace.decimal_mark=comma or =point"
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
