"""How far a placement and its throughput can be relied on."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.config.schema import Scenario
from cosim.placement.methods import MethodResult, bounds_of, placement_fields
from optimizer.arrays import FloatArray
from optimizer.assignment.base import UNASSIGNED
from optimizer.links.tail import MAX_EXACT_STAYS
from optimizer.objective import Throughput
from optimizer.outcome import Outcome
from optimizer.search.base import best_of
from optimizer.search.grid import grid_axes, grid_search

NEAR_BEST = 0.99
MOUNTING_ERRORS = (1.0, 2.0)  # m, °

# The map is coarsened until stays × servers × points is within this, but not below the least size.
_MAP_WORK = 5e8
_MAP_POINTS = (100, 10_000)
_LONG_STAY_WORK = 5  # A bracketed probability costs about this many times more for each stay.


@dataclass(frozen=True)
class ThroughputMap:
    heights_m: FloatArray
    tilts_deg: FloatArray
    throughput: FloatArray  # (heights, tilts)

    @property
    def placements(self) -> FloatArray:
        mesh = np.meshgrid(self.heights_m, self.tilts_deg, indexing="ij")
        return np.column_stack([axis.ravel() for axis in mesh])

    def records(self) -> list[dict[str, float]]:
        rows = np.column_stack([self.placements, self.throughput.ravel()]).tolist()
        return [dict(zip(("height_m", "tilt_deg", "throughput"), r, strict=True)) for r in rows]


def throughput_map(links: Throughput, scenario: Scenario, found: MethodResult) -> ThroughputMap:
    """On the search grid, or on a coarser one where that would take much longer than a search."""
    bounds = bounds_of(scenario)
    steps = [scenario.search.height_step_m, scenario.search.tilt_step_deg]
    scores = found.search.scores
    if found.name != "grid":
        stays = np.diff(links.problem.instances.first_stay)
        work = np.where(stays > MAX_EXACT_STAYS, _LONG_STAY_WORK * stays, stays).sum()
        most = np.clip(_MAP_WORK / max(1, work * links.problem.servers.count), *_MAP_POINTS)
        while math.prod(sizes := [len(axis) for axis in grid_axes(bounds, steps)]) > most:
            steps[int(np.argmax(sizes))] *= 2
        scores = grid_search(links, bounds, steps).scores
    heights_m, tilts_deg = grid_axes(bounds, steps)
    return ThroughputMap(heights_m, tilts_deg, scores.reshape(len(heights_m), len(tilts_deg)))


def near_best(surface: ThroughputMap, found: MethodResult) -> dict[str, Any] | None:
    """The extent of the placements within 1% of the best, among all that were scored."""
    placements = np.vstack([surface.placements, found.search.visited])
    scores = np.concatenate([surface.throughput.ravel(), found.search.scores])
    best = best_of(placements, scores, "")
    if best.score == 0:
        return None
    region = placements[scores >= NEAR_BEST * best.score]
    return {
        "height_m": [float(region[:, 0].min()), float(region[:, 0].max())],
        "tilt_deg": [float(region[:, 1].min()), float(region[:, 1].max())],
        "best_placement": placement_fields(best.placement),
        "best_throughput": best.score,
    }


def mounting_loss(links: Throughput, found: MethodResult) -> dict[str, float]:
    """The throughput lost on the worse side of each error, and with both errors at once."""
    signs = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (1, -1), (-1, 1), (-1, -1)])
    placements = found.search.placement + signs * MOUNTING_ERRORS
    placements[:, 0] = np.maximum(placements[:, 0], 0)
    loss = np.maximum(found.throughput - links(placements), 0)
    return {
        "height_1_m": float(loss[:2].max()),
        "tilt_2_deg": float(loss[2:4].max()),
        "both": float(loss.max()),
    }


def bottleneck(outcome: Outcome) -> dict[str, Any]:
    """Why vehicles go unserved: the radio gives them no link, or their servers are full."""
    no_link = int((outcome.feasible_servers == 0).sum())
    full = int((outcome.server == UNASSIGNED).sum()) - no_link
    limit = "none" if no_link == full == 0 else "radio" if no_link >= full else "capacity"
    return {"limit": limit, "no_feasible_server": no_link, "servers_full": full}
