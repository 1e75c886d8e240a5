"""Which links share the panel in an instance: those that ask least of it, and still pass.

A link's *need* is the least |AF|² at which it is feasible. For each size, a minimum-cost assignment
gives the set with the least total need, and swaps improve it, as links in one direction share a
beam. The phases are then optimised for the largest promising set, and its links are checked again.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, IntArray
from optimizer.channel.legs import direction_cosines, legs_at, mirror_power
from optimizer.channel.radio import Panel
from optimizer.compiled import map_on_threads
from optimizer.links.completion import link_probabilities, probability_matrix
from optimizer.phases.optimizers import fixed_point_phases
from optimizer.phases.steering import Steering, steering_vectors
from optimizer.problem import Problem

LinkSet = tuple[IntArray, IntArray]  # vehicles, and the server of each

_SPARE_LINKS = 100  # the least demanding ones, which are tried as replacements

PhaseOptimizer = Callable[[Steering, FloatArray], FloatArray]

_INSTANCES_PER_BATCH = 32  # Bounds the phase vectors held at once.
_LEAST_SHARE_LOG2 = -20.0
_BISECTIONS = 16


def promising_sets(
    needed_share: FloatArray, cosine_sums: FloatArray, capacity: IntArray, panel: Panel
) -> Iterator[LinkSet]:
    """From the largest down, the link sets that the panel might be able to serve.

    `needed_share` (vehicles, servers) is each link's least |AF|², inf if it is infeasible, and
    `cosine_sums` (vehicles, servers, 2) its direction.
    """
    servers = needed_share.shape[1]
    need, directions = needed_share.ravel(), cosine_sums.reshape(-1, 2)
    spares = np.argsort(need, kind="stable")[:_SPARE_LINKS]
    spares = spares[np.isfinite(need[spares])]
    for vehicles, chosen_servers in reversed(cheapest_sets(needed_share, capacity)):
        cheapest = vehicles * servers + chosen_servers
        links = np.union1d(spares, cheapest)
        overlap = np.sqrt(mirror_power(directions[links, None] - directions[links], panel))
        members = np.searchsorted(links, cheapest)
        demand, members = _swap_for_overlap(
            members, need[links], overlap, np.divmod(links, servers), capacity
        )
        if demand <= 1 + 1e-9:
            swapped_vehicles, swapped_servers = np.divmod(np.sort(links[members]), servers)
            yield swapped_vehicles, swapped_servers


def _swap_for_overlap(
    members: IntArray, need: FloatArray, overlap: FloatArray, ends: LinkSet, capacity: IntArray
) -> tuple[float, IntArray]:
    """Replace one link at a time while that lowers the set's demand, which is returned too.

    Links in nearly the same direction share a beam. With a = √need, the demand (aᵀa)² / aᵀ|G|a over
    the Gram matrix G is a lower bound on the share of the panel's power that the set takes.
    """
    vehicle, server = ends
    joint = overlap * np.sqrt(need[:, None] * need)
    while True:
        total, toward = need[members].sum(), joint[members].sum(axis=0)
        mutual = toward[members].sum()
        demand = total**2 / mutual
        # Row i, column j: the set with link j in place of its i-th member.
        without = (mutual - 2 * toward[members] + need[members])[:, None]
        swapped = (total - need[members, None] + need) ** 2 / (
            without + 2 * (toward - joint[members]) + need
        )
        vehicle_free = ~np.isin(vehicle, vehicle[members]) | (vehicle == vehicle[members, None])
        load = np.bincount(server[members], minlength=len(capacity))
        slot_free = (load < capacity)[server] | (server == server[members, None])
        swapped[~(vehicle_free & slot_free)] = np.inf
        position, link = divmod(int(swapped.argmin()), len(need))
        if swapped[position, link] >= demand * (1 - 1e-3):
            return float(demand), members
        members[position] = link


def cheapest_sets(needed_share: FloatArray, capacity: IntArray) -> list[LinkSet]:
    """For 1, 2, ... links, the set within capacity that has the least total needed share."""
    from scipy.optimize import linear_sum_assignment

    linked = np.isfinite(needed_share)
    slot_server = np.repeat(np.arange(len(capacity)), np.minimum(capacity, linked.sum(axis=0)))
    candidates = np.flatnonzero(linked.any(axis=1))
    cost = needed_share[candidates][:, slot_server]
    sets = []
    for size in range(1, min(cost.shape) + 1):
        # All but `size` vehicles can rest, at a cost below that of any link.
        resting = np.full((len(cost), len(cost) - size), -1.0)
        try:
            rows, slots = linear_sum_assignment(np.hstack([cost, resting]))
        except ValueError:  # No assignment is this large.
            break
        serving = slots < len(slot_server)
        sets.append((candidates[rows[serving]], slot_server[slots[serving]]))
    return sets


class SharedPanel(NamedTuple):
    """The links that one instance serves together, all of which reach the threshold."""

    vehicles: IntArray
    servers: IntArray
    gain_share: FloatArray  # |AF|²
    probability: FloatArray
    phases_rad: FloatArray  # (rows, columns)


class PanelSharing:
    def __init__(
        self, problem: Problem, placement: FloatArray, optimize: PhaseOptimizer = fixed_point_phases
    ) -> None:
        if not problem.radio.panel.steered:
            raise ValueError("shared phases start from steered links")
        self._problem, self._optimize = problem, optimize
        self._legs = legs_at(problem, placement[None])
        antenna_m = np.full(problem.instances.vehicle_count, problem.radio.vehicle_antenna_m)
        vehicles_m = np.column_stack([problem.instances.vehicle_uv_m, antenna_m])
        self._vehicle_cosines = direction_cosines(vehicles_m, placement[None])[0]
        self._server_cosines = direction_cosines(problem.servers.position_m, placement[None])[0]
        self.needed_share = self._needed_shares()

    def __iter__(self) -> Iterator[SharedPanel]:
        """Each instance's panel, in order."""
        everything = range(self._problem.instances.count)
        for start in everything[::_INSTANCES_PER_BATCH]:
            yield from map_on_threads(
                self.panel_of, everything[start : start + _INSTANCES_PER_BATCH]
            )

    def gain_shares(self, vehicle: int) -> FloatArray:
        """|AF|² towards each server under its instance's phases, whether it is served or not."""
        problem = self._problem
        shared = self.panel_of(int(problem.instances.vehicle_instance[vehicle]))
        cosine_sums = self._vehicle_cosines[vehicle] + self._server_cosines
        return _gain_shares(steering_vectors(cosine_sums, problem.radio.panel), shared.phases_rad)

    def _needed_shares(self) -> FloatArray:
        """The least |AF|² at which each link is feasible, (vehicles, servers); inf if none is."""
        problem = self._problem
        feasible = probability_matrix(problem, self._legs) >= problem.vehicle_threshold[:, None]
        vehicles, servers = np.nonzero(feasible)
        threshold = problem.vehicle_threshold[vehicles]
        low, high = np.full(len(vehicles), _LEAST_SHARE_LOG2), np.zeros(len(vehicles))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            chance = link_probabilities(problem, self._legs, vehicles, servers, 2**middle)
            enough = chance >= threshold
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        needed = np.full(feasible.shape, np.inf)
        needed[feasible] = 2**high
        return needed

    def panel_of(self, instance: int) -> SharedPanel:
        """The most links that pass together, trying the least demanding set of each size."""
        problem, panel = self._problem, self._problem.radio.panel
        members = problem.instances.vehicles_of(instance)
        cosine_sums = self._vehicle_cosines[members, None] + self._server_cosines
        needed = self.needed_share[members]
        none, flat = np.empty(0, dtype=np.int64), np.zeros((panel.rows, panel.columns))
        best = SharedPanel(none, none, np.empty(0), np.empty(0), flat)
        for rows, servers in promising_sets(needed, cosine_sums, problem.servers.capacity, panel):
            if len(rows) <= len(best.vehicles):
                break
            vehicles = rows + members.start
            steering = steering_vectors(cosine_sums[rows, servers], panel)
            phases = self._optimize(steering, needed[rows, servers])
            share = _gain_shares(steering, phases)
            chance = link_probabilities(problem, self._legs, vehicles, servers, share)
            passed = chance >= problem.vehicle_threshold[vehicles]
            if passed.sum() > len(best.vehicles):
                best = SharedPanel(
                    vehicles[passed], servers[passed], share[passed], chance[passed], phases
                )
        return best


def _gain_shares(steering: Steering, phases_rad: FloatArray) -> FloatArray:
    share = np.abs(steering.array_factor(np.exp(1j * phases_rad))) ** 2
    # A lone link has the whole gain, but for rounding.
    return np.where(share > 1 - 1e-12, 1, share)
