"""Plans under a load: the queueing kernel beside its SimPy twin, a centre, and a whole city."""

import os
from collections.abc import Iterator
from importlib import import_module

import numpy as np

from benchmarks.bench import Bench
from benchmarks.big_city import big_city
from benchmarks.measuring import Row, best_seconds, command_usage
from benchmarks.planning import city_of
from cosim.storage.stored import read_result
from optimizer.queueing.uplink import DELIVERED, TASK, Interference, Rules, Uplink, server_keys

LOAD = "--radio=nr-v2x", "--task-rate=2", "--task-size=100kB"
SAMPLING = (
    "--set=sampling.start_s=300",
    "--set=sampling.interval_s=36",
    "--set=sampling.instances=30",
)
_SERVERS, _VEHICLES, _TASKS = 10, 250, 20_000


def kernel(bench: Bench) -> Iterator[Row]:
    """Ten servers on one channel, about half busy, on one thread."""
    simulate = import_module("tests.optimizer.queueing.twin").simulate
    rng, rules = np.random.default_rng(0), Rules(16e6, 0.1, 158.0, 1.0, -1)
    level = rng.normal(-3, 2, (_SERVERS, _VEHICLES)).astype(np.float32)
    paths, tasks = Interference(level, np.full_like(level, 0.9)), np.zeros(_TASKS, TASK)
    tasks["arrival_s"] = rng.exponential(1 / (2 * _VEHICLES), _TASKS).cumsum()
    tasks["deadline_s"], tasks["compute_s"] = tasks["arrival_s"] + 0.1, 0.009
    tasks["bits"], tasks["power"], tasks["signal"] = 8e5, 1, np.exp(rng.normal(4, 2, _TASKS))
    tasks["key"] = rng.integers(0, 2**64, _TASKS, np.uint64)
    tasks["sender"] = rng.integers(0, _VEHICLES, _TASKS)
    tasks["server"] = tasks["sender"] % _SERVERS
    servers = np.zeros(_SERVERS, np.int64), server_keys(rng.random((_SERVERS, 3)))
    ours_s = best_seconds(lambda: Uplink(rules, *servers).play(tasks, paths, 0, _TASKS, np.inf))
    twin_s = best_seconds(lambda: simulate(rules, *servers, tasks, paths), 2)
    assert np.array_equal(
        np.isfinite(simulate(rules, *servers, tasks, paths)), tasks["outcome"] == DELIVERED
    )
    detail = f"{_TASKS / ours_s / 1e6:.1f} million tasks a second"
    yield Row("The queueing kernel, against its SimPy twin", twin_s / ours_s, "×", detail, 100)


def whole_command(bench: Bench) -> Iterator[Row]:
    """Warm, with SUMO and the report, for COSIM_SERVERS servers. It is the better of two runs."""
    servers = os.environ.get("COSIM_SERVERS", "10")
    words = "plan", "--scenario", city_of(bench), *LOAD, *SAMPLING, "--out=plan", "--overwrite"
    command_usage(*words, "--servers=1", "--panels=0", folder=bench.folder, repeats=1)  # compiles
    usage = command_usage(
        *words, "--servers", servers, "--panels=0", folder=bench.folder, repeats=2
    )
    result = read_result(bench.folder / "plan")
    row = bench.in_literals(f"`cosim plan` of {servers} servers under a load", usage.seconds, 20)
    yield row._replace(detail=f"{row.detail}; {result['share']:.2%} delivered")
    yield Row("Its memory", usage.peak_mb, " MB", at_most=2000)
    gap = 100 * (result["share_bound"] - result["share"])
    yield Row("Its `share_bound` above the share", gap, " points", at_most=10)


def whole_city(bench: Bench) -> Iterator[Row]:
    """For 90%, with the report. It is timed once, after a small city has compiled most kernels."""
    words = "plan", *LOAD, "--target=90%", "--out=plan", "--overwrite", "--scenario"
    for area_km2, limit in (
        (4, "--set=plan.time_limit_s=20"),
        (25, "--set=plan.time_limit_s=null"),
    ):
        scenario = big_city(area_km2, 20, bench.folder / f"city-{area_km2}-20")
        usage = command_usage(*words, scenario, limit, folder=bench.folder, repeats=1)
    result = read_result(bench.folder / "plan")
    row = bench.in_literals("25 km² with 20 instances under a load, for 90%", usage.seconds)
    items = f"{len(result['servers'])} servers and {len(result['panels'])} panels"
    yield row._replace(detail=f"{row.detail}; {items} deliver {result['share']:.2%}")
    yield Row("Its memory", usage.peak_mb, " MB", at_most=12_000)
