"""Good selections of one stage without a bound.

Greedy adding, and interchange (Teitz and Bart, 1968).
"""

import numpy as np

from optimizer.arrays import IntArray
from optimizer.location.problem import Selection
from optimizer.location.staged.lagrangian import cut_multipliers, lagrangian_values
from optimizer.location.staged.stage import Stage

_TRIALS = 30  # maximum flows for one choice. The ranking is exact unless some limit binds.


def best_addition(
    stage: Stage,
    selection: Selection,
    among: IntArray,
    to_beat: int = 0,
    trials: int | None = None,
) -> tuple[int | None, int]:
    """The candidate that adds most to the selection, and the tasks then assigned.

    It is None if none adds anything, or none exceeds `to_beat`. At the multipliers of the minimum
    cut a candidate adds at most its Lagrangian value, so few need a flow of their own. With
    `trials`, no more than so many get one.
    """
    flow, among = stage.flow(selection), stage.beside(selection, among)
    before = stage.settled + int(flow.assigned.sum())
    value = lagrangian_values(stage.network, among, cut_multipliers(flow))
    best, most = None, max(before, to_beat)
    for row in np.argsort(-value, kind="stable")[:trials]:
        if before + value[row] <= most:
            break
        if (assigned := stage.assigned((*selection, among[row]))) > most:
            best, most = int(among[row]), assigned
    return best, most


def greedy(stage: Stage, selection: Selection, among: IntArray, count: int) -> Selection:
    """The selection, with greedy additions up to `count`."""
    while len(selection) < count:
        addition, _ = best_addition(stage, selection, among, trials=_TRIALS)
        if addition is None:
            break
        selection = (*selection, addition)
    return selection


def swap_search(stage: Stage, selection: Selection, among: IntArray, count: int) -> Selection:
    """The selection after swaps of one for one, until none helps."""
    selection = greedy(stage, selection, among, count)
    most, unchanged = stage.assigned(selection), 0
    while unchanged < len(selection):
        others = selection[1:]
        addition, most = best_addition(stage, others, among[among != selection[0]], most, _TRIALS)
        selection = (*others, selection[0] if addition is None else addition)
        unchanged = unchanged + 1 if addition is None else 1
    return selection


def without_idle(stage: Stage, selection: Selection) -> Selection:
    """Removes the candidates that add no task to the others."""
    assigned, index = stage.assigned(selection), len(selection)
    while (index := index - 1) >= 0:
        others = selection[:index] + selection[index + 1 :]
        if stage.assigned(others) == assigned:
            selection = others
    return selection


def by_usefulness(stage: Stage, selection: Selection) -> Selection:
    """In the order in which to buy them: each adds most to those before it."""
    ordered: Selection = ()
    while rest := sorted(set(selection) - set(ordered)):
        addition, _ = best_addition(stage, ordered, np.array(rest))
        ordered = (*ordered, rest[0] if addition is None else addition)
    return ordered
