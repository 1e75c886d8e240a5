"""The cache of kernels outlives damage, and Numba's private parts are optional."""

import os
import runpy
import subprocess
import sys
import threading
import time
from functools import cache

import numba
import numpy as np
import pytest
from numba.core import caching

from optimizer import compiled
from optimizer.stopping import Cancellation, Cancelled, Deadline
from tests.support import ROOT

CALLEE = """
from optimizer.compiled import helper
@helper
def factor():
    return {}
"""
CALLER = """
from callee import factor
from optimizer.compiled import lean_kernel
@lean_kernel
def scaled(x):
    return factor() * x
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Defines a kernel anew, as another process would, and gives its value and its cache hits."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "caller.py").write_text(CALLER)

    def run(factor=3):
        (tmp_path / "callee.py").write_text(CALLEE.format(factor))
        compiled._source.cache_clear()
        try:
            scaled = __import__("caller").scaled
            return scaled(2), sum(scaled.stats.cache_hits.values())
        finally:
            del sys.modules["caller"], sys.modules["callee"]

    return run


def with_a_bit_flipped(data):
    at = data.find(b"\x7fELF") + 100  # in the machine code, which no pickle checks
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


@pytest.mark.parametrize(
    ("files", "damage"),
    [
        ("*.nb?", lambda data: data[: len(data) // 2]),
        ("*.nbi", lambda data: b""),
        ("*.nbc", lambda data: bytes(len(data))),
        ("*.nbc", with_a_bit_flipped),
    ],
    ids=["cut", "empty", "zeros", "flipped"],
)
def test_a_damaged_cache_is_compiled_anew_and_mended(load, tmp_path, files, damage):
    assert load() == (6, 0)
    for file in (tmp_path / "cache").rglob(files):
        file.write_bytes(damage(file.read_bytes()))
    assert [load(), load()] == [(6, 0), (6, 1)]


def test_a_change_to_a_kernel_in_another_file_is_noticed(load):
    assert [load(3), load(3), load(4)] == [(6, 0), (6, 1), (8, 0)]


def test_a_full_disk_costs_only_time(load, monkeypatch):
    def refuse(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._save_data", refuse)
    assert [load(), load()] == [(6, 0), (6, 0)]


def test_this_numba_has_the_private_options_and_another_need_not(load, monkeypatch):
    assert compiled.helper(with_a_bit_flipped).targetoptions["_nrt"] is False
    monkeypatch.setattr("numba.core.cpu.CPUTargetOptions", object)
    assert "_nrt" not in compiled.helper(with_a_bit_flipped).targetoptions
    assert load() == (6, 0)


def test_kernels_compile_with_a_numba_that_has_none_of_the_private_parts(monkeypatch):
    plain = numba.njit(lambda values: values[0] + 1)
    monkeypatch.delattr("numba.np.linalg.ensure_blas")
    monkeypatch.setattr(numba, "njit", lambda **_: lambda function: lambda values: plain(values))
    anew = runpy.run_path(compiled.__file__)
    assert anew["lean_kernel"](plain.py_func)(np.ones(1)) == 2


def test_a_change_to_a_module_of_constants_is_noticed():
    from optimizer.location.joint import server_lp, tuning

    assert tuning.__file__ in compiled._files_of(server_lp._bound_all.py_func)


@pytest.mark.parametrize("change", ["signature", "method", "serialiser"])
def test_a_changed_cache_class_leaves_numba_its_own_cache(load, monkeypatch, change):
    class Changed(caching.IndexDataCacheFile):
        if change == "signature":

            def load(self, key, strict=False):
                return super().load(key)

        def prepare(self):
            pass

    def load_overload(self, *arguments, known=caching.Cache._load_overload):
        self._cache_file.prepare()
        return known(self, *arguments)

    monkeypatch.setattr(caching, "IndexDataCacheFile", Changed)
    monkeypatch.setattr(caching.Cache, "_load_overload", load_overload)
    if change == "serialiser":
        modules = {"numba.core.serialize": object()}
        known = compiled.import_module
        monkeypatch.setattr(compiled, "import_module", lambda n: modules.get(n) or known(n))
    assert [load(), load()] == [(6, 0), (6, 1)]
    files = compiled.kernel(with_a_bit_flipped)._cache._cache_file
    assert isinstance(files, Changed) == (change != "method")


@pytest.mark.parametrize("is_broken", [False, True])
def test_a_later_numba_gets_the_private_options_only_if_they_work(load, monkeypatch, is_broken):
    public = numba.njit

    def njit(**options):
        if is_broken and "_nrt" in options:
            raise KeyError("_nrt means something else now")
        return public(**options)

    monkeypatch.setattr(numba, "__version__", "9.0.0")
    monkeypatch.setattr(numba, "njit", njit)
    monkeypatch.setattr(
        compiled, "_lean_kernels_work", cache(compiled._lean_kernels_work.__wrapped__)
    )
    assert ("_nrt" in compiled.helper(with_a_bit_flipped).targetoptions) != is_broken
    assert [load(), load()] == [(6, 0), (6, 1)]


def test_cancelled_work_stops_compiling_and_the_kernel_still_works_later():
    double, cancellation = numba.njit(lambda x: 2 * x), Cancellation()
    with pytest.raises(Cancelled):
        cancellation.run(lambda: (cancellation.cancel(), double(1)))
    assert not double.signatures
    assert double(4) == 8


def test_a_failure_on_one_thread_cancels_the_work_on_the_others(monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 2)
    started, deadline, ends = threading.Event(), Deadline.after(30), []

    def search(_):
        started.set()
        while not deadline.has_passed():
            time.sleep(0.001)
        ends.append("at the deadline")

    def work(item):
        if item == "search":
            return compiled.map_on_threads(search, range(2))
        assert started.wait(30)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        compiled.map_on_threads(work, ["interrupted", "search"])
    assert not ends and not deadline.has_passed()


def test_scipy_s_linear_algebra_is_loaded_only_for_a_kernel_that_needs_it():
    program = """
import sys, optimizer.compiled, numba.np.arraymath, numba.np.linalg
before = "scipy.linalg" in sys.modules
numba.np.linalg.ensure_blas()
print(before, "scipy.linalg" in sys.modules)
"""
    output = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True)
    assert output.split() == ["False", "True"]


def test_a_cached_lean_kernel_loads_without_the_compiler(load, tmp_path):
    assert load() == (6, 0)
    program = """
import sys, caller
print(caller.scaled(2), "numba.np.npyimpl" in sys.modules)
"""
    places = {
        "PYTHONPATH": f"{ROOT}{os.pathsep}{tmp_path}",
        "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
    }
    output = subprocess.check_output([sys.executable, "-c", program], env=os.environ | places)
    is_tested = numba.__version__.startswith(compiled._TESTED_NUMBA)
    assert output.decode().split() == ["6", str(not is_tested)]
