"""The assignment ILP in PuLP, solved by CBC as its LP relaxation.

It is a bipartite b-matching, whose constraint matrix is totally unimodular, so a vertex solution is
whole (Hoffman and Kruskal, 1956). That is checked on every solution all the same. A CBC call costs
milliseconds however small the LP is, so many instances go into one call as the blocks of a
block-diagonal LP.

On a quiet road instances repeat. A fingerprint recognises them, and each distinct one is solved
once. Where they do not repeat, they are presolved, and each distinct core is solved once.
"""

import threading
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pulp

from optimizer.arrays import FloatArray, IntArray, MaskArray
from optimizer.assignment.base import size_first_weights
from optimizer.assignment.matching import shortlisted
from optimizer.assignment.presolve import Core, reduce_instances
from optimizer.compiled import helper, lean_kernel
from optimizer.instances import UNASSIGNED
from optimizer.links.masks import unpack
from optimizer.solvers.cbc import solve_integral

_LINKS_PER_CALL = 20_000  # CBC's time grows faster than the LP's size.

_MAX_REMEMBERED = 2_000_000  # Past this the memory starts afresh, which bounds it near 200 MB.

_MOST_WHOLE_LINKS = 2000  # About 50 ms. A built-in road stays under it, and compiles no reduction.
_MOST_WEIGHED_LINKS = 100_000  # About 3 s. Past it, the final assignment is made on a shortlist.
_MOST_CORES = 200_000  # Past this they are forgotten, which bounds the memory near 200 MB.


class Block(NamedTuple):
    """One instance or core. A row stands for `supply` vehicles with the same links."""

    weight: FloatArray  # (rows, servers), 0 where there is no link
    supply: IntArray  # (rows,)
    room: IntArray | None = None  # (servers,); None: their whole capacity


def batches(blocks: Iterable[Block]) -> Iterator[list[Block]]:
    """The blocks of each CBC call."""
    batch, links = [], 0
    for block in blocks:
        batch.append(block)
        links += int(np.count_nonzero(block.weight))
        if links >= _LINKS_PER_CALL:
            yield batch
            batch, links = [], 0
    if batch:
        yield batch


def formulate(
    blocks: Sequence[Block], capacity: IntArray, category: str
) -> tuple[pulp.LpProblem, list[pulp.LpVariable]]:
    """The model, and its variables in the order of the blocks' nonzero weights."""
    model = pulp.LpProblem("assignment", pulp.LpMaximize)
    objective: list[tuple[pulp.LpVariable, float]] = []

    def limit(variables: list[pulp.LpVariable], most: int) -> None:
        if variables:
            total = pulp.LpAffineExpression([(variable, 1) for variable in variables])
            model.addConstraint(pulp.LpConstraint(total, pulp.LpConstraintLE, rhs=most))

    for block in blocks:
        of_server: list[list[pulp.LpVariable]] = [[] for _ in capacity]
        for weights, supply in zip(block.weight.tolist(), block.supply.tolist(), strict=True):
            of_row = []
            for server, weight in enumerate(weights):
                if weight > 0:
                    variable = model.add_variable(f"x{len(objective)}", 0, None, category)
                    objective.append((variable, weight))
                    of_row.append(variable)
                    of_server[server].append(variable)
            limit(of_row, supply)
        room = capacity if block.room is None else block.room
        for variables, slots in zip(of_server, room.tolist(), strict=True):
            limit(variables, slots)
    model.setObjective(pulp.LpAffineExpression(objective))
    return model, [variable for variable, _ in objective]


@helper
def _scramble(word: np.uint64) -> np.uint64:
    """SplitMix64's output function."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


def fingerprints(masks: MaskArray, first_vehicle: IntArray) -> MaskArray:
    """128 bits for each instance, shape (placements, instances, 2).

    They ignore the order of vehicles and the vehicles without a link. Two different instances
    agree by chance about once in 10³⁸ pairs.
    """
    result = np.empty((len(masks), len(first_vehicle) - 1, 2), dtype=np.uint64)
    _fill_fingerprints(masks, first_vehicle, result)
    return result


@lean_kernel
def _fill_fingerprints(masks: MaskArray, first_vehicle: IntArray, result: MaskArray) -> None:
    for placement in range(len(masks)):
        for instance in range(len(first_vehicle) - 1):
            left = right = np.uint64(0)
            for vehicle in range(first_vehicle[instance], first_vehicle[instance + 1]):
                word = _scramble(masks[placement, vehicle])  # 0 stays 0
                left += word
                right += _scramble(word)
            result[placement, instance, 0], result[placement, instance, 1] = left, right


def _find_slots(keys: MaskArray, table: MaskArray, used: IntArray) -> tuple[IntArray, IntArray]:
    """Each key's slot in an open-addressed table, and the keys that took a new one."""
    slots, fresh = np.empty(len(keys), np.int64), np.empty(len(keys), np.int64)
    return slots, fresh[: _probe(keys, table, used, slots, fresh)]


@lean_kernel
def _probe(
    keys: MaskArray, table: MaskArray, used: IntArray, slots: IntArray, fresh: IntArray
) -> int:
    fresh_count = 0
    last = len(table) - 1
    for index in range(len(keys)):
        left, right = keys[index, 0], keys[index, 1]
        slot = np.int64(left >> np.uint64(1)) & last
        while used[slot] and (table[slot, 0] != left or table[slot, 1] != right):
            slot = (slot + 1) & last
        if not used[slot]:
            table[slot, 0], table[slot, 1], used[slot] = left, right, 1
            fresh[fresh_count] = index
            fresh_count += 1
        slots[index] = slot
    return fresh_count


class SolvedInstances:
    """A table from fingerprint to optimum, with no Python work for an instance seen before."""

    def __init__(self) -> None:
        self._reset(1024)

    def _reset(self, size: int) -> None:
        self._keys = np.zeros((size, 2), dtype=np.uint64)
        self._used = np.zeros(size, dtype=np.int64)
        self.optimum = np.zeros(size, dtype=np.int64)
        self._count = 0

    def locate(self, keys: MaskArray) -> tuple[IntArray, IntArray]:
        """Each key's index into `optimum`, and the positions of the keys not seen before.

        The caller fills `optimum` for those before the next call.
        """
        if 2 * (self._count + len(keys)) > len(self._keys):
            kept = np.flatnonzero(self._used if self._count < _MAX_REMEMBERED else [])
            old_keys, old_optimum = self._keys[kept], self.optimum[kept]
            self._reset(1 << (2 * (len(kept) + len(keys))).bit_length())
            slots, _ = _find_slots(old_keys, self._keys, self._used)
            self.optimum[slots], self._count = old_optimum, len(kept)
        slots, fresh = _find_slots(keys, self._keys, self._used)
        self._count += len(fresh)
        return slots, fresh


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
        values, fractional = solve_integral(partial(formulate, blocks, self._capacity))
        self.cbc_calls += bool(len(values)) + fractional
        self.fractional_solutions += fractional
        weights = np.concatenate([block.weight for block in blocks])
        flow = np.zeros(weights.shape, dtype=np.int64)
        flow[weights > 0] = values
        return np.split(flow, np.cumsum([len(block.weight) for block in blocks[:-1]], dtype=int))


def _block_of(core: Core) -> Block:
    kinds, supply = zip(*core.links, strict=True)
    weight = unpack(np.array(kinds, dtype=np.uint64), len(core.room)).astype(float)
    return Block(weight, np.array(supply), np.array(core.room))
