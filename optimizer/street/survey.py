"""Looks from many mounts, on threads, with progress and a limit on what it gathers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optimizer.arrays import IntArray
from optimizer.compiled import map_on_threads
from optimizer.street.ragged import IndexArray
from optimizer.street.scene import Scene
from optimizer.street.sight import Lookout, cell_tree

Tick = Callable[[int, int], None]  # done, total
Found = list[tuple[int, IndexArray]]  # candidates by number, each with its tasks in rising order

MAX_LINKS = 400_000_000  # At 8 bytes each. A city centre has about 4 million.
_MOUNTS_PER_BATCH = 32
_BATCHES_PER_TICK = 16


class TooLarge(ValueError):
    """The candidates would not fit in memory. The message says by how much."""


class Candidates(NamedTuple):
    number: IntArray  # rising
    tasks: list[IndexArray]


def survey(
    scene: Scene,
    tasks: IntArray,
    rows: IntArray,
    serve: Callable[[Lookout, int], Found],
    tick: Tick,
) -> Candidates:
    """What `serve` finds on each row, with a lookout that sees only `tasks`.

    Between two ticks it visits rows from all over the list, so that the total shows early.
    """
    tree = cell_tree(scene, tasks if len(rows) else tasks[:0])

    def batch(some: IntArray) -> Found:
        lookout = Lookout(scene, tree)
        return [candidate for row in some.tolist() for candidate in serve(lookout, row)]

    found: Found = []
    done = links = 0
    ticks = -(-len(rows) // (_MOUNTS_PER_BATCH * _BATCHES_PER_TICK))
    for sample in (rows[offset::ticks] for offset in range(ticks)):
        tick(done, len(rows))
        batches = np.split(sample, range(_MOUNTS_PER_BATCH, len(sample), _MOUNTS_PER_BATCH))
        for some in map_on_threads(batch, batches):
            found += some
            links += sum(len(users) for _, users in some)
        done += len(sample)
        if (expected := links * len(rows) // done) > MAX_LINKS:
            raise TooLarge(
                f"the candidates have about {expected:,} links, and the limit is {MAX_LINKS:,}"
            )
    tick(done, len(rows))
    found.sort(key=lambda candidate: candidate[0])
    numbers = np.array([number for number, _ in found], dtype=np.int64)
    return Candidates(numbers, [users for _, users in found])
