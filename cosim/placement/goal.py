"""What a search maximises, under `ris.phases` and `search.tolerance`."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from cosim.config.schema import Scenario
from cosim.observer import Observer
from optimizer.arrays import FloatArray, IntArray
from optimizer.assignment.base import Counter
from optimizer.objective import Throughput
from optimizer.phases.estimate import SharedEstimate
from optimizer.phases.fixed_point import fixed_point_phases
from optimizer.phases.manifold import manifold_phases
from optimizer.phases.throughput import SharedThroughput
from optimizer.search.base import Objective
from optimizer.search.exact import Ceiling
from optimizer.tolerance import Tolerance, ceiling_of_worst, worst_of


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
    def ceiling(self) -> Ceiling:
        own = self.links.ceiling
        return own if self.tolerance is None else ceiling_of_worst(own, self.tolerance)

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
