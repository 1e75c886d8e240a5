"""The Lagrangian relaxation of one stage's maximal covering problem (Fisher, 1981).

Relax "each task counts once" with λ ≥ 0, and the servers' capacities with μ ≥ 0. A link then has
the reduced cost 1 − λ − μ, and a path's value is that of its best links, as many in each instance
as its limit allows. Whatever the multipliers, no set of paths carries more than

    Σ λ + Σ capacity · μ + Σ value.

Chambolle and Pock's primal-dual steps on the LP, with their diagonal scaling (2011), look for the
lowest bound. A candidate's share grows with its value, a link's use with its reduced cost, and a
multiplier where demand exceeds supply. Nothing here has to converge.

The multipliers are one vector: λ of each task, and then μ of each server in each instance.
"""

import numpy as np

from optimizer.arrays import FloatArray, IntArray
from optimizer.compiled import helper, lean_kernel, map_on_threads
from optimizer.location.staged.stage import Stage
from optimizer.solvers.max_flow import UNLIMITED, Flow, FlowNetwork

_PATHS_PER_CALL = 512

_USE_STEP = 0.5  # A link touches two multipliers.
_LEAST_SHARE = 1e-4  # A smaller one would make its links' steps so long that digits are lost.
_ROOM_TOLERANCE, _MOST_TRIES = 1e-2, 30  # in tasks; for fitting an instance's uses to the limit


def cut_multipliers(flow: Flow) -> FloatArray:
    """The multipliers at which the bound for the flow's own paths equals the flow."""
    return np.concatenate([flow.task_multiplier, flow.server_multiplier.ravel()])


def supply_of(network: FlowNetwork) -> FloatArray:
    """The right-hand side of each relaxed constraint. A server with no limit has none."""
    slots = np.where(network.server_limit < UNLIMITED, network.server_limit, 0)
    instances = len(network.first_task) - 1
    return np.concatenate([np.ones(network.first_task[-1]), np.tile(slots, instances)])


def lagrangian_values(network: FlowNetwork, which: IntArray, multipliers: FloatArray) -> FloatArray:
    """No multiplier may be above 1."""
    value = np.empty(len(which))

    def sum_values(first: int) -> None:
        part = slice(first, first + _PATHS_PER_CALL)
        _sum_values(network, which[part], multipliers, np.empty(len(multipliers)), value[part])

    map_on_threads(sum_values, range(0, len(which), _PATHS_PER_CALL))
    return value


@helper
def is_unlimited(network: FlowNetwork, path: int) -> bool:
    """Whether each of its links stands alone."""
    return bool(min(network.limit[path], network.server_limit[network.server[path]]) >= UNLIMITED)


@lean_kernel
def _sum_values(
    network: FlowNetwork,
    which: IntArray,
    multipliers: FloatArray,
    reduced_costs: FloatArray,
    value: FloatArray,
) -> None:
    """`reduced_costs` is room to work in."""
    link_task, first_task = network.link_task, network.first_task
    servers = len(network.server_limit)
    for row in range(len(which)):
        path = which[row]
        limit, server = network.limit[path], network.server[path]
        link, last = network.first_link[path], network.first_link[path + 1]
        total, instance = 0.0, 0
        if is_unlimited(network, path):
            for each in range(np.uint64(link), np.uint64(last)):
                total += 1 - multipliers[link_task[each]]
            link = last
        while link < last:
            while first_task[instance + 1] <= link_task[link]:
                instance += 1
            margin = 1 - multipliers[first_task[-1] + instance * servers + server]
            count, gained, next_instance = np.uint64(0), 0.0, first_task[instance + 1]
            while link < last and link_task[np.uint64(link)] < next_instance:
                reduced_cost = max(margin - multipliers[link_task[np.uint64(link)]], 0.0)
                reduced_costs[count] = reduced_cost
                count += np.uint64(reduced_cost > 0)
                gained += reduced_cost
                link += 1
            if np.int64(count) > limit:
                largest_first(reduced_costs, int(np.int64(count)), limit)
                gained = 0.0
                for slot in range(limit):
                    gained += reduced_costs[slot]
            total += gained
        value[row] = total


