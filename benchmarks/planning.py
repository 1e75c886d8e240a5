"""The whole `cosim plan` command, warm, with SUMO and its default keys; and `PlanningProblem`.

The city is the `.sumocfg` or scenario that COSIM_CITY names, or else a generated centre. The
tenfold area always compares two generated cities.
"""

import json
import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from statistics import median

import numpy as np

import cosim
from benchmarks.bench import Bench
from benchmarks.generated_city import generate_city
from benchmarks.measuring import Row, Usage, best_seconds, command_usage, python_usage
from cosim.config.plan_keys import PANEL_FIELDS, SERVER_FIELDS
from cosim.observer import QuietObserver
from cosim.storage.stored import read_result

_CENTRE_M = 1500
_ROUNDS = 3
_START_S, _SPAN_S, _INSTANCES = 300, 1100, 100
SAMPLING = {"start_s": _START_S, "interval_s": _SPAN_S / _INSTANCES, "instances": _INSTANCES}
_CLASSES = [
    {"name": "camera", "share": 2},
    {"name": "lidar", "size_bits": 4e7, "deadline_s": 0.2, "completion_probability": 0.9},
    {"name": "control", "size_bits": 1e6, "deadline_s": 0.03, "workload_gflop": 20},
]
# In a process of its own, so that start-up counts and the peak is this plan's.
_WITH_OWN_PATH_LOSS = """
import json, sys
import numpy as np
import cosim

def highway_law(legs):
    decades, frequency = np.log10(legs.distance_m), np.log10(legs.frequency_ghz)
    clear_db = 32.4 + 20 * decades + 20 * frequency
    clear_db += legs.shaded * (5 + np.maximum(0, 15 * decades - 41))
    mean_db = np.where(legs.blocked, 36.85 + 30 * decades + 18.9 * frequency, clear_db)
    return mean_db, np.where(legs.blocked, 4, np.where(legs.shaded, 5, 3))

scenario = cosim.load_scenario(sys.argv[1], {"sampling": json.loads(sys.argv[2])})
cosim.plan(scenario, path_loss=highway_law, out="plan", overwrite=True)
"""


@cache
def _generated(folder: Path, times_the_area: int) -> Path:
    side_m = _CENTRE_M * math.sqrt(times_the_area)
    return generate_city(side_m, folder / f"city-{times_the_area}")


def city_of(bench: Bench) -> Path:
    named = os.environ.get("COSIM_CITY")
    return Path(named).absolute() if named else _generated(bench.folder, 1)


def plan_usage(bench: Bench, city: Path, *options: str, instances: int = _INSTANCES) -> Usage:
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
    city = city_of(bench)
    plan_usage(bench, city)  # compiles
    rounds = [
        (plan_usage(bench, city), plan_usage(bench, city, "--no-report")) for _ in range(_ROUNDS)
    ]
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

    more = plan_usage(bench, city, instances=10 * _INSTANCES)
    yield from growth("Ten times the instances", best, more, _size(bench), at_most=12)


def larger_area(bench: Bench) -> Iterator[Row]:
    centre, larger = _generated(bench.folder, 1), _generated(bench.folder, 10)
    small, small_size = min(plan_usage(bench, centre) for _ in range(_ROUNDS)), _size(bench)
    large = plan_usage(bench, larger)
    sizes = f"{_size(bench)} against {small_size}"
    yield from growth("Ten times a centre's area", small, large, sizes, at_most=20)


def growth(what: str, small: Usage, large: Usage, sizes: str, at_most: float) -> Iterator[Row]:
    seconds = f"{large.seconds:.1f} against {small.seconds:.1f} s; {sizes}"
    yield Row(f"{what}, time", large.seconds / small.seconds, "×", seconds, at_most=at_most)
    memory = f"{large.peak_mb:.0f} against {small.peak_mb:.0f} MB"
    yield Row(f"{what}, memory", large.peak_mb / small.peak_mb, "×", memory, at_most=at_most)


def with_classes(bench: Bench) -> Iterator[Row]:
    """One class has twice the default deadline, so its uploads cross more cells."""
    city, classes = city_of(bench), ("--set", f"task.classes={json.dumps(_CLASSES)}")
    plan_usage(bench, city, *classes)  # compiles
    rounds = [(plan_usage(bench, city), plan_usage(bench, city, *classes)) for _ in range(_ROUNDS)]
    plain_s, mixed_s = (min(runs).seconds for runs in zip(*rounds, strict=True))
    detail = f"{mixed_s:.1f} against {plain_s:.1f} s; {_size(bench)}"
    yield Row("A plan with three task classes", mixed_s / plain_s, "×", detail, at_most=1.5)


def with_own_path_loss(bench: Bench) -> Iterator[Row]:
    """The whole plan, with SUMO and its report, under the highway law restated in NumPy."""
    words = "-c", _WITH_OWN_PATH_LOSS, city_of(bench), json.dumps(SAMPLING)
    usage = python_usage(*words, folder=bench.folder, repeats=2)
    yield bench.in_literals("A plan with a `path_loss` in NumPy", usage.seconds, at_most=20)
    yield Row("Its memory", usage.peak_mb, " MB", _size(bench), at_most=2000)


def evaluating(bench: Bench) -> Iterator[Row]:
    """Each call has another 4 of 8 good servers, and 8 panels among the 24 best of each."""
    scenario = cosim.load_scenario(city_of(bench), {"sampling": SAMPLING})
    problem = cosim.PlanningProblem(scenario, observer=QuietObserver())
    servers = problem.solve(servers=8, panels=0).equipment[list(SERVER_FIELDS)].to_numpy()
    candidates, links = problem.panel_links(servers)
    best = (
        candidates.assign(links=links.sum(axis=0)).sort_values("links").groupby("server").tail(24)
    )
    panels = best[list(PANEL_FIELDS)].to_numpy()
    plans, rng = [], np.random.default_rng(0)
    for _ in range(1000):
        chosen = np.sort(rng.choice(len(servers), 4, replace=False))
        own = rng.choice(panels[np.isin(panels[:, -1], chosen)], 8, replace=False)
        own[:, -1] = np.searchsorted(chosen, own[:, -1])
        plans.append((servers[chosen].tolist(), own.tolist()))
    problem.evaluate(servers, panels)
    seconds = best_seconds(lambda: [problem.evaluate(*plan) for plan in plans], 3)
    yield bench.in_literals("1,000 calls of `evaluate` on mounts already seen", seconds, at_most=2)
