"""Who is served by which server at one placement."""

from dataclasses import dataclass

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.assignment.base import Solver
from optimizer.channel.legs import legs_at
from optimizer.instances import UNASSIGNED
from optimizer.links.completion import link_probabilities
from optimizer.links.masks import unpack
from optimizer.objective import Throughput
from optimizer.phases.throughput import SharedLinks
from optimizer.problem import Problem


@dataclass(frozen=True)
class Outcome:
    server: IntArray  # (vehicles,), UNASSIGNED where there is none
    probability: FloatArray  # (vehicles,) of the assigned link, else 0
    feasible_servers: IntArray  # (vehicles,) how many links reach the threshold
    assigned: IntArray  # (instances,)
    panel_full: BoolArray  # (vehicles,) unserved though a feasible server has a free slot
    linked_vehicles: IntArray  # (servers,) how many vehicles have a feasible link to each

    @property
    def throughput(self) -> float:
        return float(self.assigned.mean())

    @property
    def expected_completions(self) -> float:
        return float(self.probability.sum() / len(self.assigned))


def outcome_at(objective: Throughput, solver: Solver, placement: FloatArray) -> Outcome:
    """A largest assignment of each instance, with the most expected completions among those."""
    problem, instances = objective.problem, objective.problem.instances
    feasible = unpack(objective.masks(placement[None])[0], problem.servers.count)
    probability = np.zeros(feasible.shape)
    legs = legs_at(problem, placement[None])
    vehicles, servers = np.nonzero(feasible)
    probability[feasible] = link_probabilities(problem, legs, vehicles, servers)
    server = solver.assign(probability, instances.first_vehicle)
    _prefer_nearer_twins(problem, probability, server)
    return _outcome(problem, feasible, server, probability[np.arange(len(server)), server])


def shared_outcome(objective: Throughput, links: SharedLinks, placement: FloatArray) -> Outcome:
    """With the `links` that pass together under shared phases."""
    problem, vehicles = objective.problem, objective.problem.instances.vehicle_count
    server, probability = np.full(vehicles, UNASSIGNED), np.zeros(vehicles)
    server[links.vehicles], probability[links.vehicles] = links.servers, links.probability
    feasible = unpack(objective.masks(placement[None])[0], problem.servers.count)
    return _outcome(problem, feasible, server, probability)


def _outcome(
    problem: Problem, feasible: BoolArray, server: IntArray, probability: FloatArray
) -> Outcome:
    instances, served = problem.instances, server != UNASSIGNED
    has_room = server_load(problem, server) < problem.servers.capacity
    return Outcome(
        server,
        np.where(served, probability, 0),
        feasible.sum(axis=1),
        np.bincount(instances.vehicle_instance[served], minlength=instances.count),
        ~served & (feasible & has_room[instances.vehicle_instance]).any(axis=1),
        feasible.sum(axis=0),
    )


def server_load(problem: Problem, server: IntArray) -> IntArray:
    """Tasks on each server, shape (instances, servers), from each vehicle's server."""
    load, served = np.zeros((problem.instances.count, problem.servers.count), int), server >= 0
    np.add.at(load, (problem.instances.vehicle_instance[served], server[served]), 1)
    return load


def _prefer_nearer_twins(problem: Problem, probability: FloatArray, server: IntArray) -> None:
    """Move tasks to a nearer free server that is exactly as good.

    Servers placed symmetrically tie on every link. Left to the solver, one would get all the load.
    """
    instances, servers = problem.instances, problem.servers
    served = np.flatnonzero(server != UNASSIGNED)
    load = server_load(problem, server)
    # Round r handles the r-th served vehicle of every instance at once.
    served_instance = instances.vehicle_instance[served]
    rank = np.arange(len(served)) - np.searchsorted(served_instance, served_instance)
    for turn in range(int(rank.max(initial=-1)) + 1):
        vehicles, instance = served[rank == turn], served_instance[rank == turn]
        load[instance, server[vehicles]] -= 1
        as_good = probability[vehicles] == probability[vehicles, server[vehicles]][:, None]
        distance_m = servers.distance_m(instances.vehicle_uv_m[vehicles])
        usable = as_good & (load[instance] < servers.capacity)
        server[vehicles] = np.where(usable, distance_m, np.inf).argmin(axis=1)
        load[instance, server[vehicles]] += 1
