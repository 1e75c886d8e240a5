"""All that `cosim paper` measures, from which its figures and verdicts are made.

That is the four comparisons of the methods, which are sweeps; the landscapes of available servers
and of throughput over height and tilt; the highway under both upload rules; and the running times,
during which nothing else runs.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from cosim.errors import InputError
from cosim.evaluation.protocol import (
    COMPARISONS,
    SURFACE_PATH_LOSS_EXPONENT,
    SURFACES,
    TIMED_GRID,
    Protocol,
    Surface,
)
from cosim.instances.case import Case, build_case
from cosim.instances.site_traffic import checked_case, collect, layout_for, prepare
from cosim.observer import Observer, QuietObserver
from cosim.placement.answer import links_of
from cosim.placement.diagnosis import why_nothing_is_served
from cosim.placement.methods import PAPER_METHODS, run_method
from cosim.placement.searches import bounds_of
from cosim.placement.surface import ThroughputMap, throughput_map
from cosim.sweeps.points import Point
from cosim.sweeps.scores import Scores
from cosim.sweeps.table import Row, mean_of_independent_runs, table_of
from cosim.traffic.simulation.controller import Launch
from cosim.traffic.source import Source
from optimizer.arrays import FloatArray

_FIXED_TILTS_DEG = (45, 60, 75)
_FIXED_HEIGHTS_M = (40, 55, 70)
# The heights go above the limit of 90 m, to show the whole decline.
_HEIGHTS_M, _TILTS_DEG = range(0, 121), range(0, 91)


class Mark(NamedTuple):
    """One value on one panel's axis."""

    figure: str
    panel: str
    value: float
    points: list[Point]  # one for each seed


def comparison_marks(protocol: Protocol) -> list[Mark]:
    marks = []
    for figure in COMPARISONS:
        for panel in figure.panels:
            for value in figure.quick_values if protocol.quick else figure.values:
                keys: dict[str, Any] = {**panel.keys, figure.key: value}
                points = [
                    Point(
                        keys, protocol.scenario(panel.road, {**keys, "seed": seed}), PAPER_METHODS
                    )
                    for seed in protocol.seeds
                ]
                marks.append(Mark(figure.name, panel.title, value, points))
    return marks


def comparison_rows(marks: list[Mark], scores: Scores) -> dict[str, list[Row]]:
    """For each figure, a row for each panel, value and method: the mean over the seeds."""
    tables: dict[str, list[Row]] = {}
    for mark in marks:
        of_seeds = table_of(mark.points, scores)
        for method in PAPER_METHODS:
            own = [row for row in of_seeds if row["method"] == method]
            mean = mean_of_independent_runs(own, ("height_m", "tilt_deg"))
            place = {"panel": mark.panel, "value": mark.value, "method": method}
            rounded = {name: round(number, 6) for name, number in mean.items()}
            tables.setdefault(mark.figure, []).append(place | rounded)
    return tables


class MeasuredSurface(NamedTuple):
    setting: Surface
    map: ThroughputMap
    best: FloatArray  # height m, tilt °
    at_paper_optimum: float  # throughput


class Landscapes(NamedTuple):
    by_height: list[Row]
    by_tilt: list[Row]
    surfaces: list[MeasuredSurface]


def _cases_on(
    road: str, protocol: Protocol, observer: Observer
) -> Callable[[dict[str, Any]], Case]:
    """Simulates the road once. The function returned makes a case of it with some other keys."""
    source = Source(protocol.scenario(road, {}), observer)
    traffic = collect(source, Launch())

    def case_with(keys: dict[str, Any]) -> Case:
        layout = layout_for(source, protocol.scenario(road, keys), traffic)
        return checked_case(layout, traffic, observer)

    return case_with


def measure_upload_rules(protocol: Protocol, observer: Observer) -> list[Row]:
    """The best placement found on the highway under our upload rule, and then under the paper's.

    `throughput_at_trajectory_placement` is what each rule gives at the placement of the first.
    """
    case_with, rows = _cases_on("highway", protocol, observer), []
    first: FloatArray | None = None
    for rule in ("trajectory", "whole-cells"):
        case = case_with({"road_grid.rule": rule})
        links = links_of(case)
        found = run_method("hill-climb", links, case.scenario, observer)
        first = found.search.placement if first is None else first
        rows.append(
            {
                "rule": rule,
                "placement": found.fields()["placement"],
                "throughput": found.throughput,
                "throughput_at_trajectory_placement": float(links(first[None])[0]),
            }
        )
    return rows


