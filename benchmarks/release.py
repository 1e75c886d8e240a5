"""The main job beside the release of commit 980471f."""

import compileall
import io
import subprocess
import zipfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.bench import Bench
from benchmarks.measuring import Row, command_usage

RELEASE = "980471f"
PACKAGES = ("cosim", "optimizer", "sumo_scenarios")
_ROOT = Path(__file__).parents[1]
_FIRST_RUNS, _WARM_RUNS = 3, 9


def main_job_against_release(bench: Bench) -> Iterator[Row]:
    """Both are copies with their bytecode compiled, on the same libraries, and they take turns."""
    trees = {commit: unpacked(commit, bench.folder) for commit in ("HEAD", RELEASE)}

    def seconds(commit: str, cache: int) -> float:
        tree = trees[commit]
        environment = {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": str(tree / f"cache-{cache}")}
        words = "run", "--scenario", "highway"
        return command_usage(*words, folder=tree, repeats=1, environment=environment).seconds

    for name, caches, at_most in (
        ("first", range(_FIRST_RUNS), 0.5),
        ("warm", [0] * _WARM_RUNS, 0.6),
    ):
        turns = [[seconds(commit, cache) for commit in trees] for cache in caches]
        ours_s, released_s = zip(*turns, strict=True)
        yield Row(
            f"The {name} highway run against commit {RELEASE}",
            min(ours_s) / min(released_s),
            "×",
            f"best {min(ours_s):.2f} against {min(released_s):.2f} s, "
            f"median {median(ours_s):.2f} against {median(released_s):.2f} s",
            at_most=at_most,
        )


def unpacked(commit: str, folder: Path) -> Path:
    command = "git", "archive", "--format=zip", commit, *PACKAGES
    with zipfile.ZipFile(io.BytesIO(subprocess.check_output(command, cwd=_ROOT))) as files:
        files.extractall(folder / commit)
    compileall.compile_dir(folder / commit, quiet=1)
    return folder / commit
