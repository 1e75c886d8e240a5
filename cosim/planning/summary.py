"""A plan as the fields of its result.

What to install where: a plan's servers and panels as records.
"""

from collections import Counter
from typing import Any

from cosim.city.mounts.mount_list import FACADE, LISTED, POLE
from cosim.observer import Observer
from cosim.planning.city import City
from cosim.planning.plan import Plan, served_fields
from cosim.planning.sensitivity import if_wrong
from cosim.result import Result
from cosim.storage.formats import FORMAT_VERSION
from cosim.version import __version__
from optimizer.arrays import FloatArray, IntArray
from optimizer.confidence import interval_95
from optimizer.street.facility_location.staged import Stage

_LONLAT_DECIMALS = 7  # about a centimetre


def position_fields(city: City, position_m: FloatArray) -> dict[str, Any]:
    fields: dict[str, Any] = dict(zip(("x_m", "y_m", "height_m"), position_m.tolist(), strict=True))
    if projection := city.network.projection:
        lon_deg, lat_deg = projection.to_lonlat(position_m[None, :2])[0].tolist()
        fields["lon_deg"] = round(lon_deg, _LONLAT_DECIMALS)
        fields["lat_deg"] = round(lat_deg, _LONLAT_DECIMALS)
    return fields | {"street": city.network.street_at(position_m[:2])}


def server_items(plan: Plan) -> list[dict[str, Any]]:
    mounts = _mount_fields(plan.city, plan.equipment.server_count, plan.choice.server_mount)
    return [
        {
            **position_fields(plan.city, position_m),
            **mounts[server],
            "capacity_needed": int(plan.score.capacity_needed[server]),
            "assigned": int((plan.score.server == server).sum()),
        }
        for server, position_m in enumerate(plan.equipment.server_m)
    ]


def panel_items(plan: Plan) -> list[dict[str, Any]]:
    panels = plan.equipment.panels
    mounts = _mount_fields(plan.city, len(panels), plan.choice.panel_mount)
    return [
        {
            **position_fields(plan.city, position_m),
            "bearing_deg": float(panels.bearing_deg[panel]),
            "tilt_deg": float(panels.tilt_deg[panel]),
            "server": int(panels.server[panel]),
            **mounts[panel],
            "adds": int(plan.score.panel_adds[panel]) / plan.case.scene.instances.count,
            "assigned": len(plan.panel_tasks[panel]),
        }
        for panel, position_m in enumerate(panels.position_m)
    ]


def _mount_fields(city: City, count: int, new_mounts: IntArray) -> list[dict[str, Any]]:
    """For `count` things, of which the existing ones come first."""
    kinds, names = city.mounts.kinds, city.mounts.names
    existing = [{"existing": True, "mount": None, "name": ""}] * (count - len(new_mounts))
    return existing + [
        {"existing": False, "mount": kinds[mount], "name": names[mount]}
        for mount in new_mounts.tolist()
    ]


def score_fields(plan: Plan) -> dict[str, Any]:
    """What the plan serves, beside its bound and its rivals."""
    scene, choice, score = plan.case.scene, plan.choice, plan.score
    instances, no_link = scene.instances.count, int((~score.linked).sum())
    one_more = served_fields(choice.one_more_server, scene)
    if choice.one_more_mount is not None:
        one_more |= position_fields(plan.city, plan.city.mounts.position_m[choice.one_more_mount])
    return {
        "instances": instances,
        "vehicles": scene.task_count,
        **served_fields(score.assigned, scene),
        "interval_95": interval_95(score.assigned_by_instance),
        "expected_completions": score.expected_completions / instances,
        **_bound_fields(choice.panels, instances),
        "direct_only": {
            **served_fields(choice.servers.assigned, scene),
            **_bound_fields(choice.servers, instances),
        },
        "one_more_server": one_more,
        "unserved": {"no_link": no_link, "no_room": scene.task_count - score.assigned - no_link},
    }


def _bound_fields(stage: Stage, instances: int) -> dict[str, Any]:
    return {
        "upper_bound": stage.upper_bound / instances,
        "gap": stage.gap,
        "stopped": stage.stopped,
    }


def result_of(plan: Plan, observer: Observer) -> Result:
    observer.progress("Scoring the plan under other assumptions")
    scenario, scene, choice = plan.scenario, plan.case.scene, plan.choice
    keys, kinds = scenario.plan, Counter(plan.city.mounts.kinds)
    return Result(
        format_version=FORMAT_VERSION,
        servers=server_items(plan),
        panels=panel_items(plan),
        **score_fields(plan),
        left_out={
            "servers": keys.servers - len(choice.server_mount),
            "panels": keys.panels - len(choice.panel_mount),
        },
        curve={
            noun: [
                {noun: len(existing) + number, **served_fields(assigned, scene)}
                for number, assigned in enumerate(curve)
            ]
            for noun, existing, curve in (
                ("servers", keys.existing_servers, choice.server_curve),
                ("panels", keys.existing_panels, choice.panel_curve),
            )
        },
        if_wrong=if_wrong(plan),
        candidates={
            "mounts": len(plan.city.mounts),
            "poles": kinds[POLE],
            "facades": kinds[FACADE],
            "listed": kinds[LISTED],
            "servers": choice.servers.candidates,
            "panels": choice.panels.candidates,
        },
        buildings=plan.city.buildings.counts(),
        origin=scenario.origin.model_dump(),
        search={
            "solver": scenario.search.solver,
            "fractional_solutions": plan.score.fractional_solutions,
        },
        seed=scenario.seed,
        versions={"cosim": __version__, "sumo": plan.traffic.sumo_version},
    )
