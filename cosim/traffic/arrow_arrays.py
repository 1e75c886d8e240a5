"""Between Arrow's arrays and NumPy's. PyArrow's own ways import pandas, which slows every start."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from optimizer.arrays import FloatArray, IntArray


def values_of(numbers: Any) -> NDArray[Any]:
    """A view of an array of numbers. Where it has a null, the value means nothing."""
    kind = np.dtype(numbers.type.to_pandas_dtype())  # For numbers, that is NumPy's.
    data = numbers.buffers()[1] if len(numbers) else b""
    return np.frombuffer(data, kind)[numbers.offset : numbers.offset + len(numbers)]


def floats(numbers: Any) -> FloatArray:
    """NaN for a null."""
    values = values_of(numbers).astype(np.float64)
    if numbers.null_count:
        is_valid = np.unpackbits(np.frombuffer(numbers.buffers()[0], np.uint8), bitorder="little")
        values[is_valid[numbers.offset : numbers.offset + len(numbers)] == 0] = np.nan
    return values


def as_arrow(rows: IntArray) -> Any:
    import pyarrow as pa

    data = pa.py_buffer(np.ascontiguousarray(rows, np.int64))
    return pa.Array.from_buffers(pa.int64(), len(rows), [None, data])
