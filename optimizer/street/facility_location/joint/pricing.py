"""The Lagrangian subproblem: the most that one server and its panels can add, less their cost.

Each task has a weight, 1 − λ. A server gains the weights of the distinct tasks that it takes,
directly or by its panels, within their beams and its capacity. That is a small maximal covering
problem of its own. Greedy choice gives a good set of panels, and Lagrangian decomposition a bound:
let the server pay its panels a part of each task's weight. Whatever the payments, it gains no more
than the best tasks are worth at what it keeps, plus what each panel is paid beyond its cost.
Subgradient steps with Polyak's step size look for the payments that give the lowest bound.

Because a task counts once for each server, however many of its panels reach it, this bound is much
lower than one that adds up the panels.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from optimizer.arrays import BoolArray, FloatArray, IndexArray, IntArray
from optimizer.compiled import helper, lean_kernel, map_on_threads, thread_count
from optimizer.solvers.max_flow import UNLIMITED, FlowNetwork
from optimizer.street.facility_location.joint.candidates import JointCandidates, Selection
from optimizer.street.facility_location.joint.goal import CALL_WORK, WorkLimit

BANNED, FREE, FORCED = -1, 0, 1  # what a branch says of a panel

_MOST_REFUSALS = 4  # of panels that look good, but for which a server has too little room
_DEFLECTION = 0.7  # of the last direction, which keeps the steps from zigzagging
_CLOSE_ENOUGH = 0.002  # as a share of the server's gain
_LINKS_PER_THREAD = 200_000  # Fewer are done before a thread has started.
_VALUE, _BOUND, _WORK = range(3)
_START, _TAKE = range(2)


class Terms(NamedTuple):
    """The multipliers and the branch at which servers are priced."""

    weight: FloatArray  # (tasks,), 1 − λ
    rate: float  # π, in tasks for a unit of cost
    status: NDArray[np.int8]  # (paths,), of the panels
    place_taken: BoolArray  # (places,)


class Priced(NamedTuple):
    value: FloatArray  # of a good set of panels; −∞ where the bound fell to the floor at once
    bound: FloatArray  # on any set


class _Catalogue(NamedTuple):
    network: FlowNetwork
    first_panel: IntArray
    place: IntArray
    task_instance: IndexArray
    cost: FloatArray


class _Scratch(NamedTuple):
    """One server's problem. The links of a panel, or of the server, are cut into runs.

    A run is a crowded instance, of which only some tasks are taken, or a stretch without one.
    """

    link: IndexArray
    run: IntArray  # (2, runs + 1), with the rows `_START` and `_TAKE`
    first_run: IntArray  # of each panel in the problem, then of the server, then the end
    panel: IntArray  # its path
    gain: FloatArray
    is_chosen: BoolArray
    reached: IndexArray  # the tasks that some panel reaches
    listed: IndexArray
    is_marked: BoolArray  # (tasks,), all False between problems. So are the rest by task.
    paid: FloatArray
    kept: FloatArray
    direction: FloatArray


class Pricer:
    def __init__(self, candidates: JointCandidates, cost: FloatArray, work: WorkLimit) -> None:
        network, first_panel = candidates.network, candidates.first_panel
        self._catalogue = _Catalogue(
            network, first_panel, candidates.place, candidates.task_instance, cost
        )
        self._links = np.diff(network.first_link[first_panel])
        self._links += np.diff(network.first_link[: len(first_panel)])
        tasks, panels = candidates.task_count, int(np.diff(first_panel).max(initial=0))
        links = int(self._links.max(initial=0)) + tasks + 1
        self._scratch = [
            _Scratch(
                np.empty(links, np.uint32),
                np.zeros((2, 2 * links + panels + 2), np.int64),
                np.zeros(panels + 2, np.int64),
                np.empty(panels, np.int64),
                np.empty(panels),
                np.empty(panels, bool),
                *np.empty((2, tasks + 1), np.uint32),
                np.zeros(tasks, bool),
                *np.empty((3, tasks)),
            )
            for _ in range(thread_count())
        ]
        self._work = work

    def price(
        self, servers: IntArray, terms: Terms, floor: FloatArray | float = -np.inf, steps: int = 0
    ) -> Priced:
        """A server's bound is lowered for at most `steps`, and no further than to its `floor`."""
        threads = 1 + int(self._links[servers].sum()) * (1 + steps) // _LINKS_PER_THREAD
        threads = min(threads, len(self._scratch))
        floors, found = np.broadcast_to(floor, len(servers)), np.empty((len(servers), 3))

        def price_some(thread: int) -> None:
            some = slice(thread, None, threads)
            part = np.empty_like(found[some], order="C")
            scratch, mine = self._scratch[thread], (servers[some].copy(), floors[some].copy())
            _price_all(self._catalogue, terms, *mine, steps, scratch, part)
            found[some] = part

        map_on_threads(price_some, range(threads))
        self._work.done += CALL_WORK * threads + float(found[:, _WORK].sum())
        return Priced(found[:, _VALUE], found[:, _BOUND])

    def best_panels(self, server: int, terms: Terms) -> Selection:
        """Those of the server's `value`."""
        scratch, found = self._scratch[0], np.empty((1, 3))
        alone = np.array([server]), np.full(1, -np.inf)
        count = _price_all(self._catalogue, terms, *alone, 0, scratch, found)
        self._work.done += CALL_WORK + found[0, _WORK]
        return tuple(scratch.panel[:count][scratch.is_chosen[:count]].tolist())

    def gains(self, paths: IntArray, weight: FloatArray) -> FloatArray:
        """The weight that each path could carry by itself."""
        gain = np.empty(len(paths))
        self._work.done += CALL_WORK + _sum_gains(
            self._catalogue, paths, weight, self._scratch[0], gain
        )
        return gain

    def tasks_taken(self, server: int, panels: Selection, weight: FloatArray) -> IndexArray:
        """A good assignment to these paths. It leaves out the direct tasks where all are taken."""
        scratch, paths = self._scratch[0], np.array(panels, dtype=np.int64)
        count = _take(self._catalogue, server, paths, weight + 1e-9, scratch)
        self._work.done += CALL_WORK + 3 * len(weight)
        return scratch.reached[:count].copy()


