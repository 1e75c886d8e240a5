"""A Parquet table, in batches of cells."""

import tempfile
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as parquet

from cosim.errors import InputError
from cosim.files import FileBytes, ShowShare, show_nothing
from cosim.traffic.traces.formats.columns import find_columns
from cosim.traffic.traces.formats.table import Batch

_ROWS_PER_BATCH = 65_536  # a few megabytes, and enough to hide the cost of a batch


class ParquetTable:
    """Its index is at the end, so a file that is cut short cannot be opened at all."""

    decimal_mark = "point"

    def __init__(self, file: FileBytes, own_names: Mapping[str, str]) -> None:
        self.path = self._plain_path = file.path
        with file.path.open("rb") as stored:
            if stored.read(4) != b"PAR1":
                self._unzip(file)
        with self._opened() as table:
            self._headers = table.schema_arrow.names
        self.columns = find_columns(self._headers, own_names, file.path)

    def _unzip(self, file: FileBytes) -> None:
        with tempfile.NamedTemporaryFile(prefix="cosim-", delete=False) as copy:
            self._plain_path = Path(copy.name)
            weakref.finalize(self, self._plain_path.unlink, missing_ok=True)
            copy.writelines(file.raw())

    @contextmanager
    def _opened(self) -> Iterator[parquet.ParquetFile]:
        try:
            with (
                self._plain_path.open("rb") as stored,
                parquet.ParquetFile(stored, buffer_size=1 << 20, pre_buffer=False) as table,
            ):
                yield table
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise InputError(
                f"{self.path}: the Parquet file is cut off or damaged "
                f"({' '.join(str(error).split())[:150]}); SUMO completes it only when it ends "
                "normally, but --fcd-output as XML or CSV can still be read after SUMO is killed"
            ) from None

    def batches(self, roles: Sequence[str], show: ShowShare = show_nothing) -> Iterator[Batch]:
        name_of = {role: self._headers[self.columns.index_of[role]] for role in roles}
        names, row = sorted(set(name_of.values())), 1
        with self._opened() as table:
            row_count = max(1, table.metadata.num_rows)
            for group in range(table.num_row_groups):
                for batch in table.iter_batches(_ROWS_PER_BATCH, [group], names, use_threads=False):
                    show(row / row_count)
                    cells = {role: batch[name] for role, name in name_of.items()}
                    yield Batch(cells, np.arange(row, row + batch.num_rows), f"{self.path}, row")
                    row += batch.num_rows
