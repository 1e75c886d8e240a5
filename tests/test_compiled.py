"""The cache of kernels outlives damage, and Numba's private parts are optional."""

import runpy
import subprocess
import sys

import numba
import numpy as np
import pytest

from optimizer import compiled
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


def test_scipy_s_linear_algebra_is_loaded_only_for_a_kernel_that_needs_it():
    program = """
import sys, optimizer.compiled, numba.np.arraymath, numba.np.linalg
before = "scipy.linalg" in sys.modules
numba.np.linalg.ensure_blas()
print(before, "scipy.linalg" in sys.modules)
"""
    output = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True)
    assert output.split() == ["False", "True"]