@helper
def _add_runs(
    scratch: _Scratch,
    run: int,
    tasks: IndexArray,
    first: int,
    last: int,
    limit: int,
    weight: FloatArray,
    instance: IndexArray,
) -> int:
    """Appends those of the rising `tasks[first:last]` that have weight. Returns the next run."""
    link, runs = scratch.link, scratch.run
    at = runs[_START, run]
    free = np.uint64(at)
    for each in range(np.uint64(first), np.uint64(last)):
        link[free] = tasks[each]
        free += np.uint64(weight[tasks[each]] > 0)
    end = np.int64(free)
    while at + limit < end:
        if instance[link[np.uint64(at)]] != instance[link[np.uint64(at + limit)]]:
            at += 1
            continue
        runs[_TAKE, run] = at - runs[_START, run]
        runs[_START, run + 1], runs[_TAKE, run + 1] = at, limit
        crowded = instance[link[at]]
        while at < end and instance[link[at]] == crowded:
            at += 1
        run += 2
        runs[_START, run] = at
    runs[_TAKE, run], runs[_START, run + 1] = end - runs[_START, run], end
    return run + 1


@helper
def _carry(
    link: IndexArray, runs: IntArray, first_run: int, last_run: int, value: FloatArray
) -> float:
    """Moves the best tasks of each run to its front (Hoare's selection), and sums their values."""
    total = 0.0
    for run in range(first_run, last_run):
        start, high = runs[_START, run], runs[_START, run + 1] - 1
        low, cut = start, start + runs[_TAKE, run]
        while low < high and cut <= high:
            pivot, left, right = value[link[cut]], low, high
            while left <= right:
                while value[link[np.uint64(left)]] > pivot:
                    left += 1
                while value[link[np.uint64(right)]] < pivot:
                    right -= 1
                if left <= right:
                    link[left], link[right] = link[right], link[left]
                    left, right = left + 1, right - 1
            if right < cut:
                low = left
            if cut < left:
                high = right
        total += sum_over(link, start, cut, value)
    return total


@helper
def sum_over(tasks: IndexArray, first: int, last: int, value: FloatArray) -> float:
    """In four sums, as one would wait for each addition."""
    a = b = c = d = 0.0
    at, end, step = np.uint64(first), np.uint64(last), np.uint64(1)
    while at + np.uint64(4) <= end:
        a += value[tasks[at]]
        b += value[tasks[at + step]]
        c += value[tasks[at + np.uint64(2)]]
        d += value[tasks[at + np.uint64(3)]]
        at += np.uint64(4)
    for each in range(at, end):
        a += value[tasks[each]]
    return a + b + c + d


