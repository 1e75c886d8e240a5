"""Vehicles grouped by the cells that they cross.

Most links are decided by their cells' best and worst gain alone, whatever the time in each cell.
That verdict is reached once for all the vehicles of a footprint.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, IntArray, MaskArray
from optimizer.lean import helper
from optimizer.problem import Problem

_MARGIN = 1e-9  # Cases this near a threshold are left to the full computation.


class Footprints(NamedTuple):
    of_vehicle: IntArray  # (vehicles,)
    first_cell: IntArray  # (footprints + 1,)
    cells: IntArray
    least_snr: FloatArray  # (footprints,) a steady SNR below this fails all of its vehicles
    ample_snr: FloatArray  # (footprints,) one above this serves all of them


def group_footprints(problem: Problem) -> Footprints:
    instances = problem.instances
    packed = instances.stay_cell.tobytes()
    edges = (instances.first_stay * instances.stay_cell.itemsize).tolist()
    numbers: dict[bytes, int] = {}
    of_vehicle = np.array(
        [numbers.setdefault(packed[start:end], len(numbers)) for start, end in pairwise(edges)],
        dtype=np.int64,
    )
    cells = np.frombuffer(b"".join(numbers), dtype=np.int64).copy()
    first_cell = np.cumsum([0, *(len(key) // cells.itemsize for key in numbers)])

    seconds = np.bincount(instances.stay_vehicle, instances.stay_s, instances.vehicle_count)
    with np.errstate(divide="ignore", over="ignore"):
        steady_snr = np.expm1(np.log(2) * problem.bits_per_hz / seconds)
    least_snr, ample_snr = np.full(len(numbers), np.inf), np.zeros(len(numbers))
    np.minimum.at(least_snr, of_vehicle, steady_snr * (1 - _MARGIN))
    np.maximum.at(ample_snr, of_vehicle, steady_snr * (1 + _MARGIN))
    if not problem.radio.panel.steered:
        ample_snr[:] = np.inf  # The array factor can lower any link.
    return Footprints(of_vehicle, first_cell, cells, least_snr, ample_snr)


@helper
def screen_footprints(
    footprints: Footprints,
    gain: FloatArray,
    los: FloatArray,
    server_snr: FloatArray,
    nlos_factor: float,
    threshold: float,
    feasible: MaskArray,
    undecided: MaskArray,
) -> None:
    """Set, for each footprint, the servers that are surely feasible and those still in doubt."""
    _, first_cell, cells, least_snr, ample_snr = footprints
    first_server = len(gain) - len(server_snr)
    best_server_snr = 0.0
    for server in range(len(server_snr)):
        best_server_snr = max(best_server_snr, server_snr[server])
    for footprint in range(len(least_snr)):
        worst, best, all_clear, all_blocked = np.inf, 0.0, 1.0, 1.0
        for index in range(first_cell[footprint], first_cell[footprint + 1]):
            cell = cells[index]
            worst, best = min(worst, gain[cell]), max(best, gain[cell])
            all_clear *= los[cell]
            all_blocked *= 1 - los[cell]
        least, ample = least_snr[footprint], ample_snr[footprint]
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
        feasible[footprint], undecided[footprint] = sure, doubtful
