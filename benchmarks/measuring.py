"""Clocks, memory gauges and the rows of the table."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

# A child's peak starts at its parent's size, so a small process stands between us and the command.
_GAUGE = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
_RSS_UNIT_BYTES = 1 if sys.platform == "darwin" else 1024


class Row(NamedTuple):
    measure: str
    value: float
    unit: str
    detail: str = ""
    at_least: float | None = None
    at_most: float | None = None

    def markdown(self) -> str:
        target = ""
        if self.at_least is not None:
            target = f"≥ {self.at_least:,g}{'' if self.value >= self.at_least else ', **missed**'}"
        if self.at_most is not None:
            target = f"≤ {self.at_most:,g}{'' if self.value <= self.at_most else ', **missed**'}"
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return f"| {self.measure} | {value}{self.unit} | {target} | {self.detail} |"


class Usage(NamedTuple):
    seconds: float
    peak_mb: float  # resident, of the largest process


def best_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """Other load on the machine only ever adds time, so the least is the truest."""
    times_s = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - started)
    return min(times_s)


def command_usage(
    *words: object, folder: Path, repeats: int = 3, environment: Mapping[str, str] = {}
) -> Usage:
    """The best time and the highest peak of a whole `cosim` command, start-up included."""
    words = "-m", "cosim", *words
    return python_usage(*words, folder=folder, repeats=repeats, environment=environment)


def python_usage(
    *words: object, folder: Path, repeats: int = 3, environment: Mapping[str, str] = {}
) -> Usage:
    """Likewise of Python with these arguments."""
    command = [sys.executable, "-c", _GAUGE, sys.executable, *map(str, words)]
    runs = [
        subprocess.check_output(command, cwd=folder, env={**os.environ, **environment}).split()
        for _ in range(repeats)
    ]
    return Usage(
        min(float(seconds) for seconds, _ in runs),
        max(int(peak) for _, peak in runs) * _RSS_UNIT_BYTES / 1e6,
    )
