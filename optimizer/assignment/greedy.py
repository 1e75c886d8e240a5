"""The greedy baseline: each task in turn takes the nearest feasible server with a free slot."""

import numpy as np
from numpy.typing import NDArray

from optimizer.arrays import BoolArray, FloatArray, IntArray, MaskArray
from optimizer.compiled import kernel
from optimizer.instances import UNASSIGNED
from optimizer.links.masks import bit


class GreedyCounter:
    def __init__(self, capacity: IntArray, distance_m: FloatArray) -> None:
        self._capacity = capacity
        self._nearest_first = np.argsort(distance_m, axis=1, kind="stable").astype(np.uint8)

    def count(self, masks: MaskArray, first_vehicle: IntArray) -> IntArray:
        return _assign(masks, first_vehicle, self._capacity, self._nearest_first)[0]

    def servers(self, masks: MaskArray, first_vehicle: IntArray) -> IntArray:
        """Each vehicle's server or `UNASSIGNED`, from the masks of one placement."""
        return _assign(masks[None], first_vehicle, self._capacity, self._nearest_first)[1]


def greedy_matching(feasible: BoolArray, capacity: IntArray, distance_m: FloatArray) -> IntArray:
    """Each vehicle's server or `UNASSIGNED`, for one instance: the kernel's plain twin.

    It needs no masks, so it takes a plan of more than 64 servers too.
    """
    chosen, free = [UNASSIGNED] * len(feasible), capacity.tolist()
    vehicles, servers = np.nonzero(feasible)
    order = np.lexsort((distance_m[vehicles, servers], vehicles))
    for vehicle, server in zip(vehicles[order].tolist(), servers[order].tolist(), strict=True):
        if chosen[vehicle] == UNASSIGNED and free[server]:
            chosen[vehicle] = server
            free[server] -= 1
    return np.array(chosen, np.int64)


@kernel
def _assign(
    masks: MaskArray, first_vehicle: IntArray, capacity: IntArray, order: NDArray[np.uint8]
) -> tuple[IntArray, IntArray]:
    """Counts for every placement and instance, and the servers chosen at the last placement."""
    counts = np.zeros((len(masks), len(first_vehicle) - 1), dtype=np.int64)
    chosen, load = np.empty(masks.shape[1], dtype=np.int64), np.empty(len(capacity), dtype=np.int64)
    for placement in range(len(masks)):
        for instance in range(len(first_vehicle) - 1):
            load[:] = 0
            for vehicle in range(first_vehicle[instance], first_vehicle[instance + 1]):
                mask, chosen[vehicle] = masks[placement, vehicle], UNASSIGNED
                for rank in range(len(capacity) if mask else 0):
                    server = order[vehicle, rank]
                    if mask & bit(server) and load[server] < capacity[server]:
                        load[server] += 1
                        counts[placement, instance] += 1
                        chosen[vehicle] = server
                        break
    return counts, chosen
