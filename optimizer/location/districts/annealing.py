"""Simulated annealing of one window of a plan, while the rest of the plan stays as it is.

With a price for each path, the objective is the worth of the assigned tasks less the prices. A move
then concerns only one neighbourhood. It closes a server, and opens one of a few servers nearby with
greedy panels, or none. Each choice has a probability proportional to exp(value / temperature).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from optimizer.arrays import BoolArray, FloatArray, IndexArray, IntArray
from optimizer.compiled import helper, lean_kernel
from optimizer.location.districts import tuning
from optimizer.location.districts.layout import (
    NOTHING,
    Layout,
    State,
    Values,
    close_path,
    gain_of,
    open_path,
    unlimited_gain,
)
from optimizer.location.joint.greedy_pricing import ProblemArrays
from optimizer.location.problem import NO_MOUNT, CoverageProblem, Selection
from optimizer.solvers.max_flow import UNLIMITED

_DRAWS = 1 << 14  # random numbers in a table, which the kernel reads in a cycle


class Core(NamedTuple):
    """The part of a city's problem that good plans use. All windows share it."""

    problem: CoverageProblem
    cost: FloatArray  # (paths,), in the goal's units
    neighbours: IntArray  # (servers, some), the nearest servers
    kind: IndexArray | None = None  # (tasks,), for the windows' `values`


class Prices(NamedTuple):
    """In the unit of the tasks' values."""

    per_cost: float
    per_server: float = 0.0  # if the number of servers is limited
    temperature: float = 0.0


class Window(NamedTuple):
    servers: IntArray  # These and their panels may change.
    selection: Selection  # the whole plan
    prices: Prices
    seed: tuple[int, ...]
    values: Values | None  # for each kind of task


class _Chain(NamedTuple):
    servers: IntArray
    is_movable: BoolArray  # (servers of the core,)
    is_new: BoolArray  # (paths,)
    neighbours: IntArray
    uniform: FloatArray
    noise: FloatArray  # Gumbel's. The highest of value + noise has the wanted distribution.
    panels: IntArray  # (2, most + 1): a trial's and the best one's, each after their number
    surplus: FloatArray  # by panel of one server
    marked: IndexArray  # the tasks that a trial has taken
    marked_worth: NDArray[np.uint16]
    load: NDArray[np.int32]  # (instances,), of the trial's server before the trial


def anneal(core: Core, window: Window) -> Selection:
    """The new paths of the window's servers afterwards. It depends only on its arguments."""
    problem, random = core.problem, np.random.default_rng(window.seed)
    if values := window.values:
        values = Values._make(own[core.kind] if len(own) else own for own in values)
    layout = Layout(problem, core.cost, window.selection, values)
    is_movable = np.zeros(problem.server_count, bool)
    is_movable[window.servers] = True
    most = int(np.diff(problem.first_panel).max(initial=0))
    chain = _Chain(
        window.servers,
        is_movable,
        problem.mount != NO_MOUNT,
        core.neighbours,
        random.random(_DRAWS),
        window.prices.temperature * random.gumbel(size=_DRAWS).round(6),
        np.zeros((2, most + 1), np.int64),
        np.empty(most),
        np.empty(problem.task_count, np.uint32),
        np.empty(problem.task_count, np.uint16),
        np.zeros(layout.state.path_load.shape[1], np.int32),
    )
    _sweep(layout.arrays, layout.state, chain, window.prices, tuning.SWEEPS)
    paths = layout.new_paths
    return tuple(paths[is_movable[problem.network.server[paths]]].tolist())


@lean_kernel
def _sweep(arrays: ProblemArrays, state: State, chain: _Chain, prices: Prices, sweeps: int) -> None:
    """Each sweep moves every open server, and tries to add one in a few other places."""
    draw, near = 0, chain.neighbours.shape[1]
    for _ in range(sweeps):
        for centre in chain.servers:
            draw = (draw + 1) % _DRAWS
            is_open = state.path_on[arrays.place[centre]] == centre
            if not is_open and chain.uniform[draw] > tuning.ADDING_SHARE:
                continue
            if is_open:
                _close_new(arrays, state, chain, centre)
            best, highest = NOTHING, chain.noise[draw] if chain.is_new[centre] else -np.inf
            for trial in range(tuning.TRIALS if chain.is_new[centre] else 1):
                draw = (draw + 1) % _DRAWS
                rank = int(near * chain.uniform[draw] ** 2)  # The nearest are tried most often.
                server = chain.neighbours[centre, rank] if trial else centre
                is_taken = state.path_on[arrays.place[server]] != NOTHING
                if trial and (server == centre or not chain.is_movable[server]):
                    continue
                if is_taken and (trial or chain.is_new[server]):
                    continue
                value = _value(arrays, state, chain, prices, server) + chain.noise[draw]
                if value > highest:
                    best, highest = server, value
                    for at in range(chain.panels[0, 0] + 1):
                        chain.panels[1, at] = chain.panels[0, at]
            if best != NOTHING:
                if chain.is_new[best]:
                    open_path(arrays, state, best)
                for at in range(1, chain.panels[1, 0] + 1):
                    open_path(arrays, state, chain.panels[1, at])


