"""What `cosim paper` measures. The paper fixes the panels; the values along the axes are ours."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from cosim.config.effects import warn_of_unused_keys
from cosim.config.loading import load_scenario
from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.observer import Observer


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
        "capacity",
        "servers.capacity",
        "Capacity of a server (tasks)",
        (1, 2, 3, 4, 5),
        (1, 2, 4),
        _BY_ARRIVALS,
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
        "Computing power per task (TFLOPS)",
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
    settings: Mapping[str, Any] = {}  # the user's; a figure's own keys override them

    def scenario(self, road: str, keys: dict[str, Any]) -> Scenario:
        base = {"sampling.instances": self.instances, "seed": self.seeds[0]}
        return load_scenario(load_scenario(road, self.settings), base | keys)

    def with_settings(self, settings: Mapping[str, Any], observer: Observer) -> "Protocol":
        """The same study with other values of some keys. `seed` sets the first of the seeds."""
        scenario = load_scenario("urban", settings)
        _refuse_other_studies(scenario)
        warn_of_unused_keys(scenario, "paper", observer)
        given = given_keys(settings)
        for key, figures in _SET_BY_FIGURES.items():
            if key in given:
                observer.warn(
                    f"{key}: your value is not used in {figures}, where the study sets it"
                )
        first_seed = self.seeds[0] if scenario.seed is None else scenario.seed
        return self._replace(
            settings=dict(settings),
            instances=scenario.sampling.instances or self.instances,
            seeds=tuple(range(first_seed, first_seed + len(self.seeds))),
        )


_SET_BY_FIGURES = {
    "servers.count": "the surfaces and the figures of servers and of arrivals",
    "servers.capacity": "the surfaces and the figure of capacity",
    "traffic.arrival_rate_per_s": "the four figures that compare the methods",
    "task.compute_tflops": "the figure of computing power",
    "radio.path_loss_exponent": "the surfaces",
}


def given_keys(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings by their full dotted keys, with their values as JSON holds them."""
    values = load_scenario(None, settings).model_dump(mode="json", exclude_unset=True)
    given = {"seed": values.pop("seed")} if "seed" in values else {}
    return given | {f"{name}.{key}": own[key] for name, own in values.items() for key in own}


def _refuse_other_studies(scenario: Scenario) -> None:
    """Settings with which the paper's figures cannot be made."""
    if not scenario.on_built_in_road or scenario.traffic.built_in != "road":
        raise InputError(
            "the paper's study runs on its own two roads, so it takes no trace.file, "
            "traffic.sumo_config or traffic.built_in; for other traffic, use "
            "`cosim sweep --compare`"
        )
    servers = scenario.servers
    if servers.positions or servers.positions_lonlat or isinstance(servers.capacity, list):
        raise InputError(
            "the paper's study varies the number of servers, so it takes no servers.positions, and "
            "only one number as servers.capacity"
        )
    if scenario.ris.phases == "shared":
        raise InputError(
            "the paper's study includes the greedy baseline, which cannot be used with "
            "ris.phases: shared; use `cosim sweep --compare`"
        )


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
