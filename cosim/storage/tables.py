"""CSV tables in which text stays text: writing them, and the same tables as DataFrames."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

Table = tuple[Sequence[str], Iterable[Sequence[Any]]]  # the columns' names, and the rows

_TEXT_COLUMNS = {
    "vehicle",
    "status",
    "outcome",
    "class",
    "task_class",
    "kind",
    "street",
    "mount",
    "name",
}
_COUNT_COLUMNS = {"instance", "task", "number", "feasible_servers"}
_OPTIONAL_COUNT_COLUMNS = {"server", "panel", "capacity", "capacity_needed", "assigned"}
_GUARDED = re.compile(r"^'(?=\s*[=+\-@]|[\t\r])")


def _type_of(column: str) -> str:
    """By its name, so that a table has the same types however it came, and also with no row."""
    if column in _TEXT_COLUMNS:
        return "string"
    if column in _OPTIONAL_COUNT_COLUMNS:
        return "Int64"
    return "int64" if column in _COUNT_COLUMNS else "bool" if column == "existing" else "float64"


def frame_of(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> "DataFrame":
    import pandas

    frame = pandas.DataFrame(list(rows), columns=list(columns), dtype=object)
    return frame.astype({column: _type_of(column) for column in columns})


def frame_of_records(
    records: Sequence[Mapping[str, Any]], first: Sequence[str] = ()
) -> "DataFrame":
    """With the `first` columns, and then every other key of any record."""
    columns = list(dict.fromkeys([*first, *(key for record in records for key in record)]))
    return frame_of(columns, ([record.get(key) for key in columns] for record in records))


def read_frame(path: Path) -> "DataFrame":
    """What `frame_of` gives for the rows that were written."""
    import pandas

    try:
        columns = pandas.read_csv(path, nrows=0).columns
        frame = pandas.read_csv(
            path,
            dtype={column: _type_of(column) for column in columns},
            keep_default_na=False,
            na_values=[""],
            float_precision="round_trip",
            index_col=False,
        )
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (ValueError, TypeError) as error:
        cause = str(error).strip().splitlines()[0]
        raise InputError(f"{path}: is not as cosim wrote it ({cause})") from None
    for column in _TEXT_COLUMNS.intersection(columns):
        frame[column] = frame[column].str.replace(_GUARDED, "", regex=True)
    return frame


def read_rows(path: Path) -> list[dict[str, str]]:
    """With every cell as the text that was written."""
    with path.open(encoding="utf-8", newline="") as file:
        return [
            {name: _GUARDED.sub("", cell) for name, cell in row.items()}
            for row in csv.DictReader(file)
        ]
