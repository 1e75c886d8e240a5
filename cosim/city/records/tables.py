"""The header and the rows of delimited text and of Excel workbooks."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import Any, Literal

from cosim.city.projection import Projection
from cosim.city.readers.opening import MapFile
from cosim.city.records.cells import is_coordinate, is_point, text_of
from cosim.city.records.columns import RecordKind, match_columns
from cosim.delimited import ALIGNED, DELIMITERS, MAX_LINES_ABOVE_HEADER, line_blocks, single_blanks
from cosim.errors import InputError, quoted
from cosim.files import LegacyDecoder
from cosim.limits import MAX_LISTED_MOUNTS, MAX_MAP_FILE_BYTES
from cosim.observer import Observer

Row = tuple[int, Sequence[Any]]  # its number in the file, and its cells
ZMeaning = Literal["height", "altitude", "either"]
_Rank = tuple[bool, int, bool, bool, int]  # of a row as the header; the first is `has_position`

_FOOTERS = ("total", "totals", "sum", "average", "mean")
_ROWS_BELOW_HEADER = 20  # that are searched for positions under it
_HEAD_ROWS = MAX_LINES_ABOVE_HEADER + _ROWS_BELOW_HEADER
_MOST_HEAD_CELLS = 1000  # of a row, when the header is searched
_FRACTION = re.compile(r"[-+]?\d+[.,]\d+")
_HIDDEN_ROW = re.compile(rb'<row [^>]*hidden="(?:1|true)"')
_UNCALCULATED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>|</c>)')


@dataclass
class Table:
    """A list in any format, as headers and rows. A cell is text, a number or None."""

    where: str  # the file, with the place of its header
    headers: list[str]
    rows: Iterator[Row]
    place_of: Callable[[int], str] = "line {}".format  # from a row's number
    is_sparse: bool = False  # Each record names its own fields, as in JSON.
    points: Sequence[Sequence[Any]] | None = None  # each row's geometry, in a map file
    crs: str | None = None  # of the points
    frame: Projection | None = None  # of x and y, if they are the metres of some network
    z_meaning: ZMeaning = "either"  # what z usually is in this format
    class_headers: list[str] = field(default_factory=list)  # that say what each record is


def _best_header(
    rows: Sequence[Row], kind: RecordKind, own_names: Mapping[str, str]
) -> tuple[_Rank, int] | None:
    """The rank and the index of the row that is most like a header. Titles may stand above it.

    A row of data can hold a column's name, such as Y for yes. So a header has no coordinates in
    it, and what counts most is that positions stand under it.
    """
    texts = [[text_of(cell) for cell in row[:_MOST_HEAD_CELLS]] for _, row in rows]
    points = list(map(_columns_with_points, texts))
    best: tuple[_Rank, int] | None = None
    for at, row in enumerate(texts[:MAX_LINES_ABOVE_HEADER]):
        if points[at] or any(map(_FRACTION.fullmatch, row)) or not any(row):
            continue
        if len(row) == 1 and re.search("[,;|]", row[0]):  # It has another delimiter.
            continue
        below = slice(at + 1, at + 1 + _ROWS_BELOW_HEADER)
        found = match_columns(row, kind, own_names)
        has_pair = any(
            all(role in found and _has_numbers(texts[below], found[role]) for role in pair)
            for pair in (("x", "y"), ("lon", "lat"))
        )
        has_points = any(i < len(row) and row[i] for each in points[below] for i in each)
        is_words = not any(map(is_coordinate, row))
        known = sum(has_pair or len(row[indices[0]]) > 1 for indices in found.values())
        width = sum(map(bool, row))
        if has_pair or known > 1 or (is_words and (has_points or width > 1)):
            rank = has_pair or has_points, known, is_words, not any(points[:at]), width
            if best is None or rank > best[0]:
                best = rank, at
    return best


def _columns_with_points(row: Sequence[str]) -> set[int]:
    """With the wrong delimiter, a whole line is one cell, which may end in a point."""
    if len(row) == 1 and re.match(r"[^({]*[,;|].*[(\[]", row[0][:1000]):
        return set()
    return {index for index, cell in enumerate(row) if is_point(cell)}


def _has_numbers(rows: Sequence[Sequence[str]], columns: Sequence[int]) -> bool:
    return any(is_coordinate(row[i]) for row in rows for i in columns if i < len(row))


def _no_header(path: Path) -> InputError:
    return InputError(
        f"{path}: this is not a map file, and no header line names x and y, or lon and lat; add a "
        "line with the names of the columns"
    )


def _data_rows(
    rows: Iterable[Row], header: Sequence[Any], place_of: Callable[[int], str], observer: Observer
) -> Iterator[Row]:
    """Without empty rows, comments, repeated headers and totals."""
    for number, row in rows:
        first = str(row[0]).strip() if row else ""
        if not (first or any(str(cell).strip() for cell in row)) or row == header:
            continue
        if first.lower() in _FOOTERS:
            observer.warn(f"{place_of(number)}: the row {quoted(first)} is skipped as a footer")
        elif first[:1] != "#" or not _is_comment(row):
            yield number, row


def _is_comment(row: Sequence[Any]) -> bool:
    """A lamp post may be named #12, but then other cells follow."""
    return row[0].strip()[1:2] in ("", " ") or not any(str(cell).strip() for cell in row[1:])


