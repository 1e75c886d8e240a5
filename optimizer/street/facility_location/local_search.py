"""Good selections of one stage without a bound.

Greedy adding (Church and ReVelle, 1974), and interchange (Teitz and Bart, 1968).
"""

import numpy as np

from optimizer.arrays import IntArray
from optimizer.street.facility_location.candidate_set import CandidateSet, Selection
from optimizer.street.facility_location.lagrangian import cut_multipliers, lagrangian_values

_TRIALS = 30  # Flows for one choice. The ranking is exact unless some limit binds.


def best_addition(
    candidate_set: CandidateSet,
    selection: Selection,
    among: IntArray,
    to_beat: int = 0,
    trials: int | None = None,
) -> tuple[int | None, int]:
    """The candidate that adds most to the selection, and the tasks then assigned.

    It is None if none adds anything, or none gets past `to_beat`. At the multipliers of the minimum
    cut a candidate adds at most its Lagrangian value, so few need a flow of their own. With
    `trials`, no more than so many get one.
    """
    flow, among = candidate_set.flow(selection), candidate_set.beside(selection, among)
    before = candidate_set.settled + int(flow.assigned.sum())
    value = lagrangian_values(candidate_set.network, among, cut_multipliers(flow))
    best, most = None, max(before, to_beat)
    for row in np.argsort(-value, kind="stable")[:trials]:
        if before + value[row] <= most:
            break
        if (assigned := candidate_set.assigned((*selection, among[row]))) > most:
            best, most = int(among[row]), assigned
    return best, most


def greedy(
    candidate_set: CandidateSet, selection: Selection, among: IntArray, count: int
) -> Selection:
    """The selection, with greedy additions up to `count`."""
    while len(selection) < count:
        addition, _ = best_addition(candidate_set, selection, among, trials=_TRIALS)
        if addition is None:
            break
        selection = (*selection, addition)
    return selection


def swap_search(
    candidate_set: CandidateSet, selection: Selection, among: IntArray, count: int
) -> Selection:
    """The selection after swaps of one for one, until none helps."""
    selection = greedy(candidate_set, selection, among, count)
    most, unchanged = candidate_set.assigned(selection), 0
    while unchanged < len(selection):
        others = selection[1:]
        addition, most = best_addition(
            candidate_set, others, among[among != selection[0]], most, _TRIALS
        )
        selection = (*others, selection[0] if addition is None else addition)
        unchanged = unchanged + 1 if addition is None else 1
    return selection


def without_idle(candidate_set: CandidateSet, selection: Selection) -> Selection:
    """Each that is left adds something to the others."""
    assigned, index = candidate_set.assigned(selection), len(selection)
    while (index := index - 1) >= 0:
        others = selection[:index] + selection[index + 1 :]
        if candidate_set.assigned(others) == assigned:
            selection = others
    return selection


def by_usefulness(candidate_set: CandidateSet, selection: Selection) -> Selection:
    """In the order in which to buy them: each adds most to those before it."""
    ordered: Selection = ()
    while rest := sorted(set(selection) - set(ordered)):
        addition, _ = best_addition(candidate_set, ordered, np.array(rest))
        ordered = (*ordered, rest[0] if addition is None else addition)
    return ordered
