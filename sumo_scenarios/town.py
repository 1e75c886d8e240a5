"""The built-in town's SUMO files: nodes and edges for netconvert, buildings, and Poisson trips."""

import math
import random
from bisect import bisect
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

from sumo_scenarios.town_map import (
    AVENUE_ROW,
    HIGH_STREET_COLUMN,
    LANE_WIDTH_M,
    edge_id,
    houses,
    junction_id,
    junctions,
    streets,
)

# Each type's share of the trips, and what it is to SUMO. Those but the car shade an antenna.
_TYPES = {
    "car": (0.86, 'vClass="passenger"'),
    "van": (0.07, 'vClass="delivery"'),
    "lorry": (0.05, 'vClass="truck" length="10" width="2.55" height="3.8"'),
    "bus": (0.02, 'vClass="bus"'),
}
_GATE_WEIGHT = 6  # A road out of town starts and ends as many trips as so many streets.

_MAIN_M_PER_S, _SIDE_M_PER_S = 13.89, 11.11
_SIGNALS = ((1, AVENUE_ROW), (HIGH_STREET_COLUMN, AVENUE_ROW), (6, AVENUE_ROW))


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


@dataclass(frozen=True)
class TownFiles:
    netconvert_options: list[str]
    network: Path  # which netconvert writes, given those options
    buildings: Path


def write_town(folder: Path) -> TownFiles:
    nodes, edges, network, buildings = (
        folder / f"town.{kind}.xml" for kind in ("nod", "edg", "net", "poly")
    )
    for path, root, lines in (
        (nodes, "nodes", _nodes()),
        (edges, "edges", _edges()),
        (buildings, "additional", _polygons()),
    ):
        path.write_text("\n".join([f"<{root}>", *lines, f"</{root}>\n"]))
    options = {
        "node-files": nodes,
        "edge-files": edges,
        "output-file": network,
        "offset.disable-normalization": "true",
        "no-turnarounds": "true",
        "tls.cycle.time": 60,
        "xml-validation": "never",
    }
    words = [word for name, value in options.items() for word in (f"--{name}", str(value))]
    return TownFiles(words, network, buildings)


def _nodes() -> list[str]:
    return [
        f'<node id="{junction_id(junction)}" x="{x_m:.1f}" y="{y_m:.1f}" '
        f'type="{"traffic_light" if junction in _SIGNALS else "priority"}"/>'
        for junction, (x_m, y_m) in junctions().items()
    ]


def _edges() -> list[str]:
    return [
        f'<edge id="{edge_id(start, end)}" from="{junction_id(start)}" to="{junction_id(end)}" '
        f'name="{street.name}" numLanes="{street.lanes_per_direction}" width="{LANE_WIDTH_M}" '
        f'speed="{_MAIN_M_PER_S if street.is_main else _SIDE_M_PER_S}" '
        f'priority="{1 + street.is_main + street.on_avenue}"/>'
        for street in streets()
        for start, end in ((street.start, street.end), (street.end, street.start))
    ]


def _polygons() -> list[str]:
    lines = []
    for number, house in enumerate(houses()):
        ring = [*house.corners_m, house.corners_m[0]]
        shape = " ".join(f"{corner.real:.2f},{corner.imag:.2f}" for corner in ring)
        name = f'<param key="name" value="{house.name}"/>' if house.name else ""
        lines.append(
            f'<poly id="house{number}" type="building" color="214,200,186" fill="1" '
            f'shape="{shape}"><param key="height" value="{house.height_m}"/>{name}</poly>'
        )
    return lines
