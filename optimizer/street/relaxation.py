"""Looks for the prices that give the lowest bound, by primal-dual steps on the LP relaxation.

Candidates are opened by shares. A share grows with its candidate's worth, a link's use grows with
its profit, and a price grows where demand exceeds supply. Step sizes are scaled as by Pock and
Chambolle. Any prices give a sound bound, so nothing here has to converge.
"""

import numpy as np

from optimizer.arrays import FloatArray, IntArray
from optimizer.lean import helper, lean_kernel
from optimizer.street.outlets import UNLIMITED, Outlets
from optimizer.street.pool import Pool
from optimizer.street.prices import is_unlimited, supply_of, worth_of

_USE_STEP = 0.5  # A link touches two prices.
_LEAST_SHARE = 1e-4  # A smaller one would make its links' steps so long that digits are lost.
_ROOM_TOLERANCE, _MOST_TRIES = 1e-2, 30  # in tasks; for fitting an instance's uses to the limit


class Relaxation:
    """It keeps the links' uses from call to call, as a warm start for whichever branch is next."""

    def __init__(self, pool: Pool) -> None:
        self._pool, self._supply = pool, supply_of(pool.outlets)
        self._step = 1 / (np.diff(pool.outlets.first_link) + 1.0)
        self._use = np.zeros(len(pool.outlets.link_task))

    def cost(self, opened: IntArray, prices: FloatArray) -> float:
        """The bound if nothing more is opened."""
        worth = worth_of(self._pool.outlets, opened, prices)
        return self._pool.settled + float((prices * self._supply).sum() + worth.sum())

    def descend(
        self,
        opened: IntArray,
        among: IntArray,
        count: int,
        share: FloatArray,
        prices: FloatArray,
        steps: int,
    ) -> tuple[FloatArray, FloatArray]:
        """Better shares of `among`, which add up to at most `count`, and better prices."""
        outlets, step = self._pool.outlets, self._step[among]
        _, place = np.unique(self._pool.place[among], return_inverse=True)
        which, weight = np.concatenate([opened, among]), np.ones(len(opened) + len(among))
        prices, demand, users = prices.copy(), np.zeros(len(prices)), np.zeros(len(prices))
        last_demand = np.empty(len(prices))
        for done in range(steps):
            share = _affordable(share + step * worth_of(outlets, among, prices), step, place, count)
            weight[len(opened) :] = share
            _respond(outlets, which, weight, prices, self._use, demand, users)
            _reprice(prices, self._supply, demand, last_demand if done else demand, users)
            demand, last_demand = last_demand, demand
        return share, prices


def _affordable(wish: FloatArray, step: FloatArray, place: IntArray, count: int) -> FloatArray:
    """The nearest shares with at most 1 on each place, and at most `count` in all."""
    share = _lowered(wish, step, np.clip(wish, 0, 1), count)
    crowded = np.flatnonzero(np.bincount(place, share) > 1 + _LEAST_SHARE)
    if not len(crowded):
        return share
    most = np.clip(wish, 0, 1)
    for rows in (np.flatnonzero(place == each) for each in crowded):
        most[rows] = _lowered(wish[rows], step[rows], most[rows], 1)
    return _lowered(wish, step, most, count)


def _lowered(wish: FloatArray, step: FloatArray, most: FloatArray, total: int) -> FloatArray:
    """wish − θ · step, kept between 0 and `most`, for the least θ ≥ 0 that keeps to `total`."""
    if most.sum() <= total:
        return most
    bends = np.concatenate([wish / step, (wish - most) / step])
    order = np.argsort(-bends, kind="stable")
    bends, slope = bends[order], np.concatenate([step, -step])[order].cumsum()
    sums = (slope[:-1] * (bends[:-1] - bends[1:])).cumsum()
    piece = int(np.argmax(sums >= min(total, sums[-1])))
    theta: float = bends[piece + 1] + (sums[piece] - total) / slope[piece]
    return np.minimum(np.maximum(wish - theta * step, 0), most)


@lean_kernel
def _respond(
    outlets: Outlets,
    which: IntArray,
    share: FloatArray,
    prices: FloatArray,
    use: FloatArray,
    demand: FloatArray,
    users: FloatArray,
) -> None:
    """Moves each link's use, from 0 to 1 of its outlet's share, and sums the demand."""
    link_task, first_task, hubs = outlets.link_task, outlets.first_task, len(outlets.hub_limit)
    for item in range(len(prices)):
        demand[item] = users[item] = 0.0
    for row in range(len(which)):
        outlet, weight = which[row], share[row]
        link, last = outlets.first_link[outlet], outlets.first_link[outlet + 1]
        if weight < _LEAST_SHARE:
            continue
        if is_unlimited(outlets, outlet):
            for each in range(np.uint64(link), np.uint64(last)):
                demand[link_task[each]] += weight
                users[link_task[each]] += 1
            continue
        hub, step, instance = outlets.hub[outlet], _USE_STEP / weight, 0
        while link < last:
            while first_task[instance + 1] <= link_task[link]:
                instance += 1
            slots, start, used = first_task[-1] + instance * hubs + hub, link, 0.0
            margin, next_instance = 1 - prices[slots], first_task[instance + 1]
            while link < last and link_task[np.uint64(link)] < next_instance:
                use[np.uint64(link)] += step * (margin - prices[link_task[np.uint64(link)]])
                link += 1
            cut = _cut_to_fit(use, start, link, outlets.limit[outlet], 1 + step)
            for each in range(np.uint64(start), np.uint64(link)):
                use[each] = min(max(use[each] - cut, 0.0), 1.0)
                used += use[each]
                demand[link_task[each]] += weight * use[each]
                users[link_task[each]] += 1
            if outlets.hub_limit[hub] < UNLIMITED:
                demand[slots] += weight * used
                users[slots] += link - start


@helper
def _cut_to_fit(use: FloatArray, first: int, last: int, limit: int, highest: float) -> float:
    """What to take off these uses so that they keep to the limit: Newton's steps, in a bracket."""
    cut, low, high = 0.0, 0.0, highest
    for _ in range(_MOST_TRIES if last - first > limit else 0):
        excess, slope = -float(limit), 0
        for link in range(np.uint64(first), np.uint64(last)):
            left = use[link] - cut
            excess += min(max(left, 0.0), 1.0)
            slope += (left > 0) & (left < 1)
        if excess < _ROOM_TOLERANCE and (cut == 0 or excess > -_ROOM_TOLERANCE):
            break
        low, high = (cut, high) if excess > 0 else (low, cut)
        cut += excess / slope
        if not low < cut < high:
            cut = (low + high) / 2
    return cut


@lean_kernel
def _reprice(
    prices: FloatArray,
    supply: FloatArray,
    demand: FloatArray,
    last_demand: FloatArray,
    users: FloatArray,
) -> None:
    """Demand is extrapolated by a step, which damps the swing between prices and shares."""
    for item in range(len(prices)):
        excess = 2 * demand[item] - last_demand[item] - supply[item]
        prices[item] = min(max(prices[item] + excess / max(users[item], 1.0), 0.0), 1.0)
