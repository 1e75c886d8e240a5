"""The Lagrangian relaxation of one stage's maximal covering problem.

Relax "each task counts once" with λ ≥ 0, and the servers' capacities with μ ≥ 0. A link then has
the reduced cost 1 − λ − μ, and a path's value is that of its best links, as many in each instance
as its limit allows. For any multipliers, no set of paths carries more than

    Σ λ + Σ capacity · μ + Σ value.

The primal-dual method with diagonal preconditioning (Pock and Chambolle, 2011) looks for the
lowest bound. A candidate's y rises with its value, and a link's x with its reduced cost. A
multiplier rises where demand exceeds supply. The iterations need not converge.

The multipliers are one vector: λ of each task, and then μ of each server in each instance.
"""

import numpy as np

from optimizer.arrays import FloatArray, IntArray
from optimizer.compiled import helper, lean_kernel, map_on_threads
from optimizer.location.limits import Accuracy, largest_first, shift_to_limit
from optimizer.location.staged.stage import Stage
from optimizer.solvers.max_flow import UNLIMITED, Flow, FlowNetwork

_PATHS_PER_CALL = 512

_X_STEP = 0.5  # A link touches two multipliers.
_MIN_Y = 1e-4  # A smaller y would make the steps of its links so long that digits are lost.
_PROJECTION = Accuracy(tolerance=1e-2, steps=30, min_slope=0)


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
    """Whether neither the path nor its server limits the number of tasks."""
    return bool(min(network.limit[path], network.server_limit[network.server[path]]) >= UNLIMITED)


@lean_kernel
def _sum_values(
    network: FlowNetwork,
    which: IntArray,
    multipliers: FloatArray,
    reduced_costs: FloatArray,
    value: FloatArray,
) -> None:
    """`reduced_costs` is work space."""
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


class Relaxation:
    """It keeps x from call to call, as a warm start for the next node."""

    def __init__(self, stage: Stage) -> None:
        self._stage, self._supply = stage, supply_of(stage.network)
        self._step = 1 / (np.diff(stage.network.first_link) + 1.0)
        self._use = np.zeros(len(stage.network.link_task))

    def cost(self, opened: IntArray, multipliers: FloatArray) -> float:
        """The bound if nothing more is opened."""
        value = lagrangian_values(self._stage.network, opened, multipliers)
        return self._stage.settled + float((multipliers * self._supply).sum() + value.sum())

    def iterate(
        self,
        opened: IntArray,
        among: IntArray,
        count: int,
        y: FloatArray,
        multipliers: FloatArray,
        steps: int,
    ) -> tuple[FloatArray, FloatArray]:
        """Iterates. Returns the y of `among`, which add up to at most `count`, and multipliers."""
        network, step = self._stage.network, self._step[among]
        _, place = np.unique(self._stage.place[among], return_inverse=True)
        which, weight = np.concatenate([opened, among]), np.ones(len(opened) + len(among))
        multipliers = multipliers.copy()
        demand, last_demand, users = np.zeros((3, len(multipliers)))
        for done in range(steps):
            y = _projected(
                y + step * lagrangian_values(network, among, multipliers), step, place, count
            )
            weight[len(opened) :] = y
            _update_x(network, which, weight, multipliers, self._use, demand, users)
            _update_multipliers(
                multipliers, self._supply, demand, last_demand if done else demand, users
            )
            demand, last_demand = last_demand, demand
        return y, multipliers


def _projected(
    unprojected: FloatArray, step: FloatArray, place: IntArray, count: int
) -> FloatArray:
    """The projection of y onto at most 1 on each place, and at most `count` in all."""
    y = _lowered(unprojected, step, np.clip(unprojected, 0, 1), count)
    crowded = np.flatnonzero(np.bincount(place, y) > 1 + _MIN_Y)
    if not len(crowded):
        return y
    most = np.clip(unprojected, 0, 1)
    for rows in (np.flatnonzero(place == each) for each in crowded):
        most[rows] = _lowered(unprojected[rows], step[rows], most[rows], 1)
    return _lowered(unprojected, step, most, count)


def _lowered(unprojected: FloatArray, step: FloatArray, most: FloatArray, total: int) -> FloatArray:
    """unprojected − θ · step, clipped to 0 and `most`, for the least θ ≥ 0 within `total`."""
    if most.sum() <= total:
        return most
    breakpoints = np.concatenate([unprojected / step, (unprojected - most) / step])
    order = np.argsort(-breakpoints, kind="stable")
    breakpoints, slope = breakpoints[order], np.concatenate([step, -step])[order].cumsum()
    sums = (slope[:-1] * (breakpoints[:-1] - breakpoints[1:])).cumsum()
    piece = int(np.argmax(sums >= min(total, sums[-1])))
    theta: float = breakpoints[piece + 1] + (sums[piece] - total) / slope[piece]
    return np.minimum(np.maximum(unprojected - theta * step, 0), most)


@lean_kernel
def _update_x(
    network: FlowNetwork,
    which: IntArray,
    y: FloatArray,
    multipliers: FloatArray,
    x: FloatArray,
    demand: FloatArray,
    users: FloatArray,
) -> None:
    """Updates each link's x, which is relative to its path's y, and sums the demand."""
    link_task, first_task = network.link_task, network.first_task
    servers = len(network.server_limit)
    for item in range(len(multipliers)):
        demand[item] = users[item] = 0.0
    for row in range(len(which)):
        path, weight = which[row], y[row]
        link, last = network.first_link[path], network.first_link[path + 1]
        if weight < _MIN_Y:
            continue
        if is_unlimited(network, path):
            for each in range(np.uint64(link), np.uint64(last)):
                demand[link_task[each]] += weight
                users[link_task[each]] += 1
            continue
        server, step, instance = network.server[path], _X_STEP / weight, 0
        while link < last:
            while first_task[instance + 1] <= link_task[link]:
                instance += 1
            slots, start, used = first_task[-1] + instance * servers + server, link, 0.0
            margin, next_instance = 1 - multipliers[slots], first_task[instance + 1]
            while link < last and link_task[np.uint64(link)] < next_instance:
                x[np.uint64(link)] += step * (margin - multipliers[link_task[np.uint64(link)]])
                link += 1
            shift, limit = 0.0, network.limit[path]
            if link - start > limit:
                first, end = np.uint64(start), np.uint64(link)
                shift = shift_to_limit(x, first, end, limit, 0.0, (0.0, 1 + step), _PROJECTION)
            for each in range(np.uint64(start), np.uint64(link)):
                x[each] = min(max(x[each] - shift, 0.0), 1.0)
                used += x[each]
                demand[link_task[each]] += weight * x[each]
                users[link_task[each]] += 1
            if network.server_limit[server] < UNLIMITED:
                demand[slots] += weight * used
                users[slots] += link - start


@lean_kernel
def _update_multipliers(
    multipliers: FloatArray,
    supply: FloatArray,
    demand: FloatArray,
    last_demand: FloatArray,
    users: FloatArray,
) -> None:
    """Demand is extrapolated by a step, which damps oscillation."""
    for item in range(len(multipliers)):
        excess = 2 * demand[item] - last_demand[item] - supply[item]
        multipliers[item] = min(max(multipliers[item] + excess / max(users[item], 1.0), 0.0), 1.0)
