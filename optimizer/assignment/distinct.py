"""Recognises instances that are the same assignment problem, so that each is solved once."""

import numpy as np

from optimizer.arrays import IntArray, MaskArray
from optimizer.lean import helper, lean_kernel

_MAX_REMEMBERED = 2_000_000  # Past this the memory starts afresh, which bounds it near 200 MB.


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
