"""The SUMO options of a scenario: the built-in road's, or a user's configuration's."""

import os
import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from cosim.city.network import Network
from cosim.config.schema import DEFAULT_SEED, Scenario
from cosim.config.traffic_keys import TrafficKeys
from cosim.errors import InputError
from cosim.files import xml_elements
from cosim.limits import MAX_GENERATED_VEHICLES
from sumo_scenarios.demand import Demand, write_routes
from sumo_scenarios.road import Road, write_network

_ROAD_STEP_S = 0.1
_SUMO_DEFAULT_SEED = 23423
_SYNONYMS = {"n": "net-file", "net": "net-file", "r": "route-files", "routes": "route-files"}
_SYNONYMS |= {"a": "additional-files", "additional": "additional-files", "srand": "seed"}
_QUIET = {
    "no-step-log": "true",
    "no-warnings": "true",
    "verbose": "false",
    "duration-log.disable": "true",
}


class SumoConfig:
    """The options in a .sumocfg."""

    def __init__(self, path: Path) -> None:
        self.path = path
        elements = list(xml_elements(path))
        self.options = {
            _SYNONYMS.get(name, name): attributes.get("value", attributes.get("v", ""))
            for name, attributes, _ in elements
        }
        if not self.files("net-file"):
            hint = "; for a trace, use `cosim replay`" if elements[0][0] == "fcd-export" else ""
            raise InputError(f"{path}: not a SUMO configuration, as it names no net-file{hint}")

    def files(self, option: str) -> list[Path]:
        text = re.sub(
            r"\$\{(\w+)\}", lambda m: os.environ.get(m[1], ""), self.options.get(option, "")
        )
        names = [name.strip() for name in text.split(",") if name.strip()]
        paths = [self.path.parent / name for name in names]
        return [path if path.exists() else Path(unquote(str(path))) for path in paths]

    @property
    def seed(self) -> int:
        text = self.options.get("seed", str(_SUMO_DEFAULT_SEED)).strip()
        if not re.fullmatch(r"\d{1,10}", text) or int(text) >= 2**31:
            raise InputError(f"{self.path}: the seed must be from 0 to 2³¹ − 1, but is {text!r}")
        return int(text)


def seed_of(scenario: Scenario) -> int:
    if scenario.seed is not None:
        return scenario.seed
    if scenario.trace.file is None and scenario.traffic.sumo_config:
        return SumoConfig(Path(scenario.traffic.sumo_config)).seed
    return DEFAULT_SEED


def road_of(traffic: TrafficKeys) -> Road:
    limit_m_per_s = round(traffic.speed_kmh[1] / 3.6, 2)
    return Road(
        traffic.road_length_m, traffic.lanes_per_direction, traffic.lane_width_m, limit_m_per_s
    )


def road_network(traffic: TrafficKeys) -> Network:
    road = road_of(traffic)
    ends_m = -road.length_m / 2, road.length_m / 2
    segments = np.array([[(x_m, y_m) for x_m in ends_m] for y_m in road.lane_centres_y_m()])
    return Network(
        segments, np.full(len(segments), road.lane_width_m), np.zeros(len(segments), bool)
    )


def sumo_options(scenario: Scenario, folder: Path, road_end_s: float) -> list[str]:
    """Options that write nothing outside `folder`. Built-in traffic lasts to `road_end_s`."""
    traffic = scenario.traffic
    if traffic.sumo_config:
        # SUMO puts the prefix between an output's folder and its name, also for outputs named in
        # additional files. Climbing to the root from there sends them all to our folder.
        inside = folder.resolve().relative_to(folder.resolve().anchor).as_posix()
        options = {"configuration-file": traffic.sumo_config, "random": "false"}
        options["output-prefix"] = f"{'../' * 64}{inside}/"
        if traffic.step_s is not None:
            options["step-length"] = str(traffic.step_s)
    else:
        options = _write_road(scenario, folder, road_end_s)
    options |= {**_QUIET, "seed": str(seed_of(scenario))}
    return [word for name, value in options.items() for word in (f"--{name}", value)]


def _write_road(scenario: Scenario, folder: Path, end_s: float) -> dict[str, str]:
    traffic, road = scenario.traffic, road_of(scenario.traffic)
    if end_s * traffic.arrival_rate_per_s > MAX_GENERATED_VEHICLES:
        raise InputError(
            f"{end_s:.0f} s of traffic at traffic.arrival_rate_per_s "
            f"{traffic.arrival_rate_per_s:g} is more than the limit of "
            f"{MAX_GENERATED_VEHICLES:,} vehicles"
        )
    network, routes = folder / "road.net.xml", folder / "road.rou.xml"
    write_network(road, network)
    speeds = traffic.speed_kmh[0] / 3.6, traffic.speed_kmh[1] / 3.6
    demand = Demand(
        traffic.arrival_rate_per_s, speeds, traffic.accel_m_per_s2, traffic.decel_m_per_s2
    )
    write_routes(demand, road, end_s, seed_of(scenario), routes)
    return {
        "net-file": str(network),
        "route-files": str(routes),
        "step-length": str(traffic.step_s or _ROAD_STEP_S),
        "xml-validation": "never",
    }
