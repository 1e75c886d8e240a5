"""Raises a plan to a target by large neighbourhood search, whatever that costs.

Branch and price is weak when nearly every place is needed, because its relaxation lets different
servers use the same place. A general solver does well there. So HiGHS chooses anew on a window of
neighbouring places, while the rest of the plan stays fixed. A small problem is a single window,
and then HiGHS also gives a bound.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import breadth_first_order

from optimizer.arrays import BoolArray, IntArray, items_of
from optimizer.location.joint import tuning
from optimizer.location.milp import IntegerProgram
from optimizer.location.problem import NO_MOUNT, CoverageProblem, Question, Selection
from optimizer.location.solution import Solution
from optimizer.stopping import Deadline


class _Window(NamedTuple):
    paths: IntArray  # ascending: those that are chosen anew, and the open ones around them
    is_fixed: BoolArray  # for each of `paths`
    tasks: BoolArray


def raised_to_target(
    problem: CoverageProblem, start: Selection, target: int, deadline: Deadline
) -> tuple[Selection, int]:
    """A plan that assigns at least as many tasks as `start`, and a bound on the tasks of all."""
    links, bound = len(problem.network.link_task), problem.reachable
    if links <= tuning.WINDOW_LINKS:
        if (found := _solved(problem, (), target, deadline)) is None:
            return start, bound
        if found.upper_bound is not None and found.upper_bound < target:
            bound = found.upper_bound
        return max(start, found.selection, key=problem.assigned), bound
    if links * tuning.MIN_WINDOW_PLACES > tuning.WINDOW_LINKS * problem.place_count:
        return start, bound  # Even the smallest window would be too large.
    return _by_windows(problem, start, target, deadline), bound


def _solved(
    problem: CoverageProblem, fixed: Selection, enough: int, deadline: Deadline
) -> Solution | None:
    """The most tasks, up to `enough`. Its bound holds only if it is below `enough`."""
    program = IntegerProgram(problem, Question((problem.path_count, problem.path_count), gap=0))
    program.add(program.total(program.y[list(fixed)]), least=len(fixed))
    program.limit_tasks(enough)
    with suppress(TimeoutError):
        return program.solve(deadline, tuning.WINDOW_NODES)
    return None


def _by_windows(
    problem: CoverageProblem, best: Selection, target: int, deadline: Deadline
) -> Selection:
    """Each window is centred on the place that reaches the most tasks that may be unserved."""
    graph, places = _place_graph(problem), problem.place_count
    is_tried = np.zeros(places, dtype=bool)
    for _ in range(tuning.MAX_WINDOWS):
        if (assigned := problem.assigned(best)) >= target or deadline.has_passed():
            break
        unserved = graph[:places, places:] @ (1 - problem.flow(best).task_multiplier)
        unserved[is_tried] = 0
        if not unserved.any():
            break
        order = breadth_first_order(graph, int(unserved.argmax()), return_predecessors=False)
        near, window = _largest_window(problem, best, order[order < places])
        is_tried[near[: 1 + len(near) // 4]] = True
        if window is None:
            continue
        part = problem.subset(window.paths, window.tasks)
        fixed = tuple(np.flatnonzero(window.is_fixed).tolist())
        if (found := _solved(part, fixed, part.task_count, deadline)) is None:
            continue
        outside = np.setdiff1d(best, window.paths).astype(np.int64)
        trial = (*outside.tolist(), *window.paths[list(found.selection)].tolist())
        if problem.assigned(trial) > assigned:  # The window ignores the tasks outside it.
            best, is_tried[near[1 + len(near) // 4 :]] = trial, False
    return best


def _place_graph(problem: CoverageProblem) -> csr_array:
    """Its nodes are the places and then the tasks. An edge joins each place to its tasks."""
    network, places = problem.network, problem.place_count
    place = np.repeat(problem.place, np.diff(network.first_link))
    task, size = places + network.link_task.astype(np.int64), places + problem.task_count
    edges = coo_array((np.ones(len(task)), (place, task)), (size, size))
    return csr_array((edges + edges.T) > 0, dtype=float)


def _largest_window(
    problem: CoverageProblem, plan: Selection, near: IntArray
) -> tuple[IntArray, _Window | None]:
    """The first places of `near` whose window has few enough links, and that window."""
    network = problem.network
    own_links = np.bincount(problem.place, np.diff(network.first_link))[near]
    near = near[: max(int((np.cumsum(own_links) <= tuning.WINDOW_LINKS).sum()), 1)]
    while True:
        window = _window(problem, plan, near)
        tasks = network.link_task[items_of(network.first_link, window.paths)[1]]
        if window.tasks[tasks].sum() <= tuning.WINDOW_LINKS:
            return near, window
        if len(near) <= tuning.MIN_WINDOW_PLACES:
            return near, None
        near = near[: 3 * len(near) // 4]


def _window(problem: CoverageProblem, plan: Selection, places: IntArray) -> _Window:
    network, server = problem.network, problem.network.server
    is_open = np.isin(np.arange(problem.path_count), [*problem.existing, *plan])
    is_inside = np.isin(problem.place, places) & (problem.mount != NO_MOUNT)
    is_free = (is_inside & (is_inside | is_open)[server]) | (is_open & is_inside[server])

    def tasks_of(is_chosen: BoolArray) -> BoolArray:
        links = items_of(network.first_link, np.flatnonzero(is_chosen))[1]
        return np.bincount(network.link_task[links], minlength=problem.task_count) > 0

    def open_paths_near(tasks: BoolArray) -> BoolArray:
        """All open paths of the servers that reach one of the tasks, or feed a free panel."""
        opened = np.flatnonzero(is_open)
        owner, links = items_of(network.first_link, opened)
        reaching = opened[owner[tasks[network.link_task[links]]]]
        return is_open & np.isin(server, np.union1d(server[reaching], server[is_free]))

    # Neighbouring servers bring their own tasks, as those compete for their capacity.
    tasks = tasks_of(is_free | open_paths_near(tasks_of(is_free)))
    paths = np.flatnonzero(is_free | open_paths_near(tasks) | (problem.mount == NO_MOUNT))
    return _Window(paths, ~is_free[paths], tasks)
