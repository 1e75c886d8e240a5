"""On one processor, this version and the release agree to the last digit."""

import json
import subprocess
import sys

import pytest

from benchmarks.release import PACKAGES, RELEASE, unpacked
from tests.support import DATA


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    try:
        return unpacked(RELEASE, tmp_path_factory.mktemp("release"))
    except (FileNotFoundError, subprocess.CalledProcessError):
        pytest.skip(f"this copy has no git history with commit {RELEASE}")


def test_a_run_and_a_live_run_give_the_same_bytes(release, cli, tmp_path):
    def released_python(*words):
        return subprocess.check_output([sys.executable, *words], cwd=release, text=True)

    for package in PACKAGES:
        found = released_python("-c", f"import {package}; print({package}.__file__)")
        assert found.startswith(str(release))
    for words, file in (
        (("run", "--scenario", "highway"), "assignments.csv"),
        (("live", "--from", DATA / "released" / "live"), "tasks.csv"),
    ):
        options = "--no-report", "--json", "--out"
        theirs, ours = release / words[0], tmp_path / words[0]
        released_python("-m", "cosim", *words, *options, theirs)
        assert cli(*words, *options, ours).status == 0
        then, now = (json.loads((out / "result.json").read_text()) for out in (theirs, ours))
        assert {name: now[name] for name in then} == {**then, "versions": now["versions"]}
        assert (ours / file).read_bytes() == (theirs / file).read_bytes()