@helper
def largest_first(values: FloatArray, count: int, wanted: int) -> None:
    """Hoare's selection: the `wanted` largest of the first `count` values go to the front."""
    low, high = 0, count - 1
    while low < high:
        pivot, left, right = values[wanted], low, high
        while left <= right:
            while values[left] > pivot:
                left += 1
            while values[right] < pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < wanted:
            low = left
        if wanted < left:
            high = right


class Relaxation:
    """It keeps the links' uses from call to call, as a warm start for whichever branch is next."""

    def __init__(self, stage: Stage) -> None:
        self._stage, self._supply = stage, supply_of(stage.network)
        self._step = 1 / (np.diff(stage.network.first_link) + 1.0)
        self._use = np.zeros(len(stage.network.link_task))

    def cost(self, opened: IntArray, multipliers: FloatArray) -> float:
        """The bound if nothing more is opened."""
        value = lagrangian_values(self._stage.network, opened, multipliers)
        return self._stage.settled + float((multipliers * self._supply).sum() + value.sum())

    def descend(
        self,
        opened: IntArray,
        among: IntArray,
        count: int,
        share: FloatArray,
        multipliers: FloatArray,
        steps: int,
    ) -> tuple[FloatArray, FloatArray]:
        """Better shares of `among`, which add up to at most `count`, and better multipliers."""
        network, step = self._stage.network, self._step[among]
        _, place = np.unique(self._stage.place[among], return_inverse=True)
        which, weight = np.concatenate([opened, among]), np.ones(len(opened) + len(among))
        multipliers = multipliers.copy()
        demand, last_demand, users = np.zeros((3, len(multipliers)))
        for done in range(steps):
            share = _affordable(
                share + step * lagrangian_values(network, among, multipliers), step, place, count
            )
            weight[len(opened) :] = share
            _respond(network, which, weight, multipliers, self._use, demand, users)
            _update_multipliers(
                multipliers, self._supply, demand, last_demand if done else demand, users
            )
            demand, last_demand = last_demand, demand
        return share, multipliers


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
    network: FlowNetwork,
    which: IntArray,
    share: FloatArray,
    multipliers: FloatArray,
    use: FloatArray,
    demand: FloatArray,
    users: FloatArray,
) -> None:
    """Moves each link's use, from 0 to 1 of its path's share, and sums the demand."""
    link_task, first_task = network.link_task, network.first_task
    servers = len(network.server_limit)
    for item in range(len(multipliers)):
        demand[item] = users[item] = 0.0
    for row in range(len(which)):
        path, weight = which[row], share[row]
        link, last = network.first_link[path], network.first_link[path + 1]
        if weight < _LEAST_SHARE:
            continue
        if is_unlimited(network, path):
            for each in range(np.uint64(link), np.uint64(last)):
                demand[link_task[each]] += weight
                users[link_task[each]] += 1
            continue
        server, step, instance = network.server[path], _USE_STEP / weight, 0
        while link < last:
            while first_task[instance + 1] <= link_task[link]:
                instance += 1
            slots, start, used = first_task[-1] + instance * servers + server, link, 0.0
            margin, next_instance = 1 - multipliers[slots], first_task[instance + 1]
            while link < last and link_task[np.uint64(link)] < next_instance:
                use[np.uint64(link)] += step * (margin - multipliers[link_task[np.uint64(link)]])
                link += 1
            cut = _cut_to_fit(use, start, link, network.limit[path], 1 + step)
            for each in range(np.uint64(start), np.uint64(link)):
                use[each] = min(max(use[each] - cut, 0.0), 1.0)
                used += use[each]
                demand[link_task[each]] += weight * use[each]
                users[link_task[each]] += 1
            if network.server_limit[server] < UNLIMITED:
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
def _update_multipliers(
    multipliers: FloatArray,
    supply: FloatArray,
    demand: FloatArray,
    last_demand: FloatArray,
    users: FloatArray,
) -> None:
    """Demand is extrapolated by a step, which damps the swing between multipliers and shares."""
    for item in range(len(multipliers)):
        excess = 2 * demand[item] - last_demand[item] - supply[item]
        multipliers[item] = min(max(multipliers[item] + excess / max(users[item], 1.0), 0.0), 1.0)
