"""Sensitivity analysis: what the same plan serves if one of our assumptions is wrong."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from cosim.config.radio_keys import PROFILES
from cosim.observer import Observer, QuietObserver
from cosim.planning.plan import Plan, share_fields
from optimizer.arrays import BoolArray
from optimizer.propagation.foliage import Crowns
from optimizer.propagation.reflections import TooManyWalls
from optimizer.queueing.delivery import Trial
from optimizer.solvers.changing_flow import ChangingFlow
from optimizer.solvers.max_flow import max_flow
from optimizer.street.assignment import flow_network_of
from optimizer.street.load.paths import PathStore
from optimizer.street.quick_links import links_of
from optimizer.street.scene import Equipment, Scene

_WORSE_DB = (6, 11)  # Measured panels lie about 11 dB below an ideal aperture.
_TURN_DEG = 5
_HEIGHT_FACTORS = {"halved": 0.5, "doubled": 2.0}
_BOUNCES = 2
_WEAKER_DB, _BLOCKED_WEAKER_DB = 3, 10
_FOLIAGE_FACTOR = 3  # Published models of foliage differ by this much at 28 GHz.
_MILLIMETRE_WAVES_GHZ = 24
_BUDGET_KEYS = "tx_power_dbm", "vehicle_gain_dbi", "server_gain_dbi", "noise_figure_db"
_DOUBLED_STREAM = 4  # of random draws; 0 to 3 are taken

Case = dict[str, Any]
ShareOf = Callable[[BoolArray], float]  # the share that some of the paths serve


def if_wrong(plan: Plan, observer: Observer | None = None) -> dict[str, Case]:
    """With nothing chosen anew. An assumption that does not touch this plan is left out."""
    equipment, scene = plan.equipment, plan.scored_scene
    everything, cases = np.ones(equipment.path_count, bool), {}
    direct = np.arange(equipment.path_count) < equipment.server_count

    def served(share_of: ShareOf, paths: BoolArray = everything) -> Case:
        share = share_of(paths)
        alone = share_of(paths & direct) if len(equipment.panels) else share
        return {**share_fields(share, scene), "direct_only": share_fields(alone, scene)}

    if len(equipment.panels):
        for worse_db in _WORSE_DB:
            efficiency = scene.radio.panel_efficiency * 10 ** (-worse_db / 10)
            share_of = _scorer(plan, scene.with_radio(panel_efficiency=efficiency), equipment)
            cases[f"panels_{worse_db}_db_worse"] = share_fields(share_of(everything), scene)
        cases[f"panels_turned_{_TURN_DEG}_deg"] = share_fields(_share_when_turned(plan), scene)
    for name, other in _other_scenes(plan):
        try:
            cases[name] = served(_scorer(plan, other, equipment))
        except TooManyWalls as error:  # The plan itself is sound.
            (observer or QuietObserver()).warn(
                f"if_wrong has no {name}: {error.args[0]}; to have it, lower street.range_m or "
                "simplify the buildings"
            )
    if not equipment.server_count:
        return cases
    if (load := plan.load) is not None:
        doubled = load.trial.demand.at_rate(2 * load.trial.demand.rate_per_s)
        if doubled.is_within_limit():
            trial = Trial(doubled, (plan.scenario.seed or 0, _DOUBLED_STREAM))
            cases["twice_the_load"] = served(
                lambda kept: trial.simulate(load.network.keeping(kept)).share
            )
    worst = min(range(equipment.server_count), key=plan.service.share_without_server)
    share_of = _scorer(plan, scene, equipment) if load is None else load.share_of
    failed = served(share_of, equipment.path_server != worst)  # Its panels fail with it.
    return cases | {"one_server_fails": {**failed, "server": worst}}


def _other_scenes(plan: Plan) -> Iterator[tuple[str, Scene]]:
    scene, buildings, keys = plan.scored_scene, plan.city.buildings, plan.scenario.radio
    for name, factor in _HEIGHT_FACTORS.items() if buildings.assumed.any() else ():
        scaled_m = buildings.base_m + factor * (buildings.height_m - buildings.base_m)
        height_m = np.where(buildings.assumed, scaled_m, buildings.height_m)
        yield (
            f"assumed_heights_{name}",
            replace(scene, buildings=scene.buildings.with_heights(height_m)),
        )
    if not plan.equipment.server_count:
        return
    power_dbm = scene.radio.tx_power_dbm
    if len(scene.buildings):
        name, bounces = ("absorb", 0) if scene.radio.reflections else ("reflect", _BOUNCES)
        yield f"walls_{name}", scene.with_radio(reflections=bounces)
    yield f"links_{_WEAKER_DB}_db_weaker", scene.with_radio(tx_power_dbm=power_dbm - _WEAKER_DB)
    if len(scene.buildings):
        weaker = scene.with_radio(blocked_extra_db=_BLOCKED_WEAKER_DB)
        yield f"blocked_{_BLOCKED_WEAKER_DB}_db_weaker", weaker
    if scene.crowns and (factor := scene.radio.foliage_factor):
        yield "no_leaves", replace(scene, crowns=Crowns.none())
        yield "foliage_loss_tripled", scene.with_radio(foliage_factor=_FOLIAGE_FACTOR * factor)
    if keys.has_papers_link_budget:
        profile = PROFILES["nr-mmwave" if keys.frequency_ghz >= _MILLIMETRE_WAVES_GHZ else "nr-v2x"]
        standard = keys.model_copy(update={name: profile[name] for name in _BUDGET_KEYS})
        less_db = keys.link_budget_db - standard.link_budget_db
        yield "standard_link_budget", scene.with_radio(tx_power_dbm=power_dbm - less_db)


def _scorer(plan: Plan, scene: Scene, equipment: Equipment) -> ShareOf:
    """For the plan's servers and any panels. Under a load, the draws are the plan's own."""
    if (load := plan.load) is not None:
        own = load.network
        network = PathStore(scene).network(equipment, own.channel, own.rules)
        return lambda kept: load.trial.simulate(network.keeping(kept)).share
    flows = flow_network_of(scene, equipment, links_of(scene, equipment))
    tasks = max(1, scene.task_count)
    return lambda kept: int(max_flow(flows, np.flatnonzero(kept)).assigned.sum()) / tasks


def _share_when_turned(plan: Plan) -> float:
    """With all panels turned at once, each to the side on which it alone loses more.

    Under a load, where each trial is a simulation, all are turned to the same side.
    """
    equipment, panels = plan.equipment, plan.equipment.panels
    for turn_deg in (-_TURN_DEG, _TURN_DEG):
        turned = replace(equipment.panels, bearing_deg=equipment.panels.bearing_deg + turn_deg)
        panels = panels.joined(turned)
    scene, all_ways = plan.scored_scene, replace(equipment, panels=panels)
    servers, count = equipment.server_count, len(equipment.panels)
    planned, left, right = servers + np.arange(3 * count).reshape(3, count)
    if plan.load is not None:
        share_of, path = _scorer(plan, scene, all_ways), np.arange(all_ways.path_count)
        return min(share_of((path < servers) | np.isin(path, side)) for side in (left, right))
    flow = ChangingFlow(flow_network_of(scene, all_ways, links_of(scene, all_ways)))
    flow.open(range(servers + count))

    def assigned_with(turned: int) -> int:
        assigned = flow.open([turned])
        flow.close([turned])
        return assigned

    worse = []
    for own, *sides in zip(planned.tolist(), left.tolist(), right.tolist(), strict=True):
        flow.close([own])
        worse.append(min(sides, key=assigned_with))
        flow.open([own])
    flow.close(planned)
    return flow.open(worse) / max(1, scene.task_count)
