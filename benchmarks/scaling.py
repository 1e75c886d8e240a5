"""Larger problems, from made-up traffic on a crossing or from Bologna's."""

import json
import os
import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as parquet

import cosim
from benchmarks.bench import Bench
from benchmarks.measuring import Row, command_usage
from benchmarks.searching import best_and_median, search
from cosim.config.writing import scenario_text
from cosim.instances.case import Case
from cosim.instances.site_traffic import prepare
from cosim.observer import QuietObserver

_BASE = {"instances": 500, "vehicles": 10, "servers": 4}
_CITY = {"instances": 5000, "vehicles": 100, "servers": 32}
_DENSE = {"instances": 100, "vehicles": 46, "servers": 4}  # as many as on Bologna
_BOLOGNA = {
    "site": {"x_m": 557.9, "y_m": 835.1, "bearing_deg": 3},
    "sampling": {"start_s": 300, "interval_s": 6, "instances": 100},
}
_SOLVERS = ("lp", "matching")


def crossing(path: Path, instances: int, vehicles: int, servers: int) -> cosim.Scenario:
    """Writes a trace of independent snapshots on eight lanes along the panel and four across."""
    rng = np.random.default_rng(0)
    instance = np.repeat(np.arange(instances), rng.poisson(vehicles, instances))
    count = len(instance)
    lane, along = rng.integers(12, size=count), rng.random(count)
    across = lane >= 8
    start_m = np.where(
        across, [3.5 * (lane - 9.5), 90 * along], [200 * along - 100, 3.5 * lane - 7]
    )
    speed, angle_deg = rng.uniform(5, 20, count), 90.0 * ~across + 180 * (lane % 2)
    velocity = speed * np.array([np.sin(np.radians(angle_deg)), np.cos(np.radians(angle_deg))])
    steps = [
        pa.table(
            {"time": instance + gap_s, "id": np.arange(count), "speed": speed, "angle": angle_deg}
            | dict(zip("xy", start_m + gap_s * velocity, strict=True))
        )
        for gap_s in (0.0, 0.1)
    ]
    parquet.write_table(pa.concat_tables(steps).sort_by("time"), path)
    keys = {
        "trace.file": path,
        "sampling": {"start_s": 0, "interval_s": 1, "instances": instances},
        "servers": {"count": servers, "distance_m": 36, "capacity": rng.integers(1, 9, servers)},
        "search.solver": "matching",
    }
    return cosim.load_scenario(None, keys)


def _case_and_bytes(scenario: cosim.Scenario) -> tuple[Case, int]:
    """With the most bytes that reading it and a grid search allocate."""
    tracemalloc.start()
    case, _ = prepare(scenario, QuietObserver())
    search(case, "grid", 1)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return case, peak_bytes


def scaling(bench: Bench) -> Iterator[Row]:
    path = bench.folder / "crossing.parquet"
    _case_and_bytes(crossing(path, **_BASE))  # loads the libraries
    base, base_bytes = _case_and_bytes(crossing(path, **_BASE))
    for name, size in _BASE.items():
        large, peak_bytes = _case_and_bytes(crossing(path, **_BASE | {name: 10 * size}))
        pairs = [[search(case, "grid", 1).seconds for case in (large, base)] for _ in range(5)]
        seconds, base_s = map(min, zip(*pairs, strict=True))
        detail = f"{seconds:.2f} against {base_s:.2f} s"
        yield Row(f"Ten times the {name}: time", seconds / base_s, "×", detail, at_most=12)
        detail = f"{peak_bytes / 1e6:.0f} against {base_bytes / 1e6:.0f} MB"
        yield Row(f"Ten times the {name}: memory", peak_bytes / base_bytes, "×", detail, at_most=12)


