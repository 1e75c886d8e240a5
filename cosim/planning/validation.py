"""What a plan serves on traffic that it was not chosen on."""

from dataclasses import replace
from typing import Any

import numpy as np

from cosim.observer import Observer
from cosim.planning import load
from cosim.planning.case import StreetCase, build_case
from cosim.planning.plan import Plan, served_by, served_fields, share_fields, store_of
from cosim.planning.requirements import Tender
from cosim.planning.vehicle_sizes import sizes_of
from cosim.traffic.unseen import Unseen
from optimizer.confidence import interval_95
from optimizer.street.assignment import count_assigned, score
from optimizer.street.load.problem import LoadChoice


def validate_on(unseen: Unseen, plan: Plan, observer: Observer) -> dict[str, Any]:
    """With the same rivals as in the result: the servers alone, and with one more."""
    observer.progress("Validating")
    scenario, city = plan.scenario, plan.city
    types = {kind for snapshot in unseen.snapshots for kind in snapshot[0].types}
    case = build_case(
        scenario,
        city.obstacles,
        unseen.snapshots,
        sizes_of(types, scenario.street, unseen.vehicle_sizes_m, observer),
        network=city.network,
        crowns=city.trees.crowns,
        path_loss=plan.case.path_loss,
    )
    scene, alone = case.scene, plan.servers_alone
    traffic = {
        "traffic": unseen.description,
        "instances": scene.instances.count,
        "vehicles": scene.task_count,
    }
    if isinstance(plan.choice, LoadChoice):
        return traffic | _delivered(plan, plan.choice, case)
    tender = Tender(scenario, case, city.network, None)
    reached = tender.assigned_by(plan.equipment, store_of(scenario, city, case))
    with_one_more = alone
    if (mount := plan.choice.one_more_mount) is not None:
        server_m = np.vstack([alone.server_m, city.mounts.position_m[mount]])
        with_one_more = replace(alone, server_m=server_m)
    classes = {}
    if scenario.task.classes:  # Which tasks are served takes more than how many.
        scored = score(scene, plan.equipment, scenario.search.solver)
        assigned, classes = (
            scored.assigned_by_instance,
            case.tasks.result_fields(scored.server >= 0),
        )
    else:
        assigned = count_assigned(scene, plan.equipment)
    return {
        **traffic,
        **served_fields(assigned.sum(), scene),
        "interval_95": interval_95(assigned),
        "direct_only": served_by(alone, scene),
        "one_more_server": served_by(with_one_more, scene),
        **classes,
        "requirements": tender.verdicts(reached),
    }


def _delivered(plan: Plan, choice: LoadChoice, case: StreetCase) -> dict[str, Any]:
    assert plan.load_problem is not None
    problem = load.load_problem(plan.scenario, case, plan.load_problem.offer)
    assert problem is not None
    tender = Tender(plan.scenario, case, plan.city.network, problem.demand)
    scored, scene = problem.score(choice.equipment, choice.channel, tender.goals), case.scene
    direct = problem.score(plan.servers_alone, choice.channel).delivery.share
    rival = choice.one_more
    one_more = (
        direct if rival is None else problem.score(rival.equipment, rival.channel).delivery.share
    )
    return {
        **share_fields(scored.delivery.share, scene),
        "interval_95": interval_95(load.served_by_instance(scored)),
        "direct_only": share_fields(direct, scene),
        "one_more_server": share_fields(one_more, scene),
        **load.class_fields(plan.scenario.task, scored),
        "load": load.load_fields(scored),
        "requirements": tender.verdicts(tender.delivered_by(scored)),
    }
