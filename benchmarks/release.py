"""Whole commands beside the releases."""

import compileall
import io
import subprocess
import zipfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.bench import Bench
from benchmarks.measuring import Row, command_usage
from benchmarks.planning import SAMPLING, city_of
from cosim.storage.stored import read_result

RELEASE, LAST_RELEASE = "980471f", "7b7ede9"
PACKAGES = ("cosim", "optimizer", "sumo_scenarios")
_ROOT = Path(__file__).parents[1]
_FIRST_RUNS, _WARM_RUNS, _PLAN_RUNS = 3, 9, 3
_JOINT_QUESTIONS, _JOINT_RUNS = ("--joint", "--budget=6", "--target=80%"), 2
_QUESTIONS = {
    "staged": [],
    "joint": ["--joint"],
    "budget": ["--budget=3.5"],
    "target": ["--target=70%"],
}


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


def against_last_release(bench: Bench) -> Iterator[Row]:
    """Likewise. The first run of a command compiles what the earlier ones have not."""
    trees = [unpacked(commit, bench.folder) for commit in ("HEAD", LAST_RELEASE)]
    city, keys = city_of(bench), [f"--set=sampling.{key}={at}" for key, at in SAMPLING.items()]
    commands: list[tuple[str, list[object], int]] = [
        ("`--help`", ["--help"], _WARM_RUNS),
        ("The highway run", ["run", "--scenario", "highway"], _WARM_RUNS),
    ]
    for place, inputs in (("town", ["town"]), ("city", [city, *keys])):
        for kind, options in _QUESTIONS.items():
            words = ["plan", "--scenario", *inputs, *options]
            commands.append((f"The {place}'s {kind} plan", words, _PLAN_RUNS))
    for name, words, turns in commands:
        times_s: list[list[float]] = [[], []]
        for _ in range(1 + turns):
            for own_s, tree in zip(times_s, trees, strict=True):
                environment = {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": str(tree / "cache")}
                usage = command_usage(*words, folder=tree, repeats=1, environment=environment)
                own_s.append(usage.seconds)
        (ours_first_s, *ours_s), (released_first_s, *released_s) = times_s
        detail = (
            f"best {min(ours_s):.2f} against {min(released_s):.2f} s, "
            f"the first {ours_first_s:.1f} against {released_first_s:.1f} s"
        )
        measure = f"{name} against commit {LAST_RELEASE}"
        yield Row(measure, min(ours_s) / min(released_s), "×", detail, at_most=1.05)


def joint_plans_against_last_release(bench: Bench) -> Iterator[Row]:
    """Likewise, with their quality. Both make the frontier, which the release cannot leave out."""
    trees = [unpacked(commit, bench.folder) for commit in ("HEAD", LAST_RELEASE)]
    keys = [f"--set=sampling.{key}={at}" for key, at in SAMPLING.items()]

    def planned(tree: Path, *words: object) -> tuple[float, dict[str, Any]]:
        environment = {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": str(tree / "cache")}
        words = "plan", *words, "--out=plan", "--overwrite"
        usage = command_usage(*words, folder=tree, repeats=1, environment=environment)
        return usage.seconds, read_result(tree / "plan")

    for tree, question in product(trees, _JOINT_QUESTIONS):  # This compiles the kernels.
        planned(tree, question, "--set=sampling.instances=10")
    for question in _JOINT_QUESTIONS:
        words = "--scenario", city_of(bench), *keys, question
        turns = [[planned(tree, *words) for tree in trees] for _ in range(_JOINT_RUNS)]
        ours_s, released_s = (min(s for s, _ in own) for own in zip(*turns, strict=True))
        detail = f"best {ours_s:.1f} against {released_s:.1f} s"
        measure = f"`{question}` against commit {LAST_RELEASE}"
        yield Row(measure, ours_s / released_s, "×", detail, at_most=1.1)
        field, sign = ("cost", -1) if "target" in question else ("assigned", 1)
        ours, released = (result[field] for _, result in turns[0])
        detail = f"`{field}` is {ours:g} against {released:g}"
        yield Row("It is better by", sign * 100 * (ours / released - 1) + 0, "%", detail, 0)


def unpacked(commit: str, folder: Path) -> Path:
    command = "git", "archive", "--format=zip", commit, *PACKAGES
    with zipfile.ZipFile(io.BytesIO(subprocess.check_output(command, cwd=_ROOT))) as files:
        files.extractall(folder / commit)
    compileall.compile_dir(folder / commit, quiet=1)
    return folder / commit
