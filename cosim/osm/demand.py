"""Random trips over a network, and the SUMO configuration that runs them."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from cosim.city.network import Network
from cosim.errors import InputError
from cosim.files import xml_elements
from cosim.observer import Observer
from cosim.osm.file_names import MADE_BY, FileNames
from cosim.osm.sumo_tools import random_trips

_END_S = 3600
# Twice this jams a small town's few main roads for good.
_TRIPS_PER_HOUR_AND_LANE_KM = 50
_LONGEST_TRIP_M = 2000  # as the crow flies, so that a larger map is no more crowded
_SHORTEST_TRIP_SHARE = 0.15  # of that, or of a small map's diagonal
# Each type's share of the trips, SUMO's class for it, and its size where that is not the class's.
_TYPES = {
    "car": (0.88, "passenger", ""),
    "van": (0.07, "delivery", ""),
    "lorry": (0.03, "truck", ' length="10" width="2.55" height="3.8"'),
    "bus": (0.02, "bus", ""),
}


def write_demand(
    network: Network, folder: Path, names: FileNames, seed: int, observer: Observer
) -> None:
    """Writes the routes and the configuration beside the network."""
    lane_km = network.length_m[~network.in_junction].sum() / 1000
    across_m = min(float(np.hypot(*np.ptp(network.bounds_m, axis=0))), _LONGEST_TRIP_M)

    def trips_of(number: int, kind: str) -> list[dict[str, str]]:
        share, vehicle_class, _ = _TYPES[kind]
        options = {
            "net-file": names.network,
            "output-trip-file": f"{kind}.trips.xml",
            "route-file": f"{kind}.rou.xml",
            "vehicle-class": vehicle_class,
            "prefix": kind,
            "end": _END_S,
            "insertion-rate": share * _TRIPS_PER_HOUR_AND_LANE_KM * lane_km,
            "min-distance": _SHORTEST_TRIP_SHARE * across_m,
            "max-distance": _LONGEST_TRIP_M,
            "fringe-factor": 5,
            "seed": len(_TYPES) * seed + number,
        }
        words = [f"--{option}={value}" for option, value in options.items()]
        switches = "--validate", "--lanes", "--length", "--random-depart", "--allow-fringe"
        if failure := random_trips([*words, *switches], folder):
            failures.append(f"; randomTrips.py says: {failure}")
            return []
        elements = xml_elements(folder / f"{kind}.trips.xml")
        return [trip | {"type": kind} for element, trip, _ in elements if element == "trip"]

    failures: list[str] = []
    with ThreadPoolExecutor() as pool:
        found = dict(zip(_TYPES, pool.map(trips_of, range(len(_TYPES)), _TYPES), strict=True))
    if not found["car"]:
        raise InputError(
            f"no car can drive from one of the map's roads to another; export a larger area"
            f"{''.join(failures[:1])}"
        )
    if absent := [kind for kind, trips in found.items() if not trips]:
        observer.warn(f"the map's roads allow no trip for these types: {', '.join(absent)}")
    trips = sorted((t for own in found.values() for t in own), key=lambda t: float(t["depart"]))
    _write_routes(trips, folder / names.routes)
    _write_config(names, seed, folder / names.config)


def _write_routes(trips: list[dict[str, str]], path: Path) -> None:
    lines = [f'<vType id="{kind}" vClass="{own[1]}"{own[2]}/>' for kind, own in _TYPES.items()]
    lines += [
        '<trip id="{id}" type="{type}" depart="{depart}" from="{from}" to="{to}" '
        'departLane="best"/>'.format_map(trip)
        for trip in trips
    ]
    _write_xml("routes", lines, path)


def _write_config(names: FileNames, seed: int, path: Path) -> None:
    options = {
        "net-file": names.network,
        "route-files": names.routes,
        "end": _END_S,
        "step-length": 1,
        "seed": seed,
        "ignore-junction-blocker": 20,  # Guessed junctions lock up now and then.
        "time-to-teleport": 120,
        "ignore-route-errors": "true",
    }
    lines = [f'<{option} value="{value}"/>' for option, value in options.items()]
    _write_xml("configuration", lines, path)


def _write_xml(root: str, lines: list[str], path: Path) -> None:
    body = "".join(f"    {line}\n" for line in lines)
    path.write_text(f"<!-- {MADE_BY} -->\n<{root}>\n{body}</{root}>\n", encoding="utf-8")
