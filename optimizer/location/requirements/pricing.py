"""The most that one server can earn with its panels, when each task that they reach has a weight.

Beams and capacities are ignored. With 0 ≤ θ ≤ 1 for each task, no set of panels earns more than

    Σ w · (1 − θ)  +  on each place, the best panel's  Σ w · θ − cost,  if that is positive,

because a task that is reached at least once earns w ≤ w · (1 − θ) + w · θ · (times reached).
Primal-dual steps (Chambolle and Pock, 2011) look for the θ with the lowest bound.
"""

from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, IndexArray, IntArray
from optimizer.compiled import helper, lean_kernel, map_on_threads, thread_count
from optimizer.location.problem import CoverageProblem, Selection
from optimizer.solvers.max_flow import FlowNetwork

_LINKS_PER_THREAD = 500_000  # Fewer are done before a thread has started.
_STEPS_PER_BOUND = 4
_Y_STEP, _THETA_STEP, _FIRST_THETA = 1.0, 0.7, 0.2
_CLOSE_ENOUGH = 0.002  # as a share of the weight that the server earns
_WEIGHT, _THETA, _LOAD, _LAST_LOAD, _USERS = range(5)
_COST, _STEP, _GAIN, _Y = range(4)


class Priced(NamedTuple):
    """For each server, after the costs of the server and its panels."""

    value: FloatArray  # of the panels that greedy choice takes
    bound: FloatArray  # on any panels
    links_visited: float


class _Candidates(NamedTuple):
    network: FlowNetwork
    first_panel: IntArray
    place: IntArray
    cost: FloatArray


class _Scratch(NamedTuple):
    """One server's problem. It has the panels that earn their cost alone, and their tasks."""

    number: IndexArray  # (tasks,), 1 + its number here; 0 between calls
    task: IndexArray
    by_task: FloatArray
    panel: IntArray
    by_panel: FloatArray
    first_link: IntArray
    link: IndexArray


