"""Objectives: each scores a batch of placements, shape (placements, 2) as (height m, tilt °).

`Throughput` is the paper's, and `SumRate` its baseline's. `worst_of` makes any of them robust: a
placement then scores the worst that it does when it is mounted a little off.
"""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optimizer.arrays import FloatArray, IntArray, MaskArray
from optimizer.assignment.base import Counter
from optimizer.channel.legs import legs_at, legs_upper_bound
from optimizer.compiled import map_on_threads, thread_count
from optimizer.links.feasibility import VehicleGroups, feasible_masks, group_vehicles
from optimizer.links.plain import clear_snr
from optimizer.problem import Problem
from optimizer.search.base import Objective
from optimizer.search.exact import BoundingFunction

_WORDS_PER_CHUNK = 1 << 19  # 4 MB arrays: enough work to hide Python, and memory stays flat.
_MIN_WORDS_PER_THREAD = 1 << 15

Tolerance = tuple[float, float]  # height in m, tilt in °

_DECIMALS = 9  # 70.16 + 1 is then the 71.16 that a user would type.


def _in_chunks(
    score: Callable[[FloatArray], NDArray[Any]], batch: FloatArray, words_each: int
) -> NDArray[Any]:
    """`score` of the batch, computed in pieces on all cores."""
    words = len(batch) * words_each
    pieces = max(words // _WORDS_PER_CHUNK, min(thread_count(), words // _MIN_WORDS_PER_THREAD))
    chunks = np.array_split(batch, max(1, min(pieces, len(batch))))
    return np.concatenate(map_on_threads(score, chunks))


class Throughput:
    """The mean number of tasks assigned in an instance."""

    def __init__(
        self, problem: Problem, counter: Counter, groups: VehicleGroups | None = None
    ) -> None:
        self.problem, self.counter = problem, counter
        self.groups = group_vehicles(problem) if groups is None else groups
        per_cell = 1 if problem.radio.panel.steered else problem.servers.count
        instances = problem.instances
        self._words = instances.vehicle_count + instances.count + problem.cell_count * per_cell

    def with_counter(self, counter: Counter) -> "Throughput":
        """The same links under another way of assigning."""
        return Throughput(self.problem, counter, self.groups)

    def __call__(self, placements: FloatArray) -> FloatArray:
        return _in_chunks(lambda chunk: self.counts(chunk).mean(axis=1), placements, self._words)

    def masks(self, placements: FloatArray) -> MaskArray:
        """Feasible servers, shape (placements, vehicles)."""
        return feasible_masks(self.problem, self.groups, legs_at(self.problem, placements))

    def counts(self, placements: FloatArray) -> IntArray:
        """Tasks assigned, shape (placements, instances)."""
        return self.counter.count(self.masks(placements), self.problem.instances.first_vehicle)

    def upper_bound(self, boxes: FloatArray) -> FloatArray:
        """A throughput that no placement in each box (boxes, low/high, 2) can beat."""

        def bound(chunk: FloatArray) -> FloatArray:
            legs = legs_upper_bound(self.problem, chunk)
            masks = feasible_masks(self.problem, self.groups, legs, optimistic=True)
            counts = self.counter.count(masks, self.problem.instances.first_vehicle)
            return np.asarray(counts.mean(axis=1))

        return _in_chunks(bound, boxes, self._words)


class SumRate:
    """The expected rate in bit/s, summed over an instance's vehicle-server pairs.

    Each vehicle's rate is its mean over the upload window; the sum is averaged over instances.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        instances = problem.instances
        window_s = np.bincount(instances.stay_vehicle, instances.stay_s)[instances.stay_vehicle]
        presence = np.bincount(instances.stay_cell, instances.stay_s / window_s, problem.cell_count)
        self._cell_weight = presence * problem.radio.bandwidth_hz / instances.count

    def __call__(self, placements: FloatArray) -> FloatArray:
        words = 4 * self._problem.cell_count * self._problem.servers.count
        return _in_chunks(self._score, placements, words)

    def _score(self, placements: FloatArray) -> FloatArray:
        problem, cells = self._problem, self._problem.cell_count
        legs = legs_at(problem, placements)
        snr, nlos_factor = clear_snr(problem, legs), problem.radio.nlos_factor
        vehicle_los, server_los = legs.los[:, :cells, None], legs.los[:, None, cells:]
        both, neither = vehicle_los * server_los, (1 - vehicle_los) * (1 - server_los)
        rate = (
            both * np.log2(1 + snr)
            + (1 - both - neither) * np.log2(1 + snr * nlos_factor)
            + neither * np.log2(1 + snr * nlos_factor**2)
        )
        return np.asarray((rate.sum(axis=2) * self._cell_weight).sum(axis=1))


def mounted_off(placements: FloatArray, tolerance: Tolerance) -> FloatArray:
    """Shape (..., 2) to (9, ..., 2): at 0 and ± each offset, but never below the road."""
    signs = np.array(list(product((0, -1, 1), repeat=2)))
    offsets = (signs * tolerance).reshape(9, *[1] * (placements.ndim - 1), 2)
    moved = np.where(offsets == 0, placements, (placements + offsets).round(_DECIMALS))
    return np.asarray(np.maximum(moved, (0, -np.inf)))


def worst_of(score: Objective, tolerance: Tolerance) -> Objective:
    """The least of the nine scores. Neighbours in a batch share what they have in common."""

    def worst(placements: FloatArray) -> FloatArray:
        nine = mounted_off(placements, tolerance).reshape(-1, 2)
        distinct, index = np.unique(nine, axis=0, return_inverse=True)
        return np.asarray(score(distinct)[index.reshape(9, -1)].min(axis=0))

    return worst


def upper_bound_of_worst(bound: BoundingFunction, tolerance: Tolerance) -> BoundingFunction:
    """Each offset moves a box onto another, whose bound holds for the worst of the nine too."""

    def least(boxes: FloatArray) -> FloatArray:
        nine = mounted_off(boxes, tolerance).reshape(-1, 2, 2)
        return np.asarray(bound(nine).reshape(9, -1).min(axis=0))

    return least
