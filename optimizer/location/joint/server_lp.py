"""The Lagrangian subproblem: the most that one server and its panels can add, less their cost.

Each task has a weight w = 1 − λ. A server gains the weights of the distinct tasks that it takes,
directly or by its panels, within their beams and its capacity. That is a small maximal covering
problem of its own. Relax its "each task counts once" with κ ≥ 0, and its capacity with ν ≥ 0. A
link then has the reduced cost w − κ − ν. For any κ and ν, the server gains at most

    Σ κ + capacity · Σ ν + on each place, the best panel's reduced costs less π · its cost.

The primal-dual method of `master.py` looks for the κ and ν that give the lowest bound.
Because a task counts once for each server, however many of its panels reach it, this bound is much
lower than one that adds up the panels. A panel has the variable y, and a link x · y.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from optimizer.arrays import FloatArray, IndexArray, IntArray
from optimizer.compiled import helper, lean_kernel
from optimizer.location.joint import tuning
from optimizer.location.joint.greedy_pricing import (
    FORCED,
    START,
    TAKE,
    Priced,
    Pricer,
    ProblemArrays,
    Scratch,
    Terms,
    add_runs,
    choose_greedily,
    displaced_weight,
    gather_panels,
    sum_over,
    summed_bound,
)
from optimizer.location.limits import Accuracy, largest_first, shift_to_limit
from optimizer.solvers.max_flow import UNLIMITED

_BYTE = 255.0  # The warm start stores values from 0 to 1 in one byte.
_BEAM_PROJECTION = Accuracy(tuning.BEAM_TOLERANCE, tuning.NEWTON_STEPS, min_slope=1)

# The rows of the tables by task and by instance, and of the table by path.
_MULTIPLIER, _MEAN, LOAD, _LAST_LOAD, _USERS, _REDUCED_COST = range(6)
Y, STEP, _UNPROJECTED = range(3)


class WarmStart(NamedTuple):
    """The last iterate of each server's LP. No bound depends on it."""

    is_known: NDArray[np.bool_]  # (servers,)
    y: FloatArray  # (paths,)
    panel_value: FloatArray  # (paths,), of a panel; −∞ if it was not priced
    x: NDArray[np.uint8]  # (links,), in 255ths
    task_multiplier: NDArray[np.uint8]  # (links,), κ in 255ths
    slot_multiplier: FloatArray  # (servers, instances), ν; empty if no capacity binds

    @classmethod
    def cold(cls, arrays: ProblemArrays) -> "WarmStart":
        network, servers = arrays.network, len(arrays.first_panel) - 1
        paths, links = len(network.server), len(network.link_task)
        return cls(
            np.zeros(servers, bool),
            np.zeros(paths),
            np.full(paths, -np.inf),
            np.zeros(links, np.uint8),
            np.zeros(links, np.uint8),
            np.zeros((servers, _slot_count(arrays))),
        )


class ServerLps(NamedTuple):
    """The LPs of some servers, one after another, each with its own numbers for its tasks.

    A row is a panel. Under a capacity the server's direct path is a row too, which is forced.
    """

    server: IntArray
    first_row: IntArray
    first_task: IntArray
    path: IntArray  # (rows,)
    by_row: FloatArray  # (3, rows)
    first_run: IntArray  # (rows + 1,)
    run: IntArray  # as in `Scratch`
    shift: FloatArray  # (runs,), the multiplier of the beams in one instance
    link: IndexArray
    x: NDArray[np.float32]  # (links,), relative to the row's y
    task: IndexArray  # its number in the problem
    by_task: FloatArray  # (6, tasks)
    by_slot: FloatArray  # (servers, 5, instances)
    number: IndexArray  # (tasks of the problem,), 0 between calls
    spare: FloatArray  # (tasks of the problem,)

    @classmethod
    def allocate(cls, arrays: ProblemArrays, servers: int, rows: int, links: int) -> "ServerLps":
        tasks, instances = len(arrays.task_instance), len(arrays.network.first_task) - 1
        runs = min(2 * links, 2 * instances * rows) + rows + 2
        own_tasks = min(links, servers * tasks)
        return cls(
            np.zeros(servers, np.int64),
            np.zeros(servers + 1, np.int64),
            np.zeros(servers + 1, np.int64),
            np.zeros(rows, np.int64),
            np.zeros((3, rows)),
            np.zeros(rows + 1, np.int64),
            np.zeros((2, runs), np.int64),
            np.empty(runs),
            np.empty(links + 1, np.uint32),
            np.empty(links, np.float32),
            np.empty(own_tasks + 1, np.uint32),
            np.empty((6, own_tasks + 1)),
            np.zeros((servers, 5, _slot_count(arrays))),
            np.zeros(tasks, np.uint32),
            np.empty(tasks),
        )


