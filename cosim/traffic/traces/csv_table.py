"""A delimited text table, in batches of raw cells."""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

import pyarrow as pa
import pyarrow.csv as arrow_csv

from cosim.errors import InputError, quoted
from cosim.files import FileBytes, legacy_text
from cosim.limits import MAX_LINE_BYTES
from cosim.numbers import guess_decimal_mark
from cosim.traffic.traces.columns import find_columns, match_columns
from cosim.traffic.traces.table_reader import Batch

_DELIMITERS = ";,\t| "
_MAX_LINES_ABOVE_HEADER = 50


class CsvTable:
    def __init__(self, file: FileBytes, own_names: Mapping[str, str], decimal_mark: str) -> None:
        self._file, self.path, self.cut_short = file, file.path, False
        self._header_line, self._delimiter, headers = self._find_header(own_names)
        self._width = len(headers)
        self.columns = find_columns(headers, own_names, f"{file.path}, line {self._header_line}")
        self.decimal_mark = self._find_decimal_mark() if decimal_mark == "auto" else decimal_mark

    def batches(self, roles: Sequence[str]) -> Iterator[Batch]:
        """Row i of a batch is on its line `first + i`, unless a quoted cell spans lines."""
        to_skip = self._header_line
        for block, line, is_whole in self._blocks():
            if line <= to_skip:
                block, line = (
                    b"".join(block.split(b"\n", to_skip - line + 1)[to_skip - line + 1 :]),
                    to_skip + 1,
                )
            # Saved by hand, the last line has no line break either, but it has all its cells.
            if not is_whole and (self._file.cut_short or self._is_partial(block)):
                self.cut_short = True
            elif block.strip():
                yield Batch(self._cells(block, line, roles), line, "line")
        self.cut_short = self.cut_short or self._file.cut_short

    def _is_partial(self, last_line: bytes) -> bool:
        return (
            bool(last_line.strip()) and last_line.count(self._delimiter.encode()) < self._width - 1
        )

    def _blocks(self) -> Iterator[tuple[bytes, int, bool]]:
        """Whole lines ending in \\n with the first one's number, then any unfinished last line."""
        pending, line = b"", 1
        for block in self._file.utf8():
            pending += block
            if b"\r" in pending:
                held = b"\r" if pending.endswith(b"\r") else b""  # Its \n may be in the next block.
                pending = re.sub(rb"\r+\n|\r", b"\n", pending.removesuffix(b"\r")) + held
            end = pending.rfind(b"\n") + 1
            first_end = pending.find(b"\n") if end else len(pending)
            if first_end > MAX_LINE_BYTES:
                raise InputError(
                    f"{self.path}, line {line}: longer than the limit of {MAX_LINE_BYTES >> 20} MB"
                )
            inside_quotes = pending.count(b'"', 0, end) % 2 and len(pending) < 4 * MAX_LINE_BYTES
            if end and not inside_quotes:
                yield pending[:end], line, True
                line, pending = line + pending.count(b"\n", 0, end), pending[end:]
        pending = pending.replace(b"\r", b"\n")
        end = pending.rfind(b"\n") + 1
        yield pending[:end], line, True
        yield pending[end:], line + pending.count(b"\n"), False

    def _find_header(self, own_names: Mapping[str, str]) -> tuple[int, str, list[str]]:
        """The line and delimiter that name the most columns; titles may stand above it."""
        lines = (text for block, _, _ in self._blocks() for text in block.splitlines())
        best: tuple[tuple[int, int], int, str, list[str]] = ((0, 0), 0, "", [])
        for number, text in enumerate(islice(lines, _MAX_LINES_ABOVE_HEADER), start=1):
            for delimiter in _DELIMITERS:
                try:
                    headers = next(csv.reader([legacy_text(text[:65536])], delimiter=delimiter))
                except csv.Error:
                    continue
                known = len(match_columns(headers, own_names))
                if delimiter == " " and known < 4:
                    continue  # words of a title
                is_text = all(re.fullmatch(r"[^\W\d][ -~\w]*", name.strip()) for name in headers)
                rank = known, len(headers) * (is_text and len(headers) >= 4)
                if rank > best[0]:
                    best = rank, number, delimiter, headers
        if not best[1]:
            raise InputError(
                f"{self.path}: not XML or Parquet, and no header line names time, id, x and y; "
                "add one, or record with SUMO's --output.column-header tag"
            )
        return best[1:]

    def _find_decimal_mark(self) -> str:
        roles = [role for role in ("x", "y", "speed", "time") if role in self.columns.index_of]
        samples = (
            legacy_text(cell or b"")
            for batch in islice(self.batches(roles), 16)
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
                    raise csv.Error(f"{len(row)} cells, but the header has {self._width}")
                rows.append(row + [""] * (self._width - len(row)))
                rows += [[""] * self._width] * (reader.line_num - len(rows))  # keeps lines in step
        except csv.Error as error:
            raise InputError(f"{self.path}, line {line + len(rows)}: {error}") from None
        return rows
