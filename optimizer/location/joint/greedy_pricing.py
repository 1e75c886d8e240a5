"""What a server would add together with its best panels, by greedy choice.

Each task has a weight, and money is worth a rate in tasks. A server gains the weights of the
distinct tasks that it takes, directly or by its panels, within their beams and its capacity.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from optimizer.arrays import BoolArray, FloatArray, IndexArray, IntArray
from optimizer.compiled import helper, lean_kernel, map_on_threads, thread_count
from optimizer.location.joint.goal import CALL_WORK, WorkLimit
from optimizer.location.problem import CoverageProblem, Selection
from optimizer.solvers.max_flow import UNLIMITED, FlowNetwork

BANNED, FREE, FORCED = -1, 0, 1  # what a branch says of a panel
START, TAKE = range(2)

_MOST_REFUSALS = 4  # of panels that look good, but for which a server has too little room
_LINKS_PER_THREAD = 200_000  # Fewer are done before a thread has started.


class Terms(NamedTuple):
    """The multipliers and the branch at which servers are priced."""

    weight: FloatArray  # (tasks,), 1 − λ
    rate: float  # π, in tasks for a unit of cost
    status: NDArray[np.int8]  # (paths,), of the panels
    place_taken: BoolArray  # (places,)


class Priced(NamedTuple):
    """Of each server, less its cost."""

    value: FloatArray  # of a good set of panels; −∞ where the bound fell to the floor at once
    bound: FloatArray  # on any set


class Catalogue(NamedTuple):
    """What kernels need of the candidates."""

    network: FlowNetwork
    first_panel: IntArray
    place: IntArray
    task_instance: IndexArray
    cost: FloatArray


class Scratch(NamedTuple):
    """One server's problem. The links of a panel, or of the server, are cut into runs.

    A run is a crowded instance, of which only some tasks are taken, or a stretch without one.
    """

    link: IndexArray
    run: IntArray  # (2, runs + 1), with the rows `START` and `TAKE`
    first_run: IntArray  # of each panel in the problem, then of the server, then the end
    panel: IntArray  # its path
    gain: FloatArray
    is_chosen: BoolArray
    is_marked: BoolArray  # (tasks,), all False between problems
    offered: FloatArray  # (tasks,), what one more panel would add by each
    kept: FloatArray  # the weights that get to the server
    earlier: FloatArray


class Pricer:
    def __init__(self, problem: CoverageProblem, cost: FloatArray, work: WorkLimit) -> None:
        network, first_panel = problem.network, problem.first_panel
        self.catalogue = Catalogue(network, first_panel, problem.place, problem.task_instance, cost)
        self._links = np.diff(network.first_link[first_panel])
        self._links += np.diff(network.first_link[: len(first_panel)])
        self.most_links = int(self._links.max(initial=0))
        tasks, panels = problem.task_count, int(np.diff(first_panel).max(initial=0))
        self.scratch = [
            Scratch(
                np.empty(self.most_links + tasks + 1, np.uint32),
                np.zeros((2, 2 * len(network.first_task) * (panels + 1) + 1), np.int64),
                np.zeros(panels + 2, np.int64),
                np.empty(panels, np.int64),
                np.empty(panels),
                np.empty(panels, bool),
                np.zeros(tasks, bool),
                *np.empty((3, tasks)),
            )
            for _ in range(thread_count())
        ]
        self._work = work

    def on_threads(
        self,
        price_some: Callable[[int, IntArray, FloatArray, FloatArray], object],
        servers: IntArray,
        floor: FloatArray | float,
    ) -> Priced:
        """`price_some` writes the values and bounds of its servers, and their work."""
        threads = min(1 + int(self._links[servers].sum()) // _LINKS_PER_THREAD, len(self.scratch))
        floors, found = np.broadcast_to(floor, len(servers)), np.empty((len(servers), 3))

        def run(thread: int) -> None:
            some = slice(thread, None, threads)
            part = np.empty_like(found[some], order="C")
            price_some(thread, servers[some].copy(), floors[some].copy(), part)
            found[some] = part

        map_on_threads(run, range(threads))
        self._work.done += CALL_WORK + float(found[:, 2].sum())
        return Priced(found[:, 0], found[:, 1])

    def price(self, servers: IntArray, terms: Terms, floor: FloatArray | float = -np.inf) -> Priced:
        """The bounds add up the panels, and so are high."""

        def price_some(thread: int, some: IntArray, floors: FloatArray, found: FloatArray) -> None:
            _price_all(self.catalogue, terms, some, floors, self.scratch[thread], found)

        return self.on_threads(price_some, servers, floor)

    def best_panels(self, server: int, terms: Terms) -> Selection:
        """Those of the server's value."""
        scratch, found = self.scratch[0], np.empty((1, 3))
        alone = np.array([server]), np.full(1, -np.inf)
        count = _price_all(self.catalogue, terms, *alone, scratch, found)
        self._work.done += CALL_WORK + found[0, 2]
        return tuple(scratch.panel[:count][scratch.is_chosen[:count]].tolist())

    def gains(self, paths: IntArray, weight: FloatArray) -> FloatArray:
        """The weight that each path could carry by itself."""
        gain = np.empty(len(paths))
        work = _sum_gains(self.catalogue, paths, weight, self.scratch[0], gain)
        self._work.done += CALL_WORK + work
        return gain


