"""Presolve: takes from an instance what some largest assignment agrees with, and leaves cores.

Within a connected part of an instance, each of these rules keeps the optimum:

- A server that cannot fill serves every task that is linked to it.
- A task with one server takes a slot there.
- A server with as many tasks as the part has slots is filled from what the others leave.
- A task that reaches as many slots as the part has tasks finds one that the others leave.

A core is a connected part to which no rule applies.
"""

from typing import NamedTuple

import numpy as np

from optimizer.arrays import IntArray, MaskArray
from optimizer.compiled import helper, lean_kernel
from optimizer.links.masks import bit, lowest_server, pack


class Core(NamedTuple):
    """It is the same for any order of the vehicles, and has no room on other servers."""

    links: tuple[tuple[int, int], ...]  # a mask, and the tasks that have it
    room: tuple[int, ...]  # (servers,), free slots


def reduce_instances(
    masks: MaskArray, first_vehicle: IntArray, capacity: IntArray
) -> tuple[IntArray, list[tuple[int, int, Core]]]:
    """The tasks served by the rules, (placements, instances), and each core with those indices."""
    served = np.zeros((len(masks), len(first_vehicle) - 1), dtype=np.int64)
    crowd = int(np.diff(first_vehicle).max(initial=0))
    cores: list[tuple[int, int, Core]] = []
    kinds, supply, room = np.empty(crowd, np.uint64), np.empty(crowd, np.int64), capacity.copy()
    usable, demand, start = np.uint64(pack(capacity > 0).item()), np.empty_like(room), 0
    while True:
        stop, count = _reduce_until_core(
            masks, first_vehicle, capacity, usable, start, served, kinds, supply, room, demand
        )
        if not count:
            return served, cores
        left = list(zip(kinds[:count].tolist(), supply[:count].tolist(), strict=True))
        cores += [(*divmod(stop, served.shape[1]), core) for core in _cores(left, room.tolist())]
        start = stop + 1


def _cores(kinds: list[tuple[int, int]], room: list[int]) -> list[Core]:
    """The kernel leaves each core's kinds together, each one linked to an earlier one."""
    parts: list[list[tuple[int, int]]] = []
    reaches: list[int] = []
    for mask, tasks in kinds:
        if not parts or not mask & reaches[-1]:
            parts.append([])
            reaches.append(0)
        parts[-1].append((mask, tasks))
        reaches[-1] |= mask
    return [
        Core(
            tuple(sorted(part)),
            tuple(slots * (reach >> server & 1) for server, slots in enumerate(room)),
        )
        for part, reach in zip(parts, reaches, strict=True)
    ]


@lean_kernel
def _reduce_until_core(
    masks: MaskArray,
    first_vehicle: IntArray,
    capacity: IntArray,
    usable: np.uint64,
    start: int,
    served: IntArray,
    kinds: MaskArray,
    supply: IntArray,
    room: IntArray,
    demand: IntArray,
) -> tuple[int, int]:
    """Fills `served` from the flat index `start`, until an instance has something left.

    Returns its index and how many kinds it has left. A kind is a mask with a `supply` of tasks.
    """
    instances = len(first_vehicle) - 1
    for index in range(start, len(masks) * instances):
        placement, instance, count = index // instances, index % instances, 0
        for vehicle in range(first_vehicle[instance], first_vehicle[instance + 1]):
            mask = masks[placement, vehicle] & usable
            if mask:
                kinds[count], supply[count], kind = mask, 0, 0
                while kinds[kind] != mask:
                    kind += 1
                supply[kind] += 1
                count += kind == count
        for server in range(len(room)):
            room[server] = capacity[server]
        done = 0  # The kinds before this one are in cores.
        while done < count:
            end = _gather_part(kinds, supply, done, count)
            gained = _apply_rules(kinds, supply, done, end, room, demand)
            served[placement, instance] += gained
            kept = done = done if gained else end
            for kind in range(done, count):
                kinds[kept], supply[kept] = kinds[kind], supply[kind]
                kept += kinds[kind] != 0 and supply[kind] != 0
            count = kept
        if count:
            return index, count
    return 0, 0


@helper
def _gather_part(kinds: MaskArray, supply: IntArray, first: int, count: int) -> int:
    """Moves the kinds that are connected to the `first` up behind it, and returns their end."""
    reach, end, before = kinds[first], first + 1, first
    while before < end:
        before = end
        for kind in range(end, count):
            if kinds[kind] & reach:
                reach |= kinds[kind]
                kinds[end], kinds[kind] = kinds[kind], kinds[end]
                supply[end], supply[kind] = supply[kind], supply[end]
                end += 1
    return end


@helper
def _apply_rules(
    kinds: MaskArray, supply: IntArray, first: int, end: int, room: IntArray, demand: IntArray
) -> int:
    """One pass over a connected part. Returns the tasks served, which is 0 only for a core."""
    tasks = slots = served = 0
    for kind in range(first, end):
        tasks += supply[kind]
    for server in range(len(room)):
        linked = 0
        for kind in range(first, end):
            linked += supply[kind] if kinds[kind] & bit(server) else 0
        demand[server] = linked
        slots += room[server] if linked else 0
    gone = roomy = np.uint64(0)
    for server in range(len(room)):
        if not demand[server]:
            continue
        if demand[server] <= room[server]:
            roomy |= bit(server)
        elif demand[server] >= slots:
            gone |= bit(server)
            served, slots = served + room[server], slots - room[server]
    for kind in range(first, end):
        mask = rest = kinds[kind] & ~gone
        reach = server = 0
        while rest:
            server = lowest_server(rest)
            rest ^= bit(server)
            reach += room[server]
        if mask == bit(server):
            taken = supply[kind] if supply[kind] < reach else reach
            room[server] -= taken
            gone |= np.uint64(0) if room[server] else mask
        elif mask & roomy or reach >= tasks:
            taken = supply[kind]
        else:
            continue
        served, tasks, supply[kind] = served + taken, tasks - supply[kind], 0
    for kind in range(first, end):
        kinds[kind] &= ~gone
    return served
