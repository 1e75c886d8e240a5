"""The placement that a run finds, with who is served there and the throughput around it."""

from dataclasses import dataclass

from cosim.instances.case import Case
from cosim.observer import Observer
from cosim.placement.methods import (
    FIXED,
    MethodResult,
    find_placement,
    thorough_method,
)
from cosim.placement.trust import (
    NEAR_BEST,
    ThroughputMap,
    throughput_map,
)
from optimizer.arrays import FloatArray, IntArray
from optimizer.assignment.lp import LpSolver
from optimizer.assignment.matching import MatchingSolver
from optimizer.objective import Throughput
from optimizer.outcome import Outcome, outcome_at, server_load


@dataclass(frozen=True)
class Answer:
    case: Case
    links: Throughput
    found: MethodResult
    outcome: Outcome
    surface: ThroughputMap
    mean_load: FloatArray  # (servers,), tasks in an instance
    peak_load: IntArray


def links_of(case: Case) -> Throughput:
    """With the matching solver, which serves wherever a score is not part of a search."""
    return Throughput(case.problem, MatchingSolver(case.problem.servers.capacity))


def find_answer(case: Case, observer: Observer) -> Answer:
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
    load = server_load(case.problem, outcome.server)
    return Answer(case, links, found, outcome, surface, load.mean(axis=0), load.max(axis=0))
