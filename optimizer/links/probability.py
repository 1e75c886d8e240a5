"""Completion probabilities of chosen links at one placement."""

import math

import numpy as np

from optimizer.arrays import FloatArray, IntArray
from optimizer.channel.legs import Legs
from optimizer.lean import lean_kernel
from optimizer.links.completion import (
    Workspace,
    bracket_completion,
    exact_completion,
    new_workspace,
)
from optimizer.links.tail import MAX_EXACT_STAYS, TOLERANCE
from optimizer.problem import Problem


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
        float(problem.bits_per_hz),
        float(problem.min_probability),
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
    needed: float,
    threshold: float,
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
        if width is not None and count > MAX_EXACT_STAYS:
            result[link], _ = bracket_completion(
                sent, clear, count, server_los, needed, threshold, width
            )
        else:
            result[link] = exact_completion(sent, clear, count, server_los, needed, loss, scratch)