def delimited_table(
    path: Path,
    kind: RecordKind,
    own_names: Mapping[str, str],
    own_words: Iterable[str],
    observer: Observer,
) -> Table:
    """`own_words` are expected in the file, and so help to recognise its encoding."""
    usual = (word for column in kind.every_column.values() for word in column.names.split())
    decoder = LegacyDecoder(path, observer.warn, [*own_names.values(), *own_words, *usual])
    lines = _lines(MapFile(path, most_bytes=MAX_MAP_FILE_BYTES), decoder)
    head = list(islice(lines, _HEAD_ROWS))
    choices = []
    for delimiter in DELIMITERS:
        rows: list[Row] = []
        with suppress(csv.Error):
            reader, above = _reader((line.removeprefix("# ") for line in head), delimiter), 0
            for row in reader:
                rows.append((above, row))
                above = reader.line_num
        if best := _best_header(rows, kind, own_names):
            (has_position, known, *rest), at = best
            is_blank = delimiter[0] == " "
            if known > 1 or not is_blank:  # Otherwise these are the words of a title.
                choices.append(((has_position, known, not is_blank, *rest), rows[at][0], delimiter))
    if not choices:
        raise _no_header(path)
    _, above, delimiter = max(choices, key=lambda choice: choice[0])
    head[above] = head[above].removeprefix("# ")  # NumPy writes a header as a comment.
    every = _split_rows(chain(head[above:], lines), above, delimiter, path)
    headers = list(next(every)[1])
    data = _data_rows(every, headers, lambda line: f"{path}, line {line}", observer)
    return Table(f"{path}, line {above + 1}", headers, _not_too_wide(data, len(headers), path))


def _lines(file: MapFile, decoder: LegacyDecoder) -> Iterator[str]:
    for data, line, _ in line_blocks(file):
        if line + data.count(b"\n") > MAX_LISTED_MOUNTS + 1:
            raise InputError(
                f"{file.path}: the file has more than the limit of {MAX_LISTED_MOUNTS:,} lines; "
                "keep only the rows of the planning area"
            )
        yield from io.StringIO(decoder.decode(data, line))


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == ALIGNED:
        lines = (single_blanks(line.encode()).decode() for line in lines)
    return csv.reader(lines, delimiter=delimiter[0], skipinitialspace=True)


def _split_rows(lines: Iterable[str], above: int, delimiter: str, path: Path) -> Iterator[Row]:
    # The empty line at the end comes out as a row of its own, unless a quote is still open.
    reader, line = _reader(chain(lines, ["\n"]), delimiter), above
    start, row = above, []
    try:
        for row in reader:
            start, line = line, above + reader.line_num
            yield line, row
    except csv.Error as error:
        raise InputError(f"{path}, line {line + 1}: {error}; a quote may be left open") from None
    if row:
        raise InputError(f"{path}, line {start + 1}: a quote is opened and never closed")