def measure_landscapes(protocol: Protocol, observer: Observer) -> Landscapes:
    """All on the same urban traffic."""
    case_with, surfaces = _cases_on("urban", protocol, observer), []
    for setting in SURFACES:
        servers = {"servers.count": setting.servers, "servers.capacity": setting.capacity}
        case = case_with({"radio.path_loss_exponent": SURFACE_PATH_LOSS_EXPONENT, **servers})
        links = links_of(case)
        found = run_method("grid", links, case.scenario, observer)
        if found.found_nothing:
            raise InputError(
                "with these settings no task is served on the urban road, so the paper's claims "
                f"cannot be tested: {why_nothing_is_served(case)}"
            )
        at_paper = float(links(np.array([setting.paper_optimum], dtype=float))[0])
        surface = throughput_map(links, case.scenario, found)
        surfaces.append(MeasuredSurface(setting, surface, found.search.placement, at_paper))
    default = case_with({})
    return Landscapes(
        _availability(default, [(h, t) for t in _FIXED_TILTS_DEG for h in _HEIGHTS_M]),
        _availability(default, [(h, t) for h in _FIXED_HEIGHTS_M for t in _TILTS_DEG]),
        surfaces,
    )


def _availability(case: Case, placements: list[tuple[int, int]]) -> list[Row]:
    """The mean number of servers to which a vehicle has a feasible link."""
    masks = links_of(case).masks(np.array(placements, dtype=float))
    means = np.bitwise_count(masks).mean(axis=1).tolist()
    return [
        {"height_m": height_m, "tilt_deg": tilt_deg, "available_servers": mean}
        for (height_m, tilt_deg), mean in zip(placements, means, strict=True)
    ]


def measure_times(protocol: Protocol, observer: Observer) -> tuple[list[Row], list[Row]]:
    """Against the number of instances, and against the grid's size. Each is the best of a few."""
    counts = {*protocol.timed_instances, protocol.instances_for_grids}
    whole, traffic = prepare(
        protocol.scenario("urban", {"sampling.instances": max(counts)}), observer
    )
    links = {n: links_of(build_case(whole.layout, traffic.snapshots[:n])) for n in counts}
    bounds = bounds_of(whole.scenario)

    def timed(instances: int, grid: tuple[int, int], method: str) -> Row:
        step_m, step_deg = (bounds.high - bounds.low) / (grid[0] - 1, grid[1] - 1)
        scenario = whole.scenario.replaced("search", height_step_m=step_m, tilt_step_deg=step_deg)
        run = run_method(method, links[instances], scenario, QuietObserver())
        return {
            "instances": instances,
            "grid_points": grid[0] * grid[1],
            "method": method,
            "seconds": run.seconds,
            "evaluations": run.search.evaluations,
        }

    by_instances = list(product(protocol.timed_instances, [TIMED_GRID], PAPER_METHODS))
    by_grid = list(product([protocol.instances_for_grids], protocol.timed_grids, PAPER_METHODS))
    # Each round times everything once, so that a slow period affects all sizes alike.
    rounds = []
    for done in range(protocol.timing_repeats):
        observer.progress("Timing the methods", done, protocol.timing_repeats)
        rounds.append([timed(*setting) for setting in by_instances + by_grid])
    best = [min(rows, key=lambda row: row["seconds"]) for rows in zip(*rounds, strict=True)]
    return best[: len(by_instances)], best[len(by_instances) :]


class Findings(NamedTuple):
    landscapes: Landscapes
    comparisons: dict[str, list[Row]]  # by figure
    time_by_instances: list[Row]
    time_by_grid: list[Row]


def column(rows: Sequence[Row], name: str, **where: Any) -> FloatArray:
    """One column of the rows that have the given values."""
    return np.array([row[name] for row in rows if where.items() <= row.items()], dtype=float)


def distinct(rows: Sequence[Row], name: str) -> list[Any]:
    return list(dict.fromkeys(row[name] for row in rows))
