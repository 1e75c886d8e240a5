"""The assignment ILP in PuLP, solved by CBC as its LP relaxation.

The constraint matrix is totally unimodular, so a vertex solution is whole. That is checked on
every solution all the same. A CBC call costs milliseconds however small the LP is, so many
instances go into one call as the blocks of a block-diagonal LP.

On a quiet road instances repeat, and each distinct one is solved once. Where they do not, they are
reduced first, and each distinct core is solved once.
"""

import threading
from collections.abc import Iterable, Sequence

import numpy as np
import pulp

from optimizer.arrays import FloatArray, IntArray, MaskArray
from optimizer.assignment.base import UNASSIGNED, size_first_weights
from optimizer.assignment.blocks import Block as Block
from optimizer.assignment.blocks import batches, formulate
from optimizer.assignment.cbc import solve_with_cbc
from optimizer.assignment.distinct import SolvedInstances, fingerprints
from optimizer.assignment.matching import shortlisted
from optimizer.assignment.reduction import Core, reduce_instances
from optimizer.links.masks import unpack

_INTEGRALITY_TOLERANCE = 1e-6
_MOST_WHOLE_LINKS = 2000  # About 50 ms. A built-in road stays under it, and compiles no reduction.
_MOST_WEIGHED_LINKS = 100_000  # About 3 s. Past it, the final assignment is made on a shortlist.
_MOST_CORES = 200_000  # Past this they are forgotten, which bounds the memory near 200 MB.


class LpSolver:
    def __init__(self, capacity: IntArray) -> None:
        self._capacity = capacity
        self._solved = SolvedInstances()
        self._whole_links = 0  # of the distinct instances so far
        self._core_optimum: dict[Core, int] = {}
        self._lock = threading.Lock()
        self.cbc_calls = 0
        self.fractional_solutions = 0  # each was solved again as an ILP

    @property
    def is_reducing(self) -> bool:
        return self._whole_links > _MOST_WHOLE_LINKS

    def count(self, masks: MaskArray, first_vehicle: IntArray) -> IntArray:
        counts = None if self.is_reducing else self._count_whole(masks, first_vehicle)
        return self.count_reduced(masks, first_vehicle) if counts is None else counts

    def _count_whole(self, masks: MaskArray, first_vehicle: IntArray) -> IntArray | None:
        """None from the batch on in which the instances turn out to repeat too little."""
        keys = fingerprints(masks, first_vehicle)
        with self._lock:
            if self.is_reducing:
                return None
            slots, fresh = self._solved.locate(keys.reshape(-1, 2))
            blocks = []
            for placement, instance in zip(*np.divmod(fresh, keys.shape[1]), strict=True):
                members = masks[placement, first_vehicle[instance] : first_vehicle[instance + 1]]
                kinds, supply = np.unique(members, return_counts=True)
                blocks.append(Block(unpack(kinds, len(self._capacity)).astype(float), supply))
                self._whole_links += int(np.count_nonzero(blocks[-1].weight))
                if self.is_reducing:
                    return None
            try:
                self._solved.optimum[slots[fresh]] = [flow.sum() for flow in self.solve(blocks)]
            except BaseException:
                self._solved = SolvedInstances()  # It holds instances that were never solved.
                raise
            return self._solved.optimum[slots].reshape(keys.shape[:2])

    def count_reduced(self, masks: MaskArray, first_vehicle: IntArray) -> IntArray:
        """`count`, with every instance reduced."""
        counts, cores = reduce_instances(masks, first_vehicle, self._capacity)
        with self._lock:
            if len(self._core_optimum) > _MOST_CORES:
                self._core_optimum = {}
            known = self._core_optimum
            fresh = list(dict.fromkeys(core for *_, core in cores if core not in known))
            for core, flow in zip(fresh, self.solve(map(_block_of, fresh)), strict=True):
                known[core] = int(flow.sum())
        for placement, instance, core in cores:
            counts[placement, instance] += known[core]
        return counts

    def assign(self, probability: FloatArray, first_vehicle: IntArray) -> IntArray:
        parts = np.split(probability, first_vehicle[1:-1])
        is_large = np.count_nonzero(probability) > _MOST_WEIGHED_LINKS
        kept = (shortlisted(part, self._capacity) if is_large else part for part in parts)
        blocks = (Block(size_first_weights(part), np.ones(len(part), np.int64)) for part in kept)
        servers = []
        for batch in batches(blocks):
            flow = np.concatenate(self._solve_together(batch))
            servers.append(np.where(flow.any(axis=1), flow.argmax(axis=1), UNASSIGNED))
        return np.concatenate(servers)

    def solve(self, blocks: Iterable[Block]) -> list[IntArray]:
        """The tasks on each link of each block that maximise the total weight."""
        return [flow for batch in batches(blocks) for flow in self._solve_together(batch)]

    def _solve_together(self, blocks: Sequence[Block]) -> list[IntArray]:
        values = self._call_cbc(blocks, pulp.LpContinuous)
        if np.any(np.abs(values - np.round(values)) > _INTEGRALITY_TOLERANCE):
            self.fractional_solutions += 1
            values = self._call_cbc(blocks, pulp.LpInteger)
        weights = np.concatenate([block.weight for block in blocks])
        flow = np.zeros(weights.shape, dtype=np.int64)
        flow[weights > 0] = np.round(values)
        return np.split(flow, np.cumsum([len(block.weight) for block in blocks[:-1]], dtype=int))

    def _call_cbc(self, blocks: Sequence[Block], category: str) -> FloatArray:
        model, variables = formulate(blocks, self._capacity, category)
        if not variables:
            return np.empty(0)
        self.cbc_calls += 1
        solve_with_cbc(model)
        return np.array([variable.varValue for variable in variables], dtype=float)


def _block_of(core: Core) -> Block:
    kinds, supply = zip(*core.links, strict=True)
    weight = unpack(np.array(kinds, dtype=np.uint64), len(core.room)).astype(float)
    return Block(weight, np.array(supply), np.array(core.room))
