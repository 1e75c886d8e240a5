"""Heuristic pricing: the value of a server with its best panels, by greedy adding.

A task has the weight 1 − λ, and a unit of cost π. A server gains the weights of the
distinct tasks that it takes, directly or by its panels, within their beams and its capacity.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from optimizer.arrays import BoolArray, FloatArray, IndexArray, IntArray
from optimizer.compiled import helper, lean_kernel, map_on_threads, thread_count
from optimizer.location.joint import tuning
from optimizer.location.joint.goal import WorkLimit
from optimizer.location.problem import CoverageProblem, Selection
from optimizer.solvers.max_flow import UNLIMITED, FlowNetwork
from optimizer.stopping import raise_if_cancelled

BANNED, FREE, FORCED = -1, 0, 1  # a panel's status in a node
START, TAKE = range(2)  # a run's first link, and how many of its tasks can be taken
_SORTING_STEPS = 80  # Sorting one task takes about as long as passing over so many.


class Terms(NamedTuple):
    """The multipliers and the node's restrictions at which servers are priced."""

    weight: FloatArray  # (tasks,), 1 − λ
    budget_dual: float  # π, in tasks for a unit of cost
    status: NDArray[np.int8]  # (paths,), of the panels
    place_taken: BoolArray  # (places,)
    scale: float = 1.0  # of the weights. The LPs' dual steps are multiplied, their primal divided.


class Priced(NamedTuple):
    """For each server: the weight that it gains, less π times its cost."""

    value: FloatArray  # of a good set of panels; −∞ if the first bound was below the cutoff
    bound: FloatArray  # on any set


class ProblemArrays(NamedTuple):
    """The problem's arrays in a form that kernels can take."""

    network: FlowNetwork
    first_panel: IntArray
    place: IntArray
    task_instance: IndexArray
    cost: FloatArray


class Scratch(NamedTuple):
    """Work space for one server. The links of a panel, or of the server, are cut into runs.

    A run is either one instance with more tasks than the limit, or a sequence of other instances.
    """

    link: IndexArray
    run: IntArray  # (2, runs + 1), with the rows `START` and `TAKE`
    first_run: IntArray  # of each panel in the problem, then of the server, then the end
    panel: IntArray  # its path
    gain: FloatArray
    is_chosen: BoolArray
    is_marked: BoolArray  # (tasks,), all False between problems
    offered: FloatArray  # (tasks,), what each would add through one more panel
    kept: FloatArray  # (tasks,), the weights of those that reach the server
    earlier: FloatArray  # `kept` before the last panel was added


class Pricer:
    def __init__(self, problem: CoverageProblem, cost: FloatArray, work: WorkLimit) -> None:
        network, first_panel = problem.network, problem.first_panel
        self.arrays = ProblemArrays(
            network, first_panel, problem.place, problem.task_instance, cost
        )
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
        cutoff: FloatArray | float,
    ) -> Priced:
        """`price_some` writes the values and bounds of its servers, and their work."""
        raise_if_cancelled()
        threads = min(
            1 + int(self._links[servers].sum()) // tuning.LINKS_PER_THREAD, len(self.scratch)
        )
        cutoffs, found = np.broadcast_to(cutoff, len(servers)), np.empty((len(servers), 3))

        def run(thread: int) -> None:
            some = slice(thread, None, threads)
            part = np.empty_like(found[some], order="C")
            price_some(thread, servers[some].copy(), cutoffs[some].copy(), part)
            found[some] = part

        map_on_threads(run, range(threads))
        self._work.done += tuning.CALL_WORK + float(found[:, 2].sum())
        return Priced(found[:, 0], found[:, 1])

    def price(
        self, servers: IntArray, terms: Terms, cutoff: FloatArray | float = -np.inf
    ) -> Priced:
        """Its bounds ignore that panels share tasks, so they are weak."""

        def price_some(thread: int, some: IntArray, cutoffs: FloatArray, found: FloatArray) -> None:
            _price_all(self.arrays, terms, some, cutoffs, self.scratch[thread], found)

        return self.on_threads(price_some, servers, cutoff)

    def best_panels(self, server: int, terms: Terms) -> Selection:
        """The panels that give the server its greedy value."""
        scratch, found = self.scratch[0], np.empty((1, 3))
        alone = np.array([server]), np.full(1, -np.inf)
        count = _price_all(self.arrays, terms, *alone, scratch, found)
        self._work.done += tuning.CALL_WORK + found[0, 2]
        return tuple(scratch.panel[:count][scratch.is_chosen[:count]].tolist())

    def gains(self, paths: IntArray, weight: FloatArray) -> FloatArray:
        """The weight that each path could carry by itself."""
        gain = np.empty(len(paths))
        work = _sum_gains(self.arrays, paths, weight, self.scratch[0], gain)
        self._work.done += tuning.CALL_WORK + work
        return gain


