"""The data files of a run's folder."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cosim.config.schema import Scenario
from cosim.instances.case import Case
from cosim.instances.layout import Layout
from cosim.placement.answer import Answer
from cosim.result import Result
from cosim.storage.names import TRACE, USED_BUILDINGS
from cosim.storage.writers import (
    write_json,
    write_records,
    write_scenario,
    write_table,
    write_zipped,
)
from cosim.traffic.snapshot import Traffic, Watch
from cosim.traffic.traces.excerpt import Excerpt, write_trace
from optimizer.instances import UNASSIGNED
from optimizer.outcome import Outcome

_ASSIGNMENT_COLUMNS = (
    *("instance", "time_s", "vehicle", "x_m", "y_m", "u_m", "v_m"),
    *("status", "server", "completion_probability", "feasible_servers"),
)


def write_run_files(folder: Path, result: Result, answer: Answer, traffic: Traffic) -> None:
    write_scenario(folder, _with_own_buildings(folder, answer.case.layout))
    site, scenario = answer.case.layout.site, answer.case.scenario
    watch = Watch(site.x_m, site.y_m, scenario.site.reach_m, scenario.task.longest_window_s)
    excerpt = Excerpt(traffic.sampling, watch, scenario.traffic.vehicle_types)
    write_trace(traffic.snapshots, folder / TRACE, excerpt)
    write_table(folder / "assignments.csv", *assignment_table(answer.case, answer.outcome))
    write_records(folder / "throughput_map.csv", answer.surface.records())
    write_json(folder / "result.json", result)


def _with_own_buildings(folder: Path, layout: Layout) -> Scenario:
    """Writes the buildings that the channel used, and returns a scenario that reads them."""
    scenario, buildings = layout.scenario, layout.buildings
    if not (buildings and layout.shadows):
        return scenario
    from cosim.city.buildings.formats import buildings_geojson  # which imports Shapely

    text = buildings_geojson(buildings.as_read, attribution=scenario.origin.map_credit)
    write_zipped(folder / USED_BUILDINGS, [text.encode()])
    return scenario.replaced("buildings", files=[USED_BUILDINGS])


def assignment_table(case: Case, outcome: Outcome) -> tuple[list[str], Iterator[tuple[Any, ...]]]:
    """The columns and rows of assignments.csv."""
    more, rows = case.tasks.class_column(), _assignment_rows(case, outcome)
    if more:
        rows = ((*row, *cells) for row, *cells in zip(rows, *more.values(), strict=True))
    return [*_ASSIGNMENT_COLUMNS, *more], rows


def _assignment_rows(case: Case, outcome: Outcome) -> Iterator[tuple[Any, ...]]:
    instances = case.problem.instances
    for instance, frame in enumerate(case.covered):
        own = instances.vehicles_of(instance)
        columns = (
            frame.state[:, :2],
            instances.vehicle_uv_m[own],
            outcome.server[own],
            outcome.probability[own],
            outcome.feasible_servers[own],
            outcome.panel_full[own],
        )
        for name, xy_m, uv_m, server, chance, links, panel_full in zip(
            frame.ids, *(column.tolist() for column in columns), strict=True
        ):
            fate = ("assigned", server, chance)
            if server == UNASSIGNED:
                full = "panel_full" if panel_full else "servers_full"
                fate = (full if links else "no_feasible_server", None, None)
            yield instance, frame.time_s, name, *xy_m, *uv_m, *fate, links
