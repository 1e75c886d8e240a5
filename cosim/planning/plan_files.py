"""The data files of a plan's folder."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cosim.config.writing import scenario_text
from cosim.limits import MAX_YAML_BYTES
from cosim.observer import Observer
from cosim.planning.plan import Plan
from cosim.planning.used_files import USED_MOUNTS, USED_STREETS, write_used_files
from cosim.result import Result
from cosim.storage.documents import SCENARIO_HEADING, write_json, write_scenario
from cosim.storage.names import USED_BUILDINGS
from cosim.storage.tables import write_table
from cosim.traffic.snapshot import everywhere
from cosim.traffic.traces.excerpt import Excerpt
from cosim.traffic.traces.writing import write_trace
from optimizer.assignment.base import UNASSIGNED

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
