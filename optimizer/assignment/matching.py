"""The same optimum as the LP, by bipartite matching with server capacities."""

import numpy as np

from optimizer.arrays import FloatArray, IntArray, MaskArray
from optimizer.assignment.base import UNASSIGNED, size_first_weights
from optimizer.compiled import kernel
from optimizer.links.masks import bit, lowest_server


class MatchingSolver:
    def __init__(self, capacity: IntArray) -> None:
        self._capacity = capacity

    def count(self, masks: MaskArray, first_vehicle: IntArray) -> IntArray:
        return _matching_sizes(masks, first_vehicle, self._capacity)

    def assign(self, probability: FloatArray, first_vehicle: IntArray) -> IntArray:
        parts = np.split(probability, first_vehicle[1:-1])
        return np.concatenate([best_matching(part, self._capacity) for part in parts])


def best_matching(probability: FloatArray, capacity: IntArray) -> IntArray:
    """`Solver.assign` for one instance."""
    from scipy.optimize import linear_sum_assignment

    slot_server = np.repeat(
        np.arange(len(capacity)), np.minimum(capacity, (probability > 0).sum(axis=0))
    )
    weight = size_first_weights(probability)[:, slot_server]
    vehicles, slots = linear_sum_assignment(weight, maximize=True)
    linked = weight[vehicles, slots] > 0
    server = np.full(len(probability), UNASSIGNED)
    server[vehicles[linked]] = slot_server[slots[linked]]
    return server


@kernel
def _matching_sizes(masks: MaskArray, first_vehicle: IntArray, capacity: IntArray) -> IntArray:
    """Adds vehicles one by one along shortest augmenting paths, searched over the servers."""
    servers, instances = len(capacity), len(first_vehicle) - 1
    crowd = 0
    for instance in range(instances):
        crowd = max(crowd, first_vehicle[instance + 1] - first_vehicle[instance])
    held = np.empty((servers, crowd), dtype=np.uint64)  # the masks of each server's tasks
    load = np.empty(servers, dtype=np.int64)
    queue, parent, parent_slot = np.empty_like(load), np.empty_like(load), np.empty_like(load)
    usable = np.uint64(0)
    for server in range(servers):
        if capacity[server] > 0:
            usable |= bit(server)

    sizes = np.zeros((len(masks), instances), dtype=np.int64)
    for placement in range(len(masks)):
        for instance in range(instances):
            load[:] = 0
            free = alive = usable  # A server that a failed search reached can never make room.
            for vehicle in range(first_vehicle[instance], first_vehicle[instance + 1]):
                mask = masks[placement, vehicle] & alive
                if not mask:
                    continue
                found, seen, reached = -1, np.uint64(0), mask
                head = tail = 0
                source, slot = -1, -1
                while True:
                    if reached & free:
                        found = lowest_server(reached & free)
                        break
                    seen |= reached
                    while reached:
                        server = lowest_server(reached)
                        reached ^= bit(server)
                        queue[tail], parent[server], parent_slot[server] = server, source, slot
                        tail += 1
                    slot += 1
                    if source < 0 or slot == load[source]:
                        if head == tail:
                            break
                        source, slot = queue[head], 0
                        head += 1
                    reached = held[source, slot] & alive & ~seen
                if found < 0:
                    alive &= ~seen
                    continue
                server, place = found, load[found]
                load[found] += 1
                if load[found] == capacity[found]:
                    free ^= bit(found)
                while source >= 0:  # Each task on the path moves one server along.
                    held[server, place] = held[source, slot]
                    server, place = source, slot
                    source, slot = parent[server], parent_slot[server]
                held[server, place] = mask
                sizes[placement, instance] += 1
    return sizes
