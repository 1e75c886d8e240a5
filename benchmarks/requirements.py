"""Whole commands for a tender: 90% of all tasks, 97% of the buses', and 80% after any one failure.

The city is the one that COSIM_CITY names, or else a generated centre. It is sampled 30 times.
"""

from collections.abc import Iterator

from benchmarks.bench import Bench
from benchmarks.measuring import Row
from benchmarks.planning import city_of, plan_usage
from cosim.storage.stored import read_result

_INSTANCES = 30
TENDER = "[{share: 90%}, {vehicle_types: [bus], share: 97%}, {share: 80%, failures: 1}]"
_LOAD = "--radio=nr-v2x", "--task-rate=2", "--task-size=100kB"


def for_coverage(bench: Bench) -> Iterator[Row]:
    yield from _whole_command(bench, "for coverage")
    result = read_result(bench.folder / "plan")
    above = 100 * (result["cost"] / result["cost_bound"] - 1)
    yield Row("Its cost above the bound", round(above, 6), "%", at_most=10)


def under_load(bench: Bench) -> Iterator[Row]:
    yield from _whole_command(bench, "under a load", *_LOAD)


def _whole_command(bench: Bench, name: str, *options: str) -> Iterator[Row]:
    """Warm, with SUMO and the report."""
    city, small = city_of(bench), "--set=plan.requirements=[{share: 10%, failures: 1}]"
    plan_usage(bench, city, small, *options, instances=5)  # compiles
    tender = f"--set=plan.requirements={TENDER}"
    usage = plan_usage(bench, city, tender, *options, instances=_INSTANCES)
    result = read_result(bench.folder / "plan")
    row = bench.in_literals(f"`cosim plan` with three requirements, {name}", usage.seconds, 40)
    costs = f"it costs {result['cost']:g}, and the bound is {result['cost_bound']:g}"
    yield row._replace(detail=f"{row.detail}; {costs}")
    yield Row("Its memory", usage.peak_mb, " MB", at_most=3000)
    missed = sum(not each["met"] for each in result["requirements"])
    yield Row("Its missed requirements", missed, "", at_most=0)
