"""The Lagrangian subproblem: the most that one server and its panels can add, less their cost.

Each task has a weight w = 1 − λ. A server gains the weights of the distinct tasks that it takes,
directly or by its panels, within their beams and its capacity. That is a small maximal covering
problem of its own. Relax its "each task counts once" with κ ≥ 0, and its capacity with ν ≥ 0. A
link then has the profit w − κ − ν, and whatever κ and ν are, the server gains at most

    Σ κ + capacity · Σ ν + on each place, the best panel's profit beyond its cost.

Chambolle and Pock's primal-dual steps on the LP look for the κ and ν that give the lowest bound.
Because a task counts once for each server, however many of its panels reach it, this bound is much
lower than one that adds up the panels.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from optimizer.arrays import FloatArray, IndexArray, IntArray
from optimizer.compiled import helper, lean_kernel
from optimizer.location.joint.greedy_pricing import (
    FORCED,
    START,
    TAKE,
    Catalogue,
    Priced,
    Pricer,
    Scratch,
    Terms,
    add_runs,
    choose_greedily,
    displaced_weight,
    gather_panels,
    sum_over,
    summed_bound,
)
from optimizer.location.staged.lagrangian import largest_first
from optimizer.solvers.max_flow import UNLIMITED

FULL_STEP_EVERY = 4  # In the steps between, what has no share rests.
_USE_STEP, _SHARE_STEP, _MULTIPLIER_STEP = 1.5, 1.5, 0.5
_SLOT_STEP = 0.15  # ν's part of the multipliers' step. With a whole step of its own, they swing.
_LEAST_SHARE = 0.1  # A link's step grows as its panel's share falls, but no further than this.
_SMOOTHING = 0.3  # A bound is taken at a running mean of the multipliers, which is the steadier.
_CLOSE_ENOUGH = 0.002  # as a share of the server's gain
_BEAM_TOLERANCE, _NEWTON_TRIES, _BISECTIONS = 0.02, 8, 30
_BYTE = 255.0

# The rows of the tables by task and by instance, and of the table by path.
_MULTIPLIER, _MEAN, LOAD, _LAST_LOAD, _USERS, _PROFIT = range(6)
SHARE, STEP, _WISH = range(3)


class WarmStart(NamedTuple):
    """Where each server's steps last stood. No bound depends on it."""

    is_known: NDArray[np.bool_]  # (servers,)
    share: FloatArray  # (paths,)
    promise: FloatArray  # (paths,), a panel's profit beyond its cost; −∞ if it was not looked at
    use: NDArray[np.uint8]  # (links,), in 255ths
    task_multiplier: NDArray[np.uint8]  # (links,), κ in 255ths
    slot_multiplier: FloatArray  # (servers, instances), ν; empty if no capacity binds

    @classmethod
    def cold(cls, catalogue: Catalogue) -> "WarmStart":
        network, servers = catalogue.network, len(catalogue.first_panel) - 1
        paths, links = len(network.server), len(network.link_task)
        return cls(
            np.zeros(servers, bool),
            np.zeros(paths),
            np.full(paths, -np.inf),
            np.zeros(links, np.uint8),
            np.zeros(links, np.uint8),
            np.zeros((servers, _slot_count(catalogue))),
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
    cut: FloatArray  # (runs,), the multiplier of a crowded instance's beams
    link: IndexArray
    use: NDArray[np.float32]  # (links,), from 0 to 1 of the row's share
    task: IndexArray  # its number in the scene
    by_task: FloatArray  # (6, tasks)
    by_slot: FloatArray  # (servers, 5, instances)
    number: IndexArray  # (tasks of the scene,), 0 between calls
    spare: FloatArray  # (tasks of the scene,)

    @classmethod
    def with_room(cls, catalogue: Catalogue, servers: int, rows: int, links: int) -> "ServerLps":
        tasks, instances = len(catalogue.task_instance), len(catalogue.network.first_task) - 1
        runs, own_tasks = (
            min(2 * links, 2 * instances * rows) + rows + 2,
            min(links, servers * tasks),
        )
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
            np.zeros((servers, 5, _slot_count(catalogue))),
            np.zeros(tasks, np.uint32),
            np.empty(tasks),
        )


def _slot_count(catalogue: Catalogue) -> int:
    network = catalogue.network
    return (len(network.first_task) - 1) * bool(np.any(network.server_limit < UNLIMITED))


