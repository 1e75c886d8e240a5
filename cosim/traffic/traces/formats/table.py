"""What CSV and Parquet have in common: batches of cells, and what the cells hold."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cosim.delimited import NO_VALUE
from cosim.errors import InputError, quoted
from cosim.files import CutShort, ShowShare, legacy_text, show_nothing
from cosim.traffic.arrow_arrays import as_arrow, values_of
from cosim.traffic.traces.formats.columns import Columns
from optimizer.arrays import FloatArray, IntArray


class Batch(NamedTuple):
    cells: dict[str, pa.Array]  # by role
    numbers: IntArray  # of each row, as the user counts them
    place: str  # "FILE, line" or "FILE, row"

    def take(self, rows: IntArray) -> "Batch":
        taken = as_arrow(rows)
        cells = {role: values.take(taken) for role, values in self.cells.items()}
        return Batch(cells, self.numbers[rows], self.place)

    def fault(self, row: int | np.integer, cause: str) -> InputError:
        return InputError(f"{self.place} {self.numbers[row]}: {cause}")

    def texts(self, role: str) -> NDArray[np.object_]:
        """Empty where there is no such column."""
        if role not in self.cells:
            return np.full(len(self.numbers), "", dtype=object)
        texts, codes = distinct(self.cells[role])
        return np.asarray(np.array(texts, dtype=object)[codes])

    def parsed(
        self, role: str, parse: Callable[[str], float], fault: Callable[[str], str]
    ) -> FloatArray:
        """Each distinct text is parsed once. An empty cell is NaN."""
        texts, codes = distinct(self.cells[role])
        values = np.full(len(texts), np.nan)
        for code, text in enumerate(texts):
            try:
                values[code] = np.nan if text.lower() in NO_VALUE else parse(text)
            except ValueError:
                raise self.fault((codes == code).argmax(), fault(quoted(text))) from None
        return np.asarray(values[codes])


class Table(Protocol):
    path: Path
    columns: Columns
    decimal_mark: str

    def batches(self, roles: Sequence[str], show: ShowShare = show_nothing) -> Iterator[Batch]:
        """Raises `CutShort` after the last whole row of a file that ends early."""


def whole_batches(table: Table, roles: Sequence[str]) -> Iterator[Batch]:
    """For passes to which it does not matter how the file ends."""
    with suppress(CutShort):
        yield from table.batches(roles)


def distinct_values(table: Table, role: str) -> Iterator[list[str]]:
    """The different texts of a column, for each batch that has any."""
    for batch in whole_batches(table, [role]):
        if texts := [t for t in distinct(batch.cells[role])[0] if t.lower() not in NO_VALUE]:
            yield texts


def is_numeric(cells: pa.Array) -> bool:
    return bool(pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type))


def distinct(cells: pa.Array) -> tuple[list[str], IntArray]:
    """The distinct cells as trimmed text, and each cell's index among them."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if pa.types.is_nested(cells.type) or pa.types.is_null(cells.type):
        cells = pa.array(
            [None if cell is None else str(cell) for cell in cells.to_pylist()], pa.string()
        )
    if pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type):
        cells = cells.cast(pa.large_binary())  # It may not be the UTF-8 that it claims to be.
    encoded = cells.dictionary_encode(null_encoding="encode")
    texts = [
        legacy_text(cell) if isinstance(cell, bytes) else "" if cell is None else str(cell)
        for cell in encoded.dictionary.to_pylist()
    ]
    return [text.strip() for text in texts], values_of(encoded.indices)