def _slot_count(arrays: ProblemArrays) -> int:
    network = arrays.network
    return (len(network.first_task) - 1) * bool(np.any(network.server_limit < UNLIMITED))


class LpPricer:
    def __init__(self, pricer: Pricer) -> None:
        self.pricer, self.start = pricer, WarmStart.cold(pricer.arrays)
        rows = int(np.diff(pricer.arrays.first_panel).max(initial=0)) + 1
        self._lps = [
            ServerLps.allocate(pricer.arrays, 1, rows, pricer.most_links) for _ in pricer.scratch
        ]

    def price(self, servers: IntArray, terms: Terms, cutoff: FloatArray, steps: int) -> Priced:
        """A server's bound is lowered for at most `steps`, and no further than to its `cutoff`."""
        pricer = self.pricer

        def price_some(thread: int, some: IntArray, cutoffs: FloatArray, found: FloatArray) -> None:
            work_space = pricer.scratch[thread], self._lps[thread]
            _bound_all(pricer.arrays, terms, some, cutoffs, steps, self.start, *work_space, found)

        return pricer.on_threads(price_some, servers, cutoff)


@lean_kernel
def _bound_all(
    arrays: ProblemArrays,
    terms: Terms,
    servers: IntArray,
    cutoff: FloatArray,
    steps: int,
    start: WarmStart,
    scratch: Scratch,
    lps: ServerLps,
    found: FloatArray,
) -> None:
    """Writes each server's value, bound and work."""
    first = int(np.int64(0))
    for at in range(len(servers)):
        server = servers[at]
        count, work = gather_panels(arrays, terms, server, scratch)
        bound = summed_bound(arrays, terms, server, count, scratch)
        value = -np.inf if count else bound
        start.panel_value[arrays.first_panel[server] : arrays.first_panel[server + 1]] = -np.inf
        for row in range(count):
            start.panel_value[scratch.panel[row]] = 0.0
        if count and bound > cutoff[at]:
            if not start.is_known[server]:
                _start_greedily(arrays, terms, server, count, scratch, start)
            links = load_lp(arrays, terms, start, server, scratch.panel[:count], lps, first)
            if lps.by_slot.shape[2]:  # A full server's bound is often low enough from the start.
                bound = min(bound, _bound(arrays, terms, start, lps))
            for done in range(1, steps + 1):
                if bound <= cutoff[at]:
                    break
                is_full = done % tuning.FULL_STEP_EVERY == 1
                work += 4 * step_lp(arrays, terms, terms.budget_dual, lps, first, is_full)
                if done % tuning.FULL_STEP_EVERY == 0:
                    gain, cost = gain_and_cost(arrays, terms.weight, lps, first)
                    value = gain - terms.budget_dual * cost
                    bound = min(bound, _bound(arrays, terms, start, lps))
                    work += 3 * links
                    if bound <= value + tuning.SERVER_LP_GAP * gain:
                        break
            save_lp(arrays, start, lps, first)
            work += 5 * links
        found[at, 0], found[at, 1], found[at, 2] = min(value, bound), bound, work


@helper
def _start_greedily(
    arrays: ProblemArrays, terms: Terms, server: int, count: int, scratch: Scratch, start: WarmStart
) -> None:
    """Sets the first y from the greedy panels. With a capacity, it also sets x and ν."""
    network, start.is_known[server] = arrays.network, True
    choose_greedily(arrays, terms, server, count, scratch)
    for row in range(count):
        start.y[scratch.panel[row]] = scratch.is_chosen[row]
    if not start.slot_multiplier.shape[1]:
        return
    for run in range(scratch.first_run[count], scratch.first_run[count + 1]):
        first = scratch.run[START, run]
        slot_dual = displaced_weight(scratch, run)
        if slot_dual:
            start.slot_multiplier[server, arrays.task_instance[scratch.link[first]]] = slot_dual
        for each in range(first + scratch.run[TAKE, run], scratch.run[START, run + 1]):
            scratch.kept[scratch.link[each]] = 0.0
    for row in range(count + 1):
        path = scratch.panel[row] if row < count else server
        if row == count or scratch.is_chosen[row]:
            for link in range(network.first_link[path], network.first_link[path + 1]):
                start.x[link] = _BYTE * (scratch.kept[network.link_task[link]] > 0)


