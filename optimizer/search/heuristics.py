"""The searches that give no bound.

Grid search is the RAISE paper's Algorithm 2, self-adaptive hill climbing its Algorithm 3, and a
real-coded genetic algorithm its heuristic baseline. Two small steps finish a search: a local search
on a lattice, and a choice by the true score where the search followed an estimate.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from optimizer.arrays import FloatArray
from optimizer.search.base import Bounds, MemoizedObjective, Objective, SearchResult, best_of

_BATCH = 8192  # The objective is called in pieces so that a caller can show progress.

_SAMPLES_PER_PARTICLE = 8

# The genetic algorithm has textbook settings.
_BLEND = 0.5
_MUTATION_CHANCE = 0.1
_MUTATION_SHARE_OF_RANGE = 0.1
_ELITES = 2

_REACH = 2  # steps to each side, so that one low neighbour does not end the climb
_MAX_MOVES = 20

_APART = (0.5, 3.0)  # m, °. Nearer placements would repeat each other's error of estimate.


def grid_axes(bounds: Bounds, steps: Sequence[float]) -> list[FloatArray]:
    """Each axis from its low end in whole steps, and its high end."""
    axes = []
    for low, high, step in zip(bounds.low, bounds.high, steps, strict=True):
        inner = np.round(low + step * np.arange(np.ceil((high - low) / step - 1e-9)), 9)
        axes.append(np.append(np.clip(inner, low, high), high))
    return axes


def grid_search(objective: Objective, bounds: Bounds, steps: Sequence[float]) -> SearchResult:
    """Score every grid point. `visited` runs through the last axis fastest."""
    mesh = np.meshgrid(*grid_axes(bounds, steps), indexing="ij")
    points = np.column_stack([axis.ravel() for axis in mesh])
    scores = [objective(points[start : start + _BATCH]) for start in range(0, len(points), _BATCH)]
    return best_of(points, np.concatenate(scores), "every grid point was scored")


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
    score = MemoizedObjective(objective)
    sample = bounds.latin_hypercube(particles * _SAMPLES_PER_PARTICLE, rng)
    population = sample[np.argsort(-score(sample), kind="stable")[:particles]]
    for _ in range(max_rounds):
        if np.all(np.ptp(population, axis=0) < stop_spread):
            return score.result("the particles converged")
        others = (np.arange(particles) + rng.integers(1, particles, particles)) % particles
        reach = np.abs(population - population[others])
        trial = bounds.snap(population + rng.uniform(-1, 1, population.shape) * reach)
        better = score(trial) > score(population)
        population[better] = trial[better]
    return score.result("the round limit was reached")


def genetic_search(
    objective: Objective,
    bounds: Bounds,
    rng: np.random.Generator,
    *,
    population_size: int = 30,
    generations: int = 30,
) -> SearchResult:
    """With binary tournaments, BLX-α crossover (Eshelman and Schaffer, 1993) and elitism."""
    score = MemoizedObjective(objective)
    population = bounds.latin_hypercube(population_size, rng)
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


def lattice_climb(
    objective: Objective, bounds: Bounds, start: FloatArray, steps: Sequence[float]
) -> SearchResult:
    """Move to the best point nearby until there is no better one."""
    score, here = MemoizedObjective(objective), bounds.snap(start)
    around = np.array(list(product(range(-_REACH, _REACH + 1), repeat=len(here)))) * steps
    for _ in range(_MAX_MOVES):
        nearby = bounds.snap(here + around)
        scores = score(nearby)
        if scores.max() <= score(here[None])[0]:
            return score.result("no neighbour is better")
        here = nearby[scores.argmax()]
    return score.result("the round limit was reached")


def rescored(search: SearchResult, true_score: Objective, finalists: int) -> SearchResult:
    """The placement and `score` are the true best of the finalists; `scores` stay estimates."""
    ranked = search.visited[np.lexsort((*search.visited.T[::-1], -search.scores))]
    chosen: list[FloatArray] = []
    while len(ranked) and len(chosen) < finalists:
        chosen.append(ranked[0])
        ranked = ranked[(np.abs(ranked - ranked[0]) >= _APART).any(axis=1)]
    placements = np.array(chosen)
    best = best_of(placements, true_score(placements), search.stop_reason)
    return replace(search, placement=best.placement, score=best.score)
