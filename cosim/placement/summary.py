"""An answer as the fields of result.json, with the parts that a run's options add.

Those are the other methods on the same instances, the placement on traffic that the search did not
see, and the paper's last step: one phase vector for all the links of an instance.
"""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from cosim.instances.case import Case, build_case
from cosim.observer import Observer, QuietObserver
from cosim.placement.answer import Answer, links_of
from cosim.placement.diagnosis import why_nothing_is_served
from cosim.placement.methods import compared_methods, find_placement, run_method, thorough_method
from cosim.placement.searches import FIXED, bounds_of, goal_of, shared_throughput
from cosim.placement.sensitivity import bottleneck, mounting_loss, near_best, safer_placement
from cosim.result import Result
from cosim.storage.formats import FORMAT_VERSION
from cosim.storage.writers import open_array, write_table
from cosim.traffic.snapshot import SPEED, Traffic
from cosim.traffic.unseen import Unseen
from cosim.version import __version__
from optimizer.assignment.lp import LpSolver
from optimizer.confidence import interval_95, share_interval_95
from optimizer.instances import UNASSIGNED

_QUIETER_SHARE = 0.5  # of the vehicles in an instance; chance alone seldom halves their mean


def result_of(answer: Answer, traffic: Traffic) -> Result:
    case, found, outcome = answer.case, answer.found, answer.outcome
    scenario, site = case.scenario, case.layout.site
    speeds_kmh = case.vehicle_states()[:, SPEED] * 3.6
    fractional = found.solver.fractional_solutions if isinstance(found.solver, LpSolver) else 0
    loss = None if found.found_nothing else mounting_loss(found)
    safer = loss and safer_placement(found, loss["both"], answer.surface, bounds_of(scenario))
    tolerance, vehicles = scenario.search.tolerance, np.diff(case.problem.instances.first_vehicle)
    unreachable = np.flatnonzero(outcome.linked_vehicles == 0).tolist()
    return Result(
        format_version=FORMAT_VERSION,
        **found.fields(),
        expected_completions=outcome.expected_completions,
        instances=case.problem.instances.count,
        vehicles=case.problem.instances.vehicle_count,
        assigned=int(outcome.assigned.sum()),
        **case.tasks.result_fields(outcome.server != UNASSIGNED),
        nothing_served=None if outcome.assigned.any() else why_nothing_is_served(case),
        near_best=near_best(answer.surface, found),
        mounting_loss=loss,
        **({"safer_placement": safer} if safer else {}),
        bottleneck=bottleneck(outcome),
        search={
            "method": found.name,
            "solver": scenario.search.solver,
            "stop_reason": found.search.stop_reason,
            "fractional_solutions": fractional,
            **({"tolerance": list(tolerance)} if tolerance else {}),
            **({"phases": "shared"} if found.goal.shared else {}),
        },
        site={"x_m": site.x_m, "y_m": site.y_m, "bearing_deg": site.bearing_deg},
        **_building_fields(answer),
        traffic={
            "step_s": traffic.clock.step_s,
            "arrival_rate_per_s": traffic.arrival_rate_per_s,
            "speed_kmh": {
                "min": float(speeds_kmh.min()),
                "mean": float(speeds_kmh.mean()),
                "max": float(speeds_kmh.max()),
            },
        },
        seed=scenario.seed,
        versions={"cosim": __version__, "sumo": traffic.sumo_version},
        share=float(outcome.assigned.sum() / vehicles.sum()),
        share_interval_95=share_interval_95(outcome.assigned, vehicles),
        server_count=case.problem.servers.count,
        unreachable_servers=[] if found.found_nothing else unreachable,
        **({"own_leg_gain": name} if (name := scenario.radio.own_leg_gain) else {}),
    )


def _building_fields(answer: Answer) -> dict[str, Any]:
    layout, height_m = answer.case.layout, answer.found.search.placement[:1]
    if not (layout.buildings and layout.shadows):
        return {}
    (is_clear,) = layout.shadows.probability(layout.servers.position_m, height_m)
    hidden = [] if answer.found.found_nothing else (is_clear == 0).nonzero()[0].tolist()
    return {"buildings": {**layout.buildings.counts(), "hidden_servers": hidden}}


