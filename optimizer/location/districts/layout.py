"""A plan with a feasible assignment, which is changed in time proportional to the changed links.

A task goes to the first open path that has room, and moves only when that path is closed. So the
assignment is a maximum flow unless beams or capacities bind, and then it may be smaller. It guides
the search. Every plan that is reported is scored by an exact flow.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from optimizer.arrays import FloatArray, IntArray
from optimizer.compiled import helper, lean_kernel
from optimizer.location.joint.greedy_pricing import ProblemArrays
from optimizer.location.problem import CoverageProblem, Selection
from optimizer.solvers.max_flow import UNLIMITED

NOTHING = -1
_ALTERNATIVES = 8  # A task remembers so many of the open paths that reach it.
GREEDY_LEVEL = 0.98  # A greedy step takes any path with this share of the best gain per cost.
FREE_COST = 1e-6  # With this cost, free paths rank by their gain.


class Values(NamedTuple):
    """What each task is worth, in whole units. By default it is 1, and a backup is worth 0."""

    served: NDArray[np.uint16]
    backup: NDArray[np.uint16]  # more, if a second server reaches it; empty if it is 0 for all


class State(NamedTuple):
    """An open path is stored under its place, as a place has at most one."""

    path_on: IntArray  # (places,)
    next_panel: IntArray  # (places,), a list of places that starts at each server's place
    path_load: NDArray[np.int32]  # (places, instances); only the rows in use take memory
    server_load: NDArray[np.int32]  # likewise
    owner: NDArray[np.int32]  # (tasks,), the path that serves it
    values: Values
    worth: NDArray[np.uint16]  # (tasks,), what a path of one more server would gain
    alternatives: NDArray[np.int32]  # (tasks, 1 + `_ALTERNATIVES`): their number, then the paths
    assigned: IntArray  # (1,)


class Layout:
    def __init__(
        self,
        problem: CoverageProblem,
        cost: FloatArray,
        selection: Selection,
        values: Values | None = None,
    ) -> None:
        self.problem, tasks, places = problem, problem.task_count, problem.place_count
        network = problem.network
        self.arrays = ProblemArrays(
            network, problem.first_panel, problem.place, problem.task_instance, cost
        )
        loads = places, len(network.first_task) - 1
        values = values or Values(np.ones(tasks, np.uint16), np.empty(0, np.uint16))
        self.state = State(
            np.full(places, NOTHING),
            np.full(places, NOTHING),
            np.zeros(loads, np.int32),
            np.zeros(loads, np.int32),
            np.full(tasks, NOTHING, np.int32),
            values,
            values.served.copy(),
            np.zeros((tasks, 1 + _ALTERNATIVES), np.int32),
            np.array([problem.settled]),
        )
        paths = np.array(sorted((*problem.existing, *selection)), dtype=np.int64)
        _open_all(self.arrays, self.state, paths)

    @property
    def assigned(self) -> int:
        return int(self.state.assigned[0])

    @property
    def new_paths(self) -> IntArray:
        paths = self.state.path_on[self.state.path_on != NOTHING]
        return np.setdiff1d(paths, np.array(self.problem.existing, dtype=np.int64))

    @property
    def selection(self) -> Selection:
        return tuple(self.new_paths.tolist())

    def close(self, path: int) -> None:
        """A server is closed with its panels."""
        _close_with_panels(self.arrays, self.state, path)

    def losses(self, paths: IntArray) -> tuple[FloatArray, FloatArray]:
        """About how many tasks are lost by closing each of these alone, and the cost saved."""
        found = np.zeros((2, len(paths)))
        _sum_losses(self.arrays, self.state, paths, found)
        return found[0], found[1]

    def fill(self, enough: float, money: float, servers: int) -> None:
        """Adds paths by gain per cost, until `enough` tasks are assigned or nothing more fits.

        It needs the default values.
        """
        gain = np.full(self.problem.path_count, np.iinfo(np.int32).max, np.int32)
        limits = float(enough), float(money), servers
        _fill(self.arrays, self.state, *limits, gain)


@helper
def _has_room(arrays: ProblemArrays, state: State, path: int, task: int) -> bool:
    network, instance = arrays.network, arrays.task_instance[task]
    server = network.server[path]
    if state.path_load[arrays.place[path], instance] >= network.limit[path]:
        return False
    return bool(state.server_load[arrays.place[server], instance] < network.server_limit[server])


@helper
def open_path(arrays: ProblemArrays, state: State, path: int) -> None:
    """It first takes the tasks that no other path reaches."""
    network, place, alternatives = arrays.network, arrays.place[path], state.alternatives
    server = network.server[path]
    home, limit, capacity = arrays.place[server], network.limit[path], network.server_limit[server]
    state.path_on[place] = path
    if path != server:
        state.next_panel[place], state.next_panel[home] = state.next_panel[home], place
    path_load, server_load = state.path_load[place], state.server_load[home]
    taken = waiting = 0
    for turn in range(2):
        for link in range(network.first_link[path], network.first_link[path + 1]):
            task = network.link_task[np.uint64(link)]
            others = alternatives[task, 0]
            if not turn and others < _ALTERNATIVES:
                alternatives[task, 0], alternatives[task, others + 1] = others + 1, path
            if state.owner[task] != NOTHING:
                continue
            instance = arrays.task_instance[task]
            if not turn and others:
                waiting += 1
            elif path_load[instance] < limit and server_load[instance] < capacity:
                state.owner[task], state.worth[task] = path, 0
                path_load[instance] += 1
                server_load[instance] += 1
                taken += 1
        if not waiting:
            break
    state.assigned[0] += taken
    _note_backups(arrays, state, path)


@helper
def close_path(arrays: ProblemArrays, state: State, path: int) -> None:
    """Its tasks move to other paths that have room."""
    network, place, alternatives = arrays.network, arrays.place[path], state.alternatives
    before = home = arrays.place[network.server[path]]
    if place != home:
        while state.next_panel[before] != place:
            before = state.next_panel[before]
        state.next_panel[before], state.next_panel[place] = state.next_panel[place], NOTHING
    state.path_on[place], lost = NOTHING, 0
    for link in range(network.first_link[path], network.first_link[path + 1]):
        task = network.link_task[np.uint64(link)]
        count = alternatives[task, 0]
        for at in range(1, count + 1):
            if alternatives[task, at] == path:
                alternatives[task, at] = alternatives[task, count]
                alternatives[task, 0] = count - 1
                break
        if state.owner[task] != path:
            continue
        instance = arrays.task_instance[task]
        state.path_load[place, instance] -= 1
        state.server_load[home, instance] -= 1
        state.owner[task] = NOTHING
        for at in range(1, alternatives[task, 0] + 1):
            other = int(np.int64(alternatives[task, at]))
            if _has_room(arrays, state, other, task):
                state.owner[task] = other
                state.path_load[arrays.place[other], instance] += 1
                state.server_load[arrays.place[network.server[other]], instance] += 1
                break
        if state.owner[task] == NOTHING:
            state.worth[task] = state.values.served[task]
            lost += 1
    state.assigned[0] -= lost
    _note_backups(arrays, state, path)


@helper
def _note_backups(arrays: ProblemArrays, state: State, path: int) -> None:
    """A served task of the path is worth its backup if only one open server reaches it."""
    network, alternatives, backup = arrays.network, state.alternatives, state.values.backup
    for link in range(network.first_link[path], network.first_link[path + 1] if len(backup) else 0):
        task = network.link_task[link]
        if backup[task] and state.owner[task] != NOTHING:
            server, is_alone = network.server[state.owner[task]], True
            for at in range(1, alternatives[task, 0] + 1):
                is_alone &= network.server[alternatives[task, at]] == server
            state.worth[task] = backup[task] if is_alone else 0


@helper
def unlimited_gain(arrays: ProblemArrays, state: State, path: int) -> int:
    """As `gain_of`, without beams and capacities."""
    network, count = arrays.network, 0
    for link in range(np.uint64(network.first_link[path]), np.uint64(network.first_link[path + 1])):
        count += state.worth[network.link_task[link]]
    return count


@helper
def gain_of(arrays: ProblemArrays, state: State, path: int) -> int:
    """The worth of the tasks that opening the path would add."""
    network, count = arrays.network, unlimited_gain(arrays, state, path)
    server = network.server[path]
    limit, capacity = network.limit[path], network.server_limit[server]
    if count <= limit and capacity >= UNLIMITED:
        return count
    load, current, room, count = state.server_load[arrays.place[server]], NOTHING, 0, 0
    for link in range(np.uint64(network.first_link[path]), np.uint64(network.first_link[path + 1])):
        task = network.link_task[link]
        if state.worth[task]:
            if arrays.task_instance[task] != current:
                current = arrays.task_instance[task]
                room = min(limit, capacity - load[current])
            count += state.worth[task] if room > 0 else 0
            room -= 1
    return count


@lean_kernel
def _open_all(arrays: ProblemArrays, state: State, paths: IntArray) -> None:
    for path in paths:
        open_path(arrays, state, path)


@lean_kernel
def _close_with_panels(arrays: ProblemArrays, state: State, path: int) -> None:
    place = arrays.place[path]
    while arrays.network.server[path] == path and state.next_panel[place] != NOTHING:
        close_path(arrays, state, state.path_on[state.next_panel[place]])
    close_path(arrays, state, path)


@lean_kernel
def _sum_losses(arrays: ProblemArrays, state: State, paths: IntArray, found: FloatArray) -> None:
    network, alternatives = arrays.network, state.alternatives
    for row in range(len(paths)):
        closed = paths[row]
        place = arrays.place[closed]
        while place != NOTHING:
            path = state.path_on[place]
            found[1, row] += arrays.cost[path]
            for link in range(network.first_link[path], network.first_link[path + 1]):
                task = network.link_task[link]
                is_lost = state.owner[task] == path
                for at in range(1, alternatives[task, 0] + 1):
                    other = int(np.int64(alternatives[task, at]))
                    if is_lost and other != closed and network.server[other] != closed:
                        is_lost = not _has_room(arrays, state, other, task)
                found[0, row] += is_lost
            place = state.next_panel[place] if network.server[closed] == closed else NOTHING


@lean_kernel
def _fill(
    arrays: ProblemArrays,
    state: State,
    enough: float,
    money: float,
    servers: int,
    gain: NDArray[np.int32],
) -> None:
    """Lazy greedy adding with a falling threshold. An old gain is taken as an upper bound."""
    first_panel, level = arrays.first_panel, math.inf
    while level > 0:
        highest = 0.0
        for server in range(len(first_panel) - 1):
            first, last = server, server + 1
            if state.path_on[arrays.place[server]] == server:
                first, last = first_panel[server], first_panel[server + 1]
            elif servers <= 0:
                continue
            for path in range(first, last):
                missing, cost = enough - state.assigned[0], arrays.cost[path]
                if missing <= 0:
                    return
                if cost > money or state.path_on[arrays.place[path]] != NOTHING:
                    continue
                needed = level * (cost + FREE_COST)
                if min(gain[path], missing) >= needed or gain[path] > len(state.owner):
                    gain[path] = gain_of(arrays, state, path)
                highest = max(highest, min(gain[path], missing) / (cost + FREE_COST))
                if min(gain[path], missing) >= needed:
                    open_path(arrays, state, path)
                    money -= cost
                    servers -= path == server
        level = GREEDY_LEVEL * highest