@helper
def add_runs(
    link: IndexArray, runs: IntArray, run: int, end: int, limit: int, arrays: ProblemArrays
) -> int:
    """Cuts the sorted tasks from the start of `run` to `end` into runs. Returns the next run."""
    at, instance = runs[START, run], arrays.task_instance
    while at + limit < end:
        crowded = instance[link[np.uint64(at)]]
        if crowded != instance[link[np.uint64(at + limit)]]:
            at += 1
            continue
        if at > runs[START, run]:
            runs[TAKE, run] = at - runs[START, run]
            run += 1
        runs[START, run], runs[TAKE, run] = at, limit
        at, next_instance = at + limit, arrays.network.first_task[crowded + 1]
        while at < end and link[np.uint64(at)] < next_instance:
            at += 1
        run += 1
        runs[START, run] = at
    runs[TAKE, run], runs[START, run + 1] = end - runs[START, run], end
    return run + 1


@helper
def _add_path(
    arrays: ProblemArrays, path: int, weight: FloatArray, scratch: Scratch, row: int
) -> float:
    """Writes the runs of its links that have weight, and returns the weight that it can carry."""
    network, link, run = arrays.network, scratch.link, scratch.first_run[row]
    free, tasks = np.uint64(scratch.run[START, run]), network.link_task
    for each in range(np.uint64(network.first_link[path]), np.uint64(network.first_link[path + 1])):
        link[free] = tasks[each]
        free += np.uint64(weight[tasks[each]] > 0)
    limit = min(network.limit[path], network.server_limit[network.server[path]])
    scratch.first_run[row + 1] = add_runs(
        link, scratch.run, run, int(np.int64(free)), limit, arrays
    )
    return _carried_by(scratch, row, weight)


@helper
def _carried_by(scratch: Scratch, row: int, value: FloatArray) -> float:
    """Moves the best tasks of each run to its front (quickselect), and sums their values."""
    total, link, runs = 0.0, scratch.link, scratch.run
    for run in range(scratch.first_run[row], scratch.first_run[row + 1]):
        start, high = runs[START, run], runs[START, run + 1] - 1
        low, shift = start, start + runs[TAKE, run]
        while low < high and shift <= high:
            pivot, left, right = value[link[shift]], low, high
            while left <= right:
                while value[link[np.uint64(left)]] > pivot:
                    left += 1
                while value[link[np.uint64(right)]] < pivot:
                    right -= 1
                if left <= right:
                    link[left], link[right] = link[right], link[left]
                    left, right = left + 1, right - 1
            if right < shift:
                low = left
            if shift < left:
                high = right
        total += sum_over(link, start, shift, value)
    return total


@helper
def sum_over(tasks: IndexArray, first: int, last: int, value: FloatArray) -> float:
    """Four partial sums let the processor do several additions at once."""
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
    arrays: ProblemArrays, paths: IntArray, weight: FloatArray, scratch: Scratch, gain: FloatArray
) -> int:
    first_link, work = arrays.network.first_link, 0
    for row in range(len(paths)):
        gain[row] = _add_path(arrays, paths[row], weight, scratch, int(np.int64(0)))
        work += 2 * (first_link[paths[row] + 1] - first_link[paths[row]])
    return work