class LpPricer:
    def __init__(self, pricer: Pricer) -> None:
        self.pricer, self.start = pricer, WarmStart.cold(pricer.catalogue)
        rows = int(np.diff(pricer.catalogue.first_panel).max(initial=0)) + 1
        self._lps = [
            ServerLps.with_room(pricer.catalogue, 1, rows, pricer.most_links)
            for _ in pricer.scratch
        ]

    def price(self, servers: IntArray, terms: Terms, floor: FloatArray, steps: int) -> Priced:
        """A server's bound is lowered for at most `steps`, and no further than to its `floor`."""
        pricer = self.pricer

        def price_some(thread: int, some: IntArray, floors: FloatArray, found: FloatArray) -> None:
            room = pricer.scratch[thread], self._lps[thread]
            _bound_all(pricer.catalogue, terms, some, floors, steps, self.start, *room, found)

        return pricer.on_threads(price_some, servers, floor)


@lean_kernel
def _bound_all(
    catalogue: Catalogue,
    terms: Terms,
    servers: IntArray,
    floor: FloatArray,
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
        count, work = gather_panels(catalogue, terms, server, scratch)
        bound = summed_bound(catalogue, terms, server, count, scratch)
        value = -np.inf if count else bound
        start.promise[catalogue.first_panel[server] : catalogue.first_panel[server + 1]] = -np.inf
        for row in range(count):
            start.promise[scratch.panel[row]] = 0.0
        if count and bound > floor[at]:
            if not start.is_known[server]:
                _start_greedily(catalogue, terms, server, count, scratch, start)
            links = load_lp(catalogue, terms, start, server, scratch.panel[:count], lps, first)
            if lps.by_slot.shape[2]:  # A full server's bound is often low enough from the start.
                bound = min(bound, _bound(catalogue, terms, start, lps))
            for done in range(1, steps + 1 if bound > floor[at] else 1):
                is_full = done % FULL_STEP_EVERY == 1
                work += 4 * step_lp(catalogue, terms, terms.rate, lps, first, is_full)
                if done % FULL_STEP_EVERY == 0:
                    gain, cost = gain_and_cost(catalogue, terms.weight, lps, first)
                    value = gain - terms.rate * cost
                    bound = min(bound, _bound(catalogue, terms, start, lps))
                    work += 3 * links
                    if bound <= max(floor[at], value + _CLOSE_ENOUGH * gain):
                        break
            save_lp(catalogue, start, lps, first)
            work += 5 * links
        found[at, 0], found[at, 1], found[at, 2] = min(value, bound), bound, work


@helper
def _start_greedily(
    catalogue: Catalogue, terms: Terms, server: int, count: int, scratch: Scratch, start: WarmStart
) -> None:
    """With the greedy panels. Under a capacity, also with their uses and what a slot is worth."""
    network, start.is_known[server] = catalogue.network, True
    choose_greedily(catalogue, terms, server, count, scratch)
    for row in range(count):
        start.share[scratch.panel[row]] = scratch.is_chosen[row]
    if not start.slot_multiplier.shape[1]:
        return
    for run in range(scratch.first_run[count], scratch.first_run[count + 1]):
        first = scratch.run[START, run]
        rent = displaced_weight(scratch, run)
        if rent:
            start.slot_multiplier[server, catalogue.task_instance[scratch.link[first]]] = rent
        for each in range(first + scratch.run[TAKE, run], scratch.run[START, run + 1]):
            scratch.kept[scratch.link[each]] = 0.0
    for row in range(count + 1):
        path = scratch.panel[row] if row < count else server
        if row == count or scratch.is_chosen[row]:
            for link in range(network.first_link[path], network.first_link[path + 1]):
                start.use[link] = _BYTE * (scratch.kept[network.link_task[link]] > 0)


@helper
def load_lp(
    catalogue: Catalogue,
    terms: Terms,
    start: WarmStart,
    server: int,
    panels: IntArray,
    lps: ServerLps,
    at: int,
) -> int:
    """Writes the LP of the server with these panels after the LP before. Returns its links."""
    network, by_task, number = catalogue.network, lps.by_task, lps.number
    first_row, end = lps.first_row[at], lps.first_task[at]
    rows = len(panels) + (lps.by_slot.shape[2] > 0)
    for row in range(first_row, first_row + rows):
        path = lps.path[row] = panels[row - first_row] if row - first_row < len(panels) else server
        is_forced = path == server or terms.status[path] == FORCED
        share = lps.by_row[SHARE, row] = 1.0 if is_forced else start.share[path]
        first, last, run = (
            network.first_link[path],
            network.first_link[path + 1],
            lps.first_run[row],
        )
        own = lps.run[START, run]
        for link in range(last - first):
            lps.link[own + link] = network.link_task[first + link]
        limit = min(network.limit[path], network.server_limit[server])
        lps.first_run[row + 1] = add_runs(
            lps.link, lps.run, run, own + last - first, limit, catalogue
        )
        lps.cut[run : lps.first_run[row + 1]] = 0.0
        for link in range(last - first):
            task = lps.link[own + link]
            if not number[task]:
                lps.task[end], by_task[_MULTIPLIER, end], by_task[LOAD, end] = task, 0.0, 0.0
                end += 1
                number[task] = end
            task = lps.link[own + link] = number[task] - 1
            use = lps.use[own + link] = start.use[first + link] / _BYTE
            if share > 0:
                by_task[_MULTIPLIER, task] = start.task_multiplier[first + link] / _BYTE
                by_task[LOAD, task] += share * use
    by_slot = lps.by_slot[at]
    for instance in range(by_slot.shape[1]):
        by_slot[_MULTIPLIER, instance] = start.slot_multiplier[server, instance]
        by_slot[_MEAN, instance], by_slot[LOAD, instance] = by_slot[_MULTIPLIER, instance], 0.0
    for task in range(lps.first_task[at], end):
        number[lps.task[task]], by_task[_MEAN, task] = 0, by_task[_MULTIPLIER, task]
        if by_slot.shape[1]:
            by_slot[LOAD, catalogue.task_instance[lps.task[task]]] += by_task[LOAD, task]
    lps.server[at], lps.first_row[at + 1], lps.first_task[at + 1] = server, first_row + rows, end
    return int(_first_link(lps, first_row + rows) - _first_link(lps, first_row))


@helper
def _first_link(lps: ServerLps, row: int) -> int:
    return int(lps.run[START, lps.first_run[row]])


@helper
def save_lp(catalogue: Catalogue, start: WarmStart, lps: ServerLps, at: int) -> None:
    for row in range(lps.first_row[at], lps.first_row[at + 1]):
        path, own = lps.path[row], _first_link(lps, row)
        first, start.share[path] = catalogue.network.first_link[path], lps.by_row[SHARE, row]
        for link in range(_first_link(lps, row + 1) - own):
            multiplier = lps.by_task[_MULTIPLIER, lps.link[own + link]]
            start.use[first + link] = np.uint8(lps.use[own + link] * _BYTE + 0.5)
            start.task_multiplier[first + link] = np.uint8(multiplier * _BYTE + 0.5)
    for instance in range(lps.by_slot.shape[2]):
        start.slot_multiplier[lps.server[at], instance] = lps.by_slot[at, _MULTIPLIER, instance]


@helper
def _set_profits(
    catalogue: Catalogue, weight: FloatArray, lps: ServerLps, at: int, row: int
) -> None:
    """At the multipliers in this row of the tables."""
    profit, multiplier, slot = lps.by_task[_PROFIT], lps.by_task[row], lps.by_slot[at, row]
    first, last = np.uint64(lps.first_task[at]), np.uint64(lps.first_task[at + 1])
    for task in range(first, last):
        profit[task] = weight[lps.task[task]] - multiplier[task]
    for task in range(first, last if len(slot) else first):
        profit[task] -= slot[catalogue.task_instance[lps.task[task]]]


@helper
def step_lp(
    catalogue: Catalogue, terms: Terms, rate: float, lps: ServerLps, at: int, is_full: bool
) -> int:
    """Moves the links' uses, the panels' shares and then the multipliers. Returns the work."""
    by_row, by_task, by_slot = lps.by_row, lps.by_task, lps.by_slot[at]
    first_row, last_row = lps.first_row[at], lps.first_row[at + 1]
    first, last = lps.first_task[at], lps.first_task[at + 1]
    _set_profits(catalogue, terms.weight, lps, at, int(np.int64(_MULTIPLIER)))
    work, same_place = last - first, first_row
    for row in range(first_row, last_row):
        path, share = lps.path[row], by_row[SHARE, row]
        by_row[_WISH, row], by_row[STEP, row] = 0.0, 1.0
        if share > 0 or is_full:
            profit, used = _move_uses(lps, row, _USE_STEP / max(share, _LEAST_SHARE))
            by_row[STEP, row] = _SHARE_STEP / (used + 1)
            by_row[_WISH, row] = share + by_row[STEP, row] * (profit - rate * catalogue.cost[path])
            work += _first_link(lps, row + 1) - _first_link(lps, row)
        if path == lps.server[at] or terms.status[path] == FORCED:
            by_row[_WISH, row] = 1.0
        if row + 1 == last_row or catalogue.place[lps.path[row + 1]] != catalogue.place[path]:
            project(by_row[_WISH], by_row[STEP], same_place, row + 1, 0.0, 1.0, by_row[SHARE])
            same_place = row + 1

    _clear_loads(by_task, first, last)
    load, users = by_task[LOAD], by_task[_USERS]
    for row in range(first_row, last_row):
        share = by_row[SHARE, row]
        if share > 0:
            for link in range(
                np.uint64(_first_link(lps, row)), np.uint64(_first_link(lps, row + 1))
            ):
                load[lps.link[link]] += share * lps.use[link]
                users[lps.link[link]] += 1
    instances = by_slot.shape[1]
    _move_multipliers(by_task, first, last, 1.0, _MULTIPLIER_STEP - _SLOT_STEP * (instances > 0))
    if instances:
        _clear_loads(by_slot, int(np.int64(0)), instances)
        for task in range(first, last):
            instance = catalogue.task_instance[lps.task[task]]
            by_slot[LOAD, instance] += load[task]
            by_slot[_USERS, instance] += users[task]
        capacity = float(catalogue.network.server_limit[lps.server[at]])
        _move_multipliers(by_slot, int(np.int64(0)), instances, capacity, _SLOT_STEP)
    return int(work)


@helper
def _clear_loads(table: FloatArray, first: int, last: int) -> None:
    load, last_load, users = table[LOAD], table[_LAST_LOAD], table[_USERS]
    for item in range(np.uint64(first), np.uint64(last)):
        last_load[item], load[item], users[item] = load[item], 0.0, 0.0


@helper
def _move_multipliers(
    table: FloatArray, first: int, last: int, supply: float, length: float
) -> None:
    """The load is extrapolated by a step, which damps the swing between it and the multiplier."""
    load, last_load, users = table[LOAD], table[_LAST_LOAD], table[_USERS]
    multiplier, mean = table[_MULTIPLIER], table[_MEAN]
    for item in range(np.uint64(first), np.uint64(last)):
        excess = 2 * load[item] - last_load[item] - supply
        moved = multiplier[item] + length * excess / max(users[item], supply, 1.0)
        multiplier[item] = min(max(moved, 0.0), 1.0)
        mean[item] += _SMOOTHING * (multiplier[item] - mean[item])


@helper
def _move_uses(lps: ServerLps, row: int, length: float) -> tuple[float, float]:
    """Each use grows with its profit, within the beams. Returns their profit, and their sum."""
    link, use, profit = lps.link, lps.use, lps.by_task[_PROFIT]
    gained = used = 0.0
    for run in range(lps.first_run[row], lps.first_run[row + 1]):
        first, last = np.uint64(lps.run[START, run]), np.uint64(lps.run[START, run + 1])
        for each in range(first, last):
            use[each] += length * profit[link[each]]
        cut, limit = 0.0, lps.run[TAKE, run]
        if limit < np.int64(last - first):
            cut = _cut_to_fit(use, first, last, limit, lps.cut[run] * length, 1 + length)
            lps.cut[run] = cut / length
        for each in range(first, last):
            use[each] = min(max(use[each] - cut, 0.0), 1.0)
            gained += use[each] * profit[link[each]]
            used += use[each]
    return gained, used


@helper
def _cut_to_fit(
    use: NDArray[np.float32],
    first: np.uint64,
    last: np.uint64,
    limit: int,
    guess: float,
    highest: float,
) -> float:
    """What to take off these uses so that they keep to the limit: Newton's steps, in a bracket."""
    cut, low, high = guess, -1e-9, highest
    for _ in range(_NEWTON_TRIES):
        excess, slope = -float(limit), 0
        for link in range(first, last):
            left = use[link] - cut
            excess += min(max(left, 0.0), 1.0)
            slope += (left > 0) & (left < 1)
        if excess < _BEAM_TOLERANCE and (cut == 0 or excess > -_BEAM_TOLERANCE):
            break
        low, high = (cut, high) if excess > 0 else (low, cut)
        cut = max(cut + excess / max(slope, 1), 0.0)
        if not low < cut < high:
            cut = (low + high) / 2
    return cut


@helper
def project(
    wish: FloatArray,
    length: FloatArray,
    first: int,
    last: int,
    fewest: float,
    most: float,
    share: FloatArray,
) -> None:
    """wish − θ · length, from 0 to 1, for the θ nearest 0 at which the sum is in its limits."""
    level = low = high = wanted = 0.0
    for bisection in range(_BISECTIONS):
        total = 0.0
        for item in range(first, last):
            share[item] = min(max(wish[item] - level * length[item], 0.0), 1.0)
            total += share[item]
        if not bisection:
            wanted = min(max(total, fewest), most)
            for item in range(first, last if wanted != total else first):
                low = min(low, (wish[item] - 1) / length[item])
                high = max(high, wish[item] / length[item])
        if abs(total - wanted) < 1e-5:
            break
        low, high = (level, high) if total > wanted else (low, level)
        level = (low + high) / 2


@helper
def gain_and_cost(
    catalogue: Catalogue, weight: FloatArray, lps: ServerLps, at: int
) -> tuple[float, float]:
    """About what the server takes at its present shares and uses, and what it then costs."""
    server, load, slot = lps.server[at], lps.by_task[LOAD], lps.by_slot[at, _MULTIPLIER]
    gain, cost = _fixed_gain(catalogue, weight, server, slot), catalogue.cost[server]
    for task in range(np.uint64(lps.first_task[at]), np.uint64(lps.first_task[at + 1])):
        rent = slot[catalogue.task_instance[lps.task[task]]] if len(slot) else 0.0
        gain += max(weight[lps.task[task]] - rent, 0.0) * min(load[task], 1.0)
    for row in range(lps.first_row[at], lps.first_row[at + 1]):
        cost += lps.by_row[SHARE, row] * catalogue.cost[lps.path[row]] * (lps.path[row] != server)
    return gain, cost


@helper
def _fixed_gain(catalogue: Catalogue, weight: FloatArray, server: int, slot: FloatArray) -> float:
    """With a capacity, what its slots are worth; otherwise its direct tasks, which have no row."""
    network, total = catalogue.network, 0.0
    for multiplier in slot:
        total += multiplier * network.server_limit[server]
    first, last = network.first_link[server], network.first_link[server + 1]
    return total if len(slot) else sum_over(network.link_task, first, last, weight)


@helper
def _bound(catalogue: Catalogue, terms: Terms, start: WarmStart, lps: ServerLps) -> float:
    """Of the one server in `lps`, which has all panels that are worth their cost alone."""
    server, rows, profit, spare = lps.server[0], lps.first_row[1], lps.by_task[_PROFIT], lps.spare
    _set_profits(catalogue, terms.weight, lps, int(np.int64(0)), int(np.int64(_MEAN)))
    total = _fixed_gain(catalogue, terms.weight, server, lps.by_slot[0, _MEAN])
    for task in range(lps.first_task[1]):
        total += lps.by_task[_MEAN, task]
    best = 0.0
    for row in range(rows):
        path = lps.path[row]
        surplus = -terms.rate * catalogue.cost[path] * (path != server)
        for run in range(lps.first_run[row], lps.first_run[row + 1]):
            count, limit = np.uint64(0), lps.run[TAKE, run]
            for link in range(np.uint64(lps.run[START, run]), np.uint64(lps.run[START, run + 1])):
                spare[count] = profit[lps.link[link]]
                count += np.uint64(spare[count] > 0)
            if np.int64(count) > limit:
                largest_first(spare, int(np.int64(count)), limit)
            for each in range(np.uint64(min(np.int64(count), limit))):
                surplus += spare[each]
        start.promise[path] = surplus
        best = surplus if terms.status[path] == FORCED else max(best, surplus)
        if row + 1 == rows or catalogue.place[lps.path[row + 1]] != catalogue.place[path]:
            total, best = total + best, 0.0
    return float(total - terms.rate * catalogue.cost[server])
