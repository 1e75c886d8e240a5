"""A real-coded genetic algorithm, the paper's heuristic baseline."""

import numpy as np

from optimizer.search.base import Bounds, Ledger, Objective, SearchResult

# Textbook settings: binary tournaments, BLX-0.5 crossover, Gaussian mutation and elitism.
_BLEND = 0.5
_MUTATION_CHANCE = 0.1
_MUTATION_SHARE_OF_RANGE = 0.1
_ELITES = 2


def genetic_search(
    objective: Objective,
    bounds: Bounds,
    rng: np.random.Generator,
    *,
    population_size: int = 30,
    generations: int = 30,
) -> SearchResult:
    score = Ledger(objective)
    population = bounds.spread_sample(population_size, rng)
    fitness = score(population)
    shape = (population_size - _ELITES, len(bounds.low))
    for _ in range(generations):
        first, second = rng.integers(population_size, size=(2, 2, shape[0]))
        mother, father = population[np.where(fitness[first] >= fitness[second], first, second)]
        children = mother + rng.uniform(-_BLEND, 1 + _BLEND, shape) * (father - mother)
        mutation = rng.normal(0, _MUTATION_SHARE_OF_RANGE, shape) * (bounds.high - bounds.low)
        children += mutation * (rng.random(shape) < _MUTATION_CHANCE)
        elites = population[np.argsort(-fitness, kind="stable")[:_ELITES]]
        population = np.vstack([elites, bounds.snap(children)])
        fitness = score(population)
    return score.result("the last generation was reached")
