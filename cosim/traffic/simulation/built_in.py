"""The SUMO files of the built-in road and town."""

import atexit
import shutil
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from cosim.city.network import Network
from cosim.config.traffic_keys import TrafficKeys
from cosim.errors import InputError
from cosim.limits import MAX_GENERATED_VEHICLES
from cosim.traffic.simulation.programs import run_program, writing_in
from sumo_scenarios.demand import Demand, write_routes
from sumo_scenarios.road import Road, write_network
from sumo_scenarios.town import TownFiles, write_town, write_trips

_STEP_S = 0.1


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


@cache
def town_files() -> TownFiles:
    """Built once, and kept for as long as the process runs."""
    with writing_in(Path(tempfile.gettempdir())):
        folder = Path(tempfile.mkdtemp(prefix="cosim-town-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        files = write_town(folder)
    # SUMO's programs split a path at commas, so they get bare names.
    names = [word.removeprefix(str(folder / "_")[:-1]) for word in files.netconvert_options]
    run_program("netconvert", names, folder)
    return files


def write_built_in(traffic: TrafficKeys, seed: int, end_s: float, folder: Path) -> dict[str, str]:
    """Writes traffic that lasts to `end_s`, and gives SUMO's options for it."""
    if end_s * traffic.arrival_rate_per_s > MAX_GENERATED_VEHICLES:
        raise InputError(
            f"{end_s:.0f} s of traffic at traffic.arrival_rate_per_s "
            f"{traffic.arrival_rate_per_s:g} is more than the limit of {MAX_GENERATED_VEHICLES:,} "
            "vehicles; lower that rate or sampling.instances"
        )
    network, routes = folder / "built-in.net.xml", folder / "built-in.rou.xml"
    options = {"net-file": network.name, "route-files": routes.name, "xml-validation": "never"}
    if traffic.built_in == "town":
        shutil.copyfile(town_files().network, network)
        write_trips(traffic.arrival_rate_per_s, end_s, seed, routes)
    else:
        write_network(road_of(traffic), network)
        speeds = traffic.speed_kmh[0] / 3.6, traffic.speed_kmh[1] / 3.6
        demand = Demand(
            traffic.arrival_rate_per_s, speeds, traffic.accel_m_per_s2, traffic.decel_m_per_s2
        )
        write_routes(demand, road_of(traffic), end_s, seed, routes)
    return {**options, "seed": str(seed), "step-length": str(traffic.step_s or _STEP_S)}
