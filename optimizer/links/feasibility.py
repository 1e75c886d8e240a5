"""Which links reach the completion threshold: the hot path of every search."""

import math

import numpy as np

from optimizer.arrays import FloatArray, IntArray, MaskArray
from optimizer.channel.legs import Legs
from optimizer.lean import lean_kernel
from optimizer.links.completion import (
    Workspace,
    bracket_completion,
    exact_completion,
    new_workspace,
)
from optimizer.links.footprints import Footprints, screen_footprints
from optimizer.links.masks import bit, lowest_server
from optimizer.links.tail import MAX_EXACT_STAYS
from optimizer.problem import Problem


def feasible_masks(
    problem: Problem, footprints: Footprints, legs: Legs, *, optimistic: bool = False
) -> MaskArray:
    """Each vehicle's feasible servers, shape (placements, vehicles).

    A link of more than 12 stays can stay undecided within 0.001 of the threshold. It counts as
    feasible only if `optimistic`, which is what an upper bound needs.
    """
    instances, radio = problem.instances, problem.radio
    masks = np.empty((len(legs.gain), instances.vehicle_count), dtype=np.uint64)
    _fill_masks(
        (instances.first_stay, instances.stay_cell, instances.stay_s),
        footprints,
        legs,
        radio.snr_scale * legs.gain[:, problem.cell_count :],
        float(radio.nlos_factor),
        float(problem.bits_per_hz),
        float(problem.min_probability),
        optimistic if instances.most_stays > MAX_EXACT_STAYS else None,
        masks,
        new_workspace(instances.most_stays),
        np.empty(len(footprints.least_snr), dtype=np.uint64),
        np.empty(len(footprints.least_snr), dtype=np.uint64),
        np.empty((problem.cell_count, problem.servers.count, 3)),
        np.empty(problem.cell_count, dtype=np.uint64),
    )
    return masks


@lean_kernel
def _fill_masks(
    stays: tuple[IntArray, IntArray, FloatArray],
    footprints: Footprints,
    legs: Legs,
    server_snr: FloatArray,
    nlos_factor: float,
    needed: float,
    threshold: float,
    optimistic: bool | None,
    masks: MaskArray,
    workspace: Workspace,
    sure: MaskArray,
    doubtful: MaskArray,
    rate: FloatArray,
    rate_known: MaskArray,
) -> None:
    """`optimistic` is None where no link needs a bracket, and then no bracket is compiled.

    A cell's `rate` to a server is computed when a link first needs it.
    """
    first_stay, stay_cell, stay_s = stays
    of_vehicle, array_power, cells = footprints.of_vehicle, legs.array_power, len(rate)
    sent, clear, loss, scratch = workspace
    for placement in range(len(masks)):
        gain, los = legs.gain[placement], legs.los[placement]
        screen_footprints(
            footprints, gain, los, server_snr[placement], nlos_factor, threshold, sure, doubtful
        )
        for cell in range(cells):
            rate_known[cell] = 0
        for vehicle in range(len(of_vehicle)):
            mask, pending = sure[of_vehicle[vehicle]], doubtful[of_vehicle[vehicle]]
            while pending:
                server = lowest_server(pending)
                pending ^= bit(server)
                first = first_stay[vehicle]
                count = first_stay[vehicle + 1] - first
                for stay in range(count):
                    cell = stay_cell[first + stay]
                    if not rate_known[cell] & bit(server):
                        rate_known[cell] |= bit(server)
                        snr = server_snr[placement, server] * gain[cell]
                        if array_power.shape[1]:
                            snr *= array_power[placement, cell, server]
                        for level in range(3):
                            rate[cell, server, level] = math.log2(1 + snr)
                            snr *= nlos_factor
                    clear[stay] = los[cell]
                    for level in range(3):
                        sent[level, stay] = stay_s[first + stay] * rate[cell, server, level]
                server_los = los[cells + server]
                if optimistic is not None and count > MAX_EXACT_STAYS:
                    low, high = bracket_completion(
                        sent, clear, count, server_los, needed, threshold, 1.0
                    )
                    chance = high if optimistic else low
                else:
                    chance = exact_completion(sent, clear, count, server_los, needed, loss, scratch)
                if chance >= threshold:
                    mask |= bit(server)
            masks[placement, vehicle] = mask
