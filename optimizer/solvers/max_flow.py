"""Maximum flow through task → path → server, by augmenting paths (Ford and Fulkerson, 1956).

A path, built or only a candidate, has links to the tasks that can use it, and ends at one server.
Limits hold in each instance by itself. A breadth-first search starts at a server with room and
looks for an unserved task. It runs over the few paths and servers, and meets tasks only as the
edges between them.
"""

from typing import NamedTuple

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IndexArray, IntArray
from optimizer.compiled import helper, lean_kernel

UNLIMITED = 1 << 40

_NOBODY = -1
_SPENT = 1 << 62  # The mark of a node that a failed search reached: it can never find a task.
# The rows of the search's table. Its columns are the open paths, and then the servers.
_START, _END, _ROOM, _SERVER, _MARK, _PARENT, _VIA, _QUEUE = range(8)


class FlowNetwork(NamedTuple):
    first_link: IntArray  # (paths + 1,), into `link_task`
    link_task: IndexArray  # rising within each path
    limit: IntArray  # (paths,), tasks at a time
    server: IntArray  # (paths,)
    server_limit: IntArray  # (servers,), tasks at a time
    first_task: IntArray  # (instances + 1,)


def limit_of(capacity: int | None) -> int:
    return UNLIMITED if capacity is None else min(capacity, UNLIMITED)


class Flow(NamedTuple):
    """A maximum flow's size, and Lagrangian multipliers of 0 or 1 that mark a minimum cut."""

    assigned: IntArray  # (instances,)
    task_multiplier: FloatArray  # (tasks,), 1 where taking the task away would lose one
    server_multiplier: FloatArray  # (instances, servers), 1 where it is full and can make no room


def max_flow(network: FlowNetwork, opened: IntArray) -> Flow:
    return _solved(network, opened)[0]


def assigned_tasks(network: FlowNetwork, opened: IntArray) -> BoolArray:
    """The tasks of one maximum flow. Where tasks compete, it prefers the earlier ones."""
    return np.not_equal(_solved(network, opened)[1], _NOBODY)


def _solved(network: FlowNetwork, opened: IntArray) -> tuple[Flow, IntArray]:
    instances, tasks = len(network.first_task) - 1, network.first_task[-1]
    servers = len(network.server_limit)
    flow = Flow(np.zeros(instances, np.int64), np.zeros(tasks), np.ones((instances, servers)))
    table = np.zeros((8, len(opened) + servers), dtype=np.int64)
    owner = np.full(tasks, _NOBODY)
    _fill(network, opened, owner, table, flow)
    return flow, owner


@lean_kernel
def _fill(
    network: FlowNetwork, opened: IntArray, owner: IntArray, table: IntArray, flow: Flow
) -> None:
    link_task, count, servers = network.link_task, len(opened), len(network.server_limit)
    for node in range(count):
        table[_END, node] = network.first_link[opened[node]]
        table[_SERVER, node] = count + network.server[opened[node]]
    for instance in range(len(flow.assigned)):
        assigned, next_instance = 0, network.first_task[instance + 1]
        for server in range(servers):
            table[_ROOM, count + server] = network.server_limit[server]
            table[_MARK, count + server] = 0
        for node in range(count):  # First come, first served; the searches mend that.
            link = table[_START, node] = table[_END, node]
            limit, server = network.limit[opened[node]], table[_SERVER, node]
            taken, most = 0, min(limit, table[_ROOM, server])
            last = network.first_link[opened[node] + 1]
            while link < last and link_task[link] < next_instance:
                if taken < most and owner[link_task[link]] == _NOBODY:
                    owner[link_task[link]] = node
                    taken += 1
                link += 1
            table[_END, node], table[_ROOM, node], table[_MARK, node] = link, limit - taken, 0
            table[_ROOM, server] -= taken
            assigned += taken
        for server in range(count, count + servers):
            while table[_ROOM, server] > 0 and table[_MARK, server] != _SPENT:
                if _augment(link_task, owner, table, count, server, assigned + 1):
                    table[_ROOM, server] -= 1
                    assigned += 1
        flow.assigned[instance] = assigned
        for node in range(count + servers):
            if table[_MARK, node] == _SPENT:
                if node >= count:
                    flow.server_multiplier[instance, node - count] = 0.0
                for link in range(table[_START, node], table[_END, node]):
                    flow.task_multiplier[link_task[link]] = 1.0


@helper
def _augment(
    link_task: IndexArray, owner: IntArray, table: IntArray, count: int, root: int, mark: int
) -> bool:
    """Bring the server `root` one task more. Each node in the queue is short of one task."""
    table[_QUEUE, 0], table[_MARK, root] = root, mark
    head, tail = 0, 1
    while head < tail:
        node = table[_QUEUE, head]
        head += 1
        if node >= count:  # A server asks its paths that have room.
            for other in range(count):
                mine = table[_SERVER, other] == node
                if mine and table[_ROOM, other] > 0 and table[_MARK, other] < mark:
                    table[_MARK, other], table[_PARENT, other] = mark, node
                    table[_QUEUE, tail] = other
                    tail += 1
            continue
        for link in range(table[_START, node], table[_END, node]):
            task = link_task[link]
            other = owner[task]
            if other == _NOBODY:
                owner[task] = node
                while node != root:
                    parent = table[_PARENT, node]
                    if node >= count:
                        table[_ROOM, parent] += 1
                    elif parent >= count:
                        table[_ROOM, node] -= 1
                    else:
                        owner[table[_VIA, node]] = parent
                    node = parent
                return True
            if table[_MARK, other] < mark:  # It takes the task of another path.
                table[_MARK, other], table[_PARENT, other], table[_VIA, other] = mark, node, task
                table[_QUEUE, tail] = other
                tail += 1
        server = table[_SERVER, node]
        if table[_MARK, server] < mark:  # Or it does without, and leaves its server short.
            table[_MARK, server], table[_PARENT, server], table[_QUEUE, tail] = mark, node, server
            tail += 1
    for slot in range(tail):
        table[_MARK, table[_QUEUE, slot]] = _SPENT
    return False