@lean_kernel
def _price_all(
    arrays: ProblemArrays,
    terms: Terms,
    servers: IntArray,
    cutoff: FloatArray,
    scratch: Scratch,
    found: FloatArray,
) -> int:
    """Returns the number of panels in the last server's problem, which stays in `scratch`."""
    count = int(np.int64(0))
    for at in range(len(servers)):
        count, work = gather_panels(arrays, terms, servers[at], scratch)
        bound = summed_bound(arrays, terms, servers[at], count, scratch)
        value = bound if bound > cutoff[at] else -np.inf
        if count and bound > cutoff[at]:
            value = choose_greedily(arrays, terms, servers[at], count, scratch)
            work += 4 * scratch.run[START, scratch.first_run[count + 1]]
        found[at, 0], found[at, 1], found[at, 2] = value, bound, work
    return int(count)


@helper
def gather_panels(
    arrays: ProblemArrays, terms: Terms, server: int, scratch: Scratch
) -> tuple[int, int]:
    """Lists the panels that are forced or gain more than they cost. Returns (count, work)."""
    network, weight, count = arrays.network, terms.weight, int(np.int64(0))
    work = network.first_link[server + 1] - network.first_link[server]
    for path in range(arrays.first_panel[server], arrays.first_panel[server + 1]):
        first, last = network.first_link[path], network.first_link[path + 1]
        cost, is_forced = terms.budget_dual * arrays.cost[path], terms.status[path] == FORCED
        work += 2
        if not is_forced:
            if last - first <= cost or terms.status[path] == BANNED:
                continue
            work += last - first
            is_taken = terms.place_taken[arrays.place[path]]
            if is_taken or sum_over(network.link_task, first, last, weight) <= cost:
                continue
        scratch.panel[count] = path
        scratch.gain[count] = _add_path(arrays, path, weight, scratch, count)
        work += 4 * (last - first)
        count += is_forced or scratch.gain[count] > cost
    return int(count), int(work)


@helper
def summed_bound(
    arrays: ProblemArrays, terms: Terms, server: int, count: int, scratch: Scratch
) -> float:
    """The server's own gain, and on each place the best gathered panel's, as if none overlapped.

    It is no more than the server's capacity, as no weight is above 1.
    """
    total = _add_path(arrays, server, terms.weight, scratch, count)
    best = 0.0
    for row in range(count):
        path = scratch.panel[row]
        surplus = scratch.gain[row] - terms.budget_dual * arrays.cost[path]
        best = surplus if terms.status[path] == FORCED else max(best, surplus)
        if row + 1 == count or arrays.place[scratch.panel[row + 1]] != arrays.place[path]:
            total, best = total + best, 0.0
    first_task, slots = arrays.network.first_task, 0
    for instance in range(len(first_task) - 1):
        tasks = first_task[instance + 1] - first_task[instance]
        slots += min(tasks, arrays.network.server_limit[server])
    return float(min(total, slots) - terms.budget_dual * arrays.cost[server])


@helper
def _gather_server(
    arrays: ProblemArrays, weight: FloatArray, server: int, count: int, scratch: Scratch
) -> float:
    """Writes the runs of all tasks that could reach the server, after its panels' runs.

    With no limit it takes all its direct tasks. They are then left out, and their weight returned.
    """
    network, is_marked, link = arrays.network, scratch.is_marked, scratch.link
    run, capacity = scratch.first_run[count], network.server_limit[server]
    first, last = network.first_link[server], network.first_link[server + 1]
    free = start = np.uint64(scratch.run[START, run])
    for each in range(start):
        task = link[free] = link[each]
        free += np.uint64(not is_marked[task])
        is_marked[task], scratch.kept[task] = True, 0.0
    if capacity < UNLIMITED:
        for each in range(np.uint64(first), np.uint64(last)):
            task = link[free] = network.link_task[each]
            free += np.uint64(not is_marked[task])
            is_marked[task], scratch.kept[task] = True, weight[task]
        if _SORTING_STEPS * np.int64(free - start) < len(is_marked):
            _shell_sort(link[start:free])
        else:
            free = start
            for each in range(np.uint64(len(is_marked))):
                link[free] = each
                free += np.uint64(is_marked[each])
    for each in range(start, free):
        is_marked[link[each]] = False
    scratch.first_run[count + 1] = add_runs(
        link, scratch.run, run, int(np.int64(free)), capacity, arrays
    )
    return 0.0 if capacity < UNLIMITED else sum_over(network.link_task, first, last, weight)


