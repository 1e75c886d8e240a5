"""A plan's folder: its data files, and its scenario when it is opened again.

The folder stands alone. It has copies of the streets, buildings and mounts in the network's metres
(the `used-*` files) and the snapshots of the traffic, and its scenario reads those.
"""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from itertools import repeat
from pathlib import Path
from typing import Any

from cosim.city.buildings.formats import buildings_geojson
from cosim.config.fields import Section
from cosim.config.loading import load_scenario
from cosim.config.plan_keys import MOST_EXISTING, ONLY_SCORE, PANEL_FIELDS, SERVER_FIELDS
from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.files import FileBytes
from cosim.observer import Observer
from cosim.planning.city import City
from cosim.planning.plan import Plan
from cosim.result import Result
from cosim.storage.names import TRACE, USED_BUILDINGS, USED_LISTS, USED_MOUNTS, USED_STREETS
from cosim.storage.outputs import OutputFolder
from cosim.storage.stored import read_result
from cosim.storage.tables import Table
from cosim.storage.writers import write_json, write_scenario, write_table, write_zipped
from cosim.traffic.input_files import inputs_of
from cosim.traffic.simulation.built_in import road_of, town_files
from cosim.traffic.snapshot import everywhere
from cosim.traffic.traces.excerpt import Excerpt, write_trace
from optimizer.instances import UNASSIGNED
from sumo_scenarios.road import network_text

_FILES = (
    *("result.json", "scenario.yaml", TRACE, "assignments.csv", "plan.csv"),
    *("plan.geojson", "plan.add.xml"),
    *(USED_STREETS, USED_BUILDINGS, USED_LISTS, USED_MOUNTS),
)
_PLAN_COLUMNS = (
    *("kind", "number", "x_m", "y_m", "lon_deg", "lat_deg", "height_m", "bearing_deg", "tilt_deg"),
    *("server", "existing", "street", "mount", "name", "capacity_needed", "adds", "assigned"),
    *("cost", "spectrum_mhz"),
)
_ASSIGNMENT_COLUMNS = (
    *("instance", "time_s", "vehicle", "x_m", "y_m"),
    *("status", "server", "panel", "completion_probability"),
)
# The keys that describe the user's own files, and would misread the copies.
_BUILDING_FILE_KEYS = "height_field", "height_unit", "crs", "layers"
_MOUNT_FILE_KEYS = "mounts_decimal_mark", "mount_columns", "mount_crs", "mount_height_unit"


def plan_folder(
    scenario: Scenario, out: str | os.PathLike[str] | None, *, overwrite: bool, report: bool
) -> OutputFolder | None:
    """Where the plan is to go, if anywhere. Raises `InputError` if something is in the way."""
    if out is None:
        return None
    names = [*_FILES, "report.html"] if report else _FILES
    return OutputFolder(Path(out), names, overwrite=overwrite, inputs=inputs_of(scenario))


def warn_of_folder(plan: Plan, observer: Observer) -> None:
    """Of what it will lack. That is part of the result, and so comes before the writing."""
    if plan.city.network.projection is None and not plan.scenario.on_built_in_road:
        observer.warn(
            "the network has no map projection, so there is no plan.geojson; plan.csv has the "
            "places in the network's metres"
        )
    if max(plan.equipment.server_count, len(plan.equipment.panels)) > MOST_EXISTING:
        observer.warn(
            f"this plan has more than {MOST_EXISTING:,} servers or panels, the limit of existing "
            "equipment, so explain and live cannot open its folder"
        )


def write_plan_files(folder: Path, result: Result, plan: Plan) -> None:
    write_scenario(folder, _write_used_files(folder, plan.scenario, plan.city))
    watch = everywhere(plan.scenario.task.longest_window_s)
    write_trace(plan.traffic.snapshots, folder / TRACE, Excerpt(plan.traffic.sampling, watch, None))
    write_table(folder / "assignments.csv", *assignment_table(plan))
    has_lonlat = plan.city.network.projection is not None
    columns = [name for name in _PLAN_COLUMNS if has_lonlat or name not in ("lon_deg", "lat_deg")]
    items = (
        {"kind": kind, "number": number, **item}
        for kind in ("server", "panel")
        for number, item in enumerate(result[f"{kind}s"])
    )
    write_table(folder / "plan.csv", columns, ([item.get(c) for c in columns] for item in items))
    write_json(folder / "result.json", result)


def _write_used_files(folder: Path, scenario: Scenario, city: City) -> Scenario:
    """Returns the scenario that reads them, from beside it."""
    write_zipped(folder / USED_STREETS, _network_bytes(scenario, city))
    scenario = scenario.replaced("traffic", net=USED_STREETS)

    if outlines := city.buildings.as_read:
        text = buildings_geojson(outlines, attribution=scenario.origin.map_credit)
        write_zipped(folder / USED_BUILDINGS, [text.encode()])
    plain = _defaults(scenario.buildings, _BUILDING_FILE_KEYS)
    scenario = scenario.replaced("buildings", files=[USED_BUILDINGS] if outlines else [], **plain)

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
    return {**ONLY_SCORE, "existing_servers": servers, "existing_panels": panels}
