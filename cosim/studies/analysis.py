"""Everything that a run finds out about its instances."""

from dataclasses import dataclass
from typing import Any

from cosim import __version__
from cosim.instances.building import Case, build_case
from cosim.observer import Observer, QuietObserver
from cosim.studies.diagnosis import why_nothing_is_served
from cosim.studies.methods import (
    FIXED,
    MethodResult,
    compared_methods,
    find_placement,
    run_method,
    thorough_method,
)
from cosim.studies.preparing import Unseen
from cosim.studies.result import FORMAT_VERSION, Result, interval_95
from cosim.studies.trust import (
    NEAR_BEST,
    ThroughputMap,
    bottleneck,
    mounting_loss,
    near_best,
    throughput_map,
)
from cosim.traffic.snapshot import SPEED, Traffic
from optimizer.assignment.lp import LpSolver
from optimizer.assignment.matching import MatchingSolver
from optimizer.objective import Throughput
from optimizer.outcome import Outcome, outcome_at


@dataclass(frozen=True)
class Analysis:
    case: Case
    links: Throughput
    found: MethodResult
    outcome: Outcome
    surface: ThroughputMap


def links_of(case: Case) -> Throughput:
    """With the matching solver, which serves wherever a score is not part of a search."""
    return Throughput(case.problem, MatchingSolver(case.problem.servers.capacity))


def analyse(case: Case, observer: Observer) -> Analysis:
    links = links_of(case)
    found = find_placement(links, case.scenario, observer)
    observer.progress("Assigning tasks")
    outcome = outcome_at(links, found.solver, found.search.placement)
    if isinstance(found.solver, LpSolver) and found.solver.fractional_solutions:
        observer.warn(
            f"{found.solver.fractional_solutions} LP solutions were fractional and were solved "
            "again as integer programs"
        )
    observer.progress("Mapping the throughput")
    surface = throughput_map(links, case.scenario, found)
    if found.name != FIXED and found.throughput < NEAR_BEST * surface.throughput.max():
        thorough = thorough_method(case.scenario)
        observer.warn(
            f"{found.name} stopped at {found.throughput:.3f}, but the map has "
            f"{surface.throughput.max():.3f}; run --search {thorough} to the end for the best"
        )
    return Analysis(case, links, found, outcome, surface)


def result_of(analysis: Analysis, traffic: Traffic) -> Result:
    case, found, outcome = analysis.case, analysis.found, analysis.outcome
    scenario, site = case.scenario, case.layout.site
    speeds_kmh = case.vehicle_states()[:, SPEED] * 3.6
    fractional = found.solver.fractional_solutions if isinstance(found.solver, LpSolver) else 0
    return Result(
        format_version=FORMAT_VERSION,
        **found.fields(),
        expected_completions=outcome.expected_completions,
        instances=case.problem.instances.count,
        vehicles=case.problem.instances.vehicle_count,
        assigned=int(outcome.assigned.sum()),
        nothing_served=None if outcome.assigned.any() else why_nothing_is_served(case),
        near_best=near_best(analysis.surface, found),
        mounting_loss=None if found.found_nothing else mounting_loss(analysis.links, found),
        bottleneck=bottleneck(outcome),
        search={
            "method": found.name,
            "solver": scenario.search.solver,
            "stop_reason": found.search.stop_reason,
            "fractional_solutions": fractional,
        },
        site={"x_m": site.x_m, "y_m": site.y_m, "bearing_deg": site.bearing_deg},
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


def compare_methods(analysis: Analysis, observer: Observer) -> dict[str, Any]:
    """Every method on the same instances."""
    scenario, methods = analysis.case.scenario, {}
    for name in compared_methods(scenario):
        result = run_method(name, analysis.links, scenario, observer)
        methods[name] = {**result.fields(), "seconds": result.seconds}
    return methods


def validate_on(unseen: Unseen, analysis: Analysis, observer: Observer) -> dict[str, Any]:
    """The placement's throughput on unseen traffic, beside the best that a search finds there."""
    observer.progress("Validating")
    case = build_case(analysis.case.layout, unseen.snapshots)
    links = links_of(case)
    assigned = links.counts(analysis.found.search.placement[None])[0]
    scenario = case.scenario.replaced("search", at=None)
    if scenario.ris.phases == "uniform" and analysis.found.name == FIXED:
        scenario = scenario.replaced("search", method="grid")
    best = find_placement(links, scenario, QuietObserver())
    return {
        "traffic": unseen.description,
        "instances": case.problem.instances.count,
        "vehicles": case.problem.instances.vehicle_count,
        "throughput": float(assigned.mean()),
        "interval_95": interval_95(assigned),
        "best_throughput": max(best.throughput, float(assigned.mean())),
    }
