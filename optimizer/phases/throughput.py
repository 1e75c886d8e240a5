"""What one phase setting for each instance really serves."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, IntArray
from optimizer.phases.sharing import PanelSharing, PhaseOptimizer
from optimizer.problem import Problem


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
