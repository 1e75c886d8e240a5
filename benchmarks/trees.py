"""What 20,000 trees add to the time of a whole joint plan, in the city of `planning.py`.

The trees have the default size and stand at random places. In one case they are anywhere on the
map, and in the other they are up to 15 m from the lanes, where nearly every link meets some.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.bench import Bench
from benchmarks.measuring import Row
from benchmarks.planning import city_of, plan_usage
from cosim.city.network import Network, read_network
from cosim.storage.names import USED_STREETS
from cosim.storage.stored import read_result
from cosim.storage.writers import write_table

_TREES = 20_000
_FROM_A_LANE_M = 15


def write_trees(network: Network, folder: Path) -> dict[str, Path]:
    random = np.random.default_rng(0)
    lane = random.choice(len(network.length_m), _TREES, p=network.length_m / network.length_m.sum())
    start_m, end_m = network.segments_m[lane].transpose(1, 0, 2)
    on_lanes_m = start_m + random.random((_TREES, 1)) * (end_m - start_m)
    aside = (
        _FROM_A_LANE_M * random.random(_TREES) ** 0.5 * np.exp(2j * np.pi * random.random(_TREES))
    )
    places_m = {
        "anywhere": random.uniform(network.bounds_m[0], network.bounds_m[1], (_TREES, 2)),
        "along the streets": on_lanes_m + np.column_stack([aside.real, aside.imag]),
    }
    files = {where: folder / f"trees-{number}.csv" for number, where in enumerate(places_m)}
    for where, xy_m in places_m.items():
        write_table(files[where], ("x", "y"), xy_m.round(2).tolist())
    return files


def joint_plan_among_trees(bench: Bench) -> Iterator[Row]:
    """Warm, with SUMO and the report. Each time is the better of two runs."""
    city, plan = city_of(bench), bench.folder / "plan"
    plan_usage(bench, city, "--joint", instances=5)
    files = write_trees(read_network(plan / USED_STREETS), bench.folder)
    options = {where: f"--set=trees.files={file}" for where, file in files.items()}
    plan_usage(bench, city, "--joint", options["anywhere"], instances=5)  # compiles
    bare_s = min(plan_usage(bench, city, "--joint").seconds for _ in range(2))
    for where, option in options.items():
        seconds = min(plan_usage(bench, city, "--joint", option).seconds for _ in range(2))
        detail = f"{seconds:.1f} and {bare_s:.1f} s; {read_result(plan)['assigned']:,} tasks"
        measure = f"`--joint` with {_TREES:,} trees {where}, against none"
        yield Row(measure, seconds / bare_s, "×", detail, at_most=1.5)
