"""Compilation of kernels, and the threads that run them.

Kernels release the GIL and run on plain threads. Unlike Numba's own parallel loops, that is safe
inside threaded and forked callers, and it spreads the NumPy part of a batch over the cores too.

Kernels that compile quickly, for the path of every first run.

Much of Numba's time goes into its own versions of NumPy's functions, into reference counts and into
the wrapper that Python calls. These kernels get all their arrays from the caller.
"""

import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")


def _skip_the_search_for_blas() -> None:
    """Numba imports all of scipy.linalg to learn whether it has BLAS, which no kernel here uses."""
    blas = "scipy.linalg.cython_blas"
    if "scipy.linalg" not in sys.modules:
        sys.modules[blas] = None  # type: ignore[assignment]
        try:
            with suppress(ImportError):  # Another Numba may keep that search elsewhere.
                import_module("numba.np.arraymath")
        finally:
            del sys.modules[blas]


_skip_the_search_for_blas()


def _compile(function: Function, **options: Any) -> Function:
    options.update(nogil=True, error_model="numpy")
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder is writable, so compile anew in each process.
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile with strict floating point, cached on disk where that is possible."""
    return _compile(function)


def inlined(function: Function) -> Function:
    """Compile into each caller, for helpers so small that the call would dominate."""
    return _compile(function, inline="always")


def simd_kernel(function: Function) -> Function:
    """Compile with sums that may be regrouped, so that reductions use vector instructions."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def thread_count() -> int:
    """The cores that this process may use, or `NUMBA_NUM_THREADS` where that is set."""
    return int(getattr(numba.config, "NUMBA_NUM_THREADS", 1))


def map_on_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`function` of each item, in the items' order."""
    if len(items) <= 1 or thread_count() == 1:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(thread_count())
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


def lean_kernel(function: Function) -> Function:
    """Compile a kernel that neither makes nor returns an array."""
    return _compile(function, _nrt=False, no_cfunc_wrapper=True)


def helper(function: Function) -> Function:
    """Compile a lean kernel that only kernels may call."""
    return _compile(function, _nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True)


def allocating_kernel(function: Function) -> Function:
    """Compile a kernel that makes arrays, and that a lean one may call."""
    return _compile(function, _nrt=True, no_cfunc_wrapper=True)
