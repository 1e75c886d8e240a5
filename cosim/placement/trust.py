"""How far a placement and its throughput can be relied on."""

from typing import Any

import numpy as np

from cosim.config.schema import Scenario
from cosim.observer import Observer
from cosim.placement.methods import FIXED, MethodResult, placement_fields, thorough_method
from cosim.placement.surface import ThroughputMap as ThroughputMap
from cosim.placement.surface import throughput_map as throughput_map
from optimizer.assignment.base import UNASSIGNED
from optimizer.outcome import Outcome
from optimizer.search.base import best_of

NEAR_BEST = 0.99
_MAX_HEIGHT_M, _MAX_TILT_DEG = 1000, 90  # No range can be widened past these, or below 0.
_EDGE_SHARE = 0.01  # of a range. Hill climbing ends near an edge, and seldom on it.


def check_search(
    found: MethodResult, surface: ThroughputMap, scenario: Scenario, observer: Observer
) -> None:
    """Warn where a better placement is known or likely."""
    if found.name == FIXED or found.found_nothing:
        return
    reached, mapped = found.search.scores.max(), surface.throughput.max()
    if reached < NEAR_BEST * mapped:
        measure = "an estimated " if found.goal.shared else ""
        worst = " at worst" if found.goal.tolerance else ""
        observer.warn(
            f"{found.name} stopped at {measure}{reached:.3f}{worst}, but the map has {mapped:.3f}; "
            f"run --search {thorough_method(scenario)} to the end for the best"
        )
    for value, (key, unit, (low, high), widest) in zip(
        found.search.placement,
        (
            ("ris.height_m", " m", scenario.ris.height_m, _MAX_HEIGHT_M),
            ("ris.tilt_deg", "°", scenario.ris.tilt_deg, _MAX_TILT_DEG),
        ),
        strict=True,
    ):
        near = _EDGE_SHARE * (high - low)
        if (low > 0 and value < low + near) or (high < widest and value > high - near):
            observer.warn(
                f"the best placement is at the edge of {key}, {low:g} to {high:g}{unit}; a wider "
                "range may hold a better one"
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