@helper
def load_lp(
    arrays: ProblemArrays,
    terms: Terms,
    start: WarmStart,
    server: int,
    panels: IntArray,
    lps: ServerLps,
    at: int,
) -> int:
    """Writes the LP of the server with these panels after the LP before. Returns its links."""
    network, by_task, number = arrays.network, lps.by_task, lps.number
    first_row, end = lps.first_row[at], lps.first_task[at]
    rows = len(panels) + (lps.by_slot.shape[2] > 0)
    for row in range(first_row, first_row + rows):
        path = lps.path[row] = panels[row - first_row] if row - first_row < len(panels) else server
        is_forced = path == server or terms.status[path] == FORCED
        y = lps.by_row[Y, row] = 1.0 if is_forced else start.y[path]
        first = network.first_link[path]
        last = network.first_link[path + 1]
        run = lps.first_run[row]
        own = lps.run[START, run]
        for link in range(last - first):
            lps.link[own + link] = network.link_task[first + link]
        limit = min(network.limit[path], network.server_limit[server])
        lps.first_run[row + 1] = add_runs(lps.link, lps.run, run, own + last - first, limit, arrays)
        lps.shift[run : lps.first_run[row + 1]] = 0.0
        for link in range(last - first):
            task = lps.link[own + link]
            if not number[task]:
                lps.task[end], by_task[_MULTIPLIER, end], by_task[LOAD, end] = task, 0.0, 0.0
                end += 1
                number[task] = end
            task = lps.link[own + link] = number[task] - 1
            x = lps.x[own + link] = start.x[first + link] / _BYTE
            if y > 0:
                by_task[_MULTIPLIER, task] = start.task_multiplier[first + link] / _BYTE
                by_task[LOAD, task] += y * x
    by_slot = lps.by_slot[at]
    for instance in range(by_slot.shape[1]):
        by_slot[_MULTIPLIER, instance] = start.slot_multiplier[server, instance]
        by_slot[_MEAN, instance], by_slot[LOAD, instance] = by_slot[_MULTIPLIER, instance], 0.0
    for task in range(lps.first_task[at], end):
        number[lps.task[task]], by_task[_MEAN, task] = 0, by_task[_MULTIPLIER, task]
        if by_slot.shape[1]:
            by_slot[LOAD, arrays.task_instance[lps.task[task]]] += by_task[LOAD, task]
    lps.server[at], lps.first_row[at + 1], lps.first_task[at + 1] = server, first_row + rows, end
    return int(_first_link(lps, first_row + rows) - _first_link(lps, first_row))


@helper
def _first_link(lps: ServerLps, row: int) -> int:
    return int(lps.run[START, lps.first_run[row]])


@helper
def save_lp(arrays: ProblemArrays, start: WarmStart, lps: ServerLps, at: int) -> None:
    for row in range(lps.first_row[at], lps.first_row[at + 1]):
        path, own = lps.path[row], _first_link(lps, row)
        first, start.y[path] = arrays.network.first_link[path], lps.by_row[Y, row]
        for link in range(_first_link(lps, row + 1) - own):
            multiplier = lps.by_task[_MULTIPLIER, lps.link[own + link]]
            start.x[first + link] = np.uint8(lps.x[own + link] * _BYTE + 0.5)
            start.task_multiplier[first + link] = np.uint8(multiplier * _BYTE + 0.5)
    for instance in range(lps.by_slot.shape[2]):
        start.slot_multiplier[lps.server[at], instance] = lps.by_slot[at, _MULTIPLIER, instance]


@helper
def _set_reduced_costs(
    arrays: ProblemArrays, weight: FloatArray, lps: ServerLps, at: int, row: int
) -> None:
    """Sets each task's reduced cost, from the multipliers in this row of the tables."""
    reduced_cost = lps.by_task[_REDUCED_COST]
    multiplier = lps.by_task[row]
    slot = lps.by_slot[at, row]
    first, last = np.uint64(lps.first_task[at]), np.uint64(lps.first_task[at + 1])
    for task in range(first, last):
        reduced_cost[task] = weight[lps.task[task]] - multiplier[task]
    if len(slot):
        for task in range(first, last):
            reduced_cost[task] -= slot[arrays.task_instance[lps.task[task]]]


