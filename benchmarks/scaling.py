"""Larger problems, from made-up traffic on a crossing."""

import json
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as parquet

import cosim
from benchmarks.bench import Bench
from benchmarks.measuring import Row, command_usage
from benchmarks.searching import search
from cosim.config.writing import scenario_text
from cosim.instances.case import Case
from cosim.instances.site_traffic import prepare
from cosim.observer import QuietObserver

_BASE = {"instances": 500, "vehicles": 10, "servers": 4}
_CITY = {"instances": 5000, "vehicles": 100, "servers": 32}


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


def city(bench: Bench) -> Iterator[Row]:
    scenario = crossing(bench.folder / "city.parquet", **_CITY)
    (bench.folder / "city.yaml").write_text(scenario_text(scenario, "A city."), encoding="utf-8")
    case, _ = prepare(scenario, QuietObserver())
    climb = search(case, "hill-climb", 1)
    yield bench.in_literals(
        "Hill climbing: 5,000 instances of 100 vehicles, 32 servers", climb.seconds, 20
    )
    usage = command_usage(
        "run", "--scenario", "city.yaml", "--out", "city", folder=bench.folder, repeats=1
    )
    result = json.loads((bench.folder / "city" / "result.json").read_bytes())
    assert result["throughput"] == climb.throughput > 0
    yield bench.in_literals("The whole command for that, with its report", usage.seconds)
    yield Row("Its memory", usage.peak_mb, " MB", at_most=2000)
