"""The placement that a run finds, with who is served there and the throughput around it."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from cosim.instances.case import Case
from cosim.observer import Observer
from cosim.placement.methods import MethodResult, find_placement
from cosim.placement.searches import Goal
from cosim.placement.sensitivity import check_search
from cosim.placement.surface import ThroughputMap, throughput_map
from optimizer.arrays import FloatArray, IntArray
from optimizer.assignment.base import Solver
from optimizer.assignment.lp import LpSolver
from optimizer.assignment.matching import MatchingSolver
from optimizer.objective import Throughput
from optimizer.outcome import Outcome, outcome_at, server_load, shared_outcome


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


def outcome_of(goal: Goal, solver: Solver, placement: FloatArray) -> Outcome:
    if goal.shared:
        return shared_outcome(goal.links, goal.shared.links(placement), placement)
    return outcome_at(goal.links, solver, placement)


def find_answer(case: Case, links: Throughput, observer: Observer) -> Answer:
    found = find_placement(links, case.scenario, observer)
    observer.progress("Assigning tasks")
    with ThreadPoolExecutor(1) as pool:  # The map needs the cores that waiting for CBC leaves idle.
        mapping = pool.submit(throughput_map, links, case.scenario, found)
        outcome = outcome_of(found.goal, found.solver, found.search.placement)
        observer.progress("Mapping the throughput")
        surface = mapping.result()
    if isinstance(found.solver, LpSolver) and found.solver.fractional_solutions:
        observer.warn(
            f"{found.solver.fractional_solutions} LP solutions were fractional and were solved "
            "again as integer programs"
        )
    check_search(found, surface, case.scenario, observer)
    load = server_load(case.problem, outcome.server)
    return Answer(case, links, found, outcome, surface, load.mean(axis=0), load.max(axis=0))
