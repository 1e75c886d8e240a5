"""An answer as the fields of result.json."""

from typing import Any

from cosim.observer import Observer
from cosim.placement.answer import Answer
from cosim.placement.diagnosis import why_nothing_is_served
from cosim.placement.methods import compared_methods, run_method
from cosim.placement.mounting import mounting_loss, safer_placement
from cosim.placement.searches import bounds_of
from cosim.placement.trust import bottleneck, near_best
from cosim.result import Result
from cosim.storage.formats import FORMAT_VERSION
from cosim.traffic.snapshot import SPEED, Traffic
from cosim.version import __version__
from optimizer.assignment.lp import LpSolver


def result_of(answer: Answer, traffic: Traffic) -> Result:
    case, found, outcome = answer.case, answer.found, answer.outcome
    scenario, site = case.scenario, case.layout.site
    speeds_kmh = case.vehicle_states()[:, SPEED] * 3.6
    fractional = found.solver.fractional_solutions if isinstance(found.solver, LpSolver) else 0
    loss = None if found.found_nothing else mounting_loss(found)
    safer = loss and safer_placement(found, loss["both"], answer.surface, bounds_of(scenario))
    tolerance = scenario.search.tolerance
    return Result(
        format_version=FORMAT_VERSION,
        **found.fields(),
        expected_completions=outcome.expected_completions,
        instances=case.problem.instances.count,
        vehicles=case.problem.instances.vehicle_count,
        assigned=int(outcome.assigned.sum()),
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
