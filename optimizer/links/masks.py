"""Sets of servers as the bits of one word."""

import numpy as np

from optimizer.arrays import BoolArray, MaskArray
from optimizer.compiled import helper

# Multiplying a single bit by this de Bruijn sequence leaves a distinct number in the top six bits.
_DE_BRUIJN = 0x03F79D71B4CB0A89
_BIT_OF_SLOT = np.argsort([((_DE_BRUIJN << bit) % 2**64) >> 58 for bit in range(64)])


@helper
def bit(server: int) -> np.uint64:
    return np.uint64(1) << np.uint64(server)


@helper
def lowest_server(mask: np.uint64) -> int:
    """The index of the lowest set bit of a mask that is not empty."""
    lowest = mask & (~mask + np.uint64(1))
    return int(_BIT_OF_SLOT[(lowest * np.uint64(_DE_BRUIJN)) >> np.uint64(58)])


def pack(feasible: BoolArray) -> MaskArray:
    """Shape (..., servers) to (...)."""
    bits = np.uint64(1) << np.arange(feasible.shape[-1], dtype=np.uint64)
    return np.asarray((feasible * bits).sum(axis=-1, dtype=np.uint64))


def unpack(masks: MaskArray, servers: int) -> BoolArray:
    """Shape (...) to (..., servers)."""
    octets = np.ascontiguousarray(masks, dtype="<u8")[..., None].view(np.uint8)
    return np.unpackbits(octets, axis=-1, count=servers, bitorder="little").view(np.bool_)
