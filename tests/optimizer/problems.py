"""Random problems, far from the built-in road."""

import numpy as np
from hypothesis import strategies as st

import cosim
from cosim.instances.case import radio_of
from optimizer.instances import Instances
from optimizer.problem import Problem, Servers

seeds = st.integers(0, 2**32)


def default_radio(**settings):
    return radio_of(cosim.load_scenario(None, settings))


def random_problem(rng, *, stays=(1, 6), phases="steered", instances=6, mixed=False):
    """Servers may stand high, or behind the panel. Many links are near the threshold.

    If `mixed`, tasks are of three classes, and vehicles of different ones cross the same cells.
    """
    crowd = rng.integers(1, 8, instances)
    counts = rng.integers(stays[0], stays[1] + 1, crowd.sum())
    starts = rng.integers([-50, -2], [50, 40], (len(counts), 2))
    window_s, bits, threshold = np.full(len(counts), 0.09), 19_660_800, rng.uniform(0.2, 0.9)
    if mixed:
        twin = rng.integers(0, 1 + len(counts) // 3, len(counts))
        starts, counts = starts[twin], counts[twin]
        classes = rng.uniform([0.06, 1.2e7, 0.1], [0.12, 2.6e7, 0.95], (3, 3))
        classes[1, :2] = classes[0, :2]  # These two differ in η alone.
        window_s, bits, threshold = classes[rng.integers(0, 3, len(counts))].T
    cells = np.concatenate(
        [start + np.outer(np.arange(n), [1, 0]) for start, n in zip(starts, counts, strict=True)]
    )
    cell_uv_m, stay_cell = np.unique(cells, axis=0, return_inverse=True)
    servers = rng.integers(1, 6)
    return Problem(
        Instances(
            cell_uv_m=cell_uv_m.astype(float),
            stay_cell=stay_cell.ravel(),
            stay_s=np.concatenate(
                [w * rng.dirichlet(np.ones(n)) for w, n in zip(window_s, counts, strict=True)]
            ),
            first_stay=np.cumsum([0, *counts]),
            first_vehicle=np.cumsum([0, *crowd]),
            vehicle_uv_m=starts.astype(float),
        ),
        Servers(
            rng.uniform([-60, -10, 0], [60, 50, 45], (servers, 3)), rng.integers(0, 4, servers)
        ),
        default_radio(
            radio={"tx_power_dbm": rng.uniform(15, 35), "vehicle_antenna_m": rng.uniform(0, 3)},
            ris={"phases": phases},
        ),
        task_bits=bits,
        min_probability=threshold,
    )
