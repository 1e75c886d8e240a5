"""Which links to serve together: those that ask least of the panel."""

from collections.abc import Iterator

import numpy as np

from optimizer.arrays import FloatArray, IntArray
from optimizer.channel.geometry import mirror_power
from optimizer.channel.radio import Panel

LinkSet = tuple[IntArray, IntArray]  # vehicles, and the server of each

_SPARE_LINKS = 100  # the least demanding ones, which are tried as replacements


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
