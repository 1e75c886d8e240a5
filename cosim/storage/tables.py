"""CSV files in which text stays text."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

_FORMULA_STARTS = ("=", "+", "-", "@")
_PLAIN = re.compile(r"[\w.,]*", re.ASCII)  # Nearly all rows have only such text, and need no care.


def _as_cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe stops that."""
    if isinstance(value, str) and (
        value.lstrip().startswith(_FORMULA_STARTS) or value[:1] in ("\t", "\r")
    ):
        return f"'{value}"
    return value


class TableWriter:
    def __init__(self, file: TextIO) -> None:
        self._file = file
        # Quoting all text keeps it one cell also where a spreadsheet splits at semicolons.
        self._plain = csv.writer(file, lineterminator="\n")
        self._quoting = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)

    def write(self, rows: Iterable[Sequence[Any]]) -> None:
        """The rows reach the file before this returns."""
        for row in rows:
            texts = [cell for cell in row if isinstance(cell, str)]
            if _PLAIN.fullmatch(",".join(texts)):
                self._plain.writerow(row)
                continue
            risky = any(not {";", "\t", "\r"}.isdisjoint(text) for text in texts)
            (self._quoting if risky else self._plain).writerow(map(_as_cell, row))
        self._file.flush()


@contextmanager
def open_table(path: Path, columns: Sequence[str]) -> Iterator[TableWriter]:
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer = TableWriter(file)
        writer.write([columns])
        yield writer


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with open_table(path, columns) as writer:
        writer.write(rows)


def write_records(path: Path, records: Sequence[dict[str, Any]]) -> None:
    """Of dictionaries with the same keys."""
    write_table(path, list(records[0]), (list(record.values()) for record in records))