@helper
def _shell_sort(values: IndexArray) -> None:
    """Numba's own sort allocates memory, which a lean kernel cannot do."""
    gap = len(values)
    while gap > 1:
        gap = max(gap // 3, 1) | 1
        for last in range(gap, len(values)):
            at, value = last, values[last]
            while at >= gap and values[at - gap] > value:
                values[at] = values[at - gap]
                at -= gap
            values[at] = value


@helper
def choose_greedily(
    arrays: ProblemArrays, terms: Terms, server: int, count: int, scratch: Scratch
) -> float:
    """Lazy greedy adding among the gathered panels. Returns the server's value."""
    link, runs, first_run = scratch.link, scratch.run, scratch.first_run
    weight, kept = terms.weight, scratch.kept
    fixed = _gather_server(arrays, weight, server, count, scratch)
    for row in range(count):
        scratch.is_chosen[row] = False
        if terms.status[scratch.panel[row]] == FORCED:
            scratch.gain[row] = np.inf
    taken, spent = _carried_by(scratch, count, kept), terms.budget_dual * arrays.cost[server]
    rejected = 0
    while rejected < tuning.MAX_REJECTED_PANELS:
        for run in range(first_run[count], first_run[count + 1]):
            displaced = displaced_weight(scratch, run)
            for at in range(np.uint64(runs[START, run]), np.uint64(runs[START, run + 1])):
                scratch.offered[link[at]] = max(weight[link[at]] - kept[link[at]] - displaced, 0.0)
        best, most = _best_addition(arrays, terms, count, scratch)
        if best < 0:
            break
        path = scratch.panel[best]
        cost, before = terms.budget_dual * arrays.cost[path], taken
        scratch.gain[best] = -np.inf
        _swap_kept(scratch, best, weight, np.bool_(True))
        taken = _carried_by(scratch, count, kept)
        if most == np.inf or taken - before > cost:
            scratch.is_chosen[best] = True
            spent += cost
            for row in range(count):
                if arrays.place[scratch.panel[row]] == arrays.place[path]:
                    scratch.gain[row] = -np.inf
        else:
            _swap_kept(scratch, best, weight, np.bool_(False))
            taken, rejected = _carried_by(scratch, count, kept), rejected + 1
    return float(fixed + taken - spent)


@helper
def displaced_weight(scratch: Scratch, run: int) -> float:
    """The weight that the server must give up to take one more task in this run."""
    start, taken = scratch.run[START, run], scratch.run[TAKE, run]
    if start + taken == scratch.run[START, run + 1]:
        return 0.0
    least = 1.0
    for each in range(start, start + taken):
        least = min(least, scratch.kept[scratch.link[each]])
    return least


@helper
def _best_addition(
    arrays: ProblemArrays, terms: Terms, count: int, scratch: Scratch
) -> tuple[int, float]:
    """The panel with the most gain above its cost. Gains only decrease, so few are updated."""
    best, most = -1, 0.0
    for row in range(count):
        cost = terms.budget_dual * arrays.cost[scratch.panel[row]]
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
    """Marks the panel's tasks as reaching the server, or undoes that."""
    runs, kept, earlier = scratch.run, scratch.kept, scratch.earlier
    for run in range(scratch.first_run[panel], scratch.first_run[panel + 1]):
        for each in range(runs[START, run], runs[START, run] + runs[TAKE, run]):
            task = scratch.link[each]
            if is_added:
                earlier[task], kept[task] = kept[task], weight[task]
            else:
                kept[task] = earlier[task]
