"""The completion probability of a link: P[Σ seconds · rate ≥ task bits], computed and not sampled.

The server's leg has one LoS state for the whole upload, and the vehicle's draws one for each stay.
`sent[level, stay]` is what a stay carries, in bit/Hz, with 0, 1 or 2 of its legs in NLoS. An upload
whose vehicle leg is in LoS throughout has `slack` to spare, and NLoS in stay i costs `loss[i]` of
it. So the probability is the tail P[Σ loss of the NLoS stays ≤ slack] of a weighted sum of
independent Bernoulli variables, whose LoS probabilities are `clear`. Each function reads the first
`count` entries of these arrays.

Up to 12 stays the tail is enumerated. Beyond that it is bracketed ever more tightly: by Cantelli's
inequality, by a dynamic programme over rounded losses, and by one over trimmed lists of sums.
"""

import math

import numpy as np

from optimizer.arrays import FloatArray, IntArray
from optimizer.channel.legs import Legs
from optimizer.compiled import allocating_kernel, helper, lean_kernel
from optimizer.problem import Problem

MAX_EXACT_STAYS = 12
TOLERANCE = 1e-3  # of a probability over more stays than that

Workspace = tuple[FloatArray, FloatArray, FloatArray, FloatArray]

_BIN_LADDER = (0, 64, 512, 4096, 32768, 262144)  # 0 stands for the moment bracket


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


def new_workspace(stays: int) -> Workspace:
    """`sent`, `clear`, `loss` and `scratch` for links of up to that many stays."""
    patterns = 1 << min(stays, MAX_EXACT_STAYS)
    return np.empty((3, stays)), np.empty(stays), np.empty(stays), np.empty((2, patterns))


@helper
def _fill_losses(
    sent: FloatArray, level: int, count: int, needed: float, loss: FloatArray
) -> tuple[float, float]:
    """The slack with the vehicle leg always clear, and the loss with it always blocked."""
    slack, total = -needed, 0.0
    for stay in range(count):
        loss[stay] = sent[level, stay] - sent[level + 1, stay]
        slack += sent[level, stay]
        total += loss[stay]
    return slack, total


@helper
def exact_completion(
    sent: FloatArray,
    clear: FloatArray,
    count: int,
    server_los: float,
    needed: float,
    loss: FloatArray,
    scratch: FloatArray,
) -> float:
    """For up to `MAX_EXACT_STAYS` stays."""
    if_clear = if_blocked = 0.0
    for level in range(2):
        slack, total = _fill_losses(sent, level, count, needed, loss)
        if slack < 0:
            break
        chance = 1.0 if total <= slack else exact_tail(loss, clear, count, slack, scratch)
        if level == 0:
            if_clear = chance
        else:
            if_blocked = chance
    return if_blocked + server_los * (if_clear - if_blocked)


@allocating_kernel
def _state_bracket(
    sent: FloatArray, level: int, clear: FloatArray, count: int, needed: float, rung: int
) -> tuple[float, float]:
    loss = np.empty(count)
    slack, total = _fill_losses(sent, level, count, needed, loss)
    if slack < 0:
        return 0.0, 0.0
    if total <= slack:
        return 1.0, 1.0
    if rung == len(_BIN_LADDER):
        low = merged_tail(loss, clear, count, slack)
        return low, min(low + TOLERANCE, 1.0)
    bins = _BIN_LADDER[rung]
    if bins == 0:
        return moment_bracket(loss, clear, count, slack)
    return (
        binned_tail(loss, clear, count, slack, bins, True),
        binned_tail(loss, clear, count, slack, bins, False),
    )


