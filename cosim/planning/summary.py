"""A plan as the fields of its result: what to install where, what it serves, and its bounds.

docs/planning.md defines each field. One that means nothing for the question asked is None.
"""

from collections import Counter
from typing import Any

from cosim.city.mounts.mount_list import FACADE, LISTED, POLE
from cosim.config.plan_keys import DEFAULT_PRICES
from cosim.observer import Observer
from cosim.planning.city import City
from cosim.planning.plan import Plan, served_fields
from cosim.planning.prices import plan_cost, total_cost
from cosim.planning.sensitivity import if_wrong
from cosim.planning.spectrum import spectrum_mhz, sustainable_task_rate_per_s
from cosim.result import Result
from cosim.storage.formats import FORMAT_VERSION
from cosim.version import __version__
from optimizer.arrays import FloatArray, IntArray
from optimizer.confidence import interval_95
from optimizer.location.solution import Option, StageBound

_LONLAT_DECIMALS = 7  # about a centimetre
_NO_STAGE = dict.fromkeys(("upper_bound", "gap", "stopped"))
_NO_ALTERNATIVES = dict.fromkeys(
    ("frontier", "frontier_servers_only", "servers_only", "panel_break_even_price")
)


def result_of(plan: Plan, observer: Observer) -> Result:
    observer.progress("Scoring the plan under other assumptions")
    scenario, keys = plan.scenario, plan.scenario.plan
    return Result(
        format_version=FORMAT_VERSION,
        mode=keys.mode,
        budget=keys.budget,
        target_share=keys.target_share,
        prices={
            "server": keys.server_price,
            "panel": keys.panel_price,
            "assumed": (keys.server_price, keys.panel_price) == DEFAULT_PRICES,
        },
        servers=_server_items(plan),
        panels=_panel_items(plan),
        **score_fields(plan),
        **_alternatives(plan),
        left_out=_left_out(plan),
        curve=_curves(plan),
        if_wrong=if_wrong(plan, observer),
        sustainable_task_rate_per_s=sustainable_task_rate_per_s(plan),
        candidates=_candidates(plan),
        buildings=plan.city.buildings.counts(),
        path_loss=keys.own_path_loss,
        origin=scenario.origin.model_dump(),
        search={
            "solver": scenario.search.solver,
            "fractional_solutions": plan.score.fractional_solutions,
        },
        seed=scenario.seed,
        versions={"cosim": __version__, "sumo": plan.traffic.sumo_version},
    )


def score_fields(plan: Plan) -> dict[str, Any]:
    """What the plan costs and serves, beside its bounds and its rivals. A sweep keeps these."""
    case, choice, score, keys = plan.case, plan.choice, plan.score, plan.scenario.plan
    scene, price = case.scene, plan.city.mounts.price
    instances, no_link = scene.instances.count, int((~score.linked).sum())
    one_more = served_fields(choice.one_more_server, scene) | {"cost": None}
    if (mount := choice.one_more_mount) is not None:
        one_more |= _position_fields(plan.city, plan.city.mounts.position_m[mount])
        one_more["cost"] = total_cost([keys.server_price, price[mount]])
    server_bounds, bounds = _bounds(plan)
    return {
        "cost": plan_cost(keys, price[choice.server_mount], price[choice.panel_mount]),
        "instances": instances,
        "vehicles": scene.task_count,
        **served_fields(score.assigned, scene),
        "interval_95": interval_95(score.assigned_by_instance),
        "expected_completions": score.expected_completions / instances,
        **case.tasks.result_fields(score.server >= 0),
        **bounds,
        "direct_only": {
            **served_fields(choice.server_curve[len(choice.server_mount)], scene),
            **server_bounds,
        },
        "one_more_server": one_more,
        "unserved": {
            "no_link": no_link,
            "no_room": scene.task_count - score.assigned - no_link,
            "in_tunnel": int(case.in_tunnel.sum()),
        },
    }


