"""Chooses the links that share the panel in each instance, and counts those that still pass."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, IntArray
from optimizer.channel.geometry import direction_cosines
from optimizer.channel.legs import legs_at
from optimizer.compiled import map_on_threads
from optimizer.links.probability import link_probabilities, probability_matrix
from optimizer.phases.fixed_point import fixed_point_phases
from optimizer.phases.steering import Steering, steering_vectors
from optimizer.problem import Problem

PhaseOptimizer = Callable[[Steering, FloatArray], FloatArray]

_INSTANCES_PER_BATCH = 32  # Bounds the phase vectors held at once.
_LEAST_SHARE_LOG2 = -20.0
_BISECTIONS = 16


class SharedPanel(NamedTuple):
    """The links that one instance serves together, all of which reach the threshold."""

    vehicles: IntArray
    servers: IntArray
    gain_share: FloatArray  # |AF|²
    probability: FloatArray
    phases_rad: FloatArray  # (rows, columns)


class PanelSharing:
    def __init__(
        self, problem: Problem, placement: FloatArray, optimize: PhaseOptimizer = fixed_point_phases
    ) -> None:
        if not problem.radio.panel.steered:
            raise ValueError("shared phases start from steered links")
        self._problem, self._optimize = problem, optimize
        self._legs = legs_at(problem, placement[None])
        antenna_m = np.full(problem.instances.vehicle_count, problem.radio.vehicle_antenna_m)
        vehicles_m = np.column_stack([problem.instances.vehicle_uv_m, antenna_m])
        self._vehicle_cosines = direction_cosines(vehicles_m, placement[None])[0]
        self._server_cosines = direction_cosines(problem.servers.position_m, placement[None])[0]
        self.needed_share = self._needed_shares()

    def __iter__(self) -> Iterator[SharedPanel]:
        """Each instance's panel, in order."""
        everything = range(self._problem.instances.count)
        for start in everything[::_INSTANCES_PER_BATCH]:
            yield from map_on_threads(self._share, everything[start : start + _INSTANCES_PER_BATCH])

    def _needed_shares(self) -> FloatArray:
        """The least |AF|² at which each link is feasible, (vehicles, servers); inf if none is."""
        problem = self._problem
        feasible = probability_matrix(problem, self._legs) >= problem.min_probability
        vehicles, servers = np.nonzero(feasible)
        low, high = np.full(len(vehicles), _LEAST_SHARE_LOG2), np.zeros(len(vehicles))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            chance = link_probabilities(problem, self._legs, vehicles, servers, 2**middle)
            enough = chance >= problem.min_probability
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        needed = np.full(feasible.shape, np.inf)
        needed[feasible] = 2**high
        return needed

    def _share(self, instance: int) -> SharedPanel:
        """The most links that can pass together, trying the least demanding set of each size."""
        problem, panel = self._problem, self._problem.radio.panel
        members = problem.instances.vehicles_of(instance)
        none = np.empty(0, dtype=np.int64)
        best = SharedPanel(none, none, np.empty(0), np.empty(0), np.zeros((panel.rows, panel.columns)))
        candidates = cheapest_sets(self.needed_share[members], problem.servers.capacity)
        for rows, servers in reversed(candidates):
            if len(rows) <= len(best.vehicles):
                break
            vehicles = rows + members.start
            cosine_sums = self._vehicle_cosines[vehicles] + self._server_cosines[servers]
            steering, needed = steering_vectors(cosine_sums, panel), self.needed_share[vehicles, servers]
            if _beyond_the_panel(steering, needed):
                continue
            phases = self._optimize(steering, needed)
            share = np.minimum(np.abs(steering.array_factor(np.exp(1j * phases))) ** 2, 1)
            share[share > 1 - 1e-12] = 1  # A lone link has the whole gain, but for rounding.
            chance = link_probabilities(problem, self._legs, vehicles, servers, share)
            passed = chance >= problem.min_probability
            if passed.sum() > len(best.vehicles):
                best = SharedPanel(
                    vehicles[passed], servers[passed], share[passed], chance[passed], phases
                )
        return best


def _beyond_the_panel(steering: Steering, needed_share: FloatArray) -> bool:
    """Whether no phases can meet all needs: Σ |AF|² is at most the Gram matrix's largest row sum."""
    overlap = np.ones((len(needed_share), len(needed_share)))
    for side in steering:
        overlap *= np.abs(np.einsum("km,lm->kl", side, side.conj())) / side.shape[1]
    return bool(needed_share.sum() > overlap.sum(axis=1).max() + 1e-9)


def cheapest_sets(needed_share: FloatArray, capacity: IntArray) -> list[tuple[IntArray, IntArray]]:
    """For 1, 2, ... links, the (vehicles, servers) within capacity of least total needed share."""
    from scipy.optimize import linear_sum_assignment

    linked = np.isfinite(needed_share)
    slot_server = np.repeat(np.arange(len(capacity)), np.minimum(capacity, linked.sum(axis=0)))
    candidates = np.flatnonzero(linked.any(axis=1))
    cost = needed_share[candidates][:, slot_server]
    sets = []
    for size in range(1, min(cost.shape) + 1):
        # All but `size` vehicles can rest, at a cost below that of any link.
        resting = np.full((len(cost), len(cost) - size), -1.0)
        try:
            rows, slots = linear_sum_assignment(np.hstack([cost, resting]))
        except ValueError:  # No assignment is this large.
            break
        serving = slots < len(slot_server)
        sets.append((candidates[rows[serving]], slot_server[slots[serving]]))
    return sets
