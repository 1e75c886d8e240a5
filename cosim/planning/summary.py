"""A plan as the fields of its result: what to install where, what it serves, and its bounds.

docs/planning.md defines each field. One that means nothing for the question asked is None.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import repeat
from typing import Any

import numpy as np

from cosim.city.mounts.mount_list import FACADE, LISTED, POLE
from cosim.config.plan_keys import DEFAULT_PRICES
from cosim.observer import Observer
from cosim.planning import load
from cosim.planning.city import City
from cosim.planning.plan import Plan, served_fields, share_fields
from cosim.planning.prices import plan_cost, total_cost
from cosim.planning.sensitivity import if_wrong
from cosim.planning.spectrum import spectrum_mhz, sustainable_task_rate_per_s
from cosim.result import Result
from cosim.storage.formats import FORMAT_VERSION
from cosim.version import __version__
from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.confidence import interval_95
from optimizer.location.solution import Option, Solution, StageBound
from optimizer.street.choice import Choice
from optimizer.street.load.problem import LoadChoice

_LONLAT_DECIMALS = 7  # about a centimetre
_NO_STAGE = dict.fromkeys(("upper_bound", "gap", "stopped"))
_NO_BOUND = _NO_STAGE | dict.fromkeys(("overall_bound", "overall_gap", "cost_bound"))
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
            "currency": keys.currency,
        },
        servers=_server_items(plan),
        panels=_panel_items(plan),
        **score_fields(plan, with_load_details=True),
        **_alternatives(plan),
        left_out=_left_out(plan),
        curve=_curves(plan),
        if_wrong=if_wrong(plan, observer),
        sustainable_task_rate_per_s=None if plan.load else sustainable_task_rate_per_s(plan),
        candidates=_candidates(plan),
        buildings=plan.city.buildings.counts(),
        trees=plan.city.trees.counts() if len(plan.city.trees) else None,
        laws=scenario.street.laws,
        path_loss=keys.own_path_loss,
        origin=scenario.origin.model_dump(),
        search={
            "solver": scenario.search.solver,
            "fractional_solutions": plan.score.fractional_solutions,
        },
        seed=scenario.seed,
        versions={"cosim": __version__, "sumo": plan.traffic.sumo_version},
    )


def score_fields(plan: Plan, *, with_load_details: bool = False) -> dict[str, Any]:
    """What the plan costs and serves, beside its bounds and its rivals. A sweep keeps these."""
    choice, keys, price = plan.choice, plan.scenario.plan, plan.city.mounts.price
    if isinstance(choice, Choice):
        fields = _coverage_fields(plan, choice)
    else:
        fields = _delivery_fields(plan, choice, with_load_details)
    fields["one_more_server"]["cost"] = None
    if (mount := choice.one_more_mount) is not None:
        fields["one_more_server"] |= _position_fields(plan.city, plan.city.mounts.position_m[mount])
        fields["one_more_server"]["cost"] = total_cost([keys.server_price, price[mount]])
    return {
        "cost": plan_cost(keys, price[choice.server_mount], price[choice.panel_mount]),
        "instances": plan.case.scene.instances.count,
        "vehicles": plan.case.scene.task_count,
        **fields,
        "requirements": plan.verdicts,
    }


def _coverage_fields(plan: Plan, choice: Choice) -> dict[str, Any]:
    case, score, scene = plan.case, plan.score, plan.case.scene
    server_bounds, bounds = _bounds(plan, choice.solution)
    no_link = int((~score.linked).sum())
    return {
        **served_fields(score.assigned, scene),
        "interval_95": interval_95(score.assigned_by_instance),
        "expected_completions": score.expected_completions / scene.instances.count,
        **case.tasks.result_fields(score.server >= 0),
        **bounds,
        "direct_only": {
            **served_fields(choice.server_curve[len(choice.server_mount)], scene),
            **server_bounds,
        },
        "one_more_server": served_fields(choice.one_more_server, scene),
        "unserved": {
            "no_link": no_link,
            "no_room": scene.task_count - score.assigned - no_link,
            "in_tunnel": int(case.in_tunnel.sum()),
        },
        "load": None,
        "share_bound": None,
    }


def _delivery_fields(plan: Plan, choice: LoadChoice, with_details: bool) -> dict[str, Any]:
    score, scene = plan.load, plan.case.scene
    assert score is not None
    served, direct = (
        share_fields(score.delivery.share, scene),
        score.share_of(_first(plan, panels=0)),
    )
    fields = load.load_fields(score) | {
        "share_without_interference": load.share_without_interference(score)
    }
    if with_details:
        fields["curve"] = load.rate_curve(score, plan.scenario.seed or 0)
    one_more = direct if choice.one_more is None else _share_of_rival(plan, choice.one_more)
    return {
        **served,
        "interval_95": interval_95(load.served_by_instance(score)),
        "expected_completions": served["throughput"],
        **load.class_fields(plan.scenario.task, score),
        **_NO_BOUND,
        "stopped": choice.stopped,
        "cost_bound": choice.cost_bound,
        "direct_only": share_fields(direct, scene) | _NO_STAGE,
        "one_more_server": share_fields(one_more, scene),
        "unserved": {"no_link": None, "no_room": None, "in_tunnel": int(plan.case.in_tunnel.sum())},
        "load": fields,
        "share_bound": choice.share_bound,
    }


def _first(plan: Plan, *, servers: int | None = None, panels: int) -> BoolArray:
    """The paths of the first so many servers, by default all, and of the first so many panels."""
    count, path = plan.equipment.server_count, np.arange(plan.equipment.path_count)
    return np.where(
        path < count, path < (count if servers is None else servers), path < count + panels
    )


def _share_of_rival(plan: Plan, rival: LoadChoice) -> float:
    """On the plan's own draws."""
    assert plan.load and plan.load_problem
    network = plan.load_problem.paths.network(
        rival.equipment, rival.channel, plan.load.network.rules
    )
    return plan.load.trial.simulate(network).share