@helper
def step_lp(
    arrays: ProblemArrays, terms: Terms, budget_dual: float, lps: ServerLps, at: int, is_full: bool
) -> int:
    """One iteration: it updates x, y and then the multipliers. Returns the work."""
    by_row, by_task, by_slot = lps.by_row, lps.by_task, lps.by_slot[at]
    first_row, last_row = lps.first_row[at], lps.first_row[at + 1]
    first, last = lps.first_task[at], lps.first_task[at + 1]
    _set_reduced_costs(arrays, terms.weight, lps, at, int(np.int64(_MULTIPLIER)))
    work, same_place = last - first, first_row
    for row in range(first_row, last_row):
        path, y = lps.path[row], by_row[Y, row]
        by_row[_UNPROJECTED, row], by_row[STEP, row] = 0.0, 1.0
        if y > 0 or is_full:
            x_step = tuning.X_STEP / max(y, tuning.MIN_Y_FOR_STEP) / terms.scale
            reduced_cost, used = _update_x(lps, row, x_step)
            by_row[STEP, row] = tuning.Y_STEP / (used + 1) / terms.scale
            by_row[_UNPROJECTED, row] = y + by_row[STEP, row] * (
                reduced_cost - budget_dual * arrays.cost[path]
            )
            work += _first_link(lps, row + 1) - _first_link(lps, row)
        if path == lps.server[at] or terms.status[path] == FORCED:
            by_row[_UNPROJECTED, row] = 1.0
        if row + 1 == last_row or arrays.place[lps.path[row + 1]] != arrays.place[path]:
            project(by_row[_UNPROJECTED], by_row[STEP], same_place, row + 1, 0.0, 1.0, by_row[Y])
            same_place = row + 1

    _clear_loads(by_task, first, last)
    load, users = by_task[LOAD], by_task[_USERS]
    for row in range(first_row, last_row):
        y = by_row[Y, row]
        if y > 0:
            for link in range(
                np.uint64(_first_link(lps, row)), np.uint64(_first_link(lps, row + 1))
            ):
                load[lps.link[link]] += y * lps.x[link]
                users[lps.link[link]] += 1
    instances = by_slot.shape[1]
    length = tuning.MULTIPLIER_STEP - tuning.CAPACITY_STEP if instances else tuning.MULTIPLIER_STEP
    _update_multipliers(by_task, first, last, 1.0, length * terms.scale)
    if instances:
        _clear_loads(by_slot, int(np.int64(0)), instances)
        for task in range(first, last):
            instance = arrays.task_instance[lps.task[task]]
            by_slot[LOAD, instance] += load[task]
            by_slot[_USERS, instance] += users[task]
        capacity = float(arrays.network.server_limit[lps.server[at]])
        length = tuning.CAPACITY_STEP * terms.scale
        _update_multipliers(by_slot, int(np.int64(0)), instances, capacity, length)
    return int(work)


@helper
def _clear_loads(table: FloatArray, first: int, last: int) -> None:
    load, last_load, users = table[LOAD], table[_LAST_LOAD], table[_USERS]
    for item in range(np.uint64(first), np.uint64(last)):
        last_load[item], load[item], users[item] = load[item], 0.0, 0.0


@helper
def _update_multipliers(
    table: FloatArray, first: int, last: int, supply: float, length: float
) -> None:
    """The load is extrapolated by a step, which damps oscillation."""
    load, last_load, users = table[LOAD], table[_LAST_LOAD], table[_USERS]
    multiplier, mean = table[_MULTIPLIER], table[_MEAN]
    for item in range(np.uint64(first), np.uint64(last)):
        excess = 2 * load[item] - last_load[item] - supply
        moved = multiplier[item] + length * excess / max(users[item], supply, 1.0)
        multiplier[item] = min(max(moved, 0.0), 1.0)
        mean[item] += tuning.SMOOTHING * (multiplier[item] - mean[item])


@helper
def _update_x(lps: ServerLps, row: int, length: float) -> tuple[float, float]:
    """A projected gradient step on the x of one row. Returns Σ x · reduced cost, and Σ x."""
    link, x, reduced_cost = lps.link, lps.x, lps.by_task[_REDUCED_COST]
    gained = used = 0.0
    for run in range(lps.first_run[row], lps.first_run[row + 1]):
        first, last = np.uint64(lps.run[START, run]), np.uint64(lps.run[START, run + 1])
        for each in range(first, last):
            x[each] += length * reduced_cost[link[each]]
        shift, limit = 0.0, lps.run[TAKE, run]
        if limit < np.int64(last - first):
            guess, bracket = lps.shift[run] * length, (-1e-9, 1 + length)
            shift = shift_to_limit(x, first, last, limit, guess, bracket, _BEAM_PROJECTION)
            lps.shift[run] = shift / length
        for each in range(first, last):
            x[each] = min(max(x[each] - shift, 0.0), 1.0)
            gained += x[each] * reduced_cost[link[each]]
            used += x[each]
    return gained, used


