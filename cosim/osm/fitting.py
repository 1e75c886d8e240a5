"""Demand that is fitted to traffic counts, and how well SUMO then meets the counts.

Random routes that pass no count stay as made-up traffic. From the other random routes, SUMO's
routeSampler draws as many as the counts ask for. A simulation then measures the fit.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from cosim.city.network import Network
from cosim.files import xml_elements
from cosim.observer import Observer
from cosim.osm.counts import LANE_VEHICLES_PER_HOUR, MATCH_M, Count
from cosim.osm.demand import (
    HOUR_S,
    Route,
    Trip,
    random_trips_on,
    routes_of,
    trips_per_hour,
    write_config,
    write_vehicles,
    write_xml,
)
from cosim.osm.file_names import FIT_COLUMNS, FileNames
from cosim.osm.sumo_tools import route_sampler
from cosim.storage.writers import write_table
from cosim.traffic.simulation.programs import run_program, traffic_warnings

GOOD_GEH = 5.0  # the usual limit in traffic modelling
_MOST_ROUNDS = 3  # of sampling and simulating
_ENOUGH_MET_SHARE = 0.95
_LEAST_CANDIDATES = 4000  # random routes to choose from
_CANDIDATES_PER_EDGE = 200  # routeSampler's time grows with their number.
_FEW_ROUTES = 20  # A counted edge with fewer gets routes of its own.
_NAMED_COUNTS = 10  # in one warning

_Flows = dict[int, dict[str, float]]  # vehicles by hour and edge


def geh(simulated: float, counted: float) -> float:
    """The GEH statistic of two flows in vehicles per hour."""
    total = simulated + counted
    return math.sqrt(2 * (simulated - counted) ** 2 / total) if total else 0.0


@dataclass(frozen=True)
class Fit:
    counts: list[Count]  # those that match a road
    flows: _Flows  # that SUMO counts
    sumo_warnings: list[str]

    def simulated(self, count: Count) -> float:
        return sum(self.flows[count.hour or 0].get(edge, 0) for edge in count.edges)

    def geh(self, count: Count) -> float:
        return geh(self.simulated(count), count.vehicles_per_hour)

    @property
    def met(self) -> int:
        return sum(self.geh(count) < GOOD_GEH for count in self.counts)

    @property
    def hours(self) -> list[int]:
        return sorted(self.flows)


def write_fitted_demand(
    network: Network,
    counts: list[Count],
    folder: Path,
    names: FileNames,
    seed: int,
    observer: Observer,
) -> Fit:
    """Writes the routes and the configuration beside the network. Hour h starts at h × 3600 s."""
    counts = [count for count in counts if count.edges]
    random, net_file = np.random.default_rng(seed), folder / names.network
    counted = {edge for count in counts for edge in count.edges}
    surplus = max(2, _LEAST_CANDIDATES / trips_per_hour(network))
    routes = routes_of(random_trips_on(network, net_file, seed, surplus), net_file)
    candidates = _candidates(routes, counted, net_file, random)
    targets = _first_targets(counts, {edge for route in candidates for edge in route.edges})
    made_up = {}
    for hour, level in _levels(counts).items():
        free = [route for route in routes if targets[hour].keys().isdisjoint(route.edges)]
        made_up[hour] = _some(free, round(level * len(free) / surplus), random)
    write_config(names, seed, folder, min(targets) * HOUR_S, (max(targets) + 1) * HOUR_S)

    rounds: list[tuple[Fit, bytes]] = []
    for number in range(_MOST_ROUNDS):
        observer.progress("Fitting the traffic to the counts", number, _MOST_ROUNDS)
        sampled = _sampled_routes(candidates, targets, folder, int(random.integers(2**31)))
        departures = [
            departure
            for hour in sorted(targets)
            for departure in _spread_over(hour, [*made_up[hour], *sampled[hour]], random)
        ]
        write_vehicles(departures, folder / names.routes)
        fit = _simulate(counts, sorted(targets), folder, names)
        rounds.append((fit, (folder / names.routes).read_bytes()))
        if fit.met >= _ENOUGH_MET_SHARE * len(counts):
            break
        targets = _corrected(targets, fit)
    fit, content = max(rounds, key=lambda each: (each[0].met, -sum(map(each[0].geh, counts))))
    (folder / names.routes).write_bytes(content)
    return fit


def _some(routes: Sequence[Route], most: int, random: np.random.Generator) -> list[Route]:
    return [routes[index] for index in random.permutation(len(routes))[:most]]


def _candidates(
    routes: list[Route], counted: set[str], net_file: Path, random: np.random.Generator
) -> list[Route]:
    """Routes over the counted edges. Where possible, they do not start or end on one."""
    passing = Counter(edge for route in routes for edge in route.edges[1:-1])
    rare = sorted(edge for edge in counted if passing[edge] < _FEW_ROUTES)
    trips: list[Trip] = []
    cars = [route for route in routes if route.vehicle_type == "car"]
    for edge in rare:
        for route in _some(cars, _FEW_ROUTES, random):
            first, last = route.edges[0], route.edges[-1]
            for ends in (
                {"from": first, "via": edge, "to": last},
                {"from": edge, "to": last},
                {"from": first, "to": edge},
            ):
                trips.append({"id": str(len(trips)), "type": "car", "depart": "0", **ends})
        for kind in ("car", "bus"):  # This is the last resort for an edge that leads nowhere.
            trips.append(
                {"id": str(len(trips)), "type": kind, "depart": "0", "from": edge, "to": edge}
            )
    routes_over = defaultdict(list)
    for route in [*routes, *(routes_of(trips, net_file) if trips else [])]:
        if len(set(route.edges)) == len(route.edges):
            for edge in counted.intersection(route.edges):
                routes_over[edge].append(route)
    through = {
        edge: [route for route in own if edge not in (route.edges[0], route.edges[-1])]
        for edge, own in routes_over.items()
    }
    crossed = {edge for edge, own in through.items() if len(own) >= _FEW_ROUTES / 4}
    chosen: dict[Route, None] = {}
    for _, own in sorted(routes_over.items()):
        fitting = [r for r in own if crossed.isdisjoint((r.edges[0], r.edges[-1]))] or own
        longer = [route for route in fitting if len(route.edges) > 1] or fitting[:1]
        chosen |= dict.fromkeys(_some(longer, _CANDIDATES_PER_EDGE, random))
    return list(chosen)


def _first_targets(counts: Iterable[Count], reachable: set[str]) -> _Flows:
    """Both directions share a count equally, unless one of them has a count of its own."""
    targets: _Flows = defaultdict(dict)
    for count in sorted(counts, key=lambda count: len(count.edges)):
        own = targets[count.hour or 0]
        rate = min(count.vehicles_per_hour, LANE_VEHICLES_PER_HOUR * count.lanes)
        rest = max(0, rate - sum(own.get(edge, 0) for edge in count.edges))
        open_edges = [edge for edge in count.edges if edge not in own and edge in reachable]
        own |= {edge: rest / len(open_edges) for edge in open_edges}
    return dict(sorted(targets.items()))


def _levels(counts: Sequence[Count]) -> dict[int, float]:
    """The made-up traffic of each hour, as a share of that in the busiest hour."""
    peak: dict[tuple[str, ...], float] = defaultdict(float)
    for count in counts:
        peak[count.edges] = max(peak[count.edges], count.vehicles_per_hour)
    levels = {}
    for hour in sorted({count.hour or 0 for count in counts}):
        own = [count for count in counts if (count.hour or 0) == hour]
        most = sum(peak[count.edges] for count in own)
        levels[hour] = sum(count.vehicles_per_hour for count in own) / most if most else 1.0
    highest = max(levels.values())
    return {hour: level / highest for hour, level in levels.items()}


def _corrected(targets: _Flows, fit: Fit) -> _Flows:
    """Moves each target by half of its error. A jam is not cured by more vehicles, hence a cap."""
    corrected = {hour: dict(own) for hour, own in targets.items()}
    for count in fit.counts:
        hour, simulated = count.hour or 0, fit.simulated(count)
        if fit.geh(count) < GOOD_GEH / 2 or not simulated:
            continue
        error = min(count.vehicles_per_hour - simulated, 0.4 * simulated)
        for edge in corrected[hour].keys() & count.edges:
            share = fit.flows[hour].get(edge, 0) / simulated
            corrected[hour][edge] = max(0, targets[hour][edge] + share * error / 2)
    return corrected


def _sampled_routes(
    candidates: list[Route], targets: _Flows, folder: Path, seed: int
) -> Mapping[int, list[Route]]:
    """What routeSampler draws for each hour. A route keeps the type that it was drawn for."""
    sampled: dict[int, list[Route]] = defaultdict(list)
    if not any(round(flow) for own in targets.values() for flow in own.values()):
        return sampled
    route_of = {route.edges: route for route in reversed(candidates)}
    lines = [f'<route id="{n}" edges={quoteattr(" ".join(e))}/>' for n, e in enumerate(route_of)]
    write_xml("routes", lines, folder / "candidates.xml")
    lines = []
    for hour, own in targets.items():
        lines.append(f'<interval begin="{hour * HOUR_S}" end="{(hour + 1) * HOUR_S}">')
        lines += [f'<edge id={quoteattr(e)} entered="{round(flow)}"/>' for e, flow in own.items()]
        lines.append("</interval>")
    write_xml("data", lines, folder / "targets.xml")
    files = "--route-files=candidates.xml", "--edgedata-files=targets.xml", "-o", "sampled.xml"
    # A full optimisation would put all vehicles on a few routes, so each may change only a little.
    route_sampler([*files, f"--interval={HOUR_S}", f"--seed={seed}", "--optimize=3"], folder)
    hour = 0
    for name, attributes, _ in xml_elements(folder / "sampled.xml"):
        if name == "vehicle":  # A departure that is rounded up to the hour's end stays in its hour.
            hour = max(min(targets), math.ceil(float(attributes["depart"]) / HOUR_S) - 1)
        elif name == "route":
            sampled[hour].append(route_of[tuple(attributes["edges"].split())])
    return sampled


def _spread_over(
    hour: int, routes: Sequence[Route], random: np.random.Generator
) -> list[tuple[float, Route]]:
    times_s = np.sort(random.uniform(hour * HOUR_S, (hour + 1) * HOUR_S, len(routes)))
    return list(zip(times_s.tolist(), _some(routes, len(routes), random), strict=True))


def _simulate(counts: list[Count], hours: list[int], folder: Path, names: FileNames) -> Fit:
    """A vehicle is counted on an edge when it enters it, or starts its trip there."""
    edges = quoteattr(" ".join(sorted({edge for count in counts for edge in count.edges})))
    begin = f'begin="{hours[0] * HOUR_S}" period="{HOUR_S}"'
    detector = f'<edgeData id="counts" file="flows.xml" {begin} edges={edges}/>'
    write_xml("additional", [detector], folder / "detectors.xml")
    options = "--additional-files=detectors.xml", "--no-step-log", "--xml-validation=never"
    output = run_program("sumo", ["-c", f"./{names.config}", *options], folder)
    flows: _Flows = {hour: {} for hour in hours}
    own: dict[str, float] = {}
    for name, attributes, _ in xml_elements(folder / "flows.xml"):
        if name == "interval":
            own = flows.get(round(float(attributes["begin"]) / HOUR_S), {})
        elif name == "edge":
            own[attributes["id"]] = int(attributes["entered"]) + int(attributes["departed"])
    return Fit(counts, flows, traffic_warnings(output.splitlines()))


def write_fit_table(path: Path, counts: Sequence[Count], fit: Fit) -> None:
    """A row for each count, also for those that match no road."""
    rows = []
    for count in counts:
        outcome: tuple[int | None, float | None, str] = None, None, "no road"
        if count.edges:  # The GEH is rounded down, so that 4.999 is not shown as 5.
            verdict = "met" if fit.geh(count) < GOOD_GEH else "missed"
            outcome = round(fit.simulated(count)), math.floor(100 * fit.geh(count)) / 100, verdict
        given = count.name, count.place, count.hour, count.street, round(count.vehicles_per_hour, 1)
        rows.append((*given, *outcome, " ".join(count.edges)))
    write_table(path, FIT_COLUMNS, rows)


def warn_of_fit(source: Path, counts: Sequence[Count], fit: Fit, observer: Observer) -> None:
    """Names the counts that match no road, that no road could carry, or that are missed."""

    def warn(what: str, labels: list[str], advice: str) -> None:
        if labels:
            more = f" and {len(labels) - _NAMED_COUNTS:,} more" if labels[_NAMED_COUNTS:] else ""
            named = ", ".join(labels[:_NAMED_COUNTS])
            observer.warn(f"{source}: counts that {what}: {named}{more}. {advice}")

    warn(
        "match no road and are not used",
        [count.label for count in counts if not count.edges],
        f"A count must be within {MATCH_M:g} m of a road, and its bearing must be the direction of "
        "travel",
    )
    warn(
        f"exceed {LANE_VEHICLES_PER_HOUR:,} vehicles per hour and lane",
        [c.label for c in fit.counts if c.vehicles_per_hour > LANE_VEHICLES_PER_HOUR * c.lanes],
        "They may be totals for a day, or the map may lack lanes",
    )
    missed = [count for count in fit.counts if fit.geh(count) >= GOOD_GEH]
    warn(
        f"fit badly, with a GEH of {GOOD_GEH:g} or more",
        [
            f"{count.label} with GEH {fit.geh(count):.1f} ({fit.simulated(count):,.0f} vehicles "
            f"instead of {count.vehicles_per_hour:,.0f})"
            for count in sorted(missed, key=fit.geh, reverse=True)
        ],
        "Counts may contradict each other, or the map's junctions may not carry so much traffic",
    )
    for message in fit.sumo_warnings if missed else ():
        observer.warn(message)
