"""Which links reach the completion threshold η: the hot path of every search.

Most links are decided by their cells' best and worst gain alone, whatever the time in each cell.
That verdict is reached once for a *group*: all the vehicles that cross the same cells with the
same kind of task. Only the links that it leaves open get their probability computed.
"""

import math
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, IntArray, MaskArray, items_of, offsets
from optimizer.channel.legs import Legs
from optimizer.compiled import helper, lean_kernel
from optimizer.links.completion import (
    MAX_EXACT_STAYS,
    Workspace,
    bracket_completion,
    exact_completion,
    new_workspace,
)
from optimizer.links.masks import bit, lowest_server
from optimizer.problem import Problem

_MARGIN = 1e-9  # Cases this near a threshold are left to the full computation.


class VehicleGroups(NamedTuple):
    of_vehicle: IntArray  # (vehicles,)
    first_cell: IntArray  # (groups + 1,)
    cells: IntArray
    least_snr: FloatArray  # (groups,) a steady SNR below this fails all of its vehicles
    ample_snr: FloatArray  # (groups,) one above this serves all of them
    threshold: FloatArray  # (groups,) the η of its vehicles


def group_vehicles(problem: Problem) -> VehicleGroups:
    instances = problem.instances
    packed = instances.stay_cell.tobytes()
    edges = (instances.first_stay * instances.stay_cell.itemsize).tolist()
    numbers: dict[bytes, int] = {}
    of_vehicle = np.array(
        [numbers.setdefault(packed[start:end], len(numbers)) for start, end in pairwise(edges)],
        dtype=np.int64,
    )
    seconds = np.bincount(instances.stay_vehicle, instances.stay_s, instances.vehicle_count)
    with np.errstate(divide="ignore", over="ignore"):
        steady_snr = np.expm1(np.log(2) * problem.bits_per_hz / seconds)
    if np.ndim(problem.task_bits) or np.ndim(problem.min_probability):
        # Like tasks stay together, so that a group's two SNRs stay close.
        for values in (steady_snr.astype(np.float32), problem.vehicle_threshold):
            distinct, kind = np.unique(values, return_inverse=True)
            _, of_vehicle = np.unique(of_vehicle * len(distinct) + kind, return_inverse=True)
    _, member = np.unique(of_vehicle, return_index=True)

    least_snr, ample_snr = np.full(len(member), np.inf), np.zeros(len(member))
    np.minimum.at(least_snr, of_vehicle, steady_snr * (1 - _MARGIN))
    np.maximum.at(ample_snr, of_vehicle, steady_snr * (1 + _MARGIN))
    if not problem.radio.panel.steered:
        ample_snr[:] = np.inf  # The array factor can lower any link.
    first_cell = offsets(np.diff(instances.first_stay)[member])
    cells = instances.stay_cell[items_of(instances.first_stay, member)[1]]
    threshold = problem.vehicle_threshold[member]
    return VehicleGroups(of_vehicle, first_cell, cells, least_snr, ample_snr, threshold)


@helper
def screen_groups(
    groups: VehicleGroups,
    gain: FloatArray,
    los: FloatArray,
    server_snr: FloatArray,
    nlos_factor: float,
    feasible: MaskArray,
    undecided: MaskArray,
) -> None:
    """Set, for each group, the servers that are surely feasible and those still in doubt."""
    _, first_cell, cells, least_snr, ample_snr, thresholds = groups
    first_server = len(gain) - len(server_snr)
    best_server_snr = 0.0
    for server in range(len(server_snr)):
        best_server_snr = max(best_server_snr, server_snr[server])
    for group in range(len(least_snr)):
        worst, best, all_clear, all_blocked = np.inf, 0.0, 1.0, 1.0
        for index in range(first_cell[group], first_cell[group + 1]):
            cell = cells[index]
            worst, best = min(worst, gain[cell]), max(best, gain[cell])
            all_clear *= los[cell]
            all_blocked *= 1 - los[cell]
        least, ample, threshold = least_snr[group], ample_snr[group], thresholds[group]
        sure = doubtful = np.uint64(0)
        for server in range(len(server_snr) if best * best_server_snr >= least else 0):
            low = high = 0.0
            snr, chance = server_snr[server], los[first_server + server]
            for _level in range(2):  # the server leg clear, then blocked
                if snr * best >= least:
                    high += chance * (1.0 if snr * best * nlos_factor >= least else 1 - all_blocked)
                if snr * worst > ample:
                    low += chance * (1.0 if snr * worst * nlos_factor > ample else all_clear)
                snr, chance = snr * nlos_factor, 1 - chance
            if low >= threshold + _MARGIN:
                sure |= np.uint64(1) << np.uint64(server)
            elif high >= threshold - _MARGIN:
                doubtful |= np.uint64(1) << np.uint64(server)
        feasible[group], undecided[group] = sure, doubtful


def feasible_masks(
    problem: Problem, groups: VehicleGroups, legs: Legs, *, optimistic: bool = False
) -> MaskArray:
    """Each vehicle's feasible servers, shape (placements, vehicles).

    A link of more than 12 stays can stay undecided within 0.001 of the threshold. It counts as
    feasible only if `optimistic`, which is what an upper bound needs.
    """
    instances, radio = problem.instances, problem.radio
    masks = np.empty((len(legs.gain), instances.vehicle_count), dtype=np.uint64)
    _fill_masks(
        (instances.first_stay, instances.stay_cell, instances.stay_s),
        groups,
        legs,
        radio.snr_scale * legs.gain[:, problem.cell_count :],
        float(radio.nlos_factor),
        problem.vehicle_bits_per_hz,
        optimistic if instances.most_stays > MAX_EXACT_STAYS else None,
        masks,
        new_workspace(instances.most_stays),
        np.empty(len(groups.least_snr), dtype=np.uint64),
        np.empty(len(groups.least_snr), dtype=np.uint64),
        np.empty((problem.cell_count, problem.servers.count, 3)),
        np.empty(problem.cell_count, dtype=np.uint64),
    )
    return masks


def masks_are_cached() -> bool | None:
    """Whether an earlier process has compiled `feasible_masks`. None if there is no cache."""
    folder = getattr(getattr(_fill_masks, "stats", None), "cache_path", None)
    return None if folder is None else any(Path(folder).glob(f"*.{_fill_masks.__name__}-*.nbi"))


@lean_kernel
def _fill_masks(
    stays: tuple[IntArray, IntArray, FloatArray],
    groups: VehicleGroups,
    legs: Legs,
    server_snr: FloatArray,
    nlos_factor: float,
    bits_per_hz: FloatArray,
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
    of_vehicle, array_power, cells = groups.of_vehicle, legs.array_power, len(rate)
    sent, clear, loss, scratch = workspace
    for placement in range(len(masks)):
        gain, los = legs.gain[placement], legs.los[placement]
        screen_groups(groups, gain, los, server_snr[placement], nlos_factor, sure, doubtful)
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
                server_los, needed = los[cells + server], bits_per_hz[vehicle]
                threshold = groups.threshold[of_vehicle[vehicle]]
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
