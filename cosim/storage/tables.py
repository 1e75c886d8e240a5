"""A result's tables as DataFrames, the same from memory and from its folder."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim.errors import InputError, quoted
from cosim.files import require_file
from cosim.storage.writers import APOSTROPHE

if TYPE_CHECKING:
    from pandas import DataFrame

Table = tuple[Sequence[str], Iterable[Sequence[Any]]]  # the columns' names, and the rows

# By name, so that a table has the same types however it came, and also with no row.
_COLUMNS_OF_TYPE = {
    "string": ("vehicle", "status", "outcome", "class", "kind", "street", "mount", "name", "cause"),
    "int64": ("instance", "task", "number", "feasible_servers"),
    "Int64": ("server", "panel", "capacity", "capacity_needed", "assigned"),
    "bool": ("existing", "in_tunnel", "local"),
}
_TYPE_OF = {column: kind for kind, columns in _COLUMNS_OF_TYPE.items() for column in columns}


def _types(columns: Iterable[str]) -> dict[str, str]:
    return {column: _TYPE_OF.get(column, "float64") for column in columns}


def frame_of(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> "DataFrame":
    import pandas

    frame = pandas.DataFrame(list(rows), columns=list(columns), dtype=object)
    return frame.astype(_types(columns))


def frame_of_records(
    records: Sequence[Mapping[str, Any]], first: Sequence[str] = ()
) -> "DataFrame":
    """With the `first` columns, and then every other key of any record."""
    columns = list(dict.fromkeys([*first, *(key for record in records for key in record)]))
    return frame_of(columns, ([record.get(key) for key in columns] for record in records))


def read_frame(path: Path) -> "DataFrame":
    """What `frame_of` gives for the rows that were written. PyArrow reads each float exactly."""
    from pyarrow import csv

    texts = dict.fromkeys(_COLUMNS_OF_TYPE["string"], "string")
    cells = csv.ConvertOptions(column_types=texts, null_values=[""], strings_can_be_null=True)
    lines = csv.ParseOptions(newlines_in_values=True)
    try:
        frame = csv.read_csv(require_file(path), None, lines, cells).to_pandas()
        frame = frame.astype(_types(frame.columns))
    except (ValueError, TypeError) as error:
        raise InputError(f"{path}: is not as cosim wrote it: {quoted(str(error))}") from None
    for column in frame.select_dtypes("string"):
        frame[column] = frame[column].str.replace(APOSTROPHE, "", regex=True)
    return frame
