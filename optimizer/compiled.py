"""Compilation of kernels with Numba, their cache on disk, and the threads that run them.

Kernels release the GIL and run on plain threads. Unlike Numba's own parallel loops, that is safe
inside threaded and forked callers, and it spreads the NumPy part of a batch over the cores too.

Much of a cold compile goes into reference counts and into the wrappers that Python calls. A *lean*
kernel gets all its arrays from its caller, and so needs neither. Lean kernels, their quick loading,
the skipped search for BLAS and the checks on the cache use parts of Numba that are not public. None
changes a result. If a part is missing or has changed, Numba's public behaviour is used instead.
"""

import inspect
import pickle
import zlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np

from optimizer.stopping import Cancellation, raise_if_cancelled

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

_TESTED_NUMBA = ("0.68.",)  # With another version, the private options are tried before use.


def _skip_the_search_for_blas() -> None:
    """Numba imports all of scipy.linalg only to learn that it is there, which we know."""
    with suppress(Exception):
        linalg: Any = import_module("numba.np.linalg")
        search, linalg.ensure_blas = linalg.ensure_blas, lambda: None
        try:
            import_module("numba.np.arraymath")
        finally:
            linalg.ensure_blas = search


def _let_cancellation_stop_the_compiler() -> None:
    """A cancelled thread then stops at the compiler's next pass, and not seconds later."""
    with suppress(Exception):
        event: Any = import_module("numba.core.event")

        class Listener(event.Listener):  # type: ignore[misc]
            def on_start(self, _: object) -> None:
                raise_if_cancelled()

            def on_end(self, _: object) -> None:
                pass

        event.register("numba:run_pass", Listener())


_skip_the_search_for_blas()
_let_cancellation_stop_the_compiler()


class _CheckedCache:
    """In place of a kernel's cache files. What is damaged or stale there is compiled anew.

    Numba stops at a file that is cut short, runs machine code that is damaged, and overlooks a
    change to a kernel that is called from another file.
    """

    def __init__(self, files: Any, function: Callable[..., Any]) -> None:
        """Raises an error if Numba's cache is not of the form that this class knows."""
        if not _has_known_methods(files.__class__):
            raise TypeError("Numba's cache has changed")
        self._files, self._load, self._save = files, files.load, files.save
        self._dumps, self._function = import_module("numba.core.serialize").dumps, function
        _source(function.__code__.co_filename)  # now, as it was imported

    def __getattr__(self, name: str) -> Any:
        return getattr(self._files, name)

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
            content = self._dumps((key, compiled))
            entry = self._checksum(content), content
            try:
                self._save(key, entry)
            except Exception:  # The index is damaged.
                self.flush()
                self._save(key, entry)


@cache
def _has_known_methods(kind: type) -> bool:
    expected = {"load": ["self", "key"], "save": ["self", "key", "data"], "flush": ["self"]}
    return all(
        list(inspect.signature(getattr(kind, name)).parameters) == parameters
        for name, parameters in expected.items()
    )


@cache
def _source(file: str) -> bytes:
    return Path(file).read_bytes()


def _files_of(function: Any) -> set[str]:
    """Its own, those of all kernels that it calls, and those of our modules of constants."""
    found, files, waiting = set(), set(), [function]
    package = function.__module__.partition(".")[0]
    while waiting:
        if (function := waiting.pop()) not in found:
            found.add(function)
            files.add(function.__code__.co_filename)
            for each in map(function.__globals__.get, function.__code__.co_names):
                if isinstance(each, ModuleType):
                    if each.__name__.startswith(f"{package}.") and each.__file__:
                        files.add(each.__file__)
                elif hasattr(each, "py_func"):
                    waiting.append(each.py_func)
    return files


def _is_known(option: str) -> bool:
    try:
        return hasattr(import_module("numba.core.cpu").CPUTargetOptions, option)
    except (ImportError, AttributeError):
        return False


@cache
def _lean_kernels_work() -> bool:
    """Compiles and runs a lean kernel that calls another. It takes a fraction of a second."""
    try:
        lean: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True}
        first = numba.njit(no_cpython_wrapper=True, **lean)(lambda values: values[1:][0])
        return bool(numba.njit(**lean)(lambda values: first(values) + 1)(np.arange(3.0)) == 2)
    except Exception:
        return False


def _savings(**options: bool) -> dict[str, bool]:
    """Options that only save time. They work together, so it is all of them or none."""
    if not all(map(_is_known, ("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper"))):
        return {}
    is_tested = numba.__version__.startswith(_TESTED_NUMBA)
    return options if is_tested or _lean_kernels_work() else {}


def _compile(function: Function, **options: Any) -> Function:
    options.update(nogil=True, error_model="numpy")
    try:
        compiled: Any = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder is writable, so compile anew in each process.
        return cast(Function, numba.njit(**options)(function))
    with suppress(Exception):  # Numba's own cache then stays in place.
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
    compiled = _compile(function, **_savings(_nrt=False, no_cfunc_wrapper=True))
    _load_without_the_compiler(compiled)
    return compiled


def _load_without_the_compiler(compiled: Any) -> None:
    """Numba takes 0.1 s to prepare its compiler before it loads a kernel from the cache.

    A lean kernel needs only the runtime. If another Numba needed more, the process would crash, so
    this is limited to the tested versions.
    """
    if numba.__version__.startswith(_TESTED_NUMBA):
        with suppress(ImportError, AttributeError):
            runtime, files = import_module("numba.core.runtime").rtsys, compiled._cache
            start, load = runtime.initialize, files._load_overload

            def load_overload(signature: Any, context: Any) -> Any:
                start(context)
                return load(signature, context)

            files.load_overload = load_overload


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


@contextmanager
def in_background(work: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Yields what waits for the result. With one thread, the work is done only then."""
    if thread_count() == 1:
        yield work
        return
    with ThreadPoolExecutor(1) as pool:
        cancellation = Cancellation()
        try:
            yield pool.submit(cancellation.run, work).result
        finally:
            cancellation.cancel()
