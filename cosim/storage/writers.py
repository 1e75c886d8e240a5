"""How each kind of file is written: JSON, scenarios, CSV tables, NumPy arrays and gzip.

The same content gives the same bytes, and users' text stays text in a spreadsheet.
"""

import csv
import gzip
import json
import re
import secrets
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import ArrayLike

from cosim.config.schema import LONG_KEYS, Scenario
from cosim.config.writing import scenario_text
from cosim.limits import MAX_YAML_BYTES
from cosim.storage.names import USED_LISTS

SCENARIO_HEADING = "The scenario of this run, with every value resolved."

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
APOSTROPHE = re.compile(f"^'(?={_FORMULA.pattern})")  # the one that `_as_cell` adds
_PLAIN = re.compile(r"[\w.,]*", re.ASCII)  # Nearly all rows have only such text, and need no care.


def write_json(path: Path, value: Any) -> None:
    """Whole or not at all."""
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        partial.write_text(json.dumps(value, indent=2, allow_nan=False) + "\n", encoding="utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read_record(path: Path) -> dict[str, Any]:
    """A JSON object. Empty for anything else, as for a file that a power cut left unfinished."""
    try:
        stored = json.loads(path.read_bytes()) if path.is_file() else None
    except (ValueError, RecursionError):
        return {}
    return stored if isinstance(stored, dict) else {}


def write_scenario(folder: Path, scenario: Scenario, *, for_plan: bool = False) -> None:
    """Values that would take it past the limit of a scenario file go into a file beside it."""
    text = scenario_text(scenario, SCENARIO_HEADING, for_plan=for_plan)
    if len(text.encode()) > MAX_YAML_BYTES:
        lists = {}
        for section, name in LONG_KEYS:
            if value := getattr(getattr(scenario, section), name):
                lists[f"{section}.{name}"] = value
                scenario = scenario.replaced(section, **{name: {"file": USED_LISTS}})
        write_json(folder / USED_LISTS, lists)
        text = scenario_text(scenario, SCENARIO_HEADING, for_plan=for_plan)
    (folder / "scenario.yaml").write_text(text, encoding="utf-8")


def _as_cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe stops that."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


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


@contextmanager
def open_array(path: Path, shape: tuple[int, ...]) -> Iterator[Callable[[ArrayLike], object]]:
    """Yields what appends the next part, as float32. A memory map would crash on a full disk."""
    with path.open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)  # type: ignore[no-untyped-call,unused-ignore]
        yield lambda part: file.write(np.asarray(part, dtype="<f4").tobytes())


def write_zipped(path: Path, blocks: Iterable[bytes]) -> None:
    with gzip.GzipFile(path, "wb", compresslevel=3, mtime=0) as file:
        file.writelines(blocks)