@helper
def _add_to_taken(scratch: _Scratch, owner: int, value: FloatArray, amount: float) -> None:
    link, runs = scratch.link, scratch.run
    for run in range(scratch.first_run[owner], scratch.first_run[owner + 1]):
        start = runs[_START, run]
        for each in range(np.uint64(start), np.uint64(start + runs[_TAKE, run])):
            value[link[each]] += amount


@helper
def _carried_by(scratch: _Scratch, owner: int, value: FloatArray) -> float:
    first_run = scratch.first_run
    return _carry(scratch.link, scratch.run, first_run[owner], first_run[owner + 1], value)


@helper
def _list_marked(scratch: _Scratch) -> int:
    """Writes the marked tasks to `listed`, rising, and clears the marks."""
    count = np.uint64(0)
    for task in range(np.uint64(len(scratch.is_marked))):
        scratch.listed[count] = task
        count += np.uint64(scratch.is_marked[task])
        scratch.is_marked[task] = False
    return int(np.int64(count))


@lean_kernel
def _sum_gains(
    catalogue: _Catalogue, paths: IntArray, weight: FloatArray, scratch: _Scratch, gain: FloatArray
) -> int:
    network, work = catalogue.network, 0
    for row in range(len(paths)):
        path = paths[row]
        first, last = network.first_link[path], network.first_link[path + 1]
        limit = min(network.limit[path], network.server_limit[network.server[path]])
        tasks, instance = network.link_task, catalogue.task_instance
        runs = _add_runs(scratch, np.int64(0), tasks, first, last, limit, weight, instance)
        gain[row] = _carry(scratch.link, scratch.run, np.int64(0), runs, weight)
        work += 2 * (last - first)
    return work


@lean_kernel
def _take(
    catalogue: _Catalogue, server: int, panels: IntArray, weight: FloatArray, scratch: _Scratch
) -> int:
    """Each panel in turn takes its best tasks that are left, and then the server its best."""
    network, instance, zero = catalogue.network, catalogue.task_instance, np.int64(0)
    tasks, is_marked, left = network.link_task, scratch.is_marked, scratch.paid
    for path in panels:
        first, last = network.first_link[path], network.first_link[path + 1]
        for link in range(first, last):
            left[tasks[link]] = 0.0 if is_marked[tasks[link]] else weight[tasks[link]]
        runs = _add_runs(scratch, zero, tasks, first, last, network.limit[path], left, instance)
        _carry(scratch.link, scratch.run, zero, runs, left)
        for run in range(runs):
            start = scratch.run[_START, run]
            for link in range(start, start + scratch.run[_TAKE, run]):
                is_marked[scratch.link[link]] = True
    capacity = network.server_limit[server]
    if capacity < UNLIMITED:
        for link in range(network.first_link[server], network.first_link[server + 1]):
            is_marked[tasks[link]] = True
    listed, count = _list_marked(scratch), 0
    runs = _add_runs(scratch, zero, scratch.listed, zero, listed, capacity, weight, instance)
    _carry(scratch.link, scratch.run, zero, runs, weight)
    for run in range(runs):
        start = scratch.run[_START, run]
        for link in range(start, start + scratch.run[_TAKE, run]):
            scratch.reached[count] = scratch.link[link]
            count += 1
    return count


@lean_kernel
def _price_all(
    catalogue: _Catalogue,
    terms: Terms,
    servers: IntArray,
    floor: FloatArray,
    steps: int,
    scratch: _Scratch,
    found: FloatArray,
) -> int:
    """Returns the number of panels in the last server's problem, which stays in `scratch`."""
    network, count = catalogue.network, np.int64(0)
    for row in range(len(servers)):
        server = servers[row]
        count, work = _gather_panels(catalogue, terms, server, scratch)
        first, last = network.first_link[server], network.first_link[server + 1]
        own_cost = terms.rate * catalogue.cost[server]
        direct = sum_over(network.link_task, first, last, terms.weight)
        value, bound = -np.inf, direct - own_cost + _surplus(catalogue, terms, count, scratch)
        work += last - first
        if bound > floor[row]:
            reached = _gather_server(catalogue, terms, server, count, scratch)
            size = scratch.run[_START, scratch.first_run[count + 1]]
            fixed = (direct if network.server_limit[server] >= UNLIMITED else 0.0) - own_cost
            gained = _choose_greedily(catalogue, terms, count, reached, scratch)
            enough = max(floor[row] - fixed, gained + _CLOSE_ENOUGH * (direct + gained))
            lowest, done = _lower_bound(
                catalogue, terms, count, reached, gained, enough, steps, scratch
            )
            value, bound = fixed + gained, min(bound, fixed + lowest)
            work += size * (4 + 2 * done)
        found[row, _VALUE], found[row, _BOUND], found[row, _WORK] = value, bound, work
    return int(count)


