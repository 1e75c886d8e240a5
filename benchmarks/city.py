"""Plans of whole cities: their time, memory and gap, on one machine and on Dask.

Each command makes its report but no frontier, and is timed once unless it runs on Dask. Kernels are
compiled first.
"""

from collections.abc import Iterator
from typing import Any

from benchmarks.bench import Bench
from benchmarks.big_city import big_city
from benchmarks.measuring import Row, Usage, command_usage
from benchmarks.planning import city_of
from benchmarks.requirements import TENDER
from cosim.storage.stored import read_result

Fields = dict[str, Any]
_DASK_TURNS = 3  # One turn's ratio scatters by 20%.


def _planned(bench: Bench, scenario: object, *options: str) -> tuple[Usage, Fields]:
    words = "plan", "--scenario", scenario, "--set=plan.frontier=false", "--out=city", "--overwrite"
    usage = command_usage(*words, *options, folder=bench.folder, repeats=1)
    return usage, read_result(bench.folder / "city")


def _for_target(
    bench: Bench, area_km2: float, instances: int, *options: str
) -> tuple[Usage, Fields]:
    scenario = big_city(area_km2, instances, bench.folder / f"city-{area_km2}-{instances}")
    return _planned(bench, scenario, "--target=90%", *options)


def _compile(bench: Bench) -> None:
    for area_km2 in (0.5, 4):  # one for each search
        _for_target(bench, area_km2, 20)


def _gap(measure: str, result: Fields, at_most: float | None = None) -> Row:
    cost, bound = result["cost"], result["cost_bound"]
    items = f"{len(result['servers'])} servers and {len(result['panels'])} panels"
    detail = f"{items} cost {cost:g}, and the bound is {bound:g}"
    return Row(measure, 100 * (cost / bound - 1), "%", detail, at_most=at_most)


def whole_city(bench: Bench) -> Iterator[Row]:
    _compile(bench)
    small, _ = _for_target(bench, 2.5, 100)
    large, result = _for_target(bench, 25, 100)
    yield bench.in_literals("25 km² with 100 instances, for 90%", large.seconds, 150)
    yield Row("Its memory", large.peak_mb, " MB", at_most=6000)
    yield _gap("Its cost above `cost_bound`", result, 5)
    detail = f"2.5 km² takes {small.seconds:.1f} s"
    yield Row("Its time, against 2.5 km²", large.seconds / small.seconds, "×", detail, at_most=13)


def largest_city(bench: Bench) -> Iterator[Row]:
    _compile(bench)
    usage, result = _for_target(bench, 100, 20)
    yield bench.in_literals("100 km² with 20 instances, for 90%", usage.seconds)
    yield Row("Its memory", usage.peak_mb, " MB", at_most=12_000)
    yield _gap("Its cost above `cost_bound`", result, 5)


def with_requirements(bench: Bench) -> Iterator[Row]:
    """The tender of `requirements.py`. Its first requirement equals the target of 90%."""
    tender = f"--set=plan.requirements={TENDER}"
    _for_target(bench, 4, 20, tender)  # compiles
    small, _ = _for_target(bench, 5, 100, tender)
    large, result = _for_target(bench, 25, 100, tender)
    yield bench.in_literals("25 km² with 100 instances, for three requirements", large.seconds)
    yield Row("Its memory", large.peak_mb, " MB")
    yield _gap("Its cost above `cost_bound`", result)
    detail = f"5 km² takes {small.seconds:.1f} s"
    yield Row("Its time, against 5 km²", large.seconds / small.seconds, "×", detail)


def on_dask(bench: Bench) -> Iterator[Row]:
    """10 km² with 100 instances, on workers that have one thread each. Both sides take turns."""
    from distributed import LocalCluster

    _compile(bench)
    seconds, plans = [], []
    options = {"host": "127.0.0.1", "dashboard_address": None, "env": {"NUMBA_NUM_THREADS": "1"}}
    for count in (1, 2) * _DASK_TURNS:
        with LocalCluster(n_workers=count, threads_per_worker=1, **options) as cluster:
            usage, result = _for_target(bench, 10, 100, f"--scheduler={cluster.scheduler_address}")
        seconds.append(usage.seconds)
        plans.append([result[name] for name in ("servers", "panels", "cost_bound")])
    assert all(plan == plans[0] for plan in plans)
    one_s, two_s = min(seconds[::2]), min(seconds[1::2])
    detail = f"in turns: {', '.join(f'{each:.0f}' for each in seconds)} s, with the same plan"
    yield Row("Two Dask workers, against one", one_s / two_s, "×", detail, 1.5)
    serial = max(2 * two_s / one_s - 1, 0)  # by Amdahl's law
    detail = f"from a serial part of {serial:.0%}"
    yield Row("An estimate for 32 workers", 1 / (serial + (1 - serial) / 32), "×", detail)


def high_target(bench: Bench) -> Iterator[Row]:
    """With 30 snapshots at the default times. In Helsinki, branching alone leaves 19% there."""
    _, result = _planned(bench, city_of(bench), "--set=sampling.instances=30", "--target=99%")
    yield _gap("A centre's cost for 99%, above `cost_bound`", result, 8)