def _bounds(plan: Plan) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those of the servers' stage, and those of the panels' stage or of the whole plan."""
    solution, instances = plan.choice.solution, plan.case.scene.instances.count
    none = _NO_STAGE | dict.fromkeys(("overall_bound", "overall_gap", "cost_bound"))

    def of_stage(stage: StageBound) -> dict[str, Any]:
        bound = stage.upper_bound / instances
        return {"upper_bound": bound, "gap": stage.gap, "stopped": stage.stopped}

    if plan.scenario.plan.mode == "score":
        return _NO_STAGE, none
    if stages := solution.stages:
        return of_stage(stages.servers), none | of_stage(stages.panels)
    whole = none | {"stopped": solution.stopped, "cost_bound": solution.cost_bound}
    if (bound := solution.upper_bound) is not None:
        whole["overall_bound"] = bound / instances
        whole["overall_gap"] = (bound - solution.assigned) / max(solution.assigned, 1)
    return _NO_STAGE, whole


def _alternatives(plan: Plan) -> dict[str, Any]:
    """What other sums of money would buy, with panels and without."""
    solution, found = plan.choice.solution, dict(_NO_ALTERNATIVES)

    def fields(option: Option) -> dict[str, Any]:
        counts = {"servers": int(option.servers), "panels": int(option.panels)}
        return {"cost": option.cost, **served_fields(option.assigned, plan.case.scene), **counts}

    if solution.servers_only is not None:
        found["servers_only"] = fields(solution.servers_only)
    if (frontier := solution.frontier) is not None:
        found["frontier"] = [*map(fields, frontier.with_panels)]
        found["frontier_servers_only"] = [*map(fields, frontier.without_panels)]
        if (rise := frontier.panel_price_rise) is not None:
            price = max(plan.scenario.plan.panel_price + rise, 0.0)
            found["panel_break_even_price"] = float(f"{price:.6g}")
    return found


def _left_out(plan: Plan) -> dict[str, int] | None:
    keys, choice = plan.scenario.plan, plan.choice
    if keys.by_price:
        return None
    return {
        "servers": keys.servers - len(choice.server_mount),
        "panels": keys.panels - len(choice.panel_mount),
    }


def _curves(plan: Plan) -> dict[str, list[dict[str, Any]]]:
    keys, choice = plan.scenario.plan, plan.choice
    return {
        noun: [
            {noun: len(existing) + number, **served_fields(assigned, plan.case.scene)}
            for number, assigned in enumerate(curve)
        ]
        for noun, existing, curve in (
            ("servers", keys.existing_servers, choice.server_curve),
            ("panels", keys.existing_panels, choice.panel_curve),
        )
    }


def _candidates(plan: Plan) -> dict[str, int]:
    choice, kinds = plan.choice, Counter(plan.city.mounts.kinds)
    return {
        "mounts": len(plan.city.mounts),
        "poles": kinds[POLE],
        "facades": kinds[FACADE],
        "listed": kinds[LISTED],
        "servers": choice.server_candidates,
        "panels": choice.panel_candidates,
    }


def _server_items(plan: Plan) -> list[dict[str, Any]]:
    keys, new = plan.scenario.plan, plan.choice.server_mount
    mounts = _mount_fields(plan.city, plan.equipment.server_count, new, keys.server_price)
    needed = plan.score.capacity_needed.tolist()
    return [
        {
            **_position_fields(plan.city, position_m),
            **mounts[server],
            "capacity_needed": needed[server],
            "spectrum_mhz": spectrum_mhz(plan.scenario, needed[server]),
            "assigned": int((plan.score.server == server).sum()),
            "share_without": plan.service.share_without_server(server),
        }
        for server, position_m in enumerate(plan.equipment.server_m)
    ]


def _panel_items(plan: Plan) -> list[dict[str, Any]]:
    panels, price = plan.equipment.panels, plan.scenario.plan.panel_price
    mounts = _mount_fields(plan.city, len(panels), plan.choice.panel_mount, price)
    return [
        {
            **_position_fields(plan.city, position_m),
            "bearing_deg": float(panels.bearing_deg[panel]),
            **_true_bearing(plan.city, position_m, float(panels.bearing_deg[panel])),
            "tilt_deg": float(panels.tilt_deg[panel]),
            "server": int(panels.server[panel]),
            **mounts[panel],
            "adds": int(plan.score.panel_adds[panel]) / plan.case.scene.instances.count,
            "assigned": len(plan.panel_tasks[panel]),
        }
        for panel, position_m in enumerate(panels.position_m)
    ]


def _position_fields(city: City, position_m: FloatArray) -> dict[str, Any]:
    fields: dict[str, Any] = dict(zip(("x_m", "y_m", "height_m"), position_m.tolist(), strict=True))
    if projection := city.network.projection:
        lon_deg, lat_deg = projection.to_lonlat(position_m[None, :2])[0].tolist()
        fields["lon_deg"] = round(lon_deg, _LONLAT_DECIMALS)
        fields["lat_deg"] = round(lat_deg, _LONLAT_DECIMALS)
    return fields | {"street": city.network.street_at(position_m[:2])}


def _true_bearing(city: City, position_m: FloatArray, bearing_deg: float) -> dict[str, float]:
    """From true north, which the network's +y need not be."""
    if not (projection := city.network.projection):
        return {}
    x_m, y_m, _ = position_m.tolist()
    return {"true_bearing_deg": round(projection.true_bearing_deg(x_m, y_m, bearing_deg), 1) % 360}


def _mount_fields(city: City, count: int, new: IntArray, price: float) -> list[dict[str, Any]]:
    """For `count` things, of which the existing ones come first. The others are on `new` mounts."""
    mounts = city.mounts
    existing = [{"existing": True, "mount": None, "name": "", "cost": 0.0}] * (count - len(new))
    return existing + [
        {
            "existing": False,
            "mount": mounts.kinds[mount],
            "name": mounts.names[mount],
            "cost": total_cost([price, mounts.price[mount]]),
        }
        for mount in new.tolist()
    ]