class ServerPricer:
    def __init__(self, problem: CoverageProblem) -> None:
        network, first_panel, tasks = problem.network, problem.first_panel, problem.task_count
        self._candidates = _Candidates(network, first_panel, problem.place, problem.cost)
        self._links = np.diff(network.first_link[first_panel])
        panels = int(np.diff(first_panel).max(initial=0))
        self._scratch = [
            _Scratch(
                np.zeros(tasks, np.uint32),
                np.empty(tasks, np.uint32),
                np.empty((5, tasks)),
                np.empty(panels, np.int64),
                np.empty((4, panels)),
                np.zeros(panels + 1, np.int64),
                np.empty(self._links.max(initial=0), np.uint32),
            )
            for _ in range(thread_count())
        ]

    def price(
        self, servers: IntArray, weight: FloatArray, floor: float = np.inf, steps: int = 0
    ) -> Priced:
        """Weights are in units of cost. Bounds above `floor` are lowered for at most `steps`."""
        links, found = int(self._links[servers].sum()), np.empty((len(servers), 3))
        threads = min(1 + links // _LINKS_PER_THREAD, len(self._scratch))

        def run(thread: int) -> None:
            some = servers[thread::threads].copy()
            part = np.empty((len(some), 3))
            _price(self._candidates, some, weight, float(floor), steps, self._scratch[thread], part)
            found[thread::threads] = part

        map_on_threads(run, range(threads))
        return Priced(found[:, 0], found[:, 1], float(found[:, 2].sum()))

    def panels_of(self, server: int, weight: FloatArray) -> Selection:
        """Those of the server's value. Panels that exist are among them if they add something."""
        scratch, found = self._scratch[0], np.empty((1, 3))
        count = _price(self._candidates, np.array([server]), weight, np.inf, 0, scratch, found)
        return tuple(scratch.panel[:count][scratch.by_panel[_Y, :count] > 0].tolist())


@lean_kernel
def _price(
    candidates: _Candidates,
    servers: IntArray,
    weight: FloatArray,
    floor: float,
    steps: int,
    scratch: _Scratch,
    found: FloatArray,
) -> int:
    """Writes each server's value, bound and work. Returns the last server's number of panels."""
    network, panels = candidates.network, 0
    for at in range(len(servers)):
        server = servers[at]
        first, last = network.first_link[server], network.first_link[server + 1]
        direct = _weight_of(network.link_task, first, last, weight)
        panels, tasks = _gather(candidates, server, weight, scratch)
        fixed, links = direct - candidates.cost[server], scratch.first_link[panels]
        bound = fixed + _bound(candidates, scratch, panels, tasks)
        value = fixed + _choose_greedily(candidates, scratch, panels)
        enough = max(floor, value + _CLOSE_ENOUGH * (value + candidates.cost[server]))
        done = 0
        while done < steps and bound > enough:
            _step(candidates, scratch, panels, tasks, done == 0)
            done += 1
            if done % _STEPS_PER_BOUND == 0:
                bound = min(bound, fixed + _bound(candidates, scratch, panels, tasks))
        first_panel = candidates.first_panel
        read = network.first_link[first_panel[server + 1]] - network.first_link[first_panel[server]]
        found[at, 0], found[at, 1] = value, max(bound, value)
        found[at, 2] = last - first + read + links * (6 + 2 * done) + 4 * tasks * done
    return panels


@helper
def _weight_of(link: IndexArray, first: int, last: int, weight: FloatArray) -> float:
    total = 0.0
    for each in range(np.uint64(first), np.uint64(last)):
        total += weight[link[each]]
    return total


@helper
def _gather(
    candidates: _Candidates, server: int, weight: FloatArray, scratch: _Scratch
) -> tuple[int, int]:
    network, by_task, number = candidates.network, scratch.by_task, scratch.number
    panels = tasks = links = 0
    for path in range(candidates.first_panel[server], candidates.first_panel[server + 1]):
        first, last = network.first_link[path], network.first_link[path + 1]
        alone = _weight_of(network.link_task, first, last, weight)
        if alone <= candidates.cost[path]:
            continue
        for each in range(first, last):
            task = network.link_task[each]
            if weight[task] > 0:
                if not number[task]:
                    scratch.task[tasks], by_task[_WEIGHT, tasks] = task, weight[task]
                    by_task[_THETA, tasks] = 1.0
                    tasks += 1
                    number[task] = tasks
                scratch.link[links] = number[task] - 1
                links += 1
        scratch.panel[panels], scratch.first_link[panels + 1] = path, links
        scratch.by_panel[_COST, panels] = candidates.cost[path]
        scratch.by_panel[_STEP, panels], scratch.by_panel[_GAIN, panels] = _Y_STEP / alone, alone
        scratch.by_panel[_Y, panels] = 0.0
        panels += 1
    for own in range(tasks):
        number[scratch.task[own]] = 0
    return panels, tasks


@helper
def _reduced_gain(scratch: _Scratch, panel: int) -> float:
    total, weight, theta = 0.0, scratch.by_task[_WEIGHT], scratch.by_task[_THETA]
    first, last = np.uint64(scratch.first_link[panel]), np.uint64(scratch.first_link[panel + 1])
    for each in range(first, last):
        total += weight[scratch.link[each]] * theta[scratch.link[each]]
    return float(total - scratch.by_panel[_COST, panel])


@helper
def _choose_greedily(candidates: _Candidates, scratch: _Scratch, panels: int) -> float:
    """Gains only fall, so an old one is a bound. Leaves θ = 0 on the tasks that are reached."""
    gain, total = scratch.by_panel[_GAIN], 0.0
    for panel in range(panels):
        gain[panel] -= scratch.by_panel[_COST, panel]
    while panels:
        best = 0
        for panel in range(panels):
            best = panel if gain[panel] > gain[best] else best
        if gain[best] <= 0:
            break
        fresh = _reduced_gain(scratch, best)
        if fresh < gain[best] * (1 - 1e-9):
            gain[best] = fresh
            continue
        total += fresh
        scratch.by_panel[_Y, best] = 1.0
        for each in range(scratch.first_link[best], scratch.first_link[best + 1]):
            scratch.by_task[_THETA, scratch.link[each]] = 0.0
        for panel in range(panels):
            if candidates.place[scratch.panel[panel]] == candidates.place[scratch.panel[best]]:
                gain[panel] = 0.0
    return total


@helper
def _step(
    candidates: _Candidates, scratch: _Scratch, panels: int, tasks: int, is_first: bool
) -> None:
    """A task's step shrinks with the number of panels that now have a part of it."""
    by_task, y = scratch.by_task, scratch.by_panel[_Y]
    load, last_load = by_task[_LOAD], by_task[_LAST_LOAD]
    theta, users = by_task[_THETA], by_task[_USERS]
    for task in range(np.uint64(tasks)):
        last_load[task] = 1 - theta[task] if is_first else load[task]
        theta[task] = max(theta[task], _FIRST_THETA) if is_first else theta[task]
        load[task] = users[task] = 0.0
    first, place, step = 0, candidates.place, scratch.by_panel[_STEP]
    for panel in range(panels):
        y[panel] += step[panel] * _reduced_gain(scratch, panel)
        if panel + 1 == panels or place[scratch.panel[panel + 1]] != place[scratch.panel[panel]]:
            _share_place(y, step, first, panel + 1)
            first = panel + 1
    for panel in range(panels):
        if y[panel] > 0:
            for each in range(scratch.first_link[panel], scratch.first_link[panel + 1]):
                load[scratch.link[each]] += y[panel]
                users[scratch.link[each]] += 1
    for task in range(np.uint64(tasks)):
        excess = 2 * load[task] - last_load[task] - 1
        theta[task] = min(max(theta[task] - _THETA_STEP * excess / max(users[task], 1.0), 0.0), 1.0)


@helper
def _share_place(y: FloatArray, step: FloatArray, first: int, last: int) -> None:
    """Moves the y of one place's panels to the nearest values from 0 with a sum of at most 1."""
    for _ in range(last - first):
        excess, steps = -1.0, 0.0
        for panel in range(first, last):
            if y[panel] > 0:
                excess, steps = excess + y[panel], steps + step[panel]
        for panel in range(first, last):
            y[panel] = max(y[panel] - (excess / steps * step[panel] if excess > 0 else 0.0), 0.0)
        if excess < 1e-9:
            break


@helper
def _bound(candidates: _Candidates, scratch: _Scratch, panels: int, tasks: int) -> float:
    total, best, place = 0.0, 0.0, candidates.place
    for task in range(tasks):
        total += scratch.by_task[_WEIGHT, task] * (1 - scratch.by_task[_THETA, task])
    for panel in range(panels):
        best = max(best, _reduced_gain(scratch, panel))
        if panel + 1 == panels or place[scratch.panel[panel + 1]] != place[scratch.panel[panel]]:
            total, best = total + best, 0.0
    return total
