"""How well `init --counts` meets counts that come from another simulation of the same city.

Usage: python -m benchmarks.counts MAP.osm OTHER.sumocfg [SCALE]

The edges are matched and the GEH is computed here, independently of cosim's own report.
"""

import csv
import math
import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import sumolib

import cosim
from cosim.files import xml_elements
from cosim.observer import QuietObserver
from cosim.traffic.simulation.programs import run_program

_COUNTS, _DRAWS = 20, 10
_WARM_UP_S = 300  # of the other simulation
_SHORTEST_EDGE_M = 30
_LEAST_VEHICLES_PER_HOUR = 60


def _flows_per_hour(config: Path, folder: Path, begin_s: int, scale: float = 1) -> dict[str, float]:
    """SUMO's edge counts from `begin_s` to the end of the simulation."""
    detector = f'<edgeData id="all" file="edges.xml" begin="{begin_s}"/>'
    (folder / "edges.add.xml").write_text(f"<additional>{detector}</additional>")
    files = [str(config.parent / name) for name in _option(config, "additional-files")]
    options = "-a", ",".join([*files, "edges.add.xml"]), f"--scale={scale}", "--no-step-log"
    run_program("sumo", ["-c", str(config), *options], folder)
    flows, hours = {}, 1.0
    for name, own, _ in xml_elements(folder / "edges.xml"):
        if name == "interval":
            hours = (float(own["end"]) - float(own["begin"])) / 3600
        elif name == "edge":
            flows[own["id"]] = (int(own["entered"]) + int(own["departed"])) / hours
    return flows


def _option(config: Path, option: str) -> list[str]:
    values = [own["value"] for name, own, _ in xml_elements(config) if name == option]
    return values[0].split(",") if values else []


def _network(config: Path) -> Any:
    return sumolib.net.readNet(str(config.parent / _option(config, "net-file")[0]))


def _place_on(shape: Any, offset_m: float) -> tuple[float, float, float]:
    """x, y and the bearing."""
    at = sumolib.geomhelper.positionAtShapeOffset
    (x_m, y_m), ahead = at(shape, max(0, offset_m - 1)), at(shape, offset_m + 1)
    return x_m, y_m, math.degrees(math.atan2(ahead[0] - x_m, ahead[1] - y_m)) % 360


def _edge_at(network: Any, lon: float, lat: float, bearing_deg: float) -> str:
    point = network.convertLonLat2XY(lon, lat)
    for lane, _ in sorted(network.getNeighboringLanes(*point, 20, False), key=lambda f: f[1]):
        offset_m = sumolib.geomhelper.polygonOffsetWithMinimumDistanceToPoint(
            point, lane.getShape()
        )
        if math.cos(math.radians(_place_on(lane.getShape(), offset_m)[2] - bearing_deg)) > 0.7:
            return str(lane.getEdge().getID())
    return ""


def _met(counts: list[list[float]], network: Any, flows: dict[str, float]) -> int:
    """A count with no road in this network counts as missed."""
    pairs = [(flows.get(_edge_at(network, *count[:3]), 0), count[3]) for count in counts]
    return sum(2 * (got - wanted) ** 2 / (got + wanted) < 25 for got, wanted in pairs)


def main(osm: Path, other: Path, scale: float, folder: Path) -> None:
    truth, source = _flows_per_hour(other, folder, _WARM_UP_S, scale), _network(other)
    edges = [
        edge
        for edge in source.getEdges()
        if edge.getLength() >= _SHORTEST_EDGE_M
        if truth.get(edge.getID(), 0) >= _LEAST_VEHICLES_PER_HOUR
    ]
    config, table = folder / "city" / "scenario.sumocfg", folder / "counts.csv"
    scenario = cosim.init(config.with_suffix(".yaml"), osm=osm, observer=QuietObserver())
    unfitted, network = _flows_per_hour(config, folder, 0), _network(config)
    print("| Draw | Vehicles per hour | Met, unfitted | Met, fitted |\n|---|---|---|---|")
    for seed in range(_DRAWS):
        counts = []
        for index in np.random.default_rng(seed).choice(len(edges), _COUNTS, replace=False):
            shape = edges[index].getLane(0).getShape()
            x_m, y_m, bearing_deg = _place_on(shape, sumolib.geomhelper.polyLength(shape) / 2)
            rate = round(truth[edges[index].getID()])
            counts.append([*source.convertXY2LonLat(x_m, y_m), round(bearing_deg), rate])
        with table.open("w", newline="") as file:
            csv.writer(file).writerows([["lon", "lat", "bearing", "vehicles_per_hour"], *counts])
        cosim.init(scenario, osm=osm, counts=table, overwrite=True, observer=QuietObserver())
        fitted, rates = _flows_per_hour(config, folder, 0), [count[3] for count in counts]
        met = _met(counts, network, unfitted), _met(counts, network, fitted)
        print(f"| {seed} | {min(rates)} to {max(rates)} | {met[0]} | {met[1]} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    warnings.filterwarnings("ignore", "Module 'rtree'")  # sumolib is fast enough without it.
    with TemporaryDirectory(prefix="cosim-benchmarks-") as scratch:
        paths = [Path(name).absolute() for name in sys.argv[1:3]]
        main(paths[0], paths[1], float(sys.argv[3]) if sys.argv[3:] else 1, Path(scratch))
