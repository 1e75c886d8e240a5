"""Names of array types, ragged arrays, and a hash of each element.

A list of lists is two arrays: list n is `items[first[n]:first[n + 1]]`.
"""

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
ComplexArray = NDArray[np.complex128]
# One word a vehicle: bit s is set when its link to server s is feasible.
MaskArray = NDArray[np.uint64]

# Long lists of tasks and walls are read far more often than anything else, so they are narrow.
# They are unsigned, which spares a kernel the test for a negative index.
IndexArray = NDArray[np.uint32]


def offsets(counts: IntArray) -> IntArray:
    """Where each list starts, and where the last one ends."""
    first = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(counts, out=first[1:])
    return first


def spread(counts: IntArray) -> tuple[IntArray, IntArray]:
    """For each item of lists of these lengths: its list, and its place in that list."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - offsets(counts)[owner]


def items_of(first: IntArray, lists: IntArray) -> tuple[IntArray, IntArray]:
    """For each item of the named lists: its list's position in `lists`, and its own index."""
    owner, place = spread(first[lists + 1] - first[lists])
    return owner, first[lists][owner] + place


def grouped(owner: IntArray, item: IntArray, lists: int) -> tuple[IntArray, IndexArray]:
    """`first` and `items` of each owner's distinct items, in rising order."""
    span = int(item.max(initial=0)) + 1
    pairs = np.sort(owner * span + item)
    owner, item = np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], span)
    return offsets(np.bincount(owner, minlength=lists)), item.astype(np.uint32)


def best_of_each(owner: IntArray, value: FloatArray, count: int) -> IntArray:
    """The positions of each owner's `count` highest values. Of equals, the first come first."""
    order = np.lexsort((-value, owner))
    rank = np.arange(len(order)) - np.searchsorted(owner[order], owner[order])
    return order[rank < count]


def splitmix(state: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """A step of SplitMix64 (Steele, Lea and Flood, 2014), with Stafford's constants."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))
