"""Compiles or loads a scenario's kernels ahead of its traffic, by scoring one made-up vehicle.

Numba compiles on one core. So on the first run, a second process compiles some of the kernels into
the cache at the same time.
"""

import math
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from cosim.config.schema import Scenario
from cosim.instances.case import radio_of
from cosim.instances.road_grid import cut_tracks
from cosim.signals import child_process
from optimizer.assignment.lp import LpSolver
from optimizer.assignment.matching import MatchingSolver
from optimizer.channel.legs import legs_at
from optimizer.channel.los import LosModel
from optimizer.compiled import thread_count
from optimizer.instances import Instances
from optimizer.links.completion import MAX_EXACT_STAYS, probability_matrix
from optimizer.links.feasibility import masks_are_cached
from optimizer.objective import Throughput
from optimizer.phases.optimizers import fixed_point_phases
from optimizer.phases.steering import steering_vectors
from optimizer.phases.throughput import SharedEstimate
from optimizer.problem import Problem, Servers

_SECOND_PROCESS_WAIT_S = 30.0
_FASTEST_M_PER_S = 40.0  # assumed for a trace or a .sumocfg
_MOST_SERVERS_THAT_REPEAT = 6  # On a built-in road, the instances of so few need no reduction.

_ONE_SERVER, _ONE_VEHICLE = np.ones(1, dtype=np.int64), np.array([0, 1])
_NO_LINK = np.zeros((1, 1), dtype=np.uint64)


def load_kernels(scenario: Scenario) -> None:
    """The kernels that a run of the scenario will need. It is safe to call on any thread.

    Where the traffic turns out to need one more kernel, that is compiled on its first use.
    """
    problem, placements = _lone_vehicle(scenario), np.zeros((1, 2))
    links = Throughput(problem, MatchingSolver(problem.servers.capacity))
    with _second_process():
        links.masks(placements)
        probability_matrix(problem, legs_at(problem, placements))
    is_lp = scenario.search.solver == "lp"
    load_other_kernels(cutting=scenario.road_grid.rule == "trajectory", lp=is_lp)
    instances_repeat = scenario.servers.count <= _MOST_SERVERS_THAT_REPEAT
    if is_lp and not (scenario.on_built_in_road and instances_repeat):
        LpSolver(_ONE_SERVER).count_reduced(_NO_LINK, _ONE_VEHICLE)
    if scenario.ris.phases == "shared":
        SharedEstimate(links)(placements)
        fixed_point_phases(steering_vectors(np.eye(2), problem.radio.panel), np.ones(2))


def load_other_kernels(*, cutting: bool = True, lp: bool = True) -> None:
    """Those of the road grid and the assignment, which are the same for every scenario."""
    if cutting:
        cut_tracks(np.zeros((1, 1, 5)), np.zeros(1), 0.0, 1.0)
    MatchingSolver(_ONE_SERVER).count(_NO_LINK, _ONE_VEHICLE)
    if lp:
        LpSolver(_ONE_SERVER).count(_NO_LINK, _ONE_VEHICLE)


@contextmanager
def _second_process() -> Iterator[None]:
    """Runs `load_other_kernels` during the block. If it fails, this process compiles them later."""
    with ExitStack() as stack:
        process = None
        if thread_count() > 1 and sys.executable and masks_are_cached() is False:
            program = f"import gc; gc.disable(); import {__name__} as m; m.load_other_kernels()"
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            with suppress(OSError):
                command = [sys.executable, "-P", "-c", program]
                process = stack.enter_context(child_process(command, env=environment, **quiet))
        yield
        if process:
            with suppress(subprocess.TimeoutExpired):
                process.wait(_SECOND_PROCESS_WAIT_S)


def _lone_vehicle(scenario: Scenario) -> Problem:
    """It has as many stays as the fastest vehicle may have, up to those that need a bracket."""
    fastest_m_per_s = (
        scenario.traffic.speed_kmh[1] / 3.6 if scenario.on_built_in_road else _FASTEST_M_PER_S
    )
    cells = (
        math.ceil(scenario.task.longest_window_s * fastest_m_per_s / scenario.road_grid.cell_m) + 1
    )
    stays = min(cells, MAX_EXACT_STAYS + 1)
    instances = Instances(
        cell_uv_m=np.ones((1, 2)),
        stay_cell=np.zeros(stays, dtype=np.int64),
        stay_s=np.ones(stays),
        first_stay=np.array([0, stays]),
        first_vehicle=np.array([0, 1]),
        vehicle_uv_m=np.ones((1, 2)),
    )
    servers = Servers(np.ones((1, 3)), np.ones(1, dtype=np.int64))
    radio = radio_of(scenario, _lone_house() if scenario.radio.environment == "map" else None)
    return Problem(instances, servers, radio, scenario.task.upload_bits, 1.0)


def _lone_house() -> LosModel:
    import shapely

    from optimizer.channel.shadows import Shadows

    return Shadows([shapely.box(2, 2, 3, 3)], [1.0])
