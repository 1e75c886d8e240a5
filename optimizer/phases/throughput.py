"""The throughput under shared phases: what one setting an instance really serves, and an estimate.

The estimate steers a search, and bounds nothing. It sets no phases: an instance counts as many
links as have needs that fit into the panel's power.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, IntArray
from optimizer.channel.legs import legs_at
from optimizer.compiled import lean_kernel, map_on_threads
from optimizer.links.completion import link_probabilities
from optimizer.links.masks import unpack
from optimizer.objective import Throughput
from optimizer.phases.sharing import PanelSharing, PhaseOptimizer
from optimizer.problem import Problem

SPLIT_EFFICIENCY = 0.82  # of its power, which a phase-only panel gets into several beams
_BISECTIONS = 7  # of the amplitude, which gives a typical need to about 2%


class SharedLinks(NamedTuple):
    """The links served in all instances, in the instances' order."""

    vehicles: IntArray
    servers: IntArray
    gain_share: FloatArray  # |AF|²
    probability: FloatArray


class SharedThroughput:
    """Setting the phases takes milliseconds an instance, so no placement is scored twice."""

    def __init__(
        self, problem: Problem, optimize: PhaseOptimizer, progress: Callable[[int, int], None]
    ) -> None:
        self._problem, self._optimize, self._progress = problem, optimize, progress
        self._links: dict[tuple[float, ...], SharedLinks] = {}

    def __call__(self, placements: FloatArray) -> FloatArray:
        return np.array([self.counts(placement).mean() for placement in placements])

    def sharing(self, placement: FloatArray) -> PanelSharing:
        return PanelSharing(self._problem, placement, self._optimize)

    def links(
        self, placement: FloatArray, take_phases: Callable[[FloatArray], object] | None = None
    ) -> SharedLinks:
        """`take_phases` is given each instance's phases in turn, as they are too many to keep."""
        key = tuple(placement.tolist())
        if take_phases or key not in self._links:
            parts = []
            for instance, shared in enumerate(self.sharing(placement)):
                self._progress(instance, self._problem.instances.count)
                parts.append(shared[:4])
                if take_phases:
                    take_phases(shared.phases_rad)
            self._links[key] = SharedLinks(*map(np.concatenate, zip(*parts, strict=True)))
        return self._links[key]

    def counts(self, placement: FloatArray) -> IntArray:
        """Tasks served in each instance."""
        instances = self._problem.instances
        served = instances.vehicle_instance[self.links(placement).vehicles]
        return np.bincount(served, minlength=instances.count)


class SharedEstimate:
    def __init__(self, links: Throughput) -> None:
        self._links = links

    def __call__(self, placements: FloatArray) -> FloatArray:
        return np.array(map_on_threads(self._score, list(placements)))

    def _score(self, placement: FloatArray) -> float:
        problem = self._links.problem
        first_vehicle, capacity = problem.instances.first_vehicle, problem.servers.capacity
        return float(fitting_links(self._needs(placement), first_vehicle, capacity).mean())

    def _needs(self, placement: FloatArray) -> FloatArray:
        """About the least |AF|² at which each link is feasible; inf if there is none."""
        problem = self._links.problem
        feasible = unpack(self._links.masks(placement[None])[0], problem.servers.count)
        legs, (vehicles, servers) = legs_at(problem, placement[None]), np.nonzero(feasible)
        amplitude, threshold = np.full(len(vehicles), 0.5), problem.vehicle_threshold[vehicles]
        for halving in range(2, _BISECTIONS + 2):
            chance = link_probabilities(problem, legs, vehicles, servers, amplitude**2)
            amplitude += np.where(chance >= threshold, -1, 1) / 2**halving
        need = np.full(feasible.shape, np.inf)
        need[feasible] = amplitude**2
        return need


def fitting_links(need: FloatArray, first_vehicle: IntArray, capacity: IntArray) -> IntArray:
    """How many links of each instance fit, from each link's need, (vehicles, servers)."""
    least = np.where(capacity > 0, need, np.inf).min(axis=1)
    instance = np.repeat(np.arange(len(first_vehicle) - 1), np.diff(first_vehicle))
    counts, order = np.zeros(len(first_vehicle) - 1, np.int64), np.lexsort((least, instance))
    _count_fitting(need, order, first_vehicle, capacity, np.empty_like(capacity), counts)
    return counts


@lean_kernel
def _count_fitting(
    need: FloatArray,
    order: IntArray,
    first_vehicle: IntArray,
    capacity: IntArray,
    room: IntArray,
    counts: IntArray,
) -> None:
    """Tries the 1, 2, ... least demanding vehicles. The neediest of them picks its server first."""
    for instance in range(len(counts)):
        first = first_vehicle[instance]
        for last in range(first, first_vehicle[instance + 1]):
            for server in range(len(room)):
                room[server] = capacity[server]
            total = 0.0
            for rank in range(last, first - 1, -1):
                least, chosen = np.inf, 0
                for server in range(len(room)):
                    if room[server] > 0 and need[order[rank], server] < least:
                        least, chosen = need[order[rank], server], server
                room[chosen] -= 1
                total += least
            if total > (1.0 if last == first else SPLIT_EFFICIENCY):
                break
            counts[instance] += 1
