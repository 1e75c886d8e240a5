"""Opens the folder of an earlier plan.

The copies of a plan's streets, buildings and mounts, with which its folder stands alone.

The data files of a plan's folder.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cosim.city.buildings.formats import buildings_geojson
from cosim.config.loading import load_scenario
from cosim.config.schema import Scenario
from cosim.config.writing import scenario_text
from cosim.errors import InputError
from cosim.files import FileBytes
from cosim.limits import MAX_YAML_BYTES
from cosim.observer import Observer
from cosim.planning.city import City
from cosim.planning.plan import Plan
from cosim.result import Result
from cosim.storage.names import USED_BUILDINGS, USED_MOUNTS, USED_STREETS
from cosim.storage.stored import read_result
from cosim.storage.writers import (
    SCENARIO_HEADING,
    write_json,
    write_scenario,
    write_table,
    write_zipped,
)
from cosim.traffic.simulation.built_in import road_of
from cosim.traffic.snapshot import everywhere
from cosim.traffic.traces.excerpt import Excerpt, write_trace
from optimizer.instances import UNASSIGNED
from sumo_scenarios.road import network_text

PLAN_FILES = (
    *("result.json", "scenario.yaml", "trace.fcd.xml.gz", "assignments.csv", "plan.csv"),
    *(USED_STREETS, USED_BUILDINGS, USED_MOUNTS),
)
_PLAN_COLUMNS = (
    *("kind", "number", "x_m", "y_m", "lon_deg", "lat_deg", "height_m", "bearing_deg", "tilt_deg"),
    *("server", "existing", "street", "mount", "name", "capacity_needed", "adds", "assigned"),
)
_ASSIGNMENT_COLUMNS = (
    *("instance", "time_s", "vehicle", "x_m", "y_m"),
    *("status", "server", "panel", "completion_probability"),
)

SERVER_FIELDS = ("x_m", "y_m", "height_m")
PANEL_FIELDS = (*SERVER_FIELDS, "bearing_deg", "tilt_deg", "server")


def write_used_files(folder: Path, scenario: Scenario, city: City) -> Scenario:
    """Returns the scenario that reads them, from beside it."""
    if city.net_file is None:
        write_zipped(folder / USED_STREETS, [network_text(road_of(scenario.traffic)).encode()])
    else:
        write_zipped(folder / USED_STREETS, FileBytes(city.net_file).raw())
    outlines = [*city.buildings.outlines, *city.buildings.left_out]
    if outlines:
        write_zipped(
            folder / USED_BUILDINGS,
            [buildings_geojson(outlines, attribution=scenario.origin.map_credit).encode()],
        )
    mounts = city.mounts
    rows = (
        (*position_m, None if math.isnan(bearing_deg) else bearing_deg, kind, name)
        for position_m, bearing_deg, kind, name in zip(
            mounts.position_m.tolist(),
            mounts.bearing_deg.tolist(),
            mounts.kinds,
            mounts.names,
            strict=True,
        )
    )
    write_table(
        folder / USED_MOUNTS, ("x_m", "y_m", "height_m", "bearing_deg", "kind", "name"), rows
    )

    scenario = scenario.replaced("traffic", net=USED_STREETS)
    scenario = scenario.replaced("buildings", files=[USED_BUILDINGS] if outlines else [])
    if scenario.plan.mounts is None:  # Generated ones follow from the streets and buildings.
        return scenario
    return scenario.replaced("plan", mounts=USED_MOUNTS, mounts_decimal_mark="auto")


def warn_of_folder(plan: Plan, observer: Observer) -> None:
    """Of what it will lack. That is part of the result, and so comes before the writing."""
    if plan.city.network.projection is None and not plan.scenario.on_built_in_road:
        observer.warn(
            "the network has no map projection, so there is no plan.geojson; plan.csv has the "
            "places in the network's metres"
        )
    if len(scenario_text(plan.scenario, SCENARIO_HEADING).encode()) > MAX_YAML_BYTES:
        observer.warn(
            f"with {len(plan.scenario.street.vehicle_sizes_m):,} vehicle sizes, this plan's "
            f"scenario.yaml is past the limit of {MAX_YAML_BYTES >> 10} KB, so no command can "
            "read the folder again; use fewer vehicle types"
        )


def write_plan_files(folder: Path, result: Result, plan: Plan) -> None:
    write_scenario(folder, write_used_files(folder, plan.scenario, plan.city))
    everything = Excerpt(plan.traffic.sampling, everywhere(plan.scenario.task.window_s), None)
    write_trace(plan.traffic.snapshots, folder / "trace.fcd.xml.gz", everything)
    write_table(folder / "assignments.csv", _ASSIGNMENT_COLUMNS, _assignment_rows(plan))
    has_lonlat = plan.city.network.projection is not None
    columns = [name for name in _PLAN_COLUMNS if has_lonlat or name not in ("lon_deg", "lat_deg")]
    items = (
        {"kind": kind, "number": number, **item}
        for kind in ("server", "panel")
        for number, item in enumerate(result[f"{kind}s"])
    )
    write_table(folder / "plan.csv", columns, ([item.get(c) for c in columns] for item in items))
    write_json(folder / "result.json", result)


def _assignment_rows(plan: Plan) -> Iterator[tuple[Any, ...]]:
    score, instances = plan.score, plan.case.scene.instances
    for instance, frame in enumerate(plan.case.covered):
        own = instances.vehicles_of(instance)
        columns = score.server[own], score.panel[own], score.probability[own], score.linked[own]
        for name, xy_m, server, panel, chance, linked in zip(
            frame.ids, *(column.tolist() for column in (frame.state[:, :2], *columns)), strict=True
        ):
            fate = "assigned", server, None if panel == UNASSIGNED else panel, chance
            if server == UNASSIGNED:
                fate = "no_room" if linked else "no_link", None, None, None
            yield instance, frame.time_s, name, *xy_m, *fate


def is_plan(folder: Path) -> bool:
    """As opposed to a run's folder. Raises `InputError` if it is neither."""
    return "panels" in read_result(folder)


def open_plan(folder: Path) -> Scenario:
    """Its scenario, with its servers and panels as the existing ones, and none to add.

    The traffic is that of the original source. `folder / "trace.fcd.xml.gz"` has its snapshots.
    """
    result = read_result(folder)
    try:
        servers = [[item[name] for name in SERVER_FIELDS] for item in result["servers"]]
        panels = [[item[name] for name in PANEL_FIELDS] for item in result["panels"]]
    except (KeyError, TypeError):
        raise InputError(
            f"{folder / 'result.json'}: it lacks a plan's servers and panels"
        ) from None
    if not servers:
        raise InputError(f"{folder}: that plan found no server that serves a task")
    fixed = {"servers": 0, "panels": 0, "existing_servers": servers, "existing_panels": panels}
    return load_scenario(folder / "scenario.yaml", {"plan": fixed})
