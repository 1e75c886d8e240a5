"""A plan's score on traffic that it was not chosen on."""

from dataclasses import replace
from typing import Any

import numpy as np

from cosim.observer import Observer
from cosim.planning.case import build_case
from cosim.planning.plan import Plan
from cosim.planning.served import served_by, served_fields
from cosim.planning.vehicle_sizes import sizes_of
from cosim.traffic.unseen import Unseen
from optimizer.confidence import interval_95
from optimizer.street.scoring import count_assigned


def validate_on(unseen: Unseen, plan: Plan, observer: Observer) -> dict[str, Any]:
    """With the same rivals as in the result: the servers alone, and with one more."""
    observer.progress("Validating")
    types = {kind for snapshot in unseen.snapshots for kind in snapshot[0].types}
    sizes_m = sizes_of(types, plan.scenario.street, unseen.vehicle_sizes_m, observer)
    scene = build_case(plan.scenario, plan.case.scene.buildings, unseen.snapshots, sizes_m).scene
    alone = with_one_more = plan.servers_alone
    if (mount := plan.choice.one_more_mount) is not None:
        server_m = np.vstack([alone.server_m, plan.city.mounts.position_m[mount]])
        with_one_more = replace(alone, server_m=server_m)
    assigned = count_assigned(scene, plan.equipment)
    return {
        "traffic": unseen.description,
        "instances": scene.instances.count,
        "vehicles": scene.task_count,
        **served_fields(assigned.sum(), scene),
        "interval_95": interval_95(assigned),
        "direct_only": served_by(alone, scene),
        "one_more_server": served_by(with_one_more, scene),
    }
