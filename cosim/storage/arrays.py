"""NumPy files that are written piece by piece."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike


@contextmanager
def open_array(path: Path, shape: tuple[int, ...]) -> Iterator[Callable[[ArrayLike], object]]:
    """Yields what appends the next part, as float32. A memory map would crash on a full disk."""
    with path.open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)  # type: ignore[no-untyped-call,unused-ignore]
        yield lambda part: file.write(np.asarray(part, dtype="<f4").tobytes())
