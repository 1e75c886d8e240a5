"""P[Σ loss of the blocked stays ≤ slack], where each stay is clear or blocked independently.

An upload that is in LoS throughout has `slack` to spare; blocking stay i costs `loss[i]` of it.
Each function reads the first `count` entries of `loss` and `clear` (the LoS probabilities).
"""

import math

import numpy as np

from optimizer.arrays import FloatArray
from optimizer.lean import allocating_kernel, helper

MAX_EXACT_STAYS = 12
TOLERANCE = 1e-3  # of a probability over more stays than that


@helper
def exact_tail(
    loss: FloatArray, clear: FloatArray, count: int, slack: float, scratch: FloatArray
) -> float:
    """By listing the patterns that fit. `scratch` has shape (2, 2^count) or more."""
    patterns = 1
    scratch[0, 0], scratch[1, 0] = 0.0, 1.0
    for stay in range(count):
        for pattern in range(patterns):
            lost = scratch[0, pattern] + loss[stay]
            if lost <= slack:
                scratch[0, patterns] = lost
                scratch[1, patterns] = scratch[1, pattern] * (1 - clear[stay])
                patterns += 1
            scratch[1, pattern] *= clear[stay]
    total = 0.0
    for pattern in range(patterns):
        total += scratch[1, pattern]
    return total


@allocating_kernel
def moment_bracket(
    loss: FloatArray, clear: FloatArray, count: int, slack: float
) -> tuple[float, float]:
    """Lower and upper bound from the mean and variance alone (Cantelli's inequality)."""
    mean = variance = 0.0
    for stay in range(count):
        mean += loss[stay] * (1 - clear[stay])
        variance += loss[stay] ** 2 * clear[stay] * (1 - clear[stay])
    if variance == 0:
        return 0.0, 1.0
    beyond = variance / (variance + (slack - mean) ** 2)
    return (1 - beyond, 1.0) if slack > mean else (0.0, beyond)


@allocating_kernel
def binned_tail(
    loss: FloatArray, clear: FloatArray, count: int, slack: float, bins: int, round_up: bool
) -> float:
    """With losses rounded to slack / bins: a lower bound if rounded up, else an upper bound."""
    mass, updated = np.zeros(bins + 1), np.zeros(bins + 1)
    mass[0] = 1.0
    for stay in range(count):
        scaled = min(loss[stay] / max(slack, 1e-300) * bins, bins + 1.0)
        shift = math.ceil(scaled) if round_up else math.floor(scaled)
        chance = clear[stay]
        for index in range(shift):
            updated[index] = mass[index] * chance
        target, kept = updated[shift:], mass[shift:]
        for index in range(len(target)):
            target[index] = kept[index] * chance + mass[index] * (1 - chance)
        mass, updated = updated, mass
    return float(mass.sum())


@allocating_kernel
def merged_tail(loss: FloatArray, clear: FloatArray, count: int, slack: float) -> float:
    """A lower bound within `TOLERANCE` whatever the losses, in O(count² / TOLERANCE) steps.

    Binning cannot separate sums that crowd around the slack. This keeps the sums exact and sorted,
    and at each stay moves runs of at most TOLERANCE / count of probability up to their largest.
    """
    movable = TOLERANCE / count
    size = int(2 / movable) + 4
    sums, mass = np.zeros(size), np.zeros(size)
    new_sums, new_mass = np.zeros(size), np.zeros(size)
    mass[0], atoms = 1.0, 1
    for stay in range(count):
        unblocked = blocked = written = 0
        while blocked < atoms:
            if unblocked < atoms and sums[unblocked] <= sums[blocked] + loss[stay]:
                value, weight = sums[unblocked], mass[unblocked] * clear[stay]
                unblocked += 1
            else:
                value, weight = sums[blocked] + loss[stay], mass[blocked] * (1 - clear[stay])
                blocked += 1
            if value > slack:
                break
            if written and new_mass[written - 1] <= movable:
                written -= 1
                weight += new_mass[written]
            new_sums[written], new_mass[written] = value, weight
            written += 1
        sums, new_sums, mass, new_mass, atoms = new_sums, sums, new_mass, mass, written
    return float(mass[:atoms].sum())