@allocating_kernel
def bracket_completion(
    sent: FloatArray,
    clear: FloatArray,
    count: int,
    server_los: float,
    needed: float,
    threshold: float,
    width: float,
) -> tuple[float, float]:
    """Proven bounds on the probability, for any number of stays.

    They are tightened until they lie on one side of `threshold` and within `width` of each other.
    Where they cannot leave the threshold, they end within `TOLERANCE`.
    """
    low, high = 0.0, 1.0
    for rung in range(len(_BIN_LADDER) + 1):
        if rung == len(_BIN_LADDER) and high - low <= TOLERANCE:
            break
        clear_low, clear_high = _state_bracket(sent, 0, clear, count, needed, rung)
        blocked_low, blocked_high = _state_bracket(sent, 1, clear, count, needed, rung)
        low = max(low, blocked_low + server_los * (clear_low - blocked_low))
        high = min(high, blocked_high + server_los * (clear_high - blocked_high))
        if high - low <= width and (low >= threshold or high < threshold):
            break
    return low, high


def link_probabilities(
    problem: Problem,
    legs: Legs,
    vehicles: IntArray,
    servers: IntArray,
    gain_share: FloatArray | float = 1.0,
) -> FloatArray:
    """P[Σ seconds · rate ≥ task bits] of each (vehicle, server), at the first placement of `legs`.

    Exact up to 12 stays. Beyond that it is a proven lower bound within 0.001, so a link that
    counts as feasible is feasible. `gain_share` multiplies each link's SNR.
    """
    instances, result = problem.instances, np.empty(len(vehicles))
    _fill_probabilities(
        (instances.first_stay, instances.stay_cell, instances.stay_s),
        (legs.gain[0], legs.los[0], legs.array_power[0]),
        np.ascontiguousarray(vehicles),
        np.ascontiguousarray(servers),
        np.full(len(vehicles), problem.radio.snr_scale) * gain_share,
        problem.cell_count,
        float(problem.radio.nlos_factor),
        problem.vehicle_bits_per_hz,
        problem.vehicle_threshold,
        TOLERANCE if instances.most_stays > MAX_EXACT_STAYS else None,
        new_workspace(instances.most_stays),
        result,
    )
    return result


def probability_matrix(problem: Problem, legs: Legs) -> FloatArray:
    """`link_probabilities` of every link, shape (vehicles, servers)."""
    shape = problem.instances.vehicle_count, problem.servers.count
    vehicles, servers = np.divmod(np.arange(shape[0] * shape[1]), shape[1])
    return link_probabilities(problem, legs, vehicles, servers).reshape(shape)


@lean_kernel
def _fill_probabilities(
    stays: tuple[IntArray, IntArray, FloatArray],
    legs: tuple[FloatArray, FloatArray, FloatArray],
    vehicles: IntArray,
    servers: IntArray,
    snr_scale: FloatArray,
    cells: int,
    nlos_factor: float,
    bits_per_hz: FloatArray,
    thresholds: FloatArray,
    width: float | None,
    workspace: Workspace,
    result: FloatArray,
) -> None:
    """`width` is None where no link needs a bracket, and then no bracket is compiled."""
    first_stay, stay_cell, stay_s = stays
    gain, los, array_power = legs
    sent, clear, loss, scratch = workspace
    for link in range(len(vehicles)):
        server, first = servers[link], first_stay[vehicles[link]]
        count = first_stay[vehicles[link] + 1] - first
        for stay in range(count):
            cell = stay_cell[first + stay]
            snr = snr_scale[link] * gain[cells + server] * gain[cell]
            if len(array_power):
                snr *= array_power[cell, server]
            clear[stay] = los[cell]
            for level in range(3):
                sent[level, stay] = stay_s[first + stay] * math.log2(1 + snr)
                snr *= nlos_factor
        server_los = los[cells + server]
        needed, threshold = bits_per_hz[vehicles[link]], thresholds[vehicles[link]]
        if width is not None and count > MAX_EXACT_STAYS:
            result[link], _ = bracket_completion(
                sent, clear, count, server_los, needed, threshold, width
            )
        else:
            result[link] = exact_completion(sent, clear, count, server_los, needed, loss, scratch)