@helper
def add_runs(
    link: IndexArray, runs: IntArray, run: int, end: int, limit: int, catalogue: Catalogue
) -> int:
    """Cuts the rising tasks from the start of `run` to `end` into runs. Returns the next run."""
    at, instance = runs[START, run], catalogue.task_instance
    while at + limit < end:
        crowded = instance[link[np.uint64(at)]]
        if crowded != instance[link[np.uint64(at + limit)]]:
            at += 1
            continue
        if at > runs[START, run]:
            runs[TAKE, run] = at - runs[START, run]
            run += 1
        runs[START, run], runs[TAKE, run] = at, limit
        at, next_instance = at + limit, catalogue.network.first_task[crowded + 1]
        while at < end and link[np.uint64(at)] < next_instance:
            at += 1
        run += 1
        runs[START, run] = at
    runs[TAKE, run], runs[START, run + 1] = end - runs[START, run], end
    return run + 1


@helper
def _add_path(
    catalogue: Catalogue, path: int, weight: FloatArray, scratch: Scratch, row: int
) -> float:
    """Writes the runs of its links that have weight, and returns the weight that it can carry."""
    network, link, run = catalogue.network, scratch.link, scratch.first_run[row]
    free, tasks = np.uint64(scratch.run[START, run]), network.link_task
    for each in range(np.uint64(network.first_link[path]), np.uint64(network.first_link[path + 1])):
        link[free] = tasks[each]
        free += np.uint64(weight[tasks[each]] > 0)
    limit = min(network.limit[path], network.server_limit[network.server[path]])
    scratch.first_run[row + 1] = add_runs(
        link, scratch.run, run, int(np.int64(free)), limit, catalogue
    )
    return _carried_by(scratch, row, weight)


@helper
def _carried_by(scratch: Scratch, row: int, value: FloatArray) -> float:
    """Moves the best tasks of each run to its front (Hoare's selection), and sums their values."""
    total, link, runs = 0.0, scratch.link, scratch.run
    for run in range(scratch.first_run[row], scratch.first_run[row + 1]):
        start, high = runs[START, run], runs[START, run + 1] - 1
        low, cut = start, start + runs[TAKE, run]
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


@lean_kernel
def _sum_gains(
    catalogue: Catalogue, paths: IntArray, weight: FloatArray, scratch: Scratch, gain: FloatArray
) -> int:
    first_link, work = catalogue.network.first_link, 0
    for row in range(len(paths)):
        gain[row] = _add_path(catalogue, paths[row], weight, scratch, int(np.int64(0)))
        work += 2 * (first_link[paths[row] + 1] - first_link[paths[row]])
    return work


