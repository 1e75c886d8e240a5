"""The optimizer's searches, by name and with a scenario's keys."""

import numpy as np

from cosim.config.schema import Scenario
from cosim.placement.goal import Goal
from optimizer.search.base import Bounds, Ledger, Objective, SearchResult, best_of
from optimizer.search.exact import exact_search
from optimizer.search.genetic import genetic_search
from optimizer.search.grid import grid_search
from optimizer.search.hill_climb import hill_climb
from optimizer.search.lattice import lattice_climb

FIXED = "at"  # the "method" of a placement that the user gave
LATTICE_STEPS = (0.5, 1.0)  # m, °. They divide the usual tolerances, so neighbours share scores.


def bounds_of(scenario: Scenario) -> Bounds:
    return Bounds(*np.array([scenario.ris.height_m, scenario.ris.tilt_deg], dtype=float).T)


def search_by(name: str, objective: Objective, goal: Goal, scenario: Scenario) -> SearchResult:
    """The baselines search the grid."""
    keys, bounds = scenario.search, bounds_of(scenario)
    if name == FIXED:
        placement = np.array([keys.at], dtype=float)
        return best_of(placement, objective(placement), "the placement was given")
    if name == "exact":
        return exact_search(
            objective, goal.ceiling, bounds, gap=keys.gap, time_limit_s=keys.time_limit_s
        )
    if name not in ("hill-climb", "genetic"):
        return grid_search(objective, bounds, (keys.height_step_m, keys.tilt_step_deg))
    if goal.tolerance is None:
        return _random_search(name, objective, scenario)
    # The worst of nine has narrower peaks than the throughput, often beside that one's optimum.
    score = Ledger(objective)
    found = _random_search(name, score, scenario)
    plain = _random_search(name, goal.with_tolerance(None).quick_score, scenario)
    for start in (found.placement, plain.placement):
        lattice_climb(score, bounds, start, LATTICE_STEPS)
    return score.result(found.stop_reason)


def _random_search(name: str, objective: Objective, scenario: Scenario) -> SearchResult:
    keys, bounds, rng = scenario.search, bounds_of(scenario), np.random.default_rng(scenario.seed)
    if name == "genetic":
        return genetic_search(
            objective, bounds, rng, population_size=keys.population, generations=keys.generations
        )
    return hill_climb(
        objective,
        bounds,
        rng,
        particles=keys.particles,
        max_rounds=keys.max_rounds,
        stop_spread=keys.stop_spread,
    )
