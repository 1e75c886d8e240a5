"""Random trips over a network, and the SUMO configuration that runs them."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from cosim.city.network import Network
from cosim.errors import InputError
from cosim.files import xml_elements
from cosim.observer import Observer
from cosim.osm.file_names import MADE_BY, FileNames
from cosim.osm.sumo_tools import random_trips
from cosim.traffic.simulation.programs import run_program

_END_S = 3600
# Twice this jams a small town's few main roads for good.
_TRIPS_PER_HOUR_AND_LANE_KM = 50
_LONGEST_TRIP_M = 2000  # as the crow flies, so that a larger map is no more crowded
_THROUGH_TRAFFIC_FACTOR = 5  # how much likelier a trip is to start or end at the map's edge
_MOST_DRAWS = 2000  # for one trip; on the largest map, one in a hundred is short enough
_SHORTEST_TRIP_SHARE = 0.15  # of that, or of a small map's diagonal
# Each type's share of the trips, SUMO's class for it, and its size where that is not the class's.
_TYPES = {
    "car": (0.88, "passenger", ""),
    "van": (0.07, "delivery", ""),
    "lorry": (0.03, "truck", ' length="10" width="2.55" height="3.8"'),
    "bus": (0.02, "bus", ""),
}


Trip = dict[str, str]  # the attributes of a <trip>


def write_demand(
    network: Network, folder: Path, names: FileNames, seed: int, observer: Observer
) -> None:
    """Writes the routes and the configuration beside the network."""
    with ThreadPoolExecutor() as pool:
        drawn = pool.map(partial(_draw_trips, network, folder / names.network, seed), _TYPES)
        trips = sorted(chain.from_iterable(drawn), key=lambda trip: float(trip["depart"]))
    trips = _drivable(trips, folder / names.network) if trips else []
    absent = [kind for kind in _TYPES if not any(trip["type"] == kind for trip in trips)]
    if "car" in absent:
        raise InputError("no car can make a trip on its roads; export a larger area")
    if absent:
        observer.warn(
            f"the map is too small or too restricted for any trip by: {', '.join(absent)}"
        )
    _write_routes(trips, folder / names.routes)
    _write_config(names, seed, folder / names.config)


def _draw_trips(network: Network, net_file: Path, seed: int, kind: str) -> list[Trip]:
    share, vehicle_class, _ = _TYPES[kind]
    lane_km = network.length_m[~network.in_junction].sum() / 1000
    across_m = min(float(np.hypot(*np.ptp(network.bounds_m, axis=0))), _LONGEST_TRIP_M)
    output = net_file.with_name(f"{kind}.trips.xml")
    options = {
        "net-file": net_file.name,
        "output-trip-file": output.name,
        "vehicle-class": vehicle_class,
        "prefix": kind,
        "end": _END_S,
        "insertion-rate": share * _TRIPS_PER_HOUR_AND_LANE_KM * lane_km,
        "min-distance": _SHORTEST_TRIP_SHARE * across_m,
        "max-distance": _LONGEST_TRIP_M,
        "maxtries": _MOST_DRAWS,
        "seed": len(_TYPES) * seed + list(_TYPES).index(kind),
    }
    words = [f"--{option}={value}" for option, value in options.items()]
    switches = "--no-validate", "--lanes", "--length", "--random-depart", "--allow-fringe"
    # A map that has only roads at its edge gives no trip unless all roads count alike.
    for fringe_factor in (_THROUGH_TRAFFIC_FACTOR, 1):
        random_trips([*words, *switches, f"--fringe-factor={fringe_factor}"], net_file.parent)
        if output.exists() and (trips := _trips_in(output)):
            return [trip | {"type": kind} for trip in trips]
    return []


def _drivable(trips: list[Trip], net_file: Path) -> list[Trip]:
    """randomTrips.py can check this too, but takes five times as long on a large map."""
    _write_routes(trips, net_file.with_name("drawn.xml"))
    files = "--net-file", net_file.name, "--route-files", "drawn.xml", "--output-file", "kept.xml"
    manner = (
        "--routing-algorithm=astar",
        "--xml-validation=never",
        "--ignore-errors",
        "--no-warnings",
    )
    run_program("duarouter", [*files, *manner, "--write-trips", "--no-step-log"], net_file.parent)
    kept = {trip["id"] for trip in _trips_in(net_file.with_name("kept.xml"))}
    return [trip for trip in trips if trip["id"] in kept]


def _trips_in(path: Path) -> list[Trip]:
    return [attributes for name, attributes, _ in xml_elements(path) if name == "trip"]


def _write_routes(trips: list[Trip], path: Path) -> None:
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
        "routing-algorithm": "astar",
    }
    lines = [f'<{option} value="{value}"/>' for option, value in options.items()]
    _write_xml("configuration", lines, path)


def _write_xml(root: str, lines: list[str], path: Path) -> None:
    body = "".join(f"    {line}\n" for line in lines)
    path.write_text(f"<!-- {MADE_BY} -->\n<{root}>\n{body}</{root}>\n", encoding="utf-8")