@helper
def _close_new(arrays: ProblemArrays, state: State, chain: _Chain, server: int) -> None:
    place = state.next_panel[arrays.place[server]]
    while place != NOTHING:
        panel, place = state.path_on[place], state.next_panel[place]
        if chain.is_new[panel]:
            close_path(arrays, state, panel)
    if chain.is_new[server]:
        close_path(arrays, state, server)


@helper
def _value(
    arrays: ProblemArrays, state: State, chain: _Chain, prices: Prices, server: int
) -> float:
    """What the server adds with greedy panels, less their prices. It lists those panels."""
    first, surplus = arrays.first_panel[server], chain.surplus
    count = arrays.first_panel[server + 1] - first
    load = state.server_load[arrays.place[server]]
    limited = len(load) if arrays.network.server_limit[server] < UNLIMITED else 0
    for instance in range(limited):
        chain.load[instance] = load[instance]
    value, marked, chosen = 0.0, int(np.int64(0)), 0
    if chain.is_new[server]:
        value -= prices.per_server + prices.per_cost * arrays.cost[server]
        if limited:
            marked = _mark(arrays, state, chain, server, marked)
        else:  # No panel has a link to a task that its server reaches.
            value += unlimited_gain(arrays, state, server)
    for row in range(count):
        surplus[row] = 0.0
        if state.path_on[arrays.place[first + row]] == NOTHING:
            surplus[row] = unlimited_gain(arrays, state, first + row)
            surplus[row] -= prices.per_cost * arrays.cost[first + row]
    while True:
        best, highest = NOTHING, 0.0
        for row in range(count):
            if surplus[row] > highest:  # Gains only decrease, so the others cannot win.
                surplus[row] = gain_of(arrays, state, first + row)
                surplus[row] -= prices.per_cost * arrays.cost[first + row]
                if surplus[row] > highest:
                    best, highest = first + row, surplus[row]
        if best == NOTHING:
            break
        chosen += 1
        chain.panels[0, chosen] = best
        marked = _mark(arrays, state, chain, best, marked)
        value -= prices.per_cost * arrays.cost[best]
        for row in range(count):
            if arrays.place[first + row] == arrays.place[best]:
                surplus[row] = 0.0
    chain.panels[0, 0], gain = chosen, 0
    for at in range(marked):
        state.worth[chain.marked[at]] = chain.marked_worth[at]
        gain += chain.marked_worth[at]
    for instance in range(limited):
        load[instance] = chain.load[instance]
    return float(value + gain)


@helper
def _mark(arrays: ProblemArrays, state: State, chain: _Chain, path: int, marked: int) -> int:
    """Marks the tasks that the path would take as served. Returns the number of all marks."""
    network, server = arrays.network, arrays.network.server[path]
    load, capacity = state.server_load[arrays.place[server]], network.server_limit[server]
    current, room = NOTHING, 0
    for link in range(np.uint64(network.first_link[path]), np.uint64(network.first_link[path + 1])):
        task = network.link_task[link]
        if state.worth[task]:
            if arrays.task_instance[task] != current:
                current = arrays.task_instance[task]
                room = min(network.limit[path], capacity - load[current])
            if room > 0:
                chain.marked[marked], chain.marked_worth[marked] = task, state.worth[task]
                state.worth[task] = 0
                load[current] += capacity < UNLIMITED
                marked, room = marked + 1, room - 1
    return marked


def varied_panels(
    problem: CoverageProblem, cost: FloatArray, servers: IntArray, weight: FloatArray
) -> IntArray:
    """The best few panels of each server. Many are nearly equal, so chosen tasks count less."""
    arrays = ProblemArrays(
        problem.network, problem.first_panel, problem.place, problem.task_instance, cost
    )
    panels = np.full((len(servers), tuning.CORE_PANELS), NOTHING)
    gain = np.empty(int(np.diff(problem.first_panel).max(initial=0)))
    _choose_varied(arrays, servers, weight, weight.copy(), gain, panels)
    return np.asarray(panels[panels != NOTHING])


@lean_kernel
def _choose_varied(
    arrays: ProblemArrays,
    servers: IntArray,
    weight: FloatArray,
    left: FloatArray,
    gain: FloatArray,
    panels: IntArray,
) -> None:
    first_link, link_task = arrays.network.first_link, arrays.network.link_task
    for at in range(len(servers)):
        first, last = arrays.first_panel[servers[at]], arrays.first_panel[servers[at] + 1]
        gain[: last - first] = np.inf
        for rank in range(panels.shape[1]):
            best, highest = NOTHING, 0.0
            for path in range(first, last):
                if gain[path - first] > highest:
                    total = 0.0
                    for link in range(np.uint64(first_link[path]), np.uint64(first_link[path + 1])):
                        total += left[link_task[link]]
                    gain[path - first] = total / (arrays.cost[path] + 1e-6)
                    if gain[path - first] > highest:
                        best, highest = path, gain[path - first]
            if best == NOTHING:
                break
            panels[at, rank], gain[best - first] = best, 0.0
            for link in range(first_link[best], first_link[best + 1]):
                left[link_task[link]] *= tuning.REPEAT_WEIGHT
        for path in panels[at]:
            if path != NOTHING:
                for link in range(first_link[path], first_link[path + 1]):
                    left[link_task[link]] = weight[link_task[link]]
