"""What a plan serves on traffic that it was not chosen on."""

from dataclasses import replace
from typing import Any

import numpy as np

from cosim.observer import Observer
from cosim.planning.case import build_case
from cosim.planning.plan import Plan, served_by, served_fields
from cosim.planning.vehicle_sizes import sizes_of
from cosim.traffic.unseen import Unseen
from optimizer.confidence import interval_95
from optimizer.street.assignment import count_assigned, score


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
        path_loss=plan.case.path_loss,
    )
    scene, alone = case.scene, plan.servers_alone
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
        "traffic": unseen.description,
        "instances": scene.instances.count,
        "vehicles": scene.task_count,
        **served_fields(assigned.sum(), scene),
        "interval_95": interval_95(assigned),
        "direct_only": served_by(alone, scene),
        "one_more_server": served_by(with_one_more, scene),
        **classes,
    }
