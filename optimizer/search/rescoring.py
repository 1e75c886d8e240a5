"""Picks by the true score among the best placements of a search that followed an estimate."""

from dataclasses import replace

import numpy as np

from optimizer.arrays import FloatArray
from optimizer.search.base import Objective, SearchResult, best_of

_APART = (0.5, 3.0)  # m, °. Nearer placements would repeat each other's error of estimate.


def rescored(search: SearchResult, true_score: Objective, finalists: int) -> SearchResult:
    """The placement and `score` are the true best of the finalists; `scores` stay estimates."""
    ranked = search.visited[np.lexsort((*search.visited.T[::-1], -search.scores))]
    chosen: list[FloatArray] = []
    while len(ranked) and len(chosen) < finalists:
        chosen.append(ranked[0])
        ranked = ranked[(np.abs(ranked - ranked[0]) >= _APART).any(axis=1)]
    placements = np.array(chosen)
    best = best_of(placements, true_score(placements), search.stop_reason)
    return replace(search, placement=best.placement, score=best.score)
