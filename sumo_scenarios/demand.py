"""Poisson arrivals with uniformly drawn desired speeds, as a SUMO route file."""

import math
import random
from dataclasses import dataclass
from pathlib import Path

from sumo_scenarios.road import EDGES, Road


@dataclass(frozen=True)
class Demand:
    arrival_rate_per_s: float  # both directions together
    speed_m_per_s: tuple[float, float]
    accel_m_per_s2: float
    decel_m_per_s2: float


def write_routes(demand: Demand, road: Road, end_s: float, seed: int, path: Path) -> None:
    """A longer `end_s` adds vehicles and leaves the earlier ones as they were."""
    draw = random.Random(seed).random  # Python keeps this sequence the same in every version.
    slowest, fastest = demand.speed_m_per_s
    with path.open("w") as file:
        file.write(
            "<routes>\n"
            f'    <vType id="car" carFollowModel="Krauss" accel="{demand.accel_m_per_s2}" '
            f'decel="{demand.decel_m_per_s2}" speedDev="0" maxSpeed="{2 * fastest}"/>\n'
        )
        for edge in EDGES:
            file.write(f'    <route id="{edge}" edges="{edge}"/>\n')
        number, time_s = 0, 0.0
        while (time_s := time_s - math.log1p(-draw()) / demand.arrival_rate_per_s) < end_s:
            edge = EDGES[draw() < 0.5]
            factor = (slowest + draw() * (fastest - slowest)) / road.speed_limit_m_per_s
            file.write(
                f'    <vehicle id="v{number}" type="car" route="{edge}" depart="{time_s:.3f}" '
                f'speedFactor="{factor:.6f}" departLane="free" departSpeed="desired"/>\n'
            )
            number += 1
        file.write("</routes>\n")
