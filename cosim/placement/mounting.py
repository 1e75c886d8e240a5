"""What a placement loses when it is mounted off, and one that loses less."""

from typing import Any

import numpy as np

from cosim.placement.methods import MethodResult, placement_fields
from cosim.placement.searches import LATTICE_STEPS
from cosim.placement.surface import ThroughputMap
from optimizer.search.base import Bounds, Ledger
from optimizer.search.lattice import lattice_climb
from optimizer.tolerance import worst_of

MOUNTING_ERRORS = (1.0, 2.0)  # m, °
_FRAGILE_LOSS = 0.1  # of the throughput; past it, a safer placement is looked for
_STARTS_ON_THE_MAP = 3


def mounting_loss(found: MethodResult) -> dict[str, float]:
    """The throughput lost on the worse side of each error, and with both errors at once."""
    signs = [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (1, -1), (-1, 1), (-1, -1)]
    placements = found.search.placement + np.array(signs) * MOUNTING_ERRORS
    placements[:, 0] = np.maximum(placements[:, 0], 0)
    scores = found.goal.with_tolerance(None).quick_score(placements)
    loss = np.maximum(scores[0] - scores[1:], 0)
    return {
        "height_1_m": float(loss[:2].max()),
        "tilt_2_deg": float(loss[2:4].max()),
        "both": float(loss.max()),
    }


def safer_placement(
    found: MethodResult, loss: float, surface: ThroughputMap, bounds: Bounds
) -> dict[str, Any] | None:
    """For a fragile placement, one whose worst of nine is higher, if a short search finds any."""
    if found.worst_throughput is not None or loss <= _FRAGILE_LOSS * found.throughput:
        return None
    goal, own = found.goal.with_tolerance(MOUNTING_ERRORS), found.search.placement
    promise = worst_of(surface.interpolated, MOUNTING_ERRORS)(surface.placements)
    starts = surface.placements[np.argsort(-promise, kind="stable")[:_STARTS_ON_THE_MAP]]
    score = worst_of(Ledger(goal.with_tolerance(None).quick_score), MOUNTING_ERRORS)
    climbs = [
        lattice_climb(score, bounds, start.round(), LATTICE_STEPS) for start in (*starts, own)
    ]
    best = max(climbs, key=lambda climb: climb.score)
    if best.score <= score(own[None])[0]:
        return None
    return {
        **placement_fields(best.placement),
        "throughput": float(goal.counts(best.placement).mean()),
        "worst_throughput": goal.worst_throughput(best.placement),
    }
