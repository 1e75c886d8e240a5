"""The link model in plain NumPy: the twin that the kernels are tested and timed against."""

import numpy as np

from optimizer.arrays import FloatArray
from optimizer.channel.legs import Legs
from optimizer.problem import Problem


def clear_snr(problem: Problem, legs: Legs) -> FloatArray:
    """SNR with both legs in LoS, shape (placements, cells, servers)."""
    cells = problem.cell_count
    snr = problem.radio.snr_scale * legs.gain[:, None, cells:] * legs.gain[:, :cells, None]
    return snr if problem.radio.panel.steered else snr * legs.array_power


class PlainLinks:
    """Completion probabilities by listing every LoS pattern, 2^stays of them for each link."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        first_stay = problem.instances.first_stay
        counts = np.diff(first_stay)
        self._groups = []
        for count in np.unique(counts[counts > 0]):
            vehicles = np.flatnonzero(counts == count)
            stays = first_stay[vehicles, None] + np.arange(count)
            blocked = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
            self._groups.append((vehicles, stays, blocked.astype(float)))

    def probability_matrix(self, legs: Legs) -> FloatArray:
        """Shape (vehicles, servers), at the first placement of `legs`."""
        problem, instances = self._problem, self._problem.instances
        levels = problem.radio.nlos_factor ** np.arange(3)
        rate = np.log2(1 + clear_snr(problem, legs)[0].T * levels[:, None, None])
        server_los = legs.los[0, problem.cell_count :]
        result = np.zeros((instances.vehicle_count, problem.servers.count))
        for vehicles, stays, blocked in self._groups:
            cells = instances.stay_cell[stays]
            clear = legs.los[0, cells][:, None, :]
            pattern_chance = np.where(blocked > 0, 1 - clear, clear).prod(axis=-1)
            sent = rate[:, :, cells] * instances.stay_s[stays]  # (level, server, vehicle, stay)
            for level, state_chance in enumerate((server_los, 1 - server_los)):
                total = sent[level] @ (1 - blocked.T) + sent[level + 1] @ blocked.T
                done = total >= problem.vehicle_bits_per_hz[vehicles, None]
                result[vehicles] += np.einsum("svp,vp->vs", done, pattern_chance) * state_chance
        return result
