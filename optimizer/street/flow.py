"""The most tasks that open outlets can carry, by augmenting paths.

A search starts at a hub with room and looks for an unserved task. It runs over the few outlets
and hubs, and meets tasks only as the edges between them.
"""

from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, IntArray
from optimizer.lean import helper, lean_kernel
from optimizer.street.outlets import Outlets
from optimizer.street.ragged import IndexArray

_NOBODY = -1
_SPENT = 1 << 62  # The mark of a node that a failed search reached: it can never find a task.
# The rows of the search's table. Its columns are the open outlets, and then the hubs.
_START, _END, _ROOM, _HUB, _MARK, _PARENT, _VIA, _QUEUE = range(8)


class Flow(NamedTuple):
    """A maximum flow's size, and prices of 0 or 1 that mark a minimum cut."""

    assigned: IntArray  # (instances,)
    task_price: FloatArray  # (tasks,), 1 where taking the task away would lose one
    hub_price: FloatArray  # (instances, hubs), 1 where the hub has no room and can make none


def max_flow(outlets: Outlets, opened: IntArray) -> Flow:
    instances, tasks = len(outlets.first_task) - 1, outlets.first_task[-1]
    hubs = len(outlets.hub_limit)
    flow = Flow(np.zeros(instances, np.int64), np.zeros(tasks), np.ones((instances, hubs)))
    table = np.zeros((8, len(opened) + hubs), dtype=np.int64)
    _fill(outlets, opened, np.full(tasks, _NOBODY), table, flow)
    return flow


@lean_kernel
def _fill(outlets: Outlets, opened: IntArray, owner: IntArray, table: IntArray, flow: Flow) -> None:
    link_task, count, hubs = outlets.link_task, len(opened), len(outlets.hub_limit)
    for node in range(count):
        table[_END, node] = outlets.first_link[opened[node]]
        table[_HUB, node] = count + outlets.hub[opened[node]]
    for instance in range(len(flow.assigned)):
        assigned, next_instance = 0, outlets.first_task[instance + 1]
        for hub in range(hubs):
            table[_ROOM, count + hub], table[_MARK, count + hub] = outlets.hub_limit[hub], 0
        for node in range(count):  # First come, first served; the searches mend that.
            link = table[_START, node] = table[_END, node]
            limit, hub = outlets.limit[opened[node]], table[_HUB, node]
            taken, most = 0, min(limit, table[_ROOM, hub])
            last = outlets.first_link[opened[node] + 1]
            while link < last and link_task[link] < next_instance:
                if taken < most and owner[link_task[link]] == _NOBODY:
                    owner[link_task[link]] = node
                    taken += 1
                link += 1
            table[_END, node], table[_ROOM, node], table[_MARK, node] = link, limit - taken, 0
            table[_ROOM, hub] -= taken
            assigned += taken
        for hub in range(count, count + hubs):
            while table[_ROOM, hub] > 0 and table[_MARK, hub] != _SPENT:
                if _augment(link_task, owner, table, count, hub, assigned + 1):
                    table[_ROOM, hub] -= 1
                    assigned += 1
        flow.assigned[instance] = assigned
        for node in range(count + hubs):
            if table[_MARK, node] == _SPENT:
                if node >= count:
                    flow.hub_price[instance, node - count] = 0.0
                for link in range(table[_START, node], table[_END, node]):
                    flow.task_price[link_task[link]] = 1.0


@helper
def _augment(
    link_task: IndexArray, owner: IntArray, table: IntArray, count: int, root: int, mark: int
) -> bool:
    """Bring the hub `root` one task more. Each node in the queue is short of one task."""
    table[_QUEUE, 0], table[_MARK, root] = root, mark
    head, tail = 0, 1
    while head < tail:
        node = table[_QUEUE, head]
        head += 1
        if node >= count:  # A hub asks its outlets that have room.
            for other in range(count):
                mine = table[_HUB, other] == node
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
            if table[_MARK, other] < mark:  # It takes the task of another outlet.
                table[_MARK, other], table[_PARENT, other], table[_VIA, other] = mark, node, task
                table[_QUEUE, tail] = other
                tail += 1
        hub = table[_HUB, node]
        if table[_MARK, hub] < mark:  # Or it does without, and leaves its hub short.
            table[_MARK, hub], table[_PARENT, hub], table[_QUEUE, tail] = mark, node, hub
            tail += 1
    for slot in range(tail):
        table[_MARK, table[_QUEUE, slot]] = _SPENT
    return False
