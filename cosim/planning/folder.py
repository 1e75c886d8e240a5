"""A plan's folder: its data files, and its scenario when it is opened again.

The folder is self-contained. It has copies of the streets, buildings, trees and mounts in the
network's metres (the `used-*` files) and the snapshots of the traffic. Its scenario reads those.
"""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from cosim.city.buildings.formats import buildings_geojson
from cosim.city.trees import COPY_COLUMNS
from cosim.config.fields import Section
from cosim.config.loading import load_scenario
from cosim.config.plan_keys import MOST_EXISTING, ONLY_SCORE, PANEL_FIELDS, SERVER_FIELDS
from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.files import FileBytes
from cosim.observer import Observer, QuietObserver
from cosim.planning.city import City
from cosim.planning.plan import Plan
from cosim.planning.prices import total_cost
from cosim.planning.stretches import task_streets
from cosim.result import Result
from cosim.storage.names import (
    TRACE,
    USED_BUILDINGS,
    USED_LISTS,
    USED_MOUNTS,
    USED_STREETS,
    USED_TREES,
)
from cosim.storage.outputs import OutputFolder
from cosim.storage.stored import read_result
from cosim.storage.tables import Table
from cosim.storage.writers import write_json, write_scenario, write_table, write_zipped
from cosim.traffic.input_files import inputs_of
from cosim.traffic.simulation.built_in import road_of, town_files
from cosim.traffic.snapshot import everywhere
from cosim.traffic.source import Source
from cosim.traffic.traces.excerpt import Excerpt, write_trace
from optimizer.instances import UNASSIGNED
from sumo_scenarios.road import network_text

_FILES = (
    *("result.json", "scenario.yaml", TRACE, "assignments.csv", "plan.csv"),
    *("streets.csv", "plan.geojson", "plan.add.xml"),
    *(USED_STREETS, USED_BUILDINGS, USED_LISTS, USED_MOUNTS, USED_TREES),
)
_PLAN_COLUMNS = (
    *("kind", "number", "x_m", "y_m", "lon_deg", "lat_deg", "height_m", "bearing_deg", "tilt_deg"),
    *("server", "existing", "street", "mount", "name", "capacity_needed", "adds", "assigned"),
    *("cost", "spectrum_mhz", "true_bearing_deg", "channel", "cost_so_far", "share_so_far"),
)
_PROJECTED_COLUMNS = "lon_deg", "lat_deg", "true_bearing_deg"
_STREET_COLUMNS = "street", "tasks", "served", "share"
_UNNAMED = "(unnamed)"
_ASSIGNMENT_COLUMNS = (
    *("instance", "time_s", "vehicle", "x_m", "y_m"),
    *("status", "server", "panel", "completion_probability"),
)
# The keys that describe the user's own files, and would misread the copies.
_BUILDING_FILE_KEYS = "height_field", "height_unit", "crs", "layers", "ground_field"
_TREE_FILE_KEYS = "columns", "crs", "length_unit"
_MOUNT_FILE_KEYS = (
    *("mounts_decimal_mark", "mount_columns", "mount_crs", "mount_height_unit", "mount_filter"),
)


def plan_folder(
    scenario: Scenario, out: str | os.PathLike[str] | None, *, overwrite: bool, report: bool
) -> OutputFolder | None:
    """Where the plan is to go, if anywhere. Raises `InputError` if something is in the way."""
    if out is None:
        return None
    names = [*_FILES, "report.html", "brief.html"] if report else _FILES
    return OutputFolder(Path(out), names, overwrite=overwrite, inputs=inputs_of(scenario))


def warn_of_folder(plan: Plan, observer: Observer) -> None:
    """About what the folder will lack. Warnings are part of the result, so this comes first."""
    if plan.city.network.projection is None and not plan.scenario.on_built_in_road:
        observer.warn(
            "the network has no map projection, so there is no plan.geojson; plan.csv has the "
            "positions in the network's metres"
        )
    if max(plan.equipment.server_count, len(plan.equipment.panels)) > MOST_EXISTING:
        observer.warn(
            f"this plan has more than {MOST_EXISTING:,} servers or panels, the limit of existing "
            "equipment, so explain and live cannot open its folder"
        )


def write_plan_files(folder: Path, result: Result, plan: Plan) -> None:
    scenario = _write_used_files(folder, plan.scenario, plan.city)
    if not scenario.origin.name and (name := place_name(plan)) != plan.city.name:
        scenario = scenario.replaced("origin", name=name)  # The earlier folder may be removed.
    write_scenario(folder, scenario, for_plan=True)
    watch = everywhere(plan.scenario.task.longest_window_s)
    write_trace(plan.traffic.snapshots, folder / TRACE, Excerpt(plan.traffic.sampling, watch, None))
    write_table(folder / "assignments.csv", *assignment_table(plan))
    write_table(folder / "plan.csv", *_equipment_table(result, plan))
    write_table(folder / "streets.csv", _STREET_COLUMNS, street_rows(plan))
    write_json(folder / "result.json", result)


def place_name(plan: Plan) -> str:
    """For the pages. A plan on the snapshots of a stored folder has the name of that plan."""
    scenario, seen = plan.scenario, set()
    while not scenario.origin.name and (file := scenario.trace.file):
        if Path(file).name != TRACE or file in seen:
            return Path(file).name
        seen.add(file)
        try:
            scenario = load_scenario(Path(file).with_name("scenario.yaml"))
        except InputError:  # It is a user's own file that has this name.
            return TRACE
    return scenario.origin.name or Source(scenario, QuietObserver()).name


