"""Sensitivity: how far a placement and its throughput can be relied on.

Whether a better one is likely, how flat the optimum is, what limits it, what the placement loses
through a mounting error, and one that loses less.
"""

from typing import Any

import numpy as np

from cosim.config.fields import MAX_HEIGHT_M, MAX_TILT_DEG
from cosim.config.schema import Scenario
from cosim.observer import Observer
from cosim.placement.methods import MethodResult, placement_fields, thorough_method
from cosim.placement.searches import FIXED, LATTICE_STEPS
from cosim.placement.surface import ThroughputMap
from optimizer.instances import UNASSIGNED
from optimizer.objective import worst_of
from optimizer.outcome import Outcome
from optimizer.search.base import Bounds, MemoizedObjective, best_of
from optimizer.search.heuristics import lattice_climb

NEAR_BEST = 0.99
_EDGE_SHARE = 0.01  # of a range. Hill climbing ends near an edge, and seldom on it.

MOUNTING_ERRORS = (1.0, 2.0)  # m, °
_FRAGILE_LOSS = 0.1  # of the throughput; past it, a safer placement is looked for
_STARTS_ON_THE_MAP = 3


def check_search(
    found: MethodResult, surface: ThroughputMap, scenario: Scenario, observer: Observer
) -> None:
    """Warn where a better placement is known or likely."""
    if found.name == FIXED or found.found_nothing:
        return
    reached, mapped = found.search.scores.max(), surface.throughput.max()
    if reached < NEAR_BEST * mapped:
        measure = "an estimated " if found.goal.shared else ""
        worst = " in the worst case" if found.goal.tolerance else ""
        observer.warn(
            f"the {found.name} search stopped at {measure}{reached:.3f} tasks per snapshot{worst}, "
            f"but the map has {mapped:.3f}; for the best placement, use --search "
            f"{thorough_method(scenario)} with no time limit or gap"
        )
    for value, (key, unit, (low, high), widest) in zip(
        found.search.placement,
        (
            ("ris.height_m", " m", scenario.ris.height_m, MAX_HEIGHT_M),
            ("ris.tilt_deg", "°", scenario.ris.tilt_deg, MAX_TILT_DEG),
        ),
        strict=True,
    ):
        near = _EDGE_SHARE * (high - low)
        if (low > 0 and value < low + near) or (high < widest and value > high - near):
            observer.warn(
                f"the best placement is at the edge of {key}, {low:g} to {high:g}{unit}; a wider "
                "range may contain a better one"
            )


def near_best(surface: ThroughputMap, found: MethodResult) -> dict[str, Any] | None:
    """The extent of the placements within 1% of the best, among all that were scored."""
    placements = np.vstack([surface.placements, found.search.visited])
    scores = np.concatenate([surface.throughput.ravel(), found.search.scores])
    best = best_of(placements, scores, "")
    if best.score == 0:
        return None
    region = placements[scores >= NEAR_BEST * best.score]
    if found.goal.shared:  # The scores are estimates, and the best is to be a true one.
        both = np.array([best.placement, found.search.placement])
        best = best_of(both, found.goal.score(both), "")
    return {
        "height_m": [float(region[:, 0].min()), float(region[:, 0].max())],
        "tilt_deg": [float(region[:, 1].min()), float(region[:, 1].max())],
        "best_placement": placement_fields(best.placement),
        "best_throughput": best.score,
    }


def bottleneck(outcome: Outcome) -> dict[str, Any]:
    """Why vehicles go unserved: they have no link, or their servers or a shared panel are full."""
    no_link, panel = int((outcome.feasible_servers == 0).sum()), int(outcome.panel_full.sum())
    full = int((outcome.server == UNASSIGNED).sum()) - no_link - panel
    causes = {"none": 0, "radio": no_link, "capacity": full, "panel": panel}
    return {
        "limit": max(causes, key=causes.__getitem__),
        "no_feasible_server": no_link,
        "servers_full": full,
        **({"panel_full": panel} if panel else {}),
    }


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
    score = worst_of(MemoizedObjective(goal.with_tolerance(None).quick_score), MOUNTING_ERRORS)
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
