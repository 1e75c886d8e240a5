"""Sensitivity: what the same plan serves if one of our assumptions is wrong."""

from dataclasses import replace
from typing import Any

import numpy as np

from cosim.observer import Observer, QuietObserver
from cosim.planning.plan import Plan, served_fields
from optimizer.arrays import IntArray
from optimizer.propagation.reflections import TooManyWalls
from optimizer.solvers.max_flow import FlowNetwork, max_flow
from optimizer.street.assignment import flow_network_of
from optimizer.street.links import find_links
from optimizer.street.scene import Equipment, Scene

_WORSE_DB = (6, 11)  # Measured panels lie about 11 dB below an ideal aperture.
_TURN_DEG = 5
_HEIGHT_FACTORS = {"halved": 0.5, "doubled": 2.0}
_BOUNCES = 2
_WEAKER_DB = 3

Case = dict[str, Any]


def if_wrong(plan: Plan, observer: Observer | None = None) -> dict[str, Case]:
    """With nothing chosen anew. An assumption that does not touch this plan is left out."""
    scene, equipment = plan.case.scene, plan.equipment
    cases = _with_worse_panels(scene, equipment) if len(equipment.panels) else {}
    buildings = plan.city.buildings
    for name, factor in _HEIGHT_FACTORS.items() if buildings.assumed.any() else ():
        scaled_m = buildings.base_m + factor * (buildings.height_m - buildings.base_m)
        height_m = np.where(buildings.assumed, scaled_m, buildings.height_m)
        other = replace(scene, buildings=scene.buildings.with_heights(height_m))
        cases |= _scored(f"assumed_heights_{name}", other, equipment, observer)
    if not equipment.server_count:
        return cases
    if len(scene.buildings):
        name, bounces = ("absorb", 0) if scene.radio.reflections else ("reflect", _BOUNCES)
        cases |= _scored(
            f"walls_{name}", scene.with_radio(reflections=bounces), equipment, observer
        )
    weaker = scene.with_radio(tx_power_dbm=scene.radio.tx_power_dbm - _WEAKER_DB)
    cases |= _scored(f"links_{_WEAKER_DB}_db_weaker", weaker, equipment, observer)
    return cases | {"one_server_fails": _without_the_worst_server(scene, equipment)}


def _network(scene: Scene, equipment: Equipment) -> FlowNetwork:
    return flow_network_of(scene, equipment, find_links(scene, equipment))


def _assigned(network: FlowNetwork, paths: IntArray) -> int:
    return int(max_flow(network, paths).assigned.sum())


def _served(scene: Scene, equipment: Equipment, network: FlowNetwork, paths: IntArray) -> Case:
    """By these paths, and by the direct ones among them."""
    direct = _assigned(network, paths[paths < equipment.server_count])
    return {
        **served_fields(_assigned(network, paths), scene),
        "direct_only": served_fields(direct, scene),
    }


def _scored(
    name: str, scene: Scene, equipment: Equipment, observer: Observer | None
) -> dict[str, Case]:
    """Nothing if its reflections are past their limit, as the plan itself is sound."""
    try:
        network = _network(scene, equipment)
    except TooManyWalls as error:
        (observer or QuietObserver()).warn(
            f"if_wrong has no {name}: {error.args[0]}; to have it, lower street.range_m or "
            "simplify the buildings"
        )
        return {}
    return {name: _served(scene, equipment, network, np.arange(equipment.path_count))}


def _without_the_worst_server(scene: Scene, equipment: Equipment) -> Case:
    """Its panels fail with it."""
    network, servers = _network(scene, equipment), range(equipment.server_count)
    others = [np.flatnonzero(equipment.path_server != server) for server in servers]
    worst = min(servers, key=lambda server: _assigned(network, others[server]))
    return {**_served(scene, equipment, network, others[worst]), "server": worst}


def _with_worse_panels(scene: Scene, equipment: Equipment) -> dict[str, Case]:
    planned, cases = np.arange(equipment.path_count), {}
    for worse_db in _WORSE_DB:
        efficiency = scene.radio.panel_efficiency * 10 ** (-worse_db / 10)
        network = _network(scene.with_radio(panel_efficiency=efficiency), equipment)
        cases[f"panels_{worse_db}_db_worse"] = served_fields(_assigned(network, planned), scene)
    turned = served_fields(_assigned_when_turned(scene, equipment), scene)
    return cases | {f"panels_turned_{_TURN_DEG}_deg": turned}


def _assigned_when_turned(scene: Scene, equipment: Equipment) -> int:
    """With all panels turned at once, each to the side on which it alone loses more."""
    panels = equipment.panels
    for turn_deg in (-_TURN_DEG, _TURN_DEG):
        turned = replace(equipment.panels, bearing_deg=equipment.panels.bearing_deg + turn_deg)
        panels = panels.joined(turned)
    network = _network(scene, replace(equipment, panels=panels))
    planned, count = np.arange(equipment.path_count), len(equipment.panels)
    worst = planned.copy()
    for path in planned[equipment.server_count :]:
        ways = path + count, path + 2 * count
        assigned = [_assigned(network, np.where(planned == path, way, planned)) for way in ways]
        worst[path] = ways[np.argmin(assigned)]
    return _assigned(network, worst)