def _equipment_table(result: Result, plan: Plan) -> Table:
    """A row for each server and then for each panel, both in buying order."""
    has_projection = plan.city.network.projection is not None
    columns = [name for name in _PLAN_COLUMNS if has_projection or name not in _PROJECTED_COLUMNS]
    items = [
        {"kind": kind, "number": number, **item}
        for kind in ("server", "panel")
        for number, item in enumerate(result[f"{kind}s"])
    ]
    shares = plan.service.shares_so_far(np.array([item["existing"] for item in items], bool))
    costs = [item["cost"] for item in items]
    for row, (item, share) in enumerate(zip(items, shares, strict=True)):
        item["cost_so_far"] = 0.0 if item["existing"] else total_cost(costs[: row + 1])
        item["share_so_far"] = share
    return columns, ([item.get(name) for name in columns] for item in items)


def street_rows(plan: Plan) -> list[tuple[str, int, int, float]]:
    """Each street with a task: its name, tasks, served tasks and share. The busiest is first."""
    names, street = task_streets(plan.city.network, plan.case.task_xy_m)
    tasks, served = (
        np.bincount(street, counts, len(names)).astype(int).tolist()
        for counts in plan.service.whole
    )
    rows = [
        (name or _UNNAMED, count, own, own / count)
        for name, count, own in zip(names, tasks, served, strict=True)
        if count
    ]
    return sorted(rows, key=lambda row: -row[1])


def _write_used_files(folder: Path, scenario: Scenario, city: City) -> Scenario:
    """Returns the scenario that reads them, from beside it."""
    write_zipped(folder / USED_STREETS, _network_bytes(scenario, city))
    scenario = scenario.replaced("traffic", net=USED_STREETS)

    if outlines := city.buildings.as_read:
        text = buildings_geojson(outlines, attribution=scenario.origin.map_credit)
        write_zipped(folder / USED_BUILDINGS, [text.encode()])
    plain = _defaults(scenario.buildings, _BUILDING_FILE_KEYS)
    scenario = scenario.replaced("buildings", files=[USED_BUILDINGS] if outlines else [], **plain)

    if has_trees := len(city.trees) > 0:
        write_table(folder / USED_TREES, COPY_COLUMNS, city.trees.copy_rows())
    plain = _defaults(scenario.trees, _TREE_FILE_KEYS)
    scenario = scenario.replaced("trees", files=[USED_TREES] if has_trees else None, **plain)

    mounts = city.mounts
    table: dict[str, list[Any]] = {
        **dict(zip(SERVER_FIELDS, mounts.position_m.T.tolist(), strict=True)),
        "bearing_deg": [None if math.isnan(each) else each for each in mounts.bearing_deg.tolist()],
        "kind": mounts.kinds,
        "name": mounts.names,
        **({"price": mounts.price.tolist()} if mounts.price.any() else {}),
    }
    write_table(folder / USED_MOUNTS, list(table), zip(*table.values(), strict=True))
    if scenario.plan.mounts is None:  # Generated ones follow from the streets and buildings.
        return scenario
    plain = _defaults(scenario.plan, _MOUNT_FILE_KEYS)
    return scenario.replaced("plan", mounts=USED_MOUNTS, **plain)


def _network_bytes(scenario: Scenario, city: City) -> Iterable[bytes]:
    if city.net_file is None and scenario.traffic.built_in != "town":
        return [network_text(road_of(scenario.traffic)).encode()]
    return FileBytes(city.net_file or town_files().network).raw()


def _defaults(keys: Section, names: tuple[str, ...]) -> dict[str, Any]:
    return type(keys)().model_dump(include=set(names))


def assignment_table(plan: Plan) -> Table:
    """A row for each task. `in_tunnel` and `class` are there where the plan has such things."""
    more = plan.case.task_columns()
    extras = zip(*more.values(), strict=True) if more else repeat(())
    rows = (row + extra for row, extra in zip(_assignment_rows(plan), extras, strict=False))
    return (*_ASSIGNMENT_COLUMNS, *more), rows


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
        keys = _equipment_keys(result)
    except (KeyError, TypeError):
        raise InputError(
            f"{folder / 'result.json'}: it lacks a plan's servers and panels"
        ) from None
    if not keys["existing_servers"]:
        raise InputError(f"{folder}: that plan found no server that serves a task")
    return load_scenario(folder / "scenario.yaml", {"plan": keys})


def with_equipment(scenario: Scenario, result: Mapping[str, Any]) -> Scenario:
    """With the result's servers and panels as the existing ones, and none to add."""
    return load_scenario(scenario, {"plan": _equipment_keys(result)})


def _equipment_keys(result: Mapping[str, Any]) -> dict[str, Any]:
    servers = [[item[name] for name in SERVER_FIELDS] for item in result["servers"]]
    panels = [[item[name] for name in PANEL_FIELDS] for item in result["panels"]]
    keys = {**ONLY_SCORE, "existing_servers": servers, "existing_panels": panels}
    channels = [item.get("channel") for item in result["servers"]]
    return keys if None in channels else keys | {"existing_channels": channels}