def dense_traffic(bench: Bench) -> tuple[str, cosim.Scenario]:
    """Bologna's, if COSIM_BOLOGNA names that scenario's folder. It is read from a recording."""
    if not (folder := os.environ.get("COSIM_BOLOGNA")):
        made_up = crossing(bench.folder / "dense.parquet", **_DENSE)
        return "made-up dense traffic", cosim.load_scenario(made_up, {"servers.capacity": 4})
    recorded = bench.folder / "bologna"
    if not recorded.exists():
        scenario = cosim.load_scenario(Path(folder, "run.sumocfg"), _BOLOGNA)
        cosim.run(scenario, out=recorded, report=False, observer=QuietObserver())
    trace = {"trace.file": recorded / "trace.fcd.xml.gz"}
    return "Bologna", cosim.load_scenario(recorded / "scenario.yaml", trace)


def dense_solvers(bench: Bench) -> Iterator[Row]:
    name, traffic = dense_traffic(bench)
    keys = {"servers.count": 12, "servers.capacity": 2, "search.method": "exact"}
    scenario = cosim.load_scenario(traffic, keys)
    (bench.folder / "dense.yaml").write_text(scenario_text(scenario, name), encoding="utf-8")
    case, _ = prepare(scenario, QuietObserver())
    assert len({search(case, "exact", 1, solver=solver).throughput for solver in _SOLVERS}) == 1

    def search_s(solver: str) -> float:
        return search(case, "exact", 1, solver=solver).seconds

    def command_s(solver: str) -> float:
        words = "run", "--scenario", "dense.yaml", "--solver", solver
        return command_usage(*words, folder=bench.folder, repeats=1).seconds

    for what, seconds in (("the exact search", search_s), ("the whole command", command_s)):
        lp_s, matching_s = zip(*(map(seconds, _SOLVERS) for _ in range(5)), strict=True)
        measure = f"`lp` against `matching`, {name}, 12 servers of 2 slots: {what}"
        detail = f"{best_and_median(lp_s)} against {best_and_median(matching_s)}"
        yield Row(measure, min(lp_s) / min(matching_s), "×", detail, at_most=2)


def tolerance(bench: Bench) -> Iterator[Row]:
    name, traffic = dense_traffic(bench)

    def run(keys: dict[str, object]) -> dict[str, Any]:
        return cosim.run(cosim.load_scenario(traffic, keys), observer=QuietObserver())

    plain, safe = run({"search.method": "exact"}), run({"search.tolerance": (1, 2)})
    height_m, tilt_deg = safe["placement"].values()
    nine = [
        (round(height_m + m, 9), round(tilt_deg + d, 9)) for m in (-1, 0, 1) for d in (-2, 0, 2)
    ]
    assert safe["worst_throughput"] == min(run({"search.at": at})["throughput"] for at in nine)
    kept = 1 - plain["mounting_loss"]["both"] / plain["throughput"]
    yield Row(
        f"`--tolerance 1,2`, {name}: its worst against the plain optimum",
        100 * safe["worst_throughput"] / plain["throughput"],
        "%",
        f"at {height_m:g} m, {tilt_deg:g}°; the plain optimum keeps {kept:.0%} at worst",
        at_least=90,
    )


def city(bench: Bench) -> Iterator[Row]:
    scenario = crossing(bench.folder / "city.parquet", **_CITY)
    (bench.folder / "city.yaml").write_text(scenario_text(scenario, "A city."), encoding="utf-8")
    case, _ = prepare(scenario, QuietObserver())
    throughputs = set()
    for solver in _SOLVERS:
        climb = search(case, "hill-climb", 1, solver=solver)
        measure = f"Hill climbing with `{solver}`: 5,000 instances of 100 vehicles, 32 servers"
        yield bench.in_literals(measure, climb.seconds, 20)
        words = "run", "--scenario", "city.yaml", "--solver", solver, "--out", solver
        usage = command_usage(*words, folder=bench.folder, repeats=1)
        result = json.loads((bench.folder / solver / "result.json").read_bytes())
        throughputs |= {
            result["throughput"],
            climb.throughput,
            result["assigned"] / _CITY["instances"],
        }
        assert len(throughputs) == 1 and climb.throughput > 0
        yield bench.in_literals("The whole command for that, with its report", usage.seconds)
        yield Row("Its memory", usage.peak_mb, " MB", at_most=2000)
