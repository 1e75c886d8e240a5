"""What every assignment solver offers."""

from typing import Protocol

from optimizer.arrays import FloatArray, IntArray, MaskArray


class Counter(Protocol):
    """Counts assigned tasks, which is all that a search needs. Safe to call from threads."""

    def count(self, masks: MaskArray, first_vehicle: IntArray) -> IntArray:
        """Masks of shape (placements, vehicles) to counts of shape (placements, instances)."""


class Solver(Counter, Protocol):
    def assign(self, probability: FloatArray, first_vehicle: IntArray) -> IntArray:
        """Each vehicle's server or `UNASSIGNED`, from (vehicles, servers) with 0 for infeasible.

        The assignment is a largest one, and among those it has the largest sum of probabilities.
        """


def size_first_weights(probability: FloatArray) -> FloatArray:
    """Link weights of one instance under which one more task outweighs any gain in probability."""
    return (probability + len(probability)) * (probability > 0)
