"""Compiles or loads a scenario's kernels ahead of its traffic, by scoring one made-up vehicle."""

import math

import numpy as np

from cosim.config.schema import Scenario
from cosim.instances.case import radio_of
from cosim.instances.road_grid import cut_tracks
from optimizer.assignment.lp import LpSolver
from optimizer.assignment.matching import MatchingSolver
from optimizer.channel.legs import legs_at
from optimizer.channel.los import LosModel
from optimizer.instances import Instances
from optimizer.links.completion import MAX_EXACT_STAYS, probability_matrix
from optimizer.objective import Throughput
from optimizer.phases.optimizers import fixed_point_phases
from optimizer.phases.steering import steering_vectors
from optimizer.phases.throughput import SharedEstimate
from optimizer.problem import Problem, Servers

_FASTEST_M_PER_S = 40.0  # taken for traffic that is not ours
_MOST_SERVERS_THAT_REPEAT = 6  # On a built-in road, the instances of so few need no reduction.


def load_kernels(scenario: Scenario) -> None:
    """What a run of the scenario is going to need, in the order of need. Safe on any thread.

    Where the traffic turns out to need one more kernel, that is compiled on its first use.
    """
    if scenario.road_grid.rule == "trajectory":
        cut_tracks(np.zeros((1, 1, 5)), np.zeros(1), 0.0, 1.0)
    problem, placements = _lone_vehicle(scenario), np.zeros((1, 2))
    capacity, first_vehicle = problem.servers.capacity, problem.instances.first_vehicle
    links = Throughput(problem, MatchingSolver(capacity))
    no_links = np.zeros_like(links.masks(placements))
    if scenario.search.solver == "lp":
        solver = LpSolver(capacity)
        solver.count(no_links, first_vehicle)
        if not scenario.on_built_in_road or scenario.servers.count > _MOST_SERVERS_THAT_REPEAT:
            solver.count_reduced(no_links, first_vehicle)
    links.counter.count(no_links, first_vehicle)
    probability_matrix(problem, legs_at(problem, placements))
    if scenario.ris.phases == "shared":
        SharedEstimate(links)(placements)
        fixed_point_phases(steering_vectors(np.eye(2), problem.radio.panel), np.ones(2))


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
