"""What `cosim paper` measures. The paper fixes the panels; the values along the axes are ours."""

from typing import Any, NamedTuple

from cosim.config.loading import load_scenario
from cosim.config.schema import Scenario


class Setting(NamedTuple):
    """One panel's conditions."""

    title: str
    road: str
    keys: dict[str, Any]


class Comparison(NamedTuple):
    """A figure of the five methods against one key."""

    name: str
    key: str
    axis_label: str
    values: tuple[float, ...]
    quick_values: tuple[float, ...]
    panels: tuple[Setting, ...]
    scale: str = "linear"


class Surface(NamedTuple):
    servers: int
    capacity: int
    paper_optimum: tuple[float, float]  # height m, tilt °


_BY_ARRIVALS = tuple(
    Setting(f"{road}, {rate} arrivals/s", road, {"traffic.arrival_rate_per_s": rate})
    for road in ("urban", "highway")
    for rate in (0.7, 0.5)
)
_BY_SERVERS = tuple(
    Setting(f"{road}, {count} servers", road, {"servers.count": count})
    for road in ("urban", "highway")
    for count in (4, 6)
)
COMPARISONS = (
    Comparison("servers", "servers.count", "Servers", (2, 3, 4, 5, 6), (2, 4, 6), _BY_ARRIVALS),
    Comparison(
        "capacity", "servers.capacity", "Tasks a server", (1, 2, 3, 4, 5), (1, 2, 4), _BY_ARRIVALS
    ),
    Comparison(
        "arrivals",
        "traffic.arrival_rate_per_s",
        "Arrivals (vehicles/s)",
        (0.3, 0.5, 0.7, 0.9, 1.1),
        (0.3, 0.5, 0.7),
        _BY_SERVERS,
    ),
    Comparison(
        "computing",
        "task.compute_tflops",
        "Computing power a task (TFLOPS)",
        (5, 10, 20, 40, 80, 160),
        (10, 80, 160),
        _BY_ARRIVALS,
        scale="log",
    ),
)
SURFACES = (Surface(4, 3, (55, 69)), Surface(6, 2, (62, 72)))
SURFACE_PATH_LOSS_EXPONENT = 2.8
TIMED_GRID = (21, 13)  # heights × tilts: the paper's 273 points


class Protocol(NamedTuple):
    quick: bool
    instances: int
    seeds: tuple[int, ...]
    timed_instances: tuple[int, ...]  # on `TIMED_GRID`
    timed_grids: tuple[tuple[int, int], ...]
    instances_for_grids: int
    timing_repeats: int

    def scenario(self, road: str, keys: dict[str, Any]) -> Scenario:
        base = {"sampling.instances": self.instances, "seed": self.seeds[0]}
        return load_scenario(road, base | keys)


FULL = Protocol(
    quick=False,
    instances=500,
    seeds=(1, 2, 3),
    timed_instances=(100, 200, 500, 1000, 1500, 2000),
    timed_grids=(TIMED_GRID, (31, 31), (91, 31), (91, 61), (91, 91), (181, 91)),
    instances_for_grids=200,
    timing_repeats=5,
)
QUICK = Protocol(
    quick=True,
    instances=60,
    seeds=(1,),
    timed_instances=(50, 100, 200),
    timed_grids=(TIMED_GRID, (91, 31), (91, 91)),
    instances_for_grids=50,
    timing_repeats=1,
)
