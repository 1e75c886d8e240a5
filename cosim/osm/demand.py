"""Random trips over a network, and the SUMO configuration that runs them."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple
from xml.sax.saxutils import quoteattr

import numpy as np

from cosim.city.network import Network
from cosim.errors import InputError
from cosim.files import xml_elements
from cosim.observer import Observer
from cosim.osm.file_names import MADE_BY, FileNames
from cosim.osm.sumo_tools import random_trips
from cosim.traffic.simulation.programs import run_program

HOUR_S = 3600
# Twice as many trips would jam the few main roads of a small town permanently.
_TRIPS_PER_HOUR_AND_LANE_KM = 50
_LONGEST_TRIP_M = 2000  # in a straight line, so that a larger map is no more crowded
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


class Route(NamedTuple):
    vehicle_type: str
    edges: tuple[str, ...]


def write_demand(
    network: Network, folder: Path, names: FileNames, seed: int, observer: Observer
) -> None:
    """Writes the trips and the configuration beside the network."""
    trips = random_trips_on(network, folder / names.network, seed)
    absent = [kind for kind in _TYPES if not any(trip["type"] == kind for trip in trips)]
    if absent:
        observer.warn(
            f"these types of vehicle make no trip, as the map is too small or its roads are "
            f"closed to them: {', '.join(absent)}"
        )
    _write_routes(trips, folder / names.routes)
    write_config(names, seed, folder)


def trips_per_hour(network: Network) -> float:
    return float(_TRIPS_PER_HOUR_AND_LANE_KM * _lane_km(network))


def _lane_km(network: Network) -> float:
    return float(network.length_m[~network.in_junction].sum() / 1000)


def random_trips_on(network: Network, net_file: Path, seed: int, factor: float = 1) -> list[Trip]:
    """An hour of trips that have a route. There are `factor` times as many as usual."""
    with ThreadPoolExecutor() as pool:
        drawn = pool.map(partial(_draw_trips, network, net_file, seed, factor), _TYPES)
        trips = sorted(chain.from_iterable(drawn), key=lambda trip: float(trip["depart"]))
    if trips:  # randomTrips.py can check them too, but takes five times as long on a large map.
        kept = {trip["id"] for trip in _trips_in(_run_router(trips, net_file, "--write-trips"))}
        trips = [trip for trip in trips if trip["id"] in kept]
    if not any(trip["type"] == "car" for trip in trips):
        raise InputError("no car can make a trip on its roads; export a larger area")
    return trips


def routes_of(trips: list[Trip], net_file: Path) -> list[Route]:
    """The fastest route of each trip. A trip that has none is left out."""
    routes, vehicle_type = [], ""
    for name, attributes, _ in xml_elements(_run_router(trips, net_file)):
        if name == "vehicle":
            vehicle_type = attributes["type"]
        elif name == "route":
            routes.append(Route(vehicle_type, tuple(attributes["edges"].split())))
    return routes


def _draw_trips(
    network: Network, net_file: Path, seed: int, factor: float, kind: str
) -> list[Trip]:
    share, vehicle_class, _ = _TYPES[kind]
    across_m = min(float(np.hypot(*np.ptp(network.bounds_m, axis=0))), _LONGEST_TRIP_M)
    output = net_file.with_name(f"{kind}.trips.xml")
    options = {
        "net-file": net_file.name,
        "output-trip-file": output.name,
        "vehicle-class": vehicle_class,
        "prefix": kind,
        "end": HOUR_S,
        "insertion-rate": share * _TRIPS_PER_HOUR_AND_LANE_KM * _lane_km(network) * factor,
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


def _run_router(trips: list[Trip], net_file: Path, *options: str) -> Path:
    """Returns the file that duarouter writes."""
    _write_routes(trips, net_file.with_name("drawn.xml"))
    files = "--net-file", net_file.name, "--route-files", "drawn.xml", "--output-file", "kept.xml"
    manner = (
        "--routing-algorithm=astar",
        "--xml-validation=never",
        "--ignore-errors",
        "--no-warnings",
    )
    run_program("duarouter", [*files, *manner, *options, "--no-step-log"], net_file.parent)
    return net_file.with_name("kept.xml")


def _trips_in(path: Path) -> list[Trip]:
    return [attributes for name, attributes, _ in xml_elements(path) if name == "trip"]


def _type_lines() -> list[str]:
    return [f'<vType id="{kind}" vClass="{own[1]}"{own[2]}/>' for kind, own in _TYPES.items()]


def _write_routes(trips: list[Trip], path: Path) -> None:
    names = "id", "type", "depart", "from", "to", "via"
    texts = (" ".join(f"{n}={quoteattr(trip[n])}" for n in names if n in trip) for trip in trips)
    write_xml("routes", _type_lines() + [f'<trip {t} departLane="best"/>' for t in texts], path)


def write_vehicles(departures: Iterable[tuple[float, Route]], path: Path) -> None:
    """Vehicles with fixed routes, each with its time of departure in seconds."""
    lines = [
        f'<vehicle id="{kind}{number}" type="{kind}" depart="{time_s:.2f}" departLane="best">'
        f"<route edges={quoteattr(' '.join(edges))}/></vehicle>"
        for number, (time_s, (kind, edges)) in enumerate(departures)
    ]
    write_xml("routes", _type_lines() + lines, path)


def write_config(
    names: FileNames, seed: int, folder: Path, begin_s: int = 0, end_s: int = HOUR_S
) -> None:
    options = {
        "net-file": names.network,
        "route-files": names.routes,
        **({"begin": begin_s} if begin_s else {}),
        "end": end_s,
        "step-length": 1,
        "seed": seed,
        "ignore-junction-blocker": 20,  # Junctions that netconvert guessed sometimes deadlock.
        "time-to-teleport": 120,
        "routing-algorithm": "astar",
    }
    lines = [f'<{option} value="{value}"/>' for option, value in options.items()]
    write_xml("configuration", lines, folder / names.config)


def write_xml(root: str, lines: list[str], path: Path) -> None:
    body = "".join(f"    {line}\n" for line in lines)
    path.write_text(f"<!-- {MADE_BY} -->\n<{root}>\n{body}</{root}>\n", encoding="utf-8")
