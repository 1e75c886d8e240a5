"""The placement that a run finds, with who is served there and the throughput around it."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass

from cosim.instances.case import Case
from cosim.observer import Observer
from cosim.placement.methods import MethodResult, find_placement, own_method
from cosim.placement.searches import Goal, goal_of
from cosim.placement.sensitivity import check_search
from cosim.placement.surface import ThroughputMap, scored_map, throughput_map
from optimizer.arrays import FloatArray, IntArray
from optimizer.assignment.base import Solver
from optimizer.assignment.lp import LpSolver
from optimizer.assignment.matching import MatchingSolver
from optimizer.objective import Throughput
from optimizer.outcome import Outcome, outcome_at, server_load, shared_outcome
from optimizer.stopping import Cancellation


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
    scenario = case.scenario
    # The map uses the cores that hill climbing and the wait for CBC leave idle.
    with ThreadPoolExecutor(1) as pool, ExitStack() as stack:
        cancellation = Cancellation()
        stack.callback(cancellation.cancel)  # After Ctrl-C or an error, nobody waits for the map.

        def in_background(
            work: Callable[..., ThroughputMap], *arguments: object
        ) -> Future[ThroughputMap]:
            return pool.submit(lambda: cancellation.run(work, *arguments))

        mapping = None
        is_plain = scenario.search.tolerance is None and scenario.ris.phases != "shared"
        if is_plain and own_method(scenario) == "hill-climb":
            mapping = in_background(scored_map, goal_of(links, scenario, observer), scenario)
        found = find_placement(links, scenario, observer)
        observer.progress("Assigning tasks")
        if mapping is None or found.name == "grid":
            mapping = in_background(throughput_map, links, scenario, found)
        outcome = outcome_of(found.goal, found.solver, found.search.placement)
        observer.progress("Mapping the throughput")
        surface = mapping.result()
    if isinstance(found.solver, LpSolver) and found.solver.fractional_solutions:
        observer.warn(
            f"{found.solver.fractional_solutions} LP solutions were fractional and were solved "
            "again as integer programs"
        )
    check_search(found, surface, scenario, observer)
    load = server_load(case.problem, outcome.server)
    return Answer(case, links, found, outcome, surface, load.mean(axis=0), load.max(axis=0))
