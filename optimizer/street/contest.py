"""Settles the tasks that compete for nothing, so that a solver sees only the rest."""

from typing import NamedTuple

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.street.links import Links, chance_of
from optimizer.street.outlets import Outlets


class Contest(NamedTuple):
    """The open links of one instance. Each task, path and hub takes up to its limit of them."""

    link: IntArray  # positions in the whole list of links
    task: IntArray
    path: IntArray
    hub: IntArray
    weight: FloatArray  # One task more outweighs any gain in probability.
    path_limit: IntArray  # by link
    hub_limit: IntArray  # by link


def settle(outlets: Outlets, links: Links, z: FloatArray) -> tuple[IntArray, list[Contest]]:
    """The links that some best assignment is sure to use, and the contests for the others.

    A link is safe if neither its path nor its hub has more open links than room. A task never
    needs a link that is worse than a safe one, and dropping those can make others safe.
    """
    link = np.lexsort((-z, links.task))  # Each task's best link comes first.
    instance = np.searchsorted(outlets.first_task, links.task, side="right") - 1
    hub = outlets.hub[links.path]
    path_limit, hub_limit = outlets.limit[links.path], outlets.hub_limit[hub]
    rooms = (
        (instance * len(outlets.hub) + links.path, path_limit),
        (instance * len(outlets.hub_limit) + hub, hub_limit),
    )

    def crowded(link: IntArray) -> BoolArray:
        over: list[BoolArray] = [
            np.bincount(room[link])[room[link]] > limit[link] for room, limit in rooms
        ]
        return over[0] | over[1]

    def leads(link: IntArray) -> BoolArray:
        return np.diff(links.task[link], prepend=-1) > 0

    best = link[leads(link)]
    busy = np.unique(instance[best[crowded(best)]])  # Elsewhere everyone has their first choice.
    settled = [best[~np.isin(instance[best], busy)]]
    link = link[np.isin(instance[link], busy)]
    while True:
        safe, first = ~crowded(link), leads(link)
        safe_before: IntArray = np.cumsum(safe) - safe
        needed: BoolArray = safe_before == safe_before[first][np.cumsum(first) - 1]
        if needed.all():
            break
        link = link[needed]
    settled.append(link[safe & first])
    link = link[~(safe & first)]

    contests = []
    for part in np.split(link, np.flatnonzero(np.diff(instance[link])) + 1) if len(link) else []:
        weight = chance_of(z[part]) + len(part)
        task, path = links.task[part], links.path[part]
        contests.append(
            Contest(part, task, path, hub[part], weight, path_limit[part], hub_limit[part])
        )
    return np.concatenate(settled), contests
