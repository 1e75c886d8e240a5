"""The throughput over height and tilt."""

import math
from dataclasses import dataclass

import numpy as np

from cosim.config.schema import Scenario
from cosim.placement.methods import MethodResult
from cosim.placement.searches import Goal, bounds_of
from optimizer.arrays import FloatArray
from optimizer.links.completion import MAX_EXACT_STAYS
from optimizer.objective import Throughput
from optimizer.search.heuristics import grid_axes, grid_search

# The map is coarsened until stays × servers × points is within this, but not below the least size.
_MAP_WORK = 5e8
_MAP_POINTS = (100, 10_000)
_LONG_STAY_WORK = 5  # A bracketed probability costs about this many times more for each stay.
_ESTIMATE_WORK = 16  # The estimate for shared phases bisects every feasible link's need.
_TOLERANCE_WORK = 6  # Of its nine placements, a point shares some with its neighbours.


@dataclass(frozen=True)
class ThroughputMap:
    """Of what the search follows: `Goal.quick_score`."""

    heights_m: FloatArray
    tilts_deg: FloatArray
    throughput: FloatArray  # (heights, tilts)
    measure: str = "throughput"  # or estimated_throughput, worst_throughput, or both in one

    @property
    def placements(self) -> FloatArray:
        mesh = np.meshgrid(self.heights_m, self.tilts_deg, indexing="ij")
        return np.column_stack([axis.ravel() for axis in mesh])

    def interpolated(self, placements: FloatArray) -> FloatArray:
        """Bilinear, and level beyond the edges."""
        result = np.zeros(len(placements))
        rows = np.interp(placements[:, 0], self.heights_m, np.arange(len(self.heights_m)))
        columns = np.interp(placements[:, 1], self.tilts_deg, np.arange(len(self.tilts_deg)))
        for row, row_share in (np.floor(rows), 1 - rows % 1), (np.ceil(rows), rows % 1):
            for column, share in (
                (np.floor(columns), 1 - columns % 1),
                (np.ceil(columns), columns % 1),
            ):
                result += row_share * share * self.throughput[row.astype(int), column.astype(int)]
        return result

    def records(self) -> list[dict[str, float]]:
        rows = np.column_stack([self.placements, self.throughput.ravel()]).tolist()
        return [dict(zip(("height_m", "tilt_deg", self.measure), r, strict=True)) for r in rows]


def throughput_map(links: Throughput, scenario: Scenario, found: MethodResult) -> ThroughputMap:
    """A grid search has scored the map already."""
    if found.name != "grid":
        return scored_map(found.goal, scenario)
    steps = scenario.search.height_step_m, scenario.search.tilt_step_deg
    return _map_of(found.goal, grid_axes(bounds_of(scenario), steps), found.search.scores)


def scored_map(goal: Goal, scenario: Scenario) -> ThroughputMap:
    """On the search grid, or on a coarser one where that would take much longer than a search."""
    bounds, problem = bounds_of(scenario), goal.links.problem
    steps = [scenario.search.height_step_m, scenario.search.tilt_step_deg]
    stays = np.diff(problem.instances.first_stay)
    work = np.where(stays > MAX_EXACT_STAYS, _LONG_STAY_WORK * stays, stays).sum()
    work *= (_ESTIMATE_WORK if goal.shared else 1) * (_TOLERANCE_WORK if goal.tolerance else 1)
    most = np.clip(_MAP_WORK / max(1, work * problem.servers.count), *_MAP_POINTS)
    while math.prod(sizes := [len(axis) for axis in grid_axes(bounds, steps)]) > most:
        steps[int(np.argmax(sizes))] *= 2
    scores = grid_search(goal.quick_score, bounds, steps).scores
    return _map_of(goal, grid_axes(bounds, steps), scores)


def _map_of(goal: Goal, axes: list[FloatArray], scores: FloatArray) -> ThroughputMap:
    heights_m, tilts_deg = axes
    measure = f"{'estimated_' if goal.shared else ''}{'worst_' if goal.tolerance else ''}throughput"
    return ThroughputMap(heights_m, tilts_deg, scores.reshape(len(heights_m), -1), measure)