@lean_kernel
def _price_all(
    catalogue: Catalogue,
    terms: Terms,
    servers: IntArray,
    floor: FloatArray,
    scratch: Scratch,
    found: FloatArray,
) -> int:
    """Returns the number of panels in the last server's problem, which stays in `scratch`."""
    count = int(np.int64(0))
    for at in range(len(servers)):
        count, work = gather_panels(catalogue, terms, servers[at], scratch)
        bound = summed_bound(catalogue, terms, servers[at], count, scratch)
        value = bound if bound > floor[at] else -np.inf
        if count and bound > floor[at]:
            value = choose_greedily(catalogue, terms, servers[at], count, scratch)
            work += 4 * scratch.run[START, scratch.first_run[count + 1]]
        found[at, 0], found[at, 1], found[at, 2] = value, bound, work
    return int(count)


@helper
def gather_panels(
    catalogue: Catalogue, terms: Terms, server: int, scratch: Scratch
) -> tuple[int, int]:
    """Those that are forced, or worth their cost alone. Returns their number, and the work."""
    network, weight, count = catalogue.network, terms.weight, int(np.int64(0))
    work = network.first_link[server + 1] - network.first_link[server]
    for path in range(catalogue.first_panel[server], catalogue.first_panel[server + 1]):
        first, last = network.first_link[path], network.first_link[path + 1]
        cost, is_forced = terms.rate * catalogue.cost[path], terms.status[path] == FORCED
        work += 2
        if not is_forced:
            if last - first <= cost or terms.status[path] == BANNED:
                continue
            work += last - first
            is_taken = terms.place_taken[catalogue.place[path]]
            if is_taken or sum_over(network.link_task, first, last, weight) <= cost:
                continue
        scratch.panel[count] = path
        scratch.gain[count] = _add_path(catalogue, path, weight, scratch, count)
        work += 4 * (last - first)
        count += is_forced or scratch.gain[count] > cost
    return int(count), int(work)


@helper
def summed_bound(
    catalogue: Catalogue, terms: Terms, server: int, count: int, scratch: Scratch
) -> float:
    """The server's own gain, and on each place the best gathered panel's, as if none overlapped.

    It is no more than the server's capacity, as no weight is above 1.
    """
    total = _add_path(catalogue, server, terms.weight, scratch, count)
    best = 0.0
    for row in range(count):
        path = scratch.panel[row]
        surplus = scratch.gain[row] - terms.rate * catalogue.cost[path]
        best = surplus if terms.status[path] == FORCED else max(best, surplus)
        if row + 1 == count or catalogue.place[scratch.panel[row + 1]] != catalogue.place[path]:
            total, best = total + best, 0.0
    first_task, room = catalogue.network.first_task, 0
    for instance in range(len(first_task) - 1):
        tasks = first_task[instance + 1] - first_task[instance]
        room += min(tasks, catalogue.network.server_limit[server])
    return float(min(total, room) - terms.rate * catalogue.cost[server])


@helper
def _gather_server(
    catalogue: Catalogue, weight: FloatArray, server: int, count: int, scratch: Scratch
) -> float:
    """Writes the runs of all tasks that could get to the server, after its panels' runs.

    With no limit it takes all its direct tasks. They are then left out, and their weight returned.
    """
    network, is_marked, link = catalogue.network, scratch.is_marked, scratch.link
    run, capacity = scratch.first_run[count], network.server_limit[server]
    first, last = network.first_link[server], network.first_link[server + 1]
    free = start = np.uint64(scratch.run[START, run])
    for each in range(start):
        task = link[free] = link[each]
        free += np.uint64(not is_marked[task])
        is_marked[task], scratch.kept[task] = True, 0.0
    if capacity < UNLIMITED:
        for each in range(np.uint64(first), np.uint64(last)):
            task = network.link_task[each]
            is_marked[task], scratch.kept[task] = True, weight[task]
        free = start
        for each in range(np.uint64(len(is_marked))):
            link[free] = each
            free += np.uint64(is_marked[each])
    for each in range(start, free):
        is_marked[link[each]] = False
    scratch.first_run[count + 1] = add_runs(
        link, scratch.run, run, int(np.int64(free)), capacity, catalogue
    )
    return 0.0 if capacity < UNLIMITED else sum_over(network.link_task, first, last, weight)


