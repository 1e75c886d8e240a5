"""Good picks without a proof: greedy choice and swaps."""

import numpy as np

from optimizer.arrays import IntArray
from optimizer.street.pool import Pick, Pool
from optimizer.street.prices import cut_prices, worth_of

_TRIALS = 30  # Flows for one choice. The ranking is exact unless some limit binds.


def best_addition(
    pool: Pool, pick: Pick, among: IntArray, to_beat: int = 0, trials: int | None = None
) -> tuple[int | None, int]:
    """The candidate that adds most to the pick, and the tasks then assigned.

    It is None if none adds anything, or none gets past `to_beat`. At the prices of the pick's
    minimum cut a candidate adds at most its worth, so few need a flow of their own. With
    `trials`, no more than so many get one.
    """
    flow, among = pool.flow(pick), pool.beside(pick, among)
    before = pool.settled + int(flow.assigned.sum())
    worth = worth_of(pool.outlets, among, cut_prices(flow))
    best, most = None, max(before, to_beat)
    for row in np.argsort(-worth, kind="stable")[:trials]:
        if before + worth[row] <= most:
            break
        if (assigned := pool.assigned((*pick, among[row]))) > most:
            best, most = int(among[row]), assigned
    return best, most


def filled(pool: Pool, pick: Pick, among: IntArray, count: int) -> Pick:
    """The pick, with greedy additions up to `count`."""
    while len(pick) < count:
        addition, _ = best_addition(pool, pick, among, trials=_TRIALS)
        if addition is None:
            break
        pick = (*pick, addition)
    return pick


def swapped(pool: Pool, pick: Pick, among: IntArray, count: int) -> Pick:
    """The pick after swaps of one for one, until none helps."""
    pick = filled(pool, pick, among, count)
    most, unchanged = pool.assigned(pick), 0
    while unchanged < len(pick):
        others = pick[1:]
        addition, most = best_addition(pool, others, among[among != pick[0]], most, _TRIALS)
        pick = (*others, pick[0] if addition is None else addition)
        unchanged = unchanged + 1 if addition is None else 1
    return pick


def without_idle(pool: Pool, pick: Pick) -> Pick:
    """Each that is left adds something to the others."""
    assigned, index = pool.assigned(pick), len(pick)
    while (index := index - 1) >= 0:
        others = pick[:index] + pick[index + 1 :]
        if pool.assigned(others) == assigned:
            pick = others
    return pick


def by_usefulness(pool: Pool, pick: Pick) -> Pick:
    """In the order in which to buy them: each adds most to those before it."""
    ordered: Pick = ()
    while rest := sorted(set(pick) - set(ordered)):
        addition, _ = best_addition(pool, ordered, np.array(rest))
        ordered = (*ordered, rest[0] if addition is None else addition)
    return ordered
