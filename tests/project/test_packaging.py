"""The wheel, and what start-up imports."""

import json
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.support import ROOT, start

PACKAGES = ("cosim", "optimizer", "sumo_scenarios")


def test_a_built_wheel_runs_the_main_job_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for name in PACKAGES:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    build = [
        sys.executable,
        "-m",
        "build",
        "--wheel",
        "--no-isolation",
        "--outdir",
        tmp_path,
        source,
    ]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("raise_cosim-*.whl"))) as wheel:
        wheel.extractall(site)
        sources = {p.relative_to(source) for n in PACKAGES for p in (source / n).rglob("*.*")}
        assert {path.as_posix() for path in sources} <= set(wheel.namelist())
        assert {f"{name}/py.typed" for name in PACKAGES} <= set(wheel.namelist())
    words = "run", "--scenario", "highway", "--set", "sampling.instances=10", "--json"
    result = start(
        *words, cwd=tmp_path, env={"PYTHONPATH": site, "NUMBA_CACHE_DIR": ""}
    ).communicate()[0]
    assert json.loads(result)["throughput"] > 0
    assert list(site.rglob("*.nbi"))  # It was the wheel's kernels that were compiled.


@pytest.mark.parametrize("words", [["--help"], ["run", "--help"], ["run", "--set", "seed=-1"]])
def test_help_and_refusals_load_no_heavy_library(words):
    command = [sys.executable, "-X", "importtime", "-m", "cosim", *words]
    log = subprocess.run(command, capture_output=True, text=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "typer" in loaded and not loaded & {"numpy", "numba", "matplotlib", "traci"}
