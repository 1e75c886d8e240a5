"""A short climb over a lattice, from a start that is known to be good."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from optimizer.arrays import FloatArray
from optimizer.search.base import Bounds, Ledger, Objective, SearchResult

_REACH = 2  # steps to each side, so that one low neighbour does not end the climb
_MAX_MOVES = 20


def lattice_climb(
    objective: Objective, bounds: Bounds, start: FloatArray, steps: Sequence[float]
) -> SearchResult:
    """Move to the best point nearby until there is no better one."""
    score, here = Ledger(objective), bounds.snap(start)
    around = np.array(list(product(range(-_REACH, _REACH + 1), repeat=len(here)))) * steps
    for _ in range(_MAX_MOVES):
        nearby = bounds.snap(here + around)
        scores = score(nearby)
        if scores.max() <= score(here[None])[0]:
            return score.result("no neighbour is better")
        here = nearby[scores.argmax()]
    return score.result("the round limit was reached")
