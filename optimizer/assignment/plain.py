"""Matching sizes from SciPy: the twin that the matching kernel is tested and timed against."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from optimizer.arrays import BoolArray, IntArray


def plain_counts(feasible: BoolArray, first_vehicle: IntArray, capacity: IntArray) -> IntArray:
    """Tasks assigned in each instance, by one matching over all instances' server slots."""
    instances, slots = len(first_vehicle) - 1, int(capacity.sum())
    instance = np.repeat(np.arange(instances), np.diff(first_vehicle))
    linked = np.repeat(feasible, capacity, axis=1)
    vehicle, slot = np.nonzero(linked)
    first_link = np.concatenate([[0], np.cumsum(linked.sum(axis=1))])
    graph = csr_array(
        (np.ones(len(slot), dtype=np.int8), instance[vehicle] * slots + slot, first_link),
        shape=(len(feasible), instances * slots),
    )
    matched = maximum_bipartite_matching(graph, perm_type="column") >= 0
    return np.bincount(instance[matched], minlength=instances)
