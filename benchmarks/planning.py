"""The whole `cosim plan` command, warm, with SUMO and with its default keys.

The city is the `.sumocfg` or scenario that COSIM_CITY names, or else a generated centre. The
tenfold area always compares two generated cities.
"""

import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from statistics import median

from benchmarks.bench import Bench
from benchmarks.generated_city import generate_city
from benchmarks.measuring import Row, Usage, command_usage
from cosim.storage.stored import read_result

_CENTRE_M = 1500
_ROUNDS = 3
_START_S, _SPAN_S, _INSTANCES = 300, 1100, 100


@cache
def _generated(folder: Path, times_the_area: int) -> Path:
    side_m = _CENTRE_M * math.sqrt(times_the_area)
    return generate_city(side_m, folder / f"city-{times_the_area}")


def _city(bench: Bench) -> Path:
    named = os.environ.get("COSIM_CITY")
    return Path(named).absolute() if named else _generated(bench.folder, 1)


def _plan(bench: Bench, city: Path, *options: str, instances: int = _INSTANCES) -> Usage:
    """More instances lie closer together, as a real scenario ends when it ends."""
    sampling = {"start_s": _START_S, "interval_s": _SPAN_S / instances, "instances": instances}
    keys = [
        word for key, value in sampling.items() for word in ("--set", f"sampling.{key}={value}")
    ]
    words = "plan", "--scenario", city, *keys, "--out", "plan", "--overwrite", *options
    return command_usage(*words, folder=bench.folder, repeats=1)


def _size(bench: Bench) -> str:
    """Of the plan that was made last."""
    result = read_result(bench.folder / "plan")
    return f"{result['vehicles']:,} tasks, {result['candidates']['mounts']:,} mounts"


def whole_plan(bench: Bench) -> Iterator[Row]:
    """With and without the report take turns, so that both meet the same machine."""
    city = _city(bench)
    _plan(bench, city)  # compiles
    rounds = [(_plan(bench, city), _plan(bench, city, "--no-report")) for _ in range(_ROUNDS)]
    whole, bare = zip(*rounds, strict=True)
    best, bare_s = min(whole), min(bare).seconds
    detail = (
        f"{best.seconds:.1f} s, median {median(run.seconds for run in whole):.1f} s; {_size(bench)}"
    )
    name = city.name if "COSIM_CITY" in os.environ else "a generated centre"
    measure = f"`cosim plan` on {name}, warm, with its report"
    yield Row(measure, best.seconds / bench.literal_s, " literal", detail, at_most=20)
    yield Row("Its memory", max(run.peak_mb for run in whole), " MB", at_most=2000)
    added = 100 * (best.seconds / bare_s - 1)
    yield Row("The report adds", added, "%", f"{bare_s:.1f} s without", at_most=25)

    more = _plan(bench, city, instances=10 * _INSTANCES)
    yield from _growth("Ten times the instances", best, more, _size(bench), at_most=12)


def larger_area(bench: Bench) -> Iterator[Row]:
    centre, larger = _generated(bench.folder, 1), _generated(bench.folder, 10)
    small, small_size = min(_plan(bench, centre) for _ in range(_ROUNDS)), _size(bench)
    large = _plan(bench, larger)
    sizes = f"{_size(bench)} against {small_size}"
    yield from _growth("Ten times a centre's area", small, large, sizes, at_most=20)


def _growth(what: str, small: Usage, large: Usage, sizes: str, at_most: float) -> Iterator[Row]:
    seconds = f"{large.seconds:.1f} against {small.seconds:.1f} s; {sizes}"
    yield Row(f"{what}, time", large.seconds / small.seconds, "×", seconds, at_most=at_most)
    memory = f"{large.peak_mb:.0f} against {small.peak_mb:.0f} MB"
    yield Row(f"{what}, memory", large.peak_mb / small.peak_mb, "×", memory, at_most=at_most)
