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


def random_problem(rng, *, stays=(1, 6), phases="steered", instances=6):
    """Servers may stand high, or behind the panel. Many links are near the threshold."""
    crowd = rng.integers(1, 8, instances)
    counts = rng.integers(stays[0], stays[1] + 1, crowd.sum())
    starts = rng.integers([-50, -2], [50, 40], (len(counts), 2))
    cells = np.concatenate(
        [start + np.outer(np.arange(n), [1, 0]) for start, n in zip(starts, counts, strict=True)]
    )
    cell_uv_m, stay_cell = np.unique(cells, axis=0, return_inverse=True)
    servers = rng.integers(1, 6)
    return Problem(
        Instances(
            cell_uv_m=cell_uv_m.astype(float),
            stay_cell=stay_cell.ravel(),
            stay_s=np.concatenate([0.09 * rng.dirichlet(np.ones(n)) for n in counts]),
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
        task_bits=19_660_800,
        min_probability=rng.uniform(0.2, 0.9),
    )
