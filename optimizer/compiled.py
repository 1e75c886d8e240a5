"""Compilation of kernels with Numba, their cache on disk, and the threads that run them.

Kernels release the GIL and run on plain threads. Unlike Numba's own parallel loops, that is safe
inside threaded and forked callers, and it spreads the NumPy part of a batch over the cores too.

Much of a cold compile goes into reference counts and into the wrappers that Python calls. A *lean*
kernel gets all its arrays from its caller, and so does without. That, the skipped search for BLAS
and the checks on the cache use parts of Numba that are not public. None changes a result, and each
is left out with a Numba that lacks the part.
"""

import pickle
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from optimizer.stopping import Cancellation

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")


def _skip_the_search_for_blas() -> None:
    """Numba imports all of scipy.linalg only to learn that it is there, which we know."""
    with suppress(ImportError, AttributeError):
        linalg: Any = import_module("numba.np.linalg")
        search, linalg.ensure_blas = linalg.ensure_blas, lambda: None
        try:
            import_module("numba.np.arraymath")
        finally:
            linalg.ensure_blas = search


_skip_the_search_for_blas()


class _CheckedCache:
    """In place of a kernel's cache files. What is damaged or stale there is compiled anew.

    Numba stops at a file that is cut short, runs machine code that is damaged, and overlooks a
    change to a kernel that is called from another file.
    """

    def __init__(self, files: Any, function: Callable[..., Any]) -> None:
        self._load, self._save, self.flush = files.load, files.save, files.flush
        self._function = function
        _source(function.__code__.co_filename)  # now, as it was imported

    def _checksum(self, content: bytes) -> int:
        return zlib.crc32(b"".join([*map(_source, sorted(_files_of(self._function))), content]))

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # Unpickling what is damaged may raise anything.
            checksum, content = self._load(key)
            if checksum == self._checksum(content):
                own_key, compiled = pickle.loads(content)
                return compiled if own_key == key else None  # Two processes may take one name.
        return None

    def save(self, key: Any, compiled: Any) -> None:
        with suppress(Exception):  # A full disk only costs the next process time.
            content = import_module("numba.core.serialize").dumps((key, compiled))
            entry = self._checksum(content), content
            try:
                self._save(key, entry)
            except Exception:  # The index is damaged.
                self.flush()
                self._save(key, entry)


@cache
def _source(file: str) -> bytes:
    return Path(file).read_bytes()


def _files_of(function: Any) -> set[str]:
    """Its own, and those of all the kernels that it calls."""
    found, waiting = set(), [function]
    while waiting:
        if (function := waiting.pop()) not in found:
            found.add(function)
            named = map(function.__globals__.get, function.__code__.co_names)
            waiting += [each.py_func for each in named if hasattr(each, "py_func")]
    return {function.__code__.co_filename for function in found}


def _is_known(option: str) -> bool:
    try:
        return hasattr(import_module("numba.core.cpu").CPUTargetOptions, option)
    except (ImportError, AttributeError):
        return False


def _savings(**options: bool) -> dict[str, bool]:
    """Options that only save time. They work together, so it is all of them or none."""
    return options if all(map(_is_known, options)) else {}


def _compile(function: Function, **options: Any) -> Function:
    options.update(nogil=True, error_model="numpy")
    try:
        compiled: Any = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder is writable, so compile anew in each process.
        return cast(Function, numba.njit(**options)(function))
    with suppress(AttributeError, OSError):
        compiled._cache._cache_file = _CheckedCache(compiled._cache._cache_file, function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile with strict floating point, cached on disk where that is possible."""
    return _compile(function)


def inlined(function: Function) -> Function:
    """Compile into each caller, for helpers so small that the call would dominate."""
    return _compile(function, inline="always")


def simd_kernel(function: Function) -> Function:
    """Compile with sums that may be regrouped, so that reductions use vector instructions."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def lean_kernel(function: Function) -> Function:
    """Compile a kernel that neither makes nor returns an array."""
    return _compile(function, **_savings(_nrt=False, no_cfunc_wrapper=True))


def helper(function: Function) -> Function:
    """Compile a lean kernel that only kernels may call."""
    lean = _savings(_nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True)
    return _compile(function, **lean)


def allocating_kernel(function: Function) -> Function:
    """Compile a kernel that makes arrays, and that a lean one may call."""
    return _compile(function, **_savings(_nrt=True, no_cfunc_wrapper=True))


def thread_count() -> int:
    """The cores that this process may use, or `NUMBA_NUM_THREADS` where that is set."""
    return int(getattr(numba.config, "NUMBA_NUM_THREADS", 1))


def map_on_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`function` of each item, in the items' order. An error or Ctrl-C cancels the other calls."""
    if len(items) <= 1 or thread_count() == 1:
        return [function(item) for item in items]
    pool, cancellation = ThreadPoolExecutor(thread_count()), Cancellation()
    try:
        return list(pool.map(partial(cancellation.run, function), items))
    finally:
        cancellation.cancel()
        pool.shutdown(cancel_futures=True)