@helper
def project(
    unprojected: FloatArray,
    length: FloatArray,
    first: int,
    last: int,
    fewest: float,
    most: float,
    y: FloatArray,
) -> None:
    """y = clip(unprojected − θ · length, 0, 1), for the θ nearest 0 that keeps Σ y in range."""
    level = low = high = wanted = 0.0
    for bisection in range(tuning.BISECTIONS):
        total = 0.0
        for item in range(first, last):
            y[item] = min(max(unprojected[item] - level * length[item], 0.0), 1.0)
            total += y[item]
        if not bisection:
            wanted = min(max(total, fewest), most)
            if wanted == total:
                break
            for item in range(first, last):
                low = min(low, (unprojected[item] - 1) / length[item])
                high = max(high, unprojected[item] / length[item])
        if abs(total - wanted) < 1e-5:
            break
        low, high = (level, high) if total > wanted else (low, level)
        level = (low + high) / 2


@helper
def gain_and_cost(
    arrays: ProblemArrays, weight: FloatArray, lps: ServerLps, at: int
) -> tuple[float, float]:
    """An estimate of the weight that the server gains at the current x and y, and its cost."""
    server, load, slot = lps.server[at], lps.by_task[LOAD], lps.by_slot[at, _MULTIPLIER]
    gain, cost = _fixed_gain(arrays, weight, server, slot), arrays.cost[server]
    for task in range(np.uint64(lps.first_task[at]), np.uint64(lps.first_task[at + 1])):
        slot_dual = slot[arrays.task_instance[lps.task[task]]] if len(slot) else 0.0
        gain += max(weight[lps.task[task]] - slot_dual, 0.0) * min(load[task], 1.0)
    for row in range(lps.first_row[at], lps.first_row[at + 1]):
        if lps.path[row] != server:
            cost += lps.by_row[Y, row] * arrays.cost[lps.path[row]]
    return gain, cost


@helper
def _fixed_gain(arrays: ProblemArrays, weight: FloatArray, server: int, slot: FloatArray) -> float:
    """With a capacity, capacity · Σ ν. Otherwise the weight of its direct tasks."""
    network, total = arrays.network, 0.0
    for multiplier in slot:
        total += multiplier * network.server_limit[server]
    first, last = network.first_link[server], network.first_link[server + 1]
    return total if len(slot) else sum_over(network.link_task, first, last, weight)


@helper
def _bound(arrays: ProblemArrays, terms: Terms, start: WarmStart, lps: ServerLps) -> float:
    """The bound of the one server in `lps`. It must hold all panels from `gather_panels`."""
    server = lps.server[0]
    rows = lps.first_row[1]
    reduced_cost = lps.by_task[_REDUCED_COST]
    spare = lps.spare
    _set_reduced_costs(arrays, terms.weight, lps, int(np.int64(0)), int(np.int64(_MEAN)))
    total = _fixed_gain(arrays, terms.weight, server, lps.by_slot[0, _MEAN])
    for task in range(lps.first_task[1]):
        total += lps.by_task[_MEAN, task]
    best = 0.0
    for row in range(rows):
        path = lps.path[row]
        surplus = 0.0 if path == server else -terms.budget_dual * arrays.cost[path]
        for run in range(lps.first_run[row], lps.first_run[row + 1]):
            count, limit = np.uint64(0), lps.run[TAKE, run]
            for link in range(np.uint64(lps.run[START, run]), np.uint64(lps.run[START, run + 1])):
                spare[count] = reduced_cost[lps.link[link]]
                count += np.uint64(spare[count] > 0)
            if np.int64(count) > limit:
                largest_first(spare, int(np.int64(count)), limit)
            for each in range(np.uint64(min(np.int64(count), limit))):
                surplus += spare[each]
        start.panel_value[path] = surplus
        best = surplus if terms.status[path] == FORCED else max(best, surplus)
        if row + 1 == rows or arrays.place[lps.path[row + 1]] != arrays.place[path]:
            total, best = total + best, 0.0
    return float(total - terms.budget_dual * arrays.cost[server])
