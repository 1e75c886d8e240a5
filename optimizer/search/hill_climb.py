"""Self-adaptive hill climbing, the paper's Algorithm 3."""

import numpy as np

from optimizer.search.base import Bounds, Ledger, Objective, SearchResult

_SCOUTS_PER_PARTICLE = 8


def hill_climb(
    objective: Objective,
    bounds: Bounds,
    rng: np.random.Generator,
    *,
    particles: int = 10,
    max_rounds: int = 45,
    stop_spread: float = 0.25,
) -> SearchResult:
    """Each round, every particle tries a random step as long as its distance to another one.

    The particles are the best of a wider, evenly spread sample, since one that starts on flat zero
    or on a low second peak wastes its evaluations. Unlike the printed algorithm, steps stay in
    range, and it stops when the whole population's spread is under `stop_spread` on every axis.
    """
    score = Ledger(objective)
    scouts = bounds.spread_sample(particles * _SCOUTS_PER_PARTICLE, rng)
    population = scouts[np.argsort(-score(scouts), kind="stable")[:particles]]
    for _ in range(max_rounds):
        if np.all(np.ptp(population, axis=0) < stop_spread):
            return score.result("the particles converged")
        others = (np.arange(particles) + rng.integers(1, particles, particles)) % particles
        reach = np.abs(population - population[others])
        trial = bounds.snap(population + rng.uniform(-1, 1, population.shape) * reach)
        better = score(trial) > score(population)
        population[better] = trial[better]
    return score.result("the round limit was reached")