def _not_too_wide(rows: Iterable[Row], width: int, path: Path) -> Iterator[Row]:
    for line, row in rows:
        if len(row) > width and "".join(row[width:]).strip():
            raise InputError(
                f"{path}, line {line}: the row has {len(row)} cells, but {width} headers"
            )
        yield line, row


def workbook_table(
    path: Path, kind: RecordKind, own_names: Mapping[str, str], observer: Observer
) -> Table:
    """The sheet whose header fits best. A visible sheet comes before a hidden one."""
    import openpyxl

    _check_workbook(path, observer)
    with _workbook_errors(path):
        content = io.BytesIO(path.read_bytes())  # Given a path, openpyxl goes by its ending.
        book = openpyxl.load_workbook(content, read_only=True, data_only=True, keep_links=False)
        sheets = book.worksheets
    choices = []
    for sheet in sheets:
        rows = _sheet_rows(sheet, path)
        head = list(islice(rows, _HEAD_ROWS))
        if best := _best_header(head, kind, own_names):
            (has_position, known, *_), at = best
            rank = has_position, sheet.sheet_state == "visible", known
            choices.append((rank, sheet.title, chain(head[at:], rows)))
    if not choices:
        raise InputError(
            f"{path}: no sheet has a header row that names x and y, or lon and lat; add a row with "
            "the names of the columns"
        )
    _, title, chosen = max(choices, key=lambda choice: choice[0])
    if others := [name for rank, name, _ in choices if rank[0] and name != title]:
        observer.warn(
            f"{path}: only the sheet {quoted(title)} is read, although {quoted(', '.join(others))} "
            "has positions too. To read other rows, save them as a workbook with one sheet"
        )

    def place_of(number: int) -> str:
        return f"row {number} of sheet {quoted(title)}"

    number, header = next(chosen)
    data = _data_rows(chosen, header, lambda row: f"{path}, {place_of(row)}", observer)
    return Table(f"{path}, {place_of(number)}", list(map(str, header)), data, place_of)


def _check_workbook(path: Path, observer: Observer) -> None:
    """Checks its size, and warns of what a spreadsheet program shows differently."""
    file = MapFile(path, most_bytes=MAX_MAP_FILE_BYTES, advice="save the table as CSV")
    size_of = file.members()
    file.check_size(sum(size_of.values()))
    sheets = (name for name in size_of if name.startswith("xl/worksheets/"))
    for block in chain.from_iterable(MapFile(path, name).raw() for name in sheets):
        if b"hidden=" in block and _HIDDEN_ROW.search(block):
            observer.warn(f"{path}: some rows are hidden or filtered out, but they are read too")
        if b"<f" in block and _UNCALCULATED.search(block):
            observer.warn(
                f"{path}: some formulas have no stored value, so their cells count as empty; open "
                "the workbook in a spreadsheet program and save it again"
            )


def _sheet_rows(sheet: Any, path: Path) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the table.
    rows = enumerate(sheet.iter_rows(values_only=True), start=1)
    while True:
        with _workbook_errors(path):
            batch = list(islice(rows, _HEAD_ROWS))
        if not batch:
            return
        if batch[-1][0] > MAX_LISTED_MOUNTS:
            raise InputError(
                f"{path}: a sheet has more than the limit of {MAX_LISTED_MOUNTS:,} rows"
            )
        yield from ((n, ["" if cell is None else cell for cell in row]) for n, row in batch)


@contextmanager
def _workbook_errors(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # They are about styles and extensions.
            yield
    except Exception as error:  # openpyxl passes on the errors of zip, XML and its own checks.
        raise InputError(
            f"{path}: the workbook cannot be read ({quoted(str(error))}); save it again as .xlsx "
            "or as CSV"
        ) from None
