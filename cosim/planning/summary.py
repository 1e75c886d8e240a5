"""A plan as the fields of its result."""

from collections import Counter
from typing import Any

from cosim.city.mounts import FACADE, LISTED, POLE
from cosim.observer import Observer
from cosim.planning.doubts import if_wrong
from cosim.planning.items import panel_items, position_fields, server_items
from cosim.planning.plan import Plan
from cosim.planning.served import served_fields
from cosim.result import Result
from cosim.storage.formats import FORMAT_VERSION
from cosim.version import __version__
from optimizer.confidence import interval_95
from optimizer.street.choosing import Stage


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