def compare_methods(answer: Answer, observer: Observer) -> dict[str, Any]:
    """Every method on the same instances."""
    scenario, methods = answer.case.scenario, {}
    for name in compared_methods(scenario):
        result = run_method(name, answer.links, scenario, observer)
        methods[name] = {**result.fields(), "seconds": result.seconds}
    return methods


def validate_on(unseen: Unseen, answer: Answer, observer: Observer) -> dict[str, Any]:
    """The placement's throughput on unseen traffic, beside the best that a search finds there."""
    observer.progress("Validating")
    case = build_case(answer.case.layout, unseen.snapshots)
    _warn_if_quieter(case, answer.case, unseen.description, observer)
    links = links_of(case)
    goal, placement = goal_of(links, case.scenario, observer), answer.found.search.placement
    assigned, worst = goal.counts(placement), goal.worst_throughput(placement)
    scenario = case.scenario.replaced("search", at=None)
    if scenario.ris.phases == "uniform" and answer.found.name == FIXED:
        scenario = scenario.replaced("search", method="grid")
    if scenario.search.method == "exact" and thorough_method(scenario) != "exact":  # beside --at
        scenario = scenario.replaced("search", method="hill-climb")
    best = find_placement(links, scenario, QuietObserver())
    own, found = float(assigned.mean()), best.throughput
    if worst is not None:  # Both are then compared by their worst case.
        own, found = worst, best.worst_throughput or 0.0
    return {
        "traffic": unseen.description,
        "instances": case.problem.instances.count,
        "vehicles": case.problem.instances.vehicle_count,
        "throughput": float(assigned.mean()),
        "interval_95": interval_95(assigned),
        **({} if worst is None else {"worst_throughput": worst}),
        "best_throughput": max(found, own),
    }


def _warn_if_quieter(unseen: Case, seen: Case, description: str, observer: Observer) -> None:
    """A low throughput would otherwise be blamed on the placement."""
    there, here = (
        each.problem.instances.vehicle_count / each.problem.instances.count
        for each in (unseen, seen)
    )
    if there < _QUIETER_SHARE * here:
        observer.warn(
            f"the validation ({description}) has {there:.3g} vehicles per snapshot and the search "
            f"had {here:.3g}, so compare its throughput only with the best found on that traffic"
        )


def share_phases(
    answer: Answer, folder: Path | None, observer: Observer, *, export: bool
) -> dict[str, Any]:
    """The result's `shared_phases`. In `folder` go the links served, and the phases if `export`."""
    case, placement = answer.case, answer.found.search.placement
    instances, panel = case.problem.instances, case.problem.radio.panel
    shared = answer.found.goal.shared or shared_throughput(answer.links, case.scenario, observer)
    shape = instances.count, panel.rows, panel.columns
    with open_array(folder / "phases.npy", shape) if folder and export else nullcontext() as append:
        links = shared.links(placement, append)
    names = [name for frame in case.covered for name in frame.ids]
    if folder:
        vehicles = links.vehicles.tolist()
        columns = {
            "instance": instances.vehicle_instance[vehicles].tolist(),
            "vehicle": [names[vehicle] for vehicle in vehicles],
            "server": links.servers.tolist(),
            "gain_share": links.gain_share.tolist(),
            "completion_probability": links.probability.tolist(),
        }
        for name, column in case.tasks.class_column().items():
            columns[name] = [column[vehicle] for vehicle in vehicles]
        write_table(folder / "shared_links.csv", list(columns), zip(*columns.values(), strict=True))
    served, steered = shared.counts(placement), int(answer.links.counts(placement[None]).sum())
    return {
        "throughput": float(served.mean()),
        "interval_95": interval_95(served),
        "assigned": len(links.vehicles),
        "expected_completions": sum(links.probability.tolist()) / instances.count,
        "share_of_steered": len(links.vehicles) / steered if steered else None,
        **case.tasks.result_fields(np.isin(np.arange(len(names)), links.vehicles)),
    }