@helper
def _gather_panels(
    catalogue: _Catalogue, terms: Terms, server: int, scratch: _Scratch
) -> tuple[int, int]:
    """Those that are forced, or worth their cost alone. Returns their number, and the work."""
    network, weight, count, work = catalogue.network, terms.weight, np.int64(0), np.int64(0)
    tasks, instance, first_run = network.link_task, catalogue.task_instance, scratch.first_run
    for path in range(catalogue.first_panel[server], catalogue.first_panel[server + 1]):
        first, last = network.first_link[path], network.first_link[path + 1]
        cost, is_forced = terms.rate * catalogue.cost[path], terms.status[path] == FORCED
        work += 2
        if not is_forced:
            if last - first <= cost or terms.status[path] == BANNED:
                continue
            work += last - first
            if (
                terms.place_taken[catalogue.place[path]]
                or sum_over(tasks, first, last, weight) <= cost
            ):
                continue
        limit = network.limit[path]
        first_run[count + 1] = _add_runs(
            scratch, first_run[count], tasks, first, last, limit, weight, instance
        )
        scratch.panel[count], scratch.gain[count] = path, _carried_by(scratch, count, weight)
        work += 3 * (last - first)
        count += is_forced or scratch.gain[count] > cost
    return int(count), int(work)


@helper
def _gather_server(
    catalogue: _Catalogue, terms: Terms, server: int, count: int, scratch: _Scratch
) -> int:
    """Adds the server's own runs after the panels'. Returns how many tasks the panels reach.

    Where the server has no limit it takes all its direct tasks, and they are left out.
    """
    network, is_marked, reached = catalogue.network, scratch.is_marked, np.uint64(0)
    run = scratch.first_run[count]
    for link in range(np.uint64(scratch.run[_START, run])):
        task = scratch.reached[reached] = scratch.link[link]
        reached += np.uint64(not is_marked[task])
        is_marked[task] = True
    tasks, last, capacity = scratch.reached, np.int64(reached), network.server_limit[server]
    if capacity < UNLIMITED:
        for link in range(network.first_link[server], network.first_link[server + 1]):
            task = network.link_task[link]
            is_marked[task], scratch.kept[task] = True, terms.weight[task]
        tasks, last = scratch.listed, _list_marked(scratch)
    for each in range(reached):
        is_marked[scratch.reached[each]] = False
    scratch.first_run[count + 1] = _add_runs(
        scratch, run, tasks, np.int64(0), last, capacity, terms.weight, catalogue.task_instance
    )
    return int(np.int64(reached))


@helper
def _surplus(catalogue: _Catalogue, terms: Terms, count: int, scratch: _Scratch) -> float:
    """Chooses on each place the panel whose gain is furthest over its cost, and sums that."""
    total, row = 0.0, 0
    while row < count:
        place, best, most = catalogue.place[scratch.panel[row]], -1, 0.0
        while row < count and catalogue.place[scratch.panel[row]] == place:
            path = scratch.panel[row]
            surplus = scratch.gain[row] - terms.rate * catalogue.cost[path]
            scratch.is_chosen[row] = False
            if surplus > most or terms.status[path] == FORCED:  # It has its place to itself.
                best, most = row, surplus
            row += 1
        if best >= 0:
            scratch.is_chosen[best] = True
            total += most
    return total