@helper
def choose_greedily(
    catalogue: Catalogue, terms: Terms, server: int, count: int, scratch: Scratch
) -> float:
    """Lazy greedy choice (Minoux, 1978) among the gathered panels. Returns the server's value."""
    link, runs, first_run = scratch.link, scratch.run, scratch.first_run
    weight, kept = terms.weight, scratch.kept
    fixed = _gather_server(catalogue, weight, server, count, scratch)
    for row in range(count):
        scratch.is_chosen[row] = False
        if terms.status[scratch.panel[row]] == FORCED:
            scratch.gain[row] = np.inf
    taken, spent = _carried_by(scratch, count, kept), terms.rate * catalogue.cost[server]
    refusals = 0
    while refusals < _MOST_REFUSALS:
        for run in range(first_run[count], first_run[count + 1]):
            displaced = displaced_weight(scratch, run)
            for at in range(np.uint64(runs[START, run]), np.uint64(runs[START, run + 1])):
                scratch.offered[link[at]] = max(weight[link[at]] - kept[link[at]] - displaced, 0.0)
        best, most = _best_addition(catalogue, terms, count, scratch)
        if best < 0:
            break
        path = scratch.panel[best]
        cost, before = terms.rate * catalogue.cost[path], taken
        scratch.gain[best] = -np.inf
        _swap_kept(scratch, best, weight, np.bool_(True))
        taken = _carried_by(scratch, count, kept)
        if most == np.inf or taken - before > cost:
            scratch.is_chosen[best] = True
            spent += cost
            for row in range(count):
                if catalogue.place[scratch.panel[row]] == catalogue.place[path]:
                    scratch.gain[row] = -np.inf
        else:
            _swap_kept(scratch, best, weight, np.bool_(False))
            taken, refusals = _carried_by(scratch, count, kept), refusals + 1
    return float(fixed + taken - spent)


@helper
def displaced_weight(scratch: Scratch, run: int) -> float:
    """What the server would give up for one more task in this run of its own."""
    start, taken = scratch.run[START, run], scratch.run[TAKE, run]
    least = 0.0 if start + taken == scratch.run[START, run + 1] else 1.0
    for each in range(start, start + taken if least else start):
        least = min(least, scratch.kept[scratch.link[each]])
    return least


@helper
def _best_addition(
    catalogue: Catalogue, terms: Terms, count: int, scratch: Scratch
) -> tuple[int, float]:
    """The panel that is offered most beyond its cost. Gains only fall, so few need a new sum."""
    best, most = -1, 0.0
    for row in range(count):
        cost = terms.rate * catalogue.cost[scratch.panel[row]]
        if scratch.gain[row] - cost > most:
            gain = _carried_by(scratch, row, scratch.offered)
            if scratch.gain[row] == np.inf:
                return row, np.inf
            scratch.gain[row] = gain
            if gain - cost > most:
                best, most = row, gain - cost
    return best, most


@helper
def _swap_kept(scratch: Scratch, panel: int, weight: FloatArray, is_added: np.bool_) -> None:
    """Lets the panel's tasks get to the server, or takes that back."""
    runs, kept, earlier = scratch.run, scratch.kept, scratch.earlier
    for run in range(scratch.first_run[panel], scratch.first_run[panel + 1]):
        for each in range(runs[START, run], runs[START, run] + runs[TAKE, run]):
            task = scratch.link[each]
            if is_added:
                earlier[task], kept[task] = kept[task], weight[task]
            else:
                kept[task] = earlier[task]
