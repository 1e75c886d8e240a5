"""A plan's score on traffic that it was not chosen on.

What the same plan serves if our assumptions are wrong.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from cosim.observer import Observer
from cosim.planning.case import build_case
from cosim.planning.plan import Plan, served_by, served_fields
from cosim.planning.traffic import sizes_of
from cosim.traffic.unseen import Unseen
from optimizer.confidence import interval_95
from optimizer.solvers.max_flow import max_flow
from optimizer.street.assignment import count_assigned, flow_network_of
from optimizer.street.links import find_links

_WORSE_DB = (6, 11)  # Measured panels lie about 11 dB below an ideal aperture.
_TURN_DEG = 5
_HEIGHT_FACTORS = {"halved": 0.5, "doubled": 2.0}


def if_wrong(plan: Plan) -> dict[str, dict[str, Any]]:
    """With nothing chosen anew. A doubt that does not touch this plan is left out."""
    scene, buildings, cases = plan.case.scene, plan.city.buildings, {}
    if len(plan.equipment.panels):
        for worse_db in _WORSE_DB:
            efficiency = scene.radio.panel_efficiency * 10 ** (-worse_db / 10)
            worse = replace(scene, radio=replace(scene.radio, panel_efficiency=efficiency))
            cases[f"panels_{worse_db}_db_worse"] = served_by(plan.equipment, worse)
        cases[f"panels_turned_{_TURN_DEG}_deg"] = served_fields(_assigned_when_turned(plan), scene)
    for name, factor in _HEIGHT_FACTORS.items() if buildings.assumed.any() else ():
        height_m = buildings.height_m * np.where(buildings.assumed, factor, 1)
        other = replace(scene, buildings=scene.buildings.with_heights(height_m))
        cases[f"assumed_heights_{name}"] = {
            **served_by(plan.equipment, other),
            "direct_only": served_by(plan.servers_alone, other),
        }
    return cases


def _assigned_when_turned(plan: Plan) -> int:
    """With all panels turned at once, each to the side on which it alone loses more."""
    scene, equipment, panels = plan.case.scene, plan.equipment, plan.equipment.panels
    for turn_deg in (-_TURN_DEG, _TURN_DEG):
        turned = replace(equipment.panels, bearing_deg=equipment.panels.bearing_deg + turn_deg)
        panels = panels.joined(turned)
    every_way = replace(equipment, panels=panels)
    network = flow_network_of(scene, every_way, find_links(scene, every_way))
    planned, count = np.arange(equipment.path_count), len(equipment.panels)
    worst = planned.copy()
    for path in planned[equipment.server_count :]:
        ways = path + count, path + 2 * count
        flows = [max_flow(network, np.where(planned == path, way, planned)) for way in ways]
        worst[path] = ways[np.argmin([flow.assigned.sum() for flow in flows])]
    return int(max_flow(network, worst).assigned.sum())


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
