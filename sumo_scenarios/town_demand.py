"""Poisson trips through the built-in town, as a SUMO route file."""

import math
import random
from bisect import bisect
from itertools import accumulate
from pathlib import Path

from sumo_scenarios.town_streets import edge_id, junctions, streets

# Each type's share of the trips, and what it is to SUMO. Those but the car shade an antenna.
_TYPES = {
    "car": (0.86, 'vClass="passenger"'),
    "van": (0.07, 'vClass="delivery"'),
    "lorry": (0.05, 'vClass="truck" length="10" width="2.55" height="3.8"'),
    "bus": (0.02, 'vClass="bus"'),
}
_GATE_WEIGHT = 6  # A road out of town starts and ends as many trips as so many streets.


def write_trips(arrival_rate_per_s: float, end_s: float, seed: int, path: Path) -> None:
    """A longer `end_s` adds vehicles and leaves the earlier ones as they were."""
    draw = random.Random(seed).random  # Python keeps this sequence the same in every version.
    origins, destinations = _ends_of_trips()
    names, shares = list(_TYPES), list(accumulate(share for share, _ in _TYPES.values()))[:-1]
    with path.open("w") as file:
        file.write("<routes>\n")
        for name, (_, traits) in _TYPES.items():
            file.write(f'    <vType id="{name}" {traits}/>\n')
        number, time_s = 0, 0.0
        while (time_s := time_s - math.log1p(-draw()) / arrival_rate_per_s) < end_s:
            origin, destination = (
                ends[int(draw() * len(ends))] for ends in (origins, destinations)
            )
            file.write(
                f'    <trip id="v{number}" type="{names[bisect(shares, draw())]}" '
                f'depart="{time_s:.3f}" from="{origin}" to="{destination}" departLane="best"/>\n'
            )
            number += 1
        file.write("</routes>\n")


def _ends_of_trips() -> tuple[list[str], list[str]]:
    """Edges to start on and to end on, each as often as it is likely."""
    origins, destinations = [], []
    for street in streets():
        inner, outer = sorted(
            (street.start, street.end), key=lambda end: math.hypot(*junctions()[end])
        )
        inward, outward = edge_id(outer, inner), edge_id(inner, outer)
        origins += [inward] * _GATE_WEIGHT if street.leads_out else [inward, outward]
        destinations += [outward] * _GATE_WEIGHT if street.leads_out else [inward, outward]
    return origins, destinations
