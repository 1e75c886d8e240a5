"""The ways to choose a placement: our searches and the paper's baselines."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.observer import Observer
from cosim.placement.searches import FIXED, Goal, goal_of, search_by
from optimizer.arrays import FloatArray, IntArray
from optimizer.assignment.greedy import GreedyCounter
from optimizer.assignment.lp import LpSolver
from optimizer.assignment.matching import MatchingSolver
from optimizer.confidence import interval_95
from optimizer.objective import SumRate, Throughput
from optimizer.problem import Problem
from optimizer.search.base import SearchResult
from optimizer.search.heuristics import rescored

PAPER_METHODS = ("grid", "hill-climb", "genetic", "greedy", "sum-rate")
# Placements scored with real shared phases, at seconds each; with a tolerance each is nine.
_FINALISTS, _FINALISTS_WITH_TOLERANCE = 6, 2


def placement_fields(placement: FloatArray) -> dict[str, float]:
    return {"height_m": float(placement[0]), "tilt_deg": float(placement[1])}


@dataclass(frozen=True)
class MethodResult:
    name: str
    search: SearchResult
    assigned: IntArray  # (instances,) at the placement found
    seconds: float
    solver: LpSolver | MatchingSolver
    goal: Goal
    worst_throughput: float | None  # with a tolerance

    @property
    def throughput(self) -> float:
        return float(self.assigned.mean())

    @property
    def found_nothing(self) -> bool:
        return self.name != FIXED and not self.assigned.any()

    def fields(self) -> dict[str, Any]:
        bound, worst = self.search.upper_bound, self.worst_throughput
        return {
            "placement": None if self.found_nothing else placement_fields(self.search.placement),
            "throughput": self.throughput,
            "interval_95": interval_95(self.assigned),
            **({} if worst is None else {"worst_throughput": worst}),
            **({} if bound is None else {"upper_bound": bound}),
            "evaluations": self.search.evaluations,
        }


def own_method(scenario: Scenario) -> str:
    return scenario.search.method if scenario.search.at is None else FIXED


def thorough_method(scenario: Scenario) -> str:
    """The search that covers the whole range."""
    has_bound = scenario.ris.phases == "steered" and scenario.radio.own_leg_gain is None
    return "exact" if has_bound else "grid"


def compared_methods(scenario: Scenario) -> tuple[str, ...]:
    if scenario.ris.phases == "shared":
        return tuple(name for name in PAPER_METHODS if name != "greedy")
    return (*PAPER_METHODS, "exact") if thorough_method(scenario) == "exact" else PAPER_METHODS


def new_solver(scenario: Scenario, capacity: IntArray) -> LpSolver | MatchingSolver:
    return LpSolver(capacity) if scenario.search.solver == "lp" else MatchingSolver(capacity)


def greedy_counter(problem: Problem) -> GreedyCounter:
    distance_m = problem.servers.distance_m(problem.instances.vehicle_uv_m)
    return GreedyCounter(problem.servers.capacity, distance_m)


def run_method(
    name: str, links: Throughput, scenario: Scenario, observer: Observer
) -> MethodResult:
    """Each method starts with no solved instances, so that their times can be compared."""
    return _run_search(name, goal_of(links, scenario, observer), scenario, observer)


def _run_search(name: str, goal: Goal, scenario: Scenario, observer: Observer) -> MethodResult:
    if goal.shared and name in ("exact", "greedy"):
        raise InputError(f"the {name} method cannot be used with ris.phases: shared")
    problem = goal.links.problem
    solver = new_solver(scenario, problem.servers.capacity)
    own = goal.with_counter(solver)
    if name == "greedy":
        own = goal.with_counter(greedy_counter(problem))
    objective = own.at_worst(SumRate(problem)) if name == "sum-rate" else own.quick_score
    scored = 0

    def shown(placements: FloatArray) -> FloatArray:
        nonlocal scored
        observer.progress(f"Scoring placements ({name})", scored)
        scored += len(placements)
        return objective(placements)

    observer.progress("Loading kernels (the first run compiles them)")
    _load_kernels(own.links)
    started = time.perf_counter()
    search = search_by(name, shown, own, scenario)
    if goal.shared and name != "sum-rate":
        finalists = _FINALISTS_WITH_TOLERANCE if goal.tolerance else _FINALISTS
        search = rescored(search, goal.score, finalists)
    seconds = time.perf_counter() - started
    assigned, worst = own.counts(search.placement), own.worst_throughput(search.placement)
    return MethodResult(name, search, assigned, seconds, solver, goal, worst)


def _load_kernels(throughput: Throughput) -> None:
    """Compile or load now, so that no method is timed with it. No instance is solved."""
    no_links = np.zeros_like(throughput.masks(np.zeros((1, 2))))
    throughput.counter.count(no_links, throughput.problem.instances.first_vehicle)


def find_placement(links: Throughput, scenario: Scenario, observer: Observer) -> MethodResult:
    """By the scenario's own method. If every worst case is 0, the tolerance is ignored."""
    goal = goal_of(links, scenario, observer)
    found = _find_surely(goal, scenario, observer)
    if found.name == FIXED or found.worst_throughput != 0:
        return found
    exactly = _find_surely(goal.with_tolerance(None), scenario, observer)
    if not exactly.found_nothing:
        observer.warn(
            "no placement was found that serves a task in the worst case of search.tolerance; "
            "this placement is the best found for a panel without mounting error"
        )
    search = replace(
        exactly.search,
        evaluations=found.search.evaluations + exactly.search.evaluations,
        upper_bound=found.search.upper_bound,
    )
    return replace(exactly, search=search, worst_throughput=goal.worst_throughput(search.placement))


def _find_surely(goal: Goal, scenario: Scenario, observer: Observer) -> MethodResult:
    """If the scenario's own method finds only zeros, a search of the whole range follows."""
    found = _run_search(own_method(scenario), goal, scenario, observer)
    thorough = thorough_method(scenario)
    if found.search.score > 0 or found.name in (FIXED, thorough):
        return found
    second = _run_search(thorough, goal, scenario, observer)
    if second.search.score > 0:
        observer.warn(
            f"the {found.name} search found no placement that serves a task, so the {thorough} "
            "search was used"
        )
    evaluations = found.search.evaluations + second.search.evaluations
    return replace(second, search=replace(second.search, evaluations=evaluations))
