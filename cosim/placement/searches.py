"""What a search maximises under `ris.phases` and `search.tolerance`, and the searches by name."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from cosim.config.schema import Scenario
from cosim.observer import Observer
from optimizer.arrays import FloatArray, IntArray
from optimizer.assignment.base import Counter
from optimizer.objective import Throughput, Tolerance, upper_bound_of_worst, worst_of
from optimizer.phases.optimizers import fixed_point_phases, manifold_phases
from optimizer.phases.throughput import SharedEstimate, SharedThroughput
from optimizer.search.base import Bounds, MemoizedObjective, Objective, SearchResult, best_of
from optimizer.search.exact import BoundingFunction, exact_search
from optimizer.search.heuristics import genetic_search, grid_search, hill_climb, lattice_climb

FIXED = "at"  # the "method" of a placement that the user gave
LATTICE_STEPS = (0.5, 1.0)  # m, °. They divide the usual tolerances, so neighbours share scores.


@dataclass(frozen=True)
class Goal:
    links: Throughput
    shared: SharedThroughput | None  # None: each link has the whole panel
    tolerance: Tolerance | None

    def with_counter(self, counter: Counter) -> Self:
        return replace(self, links=self.links.with_counter(counter))

    def with_tolerance(self, tolerance: Tolerance | None) -> Self:
        return replace(self, tolerance=tolerance)

    def at_worst(self, objective: Objective) -> Objective:
        return objective if self.tolerance is None else worst_of(objective, self.tolerance)

    @property
    def score(self) -> Objective:
        return self.at_worst(self.shared or self.links)

    @property
    def quick_score(self) -> Objective:
        """`score`, but under shared phases its estimate. Searches and the map follow this."""
        return self.at_worst(SharedEstimate(self.links) if self.shared else self.links)

    @property
    def upper_bound(self) -> BoundingFunction:
        own = self.links.upper_bound
        return own if self.tolerance is None else upper_bound_of_worst(own, self.tolerance)

    def counts(self, placement: FloatArray) -> IntArray:
        """Tasks served in each instance, with the panel mounted exactly."""
        if self.shared:
            return self.shared.counts(placement)
        return np.asarray(self.links.counts(placement[None])[0])

    def worst_throughput(self, placement: FloatArray) -> float | None:
        return None if self.tolerance is None else float(self.score(placement[None])[0])


def shared_throughput(
    links: Throughput, scenario: Scenario, observer: Observer
) -> SharedThroughput:
    by_manifold = scenario.search.phase_optimizer == "pymanopt"
    return SharedThroughput(
        links.problem,
        manifold_phases if by_manifold else fixed_point_phases,
        partial(observer.progress, "Optimising shared phases"),
    )


def goal_of(links: Throughput, scenario: Scenario, observer: Observer) -> Goal:
    is_shared = scenario.ris.phases == "shared"
    shared = shared_throughput(links, scenario, observer) if is_shared else None
    return Goal(links, shared, scenario.search.tolerance)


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
            objective, goal.upper_bound, bounds, gap=keys.gap, time_limit_s=keys.time_limit_s
        )
    if name not in ("hill-climb", "genetic"):
        return grid_search(objective, bounds, (keys.height_step_m, keys.tilt_step_deg))
    if goal.tolerance is None:
        return _random_search(name, objective, scenario)
    # The worst of nine has narrower peaks than the throughput, often beside that one's optimum.
    score = MemoizedObjective(objective)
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