@helper
def _choose_greedily(
    catalogue: _Catalogue, terms: Terms, count: int, reached: int, scratch: _Scratch
) -> float:
    """Lazy greedy choice (Minoux). `kept` has the weights that get to the server."""
    link, runs, first_run = scratch.link, scratch.run, scratch.first_run
    weight, kept, offered = terms.weight, scratch.kept, scratch.paid
    for each in range(reached):
        kept[scratch.reached[each]] = 0.0
    for row in range(count):
        scratch.is_chosen[row] = False
        if terms.status[scratch.panel[row]] == FORCED:
            scratch.gain[row] = np.inf
    taken, spent, refusals = _carried_by(scratch, count, kept), 0.0, 0
    while count and refusals < _MOST_REFUSALS:
        for run in range(first_run[count], first_run[count + 1]):
            start, end = runs[_START, run], runs[_START, run + 1]
            displaced = 0.0 if start + runs[_TAKE, run] == end else 1.0
            for each in range(start, start + runs[_TAKE, run] if displaced else start):
                displaced = min(displaced, kept[link[each]])
            for at in range(np.uint64(start), np.uint64(end)):
                offered[link[at]] = max(weight[link[at]] - kept[link[at]] - displaced, 0.0)
        best, most = _best_addition(catalogue, terms, count, scratch)
        if best < 0:
            break
        path = scratch.panel[best]
        cost, before = terms.rate * catalogue.cost[path], taken
        scratch.gain[best] = -np.inf
        _swap_kept(scratch, best, weight, True)
        taken = _carried_by(scratch, count, kept)
        if most == np.inf or taken - before > cost:
            scratch.is_chosen[best] = True
            spent += cost
            for row in range(count):
                if catalogue.place[scratch.panel[row]] == catalogue.place[path]:
                    scratch.gain[row] = -np.inf
        else:
            _swap_kept(scratch, best, weight, False)
            taken, refusals = _carried_by(scratch, count, kept), refusals + 1
    return taken - spent


@helper
def _best_addition(
    catalogue: _Catalogue, terms: Terms, count: int, scratch: _Scratch
) -> tuple[int, float]:
    """The panel with the most `paid` over its cost. Gains only fall, so few need a new sum."""
    best, most = -1, 0.0
    for row in range(count):
        cost = terms.rate * catalogue.cost[scratch.panel[row]]
        if scratch.gain[row] - cost > most:
            gain = _carried_by(scratch, row, scratch.paid)
            if scratch.gain[row] == np.inf:
                return row, np.inf
            scratch.gain[row] = gain
            if gain - cost > most:
                best, most = row, gain - cost
    return best, most


@helper
def _swap_kept(scratch: _Scratch, panel: int, weight: FloatArray, is_added: bool) -> None:
    """Lets the panel's tasks get to the server, or takes that back."""
    runs, kept, earlier = scratch.run, scratch.kept, scratch.direction
    for run in range(scratch.first_run[panel], scratch.first_run[panel + 1]):
        for each in range(runs[_START, run], runs[_START, run] + runs[_TAKE, run]):
            task = scratch.link[each]
            if is_added:
                earlier[task], kept[task] = kept[task], weight[task]
            else:
                kept[task] = earlier[task]


@helper
def _lower_bound(
    catalogue: _Catalogue,
    terms: Terms,
    count: int,
    reached: int,
    gained: float,
    enough: float,
    steps: int,
    scratch: _Scratch,
) -> tuple[float, int]:
    """The lowest bound met on the way down to `gained`, and the steps taken.

    It starts from the greedy choice: the server keeps the weights that get to it.
    """
    weight, paid, kept, direction = terms.weight, scratch.paid, scratch.kept, scratch.direction
    tasks, lowest = scratch.reached, np.inf
    for each in range(np.uint64(reached if steps else 0)):
        task = tasks[each]
        kept[task] *= 0.7
        paid[task], direction[task] = weight[task] - kept[task], 0.0
    for step in range(steps):
        for row in range(count):
            scratch.gain[row] = _carried_by(scratch, row, paid)
        bound = _carried_by(scratch, count, kept) + _surplus(catalogue, terms, count, scratch)
        lowest = min(lowest, bound)
        if lowest <= enough:
            return lowest, step + 1
        _add_to_taken(scratch, count, direction, 1.0)
        for row in range(count):
            if scratch.is_chosen[row]:
                _add_to_taken(scratch, row, direction, -1.0)
        norm = 1e-12
        for each in range(np.uint64(reached)):
            task = tasks[each]
            room = kept[task] if direction[task] > 0 else paid[task]
            direction[task] *= room > 0
            norm += direction[task] * direction[task]
        length = (bound - gained) / norm
        for each in range(np.uint64(reached)):
            task = tasks[each]
            paid[task] = min(max(paid[task] + length * direction[task], 0.0), weight[task])
            kept[task] = weight[task] - paid[task]
            direction[task] *= _DEFLECTION
    return lowest, steps
