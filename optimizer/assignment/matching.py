"""The same optimum as the LP, by maximum bipartite matching with server capacities.

Sizes come from augmenting paths (Berge, 1957), and a weighted assignment from SciPy's
`linear_sum_assignment`.
"""

import numpy as np

from optimizer.arrays import FloatArray, IntArray, MaskArray
from optimizer.assignment.base import size_first_weights
from optimizer.compiled import lean_kernel
from optimizer.instances import UNASSIGNED
from optimizer.links.masks import bit, lowest_server, pack


class MatchingSolver:
    def __init__(self, capacity: IntArray) -> None:
        self._capacity = capacity

    def count(self, masks: MaskArray, first_vehicle: IntArray) -> IntArray:
        capacity, crowd = self._capacity, int(np.diff(first_vehicle).max(initial=0))
        sizes = np.zeros((len(masks), len(first_vehicle) - 1), dtype=np.int64)
        held = np.empty((len(capacity), crowd), dtype=np.uint64)
        per_server = np.empty((4, len(capacity)), dtype=np.int64)
        usable = np.uint64(pack(capacity > 0).item())
        _match(masks, first_vehicle, capacity, usable, sizes, held, *per_server)
        return sizes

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


def shortlisted(probability: FloatArray, capacity: IntArray) -> FloatArray:
    """One instance with few links and the same optimum: a best matching, and each task's best."""
    server = best_matching(probability, capacity)
    kept = np.zeros(probability.shape, dtype=bool)
    kept[np.arange(len(server)), probability.argmax(axis=1)] = True
    kept[server != UNASSIGNED, server[server != UNASSIGNED]] = True
    return np.where(kept, probability, 0)


@lean_kernel
def _match(
    masks: MaskArray,
    first_vehicle: IntArray,
    capacity: IntArray,
    usable: np.uint64,
    sizes: IntArray,
    held: MaskArray,
    load: IntArray,
    queue: IntArray,
    parent: IntArray,
    parent_slot: IntArray,
) -> None:
    """Adds vehicles one by one along shortest augmenting paths, searched over the servers.

    `held` has the masks of each server's tasks.
    """
    for placement in range(len(masks)):
        for instance in range(len(first_vehicle) - 1):
            for server in range(len(load)):
                load[server] = 0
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