def _bounds(plan: Plan, solution: Solution) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those of the servers' stage, and those of the panels' stage or of the whole plan."""
    instances, none = plan.case.scene.instances.count, _NO_BOUND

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
    choice, found = plan.choice, dict(_NO_ALTERNATIVES)
    if isinstance(choice, LoadChoice):
        if (rival := choice.servers_only) is not None:
            served = share_fields(_share_of_rival(plan, rival), plan.case.scene)
            found["servers_only"] = {
                "cost": rival.cost,
                **served,
                "servers": len(rival.server_mount),
                "panels": 0,
            }
        return found
    solution = choice.solution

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
    keys, choice, scene = plan.scenario.plan, plan.choice, plan.case.scene
    old_servers, old_panels = len(keys.existing_servers), len(keys.existing_panels)
    if isinstance(choice, Choice):
        curves = [
            [served_fields(each, scene) for each in own]
            for own in (choice.server_curve, choice.panel_curve)
        ]
    else:
        assert plan.load is not None
        servers = range(old_servers, plan.equipment.server_count + 1)
        steps = (
            [_first(plan, servers=count, panels=0) for count in servers],
            [
                _first(plan, panels=count)
                for count in range(old_panels, len(plan.equipment.panels) + 1)
            ],
        )
        curves = [[share_fields(plan.load.share_of(kept), scene) for kept in own] for own in steps]
    return {
        noun: [{noun: first + number, **fields} for number, fields in enumerate(curve)]
        for noun, first, curve in zip(
            ("servers", "panels"), (old_servers, old_panels), curves, strict=True
        )
    }


def _candidates(plan: Plan) -> dict[str, int]:
    choice, kinds = plan.choice, Counter(plan.city.mounts.kinds)
    if isinstance(choice, Choice):
        servers, panels = choice.server_candidates, choice.panel_candidates
    else:
        assert plan.load_problem is not None
        offer = plan.load_problem.offer
        servers = len(offer.server_rows)
        panels = offer.facing_count(offer.free_rows) * (servers + offer.existing.server_count)
    return {
        "mounts": len(plan.city.mounts),
        "poles": kinds[POLE],
        "facades": kinds[FACADE],
        "listed": kinds[LISTED],
        "servers": servers,
        "panels": panels,
    }


def _server_items(plan: Plan) -> list[dict[str, Any]]:
    keys, new = plan.scenario.plan, plan.choice.server_mount
    mounts = _mount_fields(plan.city, plan.equipment.server_count, new, keys.server_price)
    return [
        {
            **_position_fields(plan.city, position_m),
            **mounts[server],
            **work,
            "share_without": plan.service.share_without_server(server),
        }
        for server, (position_m, work) in enumerate(
            zip(plan.equipment.server_m, _server_work(plan), strict=True)
        )
    ]


def _server_work(plan: Plan) -> Iterator[dict[str, Any]]:
    names = "capacity_needed", "spectrum_mhz", "assigned", "channel", "busy"
    columns: tuple[Iterable[Any], ...]
    if (score := plan.load) is None:
        needed = plan.score.capacity_needed.tolist()
        assigned = [int((plan.score.server == server).sum()) for server in range(len(needed))]
        spectrum = [spectrum_mhz(plan.scenario, each) for each in needed]
        columns = needed, spectrum, assigned, repeat(None), repeat(None)
    else:
        assigned, spectrum = load.path_counts(score)[0].tolist(), [spectrum_mhz(plan.scenario, 1)]
        busy, channel = load.busy_shares(score), score.network.channel.tolist()
        columns = repeat(None), spectrum * len(busy), assigned, channel, busy
    return (dict(zip(names, row, strict=True)) for row in zip(*columns, strict=False))


def _panel_items(plan: Plan) -> list[dict[str, Any]]:
    panels, price, scene = plan.equipment.panels, plan.scenario.plan.panel_price, plan.case.scene
    mounts = _mount_fields(plan.city, len(panels), plan.choice.panel_mount, price)
    adds, assigned = plan.score.panel_adds.tolist(), list(map(len, plan.panel_tasks))
    if (score := plan.load) is not None:
        paths, assigned = np.arange(plan.equipment.path_count), load.path_counts(score)[1].tolist()
        without = [score.share_of(paths != path) for path in paths[plan.equipment.server_count :]]
        adds = [(score.delivery.share - share) * scene.task_count for share in without]
    return [
        {
            **_position_fields(plan.city, position_m),
            "bearing_deg": float(panels.bearing_deg[panel]),
            **_true_bearing(plan.city, position_m, float(panels.bearing_deg[panel])),
            "tilt_deg": float(panels.tilt_deg[panel]),
            "server": int(panels.server[panel]),
            **mounts[panel],
            "adds": adds[panel] / scene.instances.count,
            "assigned": assigned[panel],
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
