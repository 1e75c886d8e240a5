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
from optimizer.phases.selection import promising_sets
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
            yield from map_on_threads(
                self.panel_of, everything[start : start + _INSTANCES_PER_BATCH]
            )

    def gain_shares(self, vehicle: int) -> FloatArray:
        """|AF|² towards each server under its instance's phases, whether it is served or not."""
        problem = self._problem
        shared = self.panel_of(int(problem.instances.vehicle_instance[vehicle]))
        cosine_sums = self._vehicle_cosines[vehicle] + self._server_cosines
        return _gain_shares(steering_vectors(cosine_sums, problem.radio.panel), shared.phases_rad)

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

    def panel_of(self, instance: int) -> SharedPanel:
        """The most links that pass together, trying the least demanding set of each size."""
        problem, panel = self._problem, self._problem.radio.panel
        members = problem.instances.vehicles_of(instance)
        cosine_sums = self._vehicle_cosines[members, None] + self._server_cosines
        needed = self.needed_share[members]
        none, flat = np.empty(0, dtype=np.int64), np.zeros((panel.rows, panel.columns))
        best = SharedPanel(none, none, np.empty(0), np.empty(0), flat)
        for rows, servers in promising_sets(needed, cosine_sums, problem.servers.capacity, panel):
            if len(rows) <= len(best.vehicles):
                break
            vehicles = rows + members.start
            steering = steering_vectors(cosine_sums[rows, servers], panel)
            phases = self._optimize(steering, needed[rows, servers])
            share = _gain_shares(steering, phases)
            chance = link_probabilities(problem, self._legs, vehicles, servers, share)
            passed = chance >= problem.min_probability
            if passed.sum() > len(best.vehicles):
                best = SharedPanel(
                    vehicles[passed], servers[passed], share[passed], chance[passed], phases
                )
        return best


def _gain_shares(steering: Steering, phases_rad: FloatArray) -> FloatArray:
    share = np.abs(steering.array_factor(np.exp(1j * phases_rad))) ** 2
    # A lone link has the whole gain, but for rounding.
    return np.where(share > 1 - 1e-12, 1, share)
