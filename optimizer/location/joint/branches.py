"""Sets of plans, and how one is split into smaller ones.

Branching is on the number of servers, then on whether a neighbourhood gets a server, and last on
single panels. One server would be a poor thing to branch on, as the next pole is nearly as good.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, IntArray
from optimizer.location.joint.local_search import LocalSearch
from optimizer.location.joint.master import Group, Iterate
from optimizer.location.problem import CoverageProblem, Selection

_SEEDS = 1  # of neighbourhoods, beyond one for each of a group's servers
_LEAST_SHARE, _WHOLE_SHARE = 1e-3, 0.95


class Branch(NamedTuple):
    groups: tuple[Group, ...]
    forced: Selection  # panels, of servers that are fixed
    banned: Selection
    bound: float  # on the goal's score
    iterate: Iterate

    @property
    def fixed(self) -> Selection:
        """The servers that all its plans have, and its forced panels."""
        whole = [group.servers for group in self.groups if len(group.servers) == group.fewest]
        return (*(int(server) for servers in whole for server in servers), *self.forced)

    @property
    def has_fixed_servers(self) -> bool:
        return all(len(group.servers) == group.fewest for group in self.groups)

    @property
    def servers(self) -> IntArray:
        return np.unique(np.concatenate([np.empty(0, int), *(g.servers for g in self.groups)]))

    def least_cost(self, cost: FloatArray) -> float:
        cheapest = (np.sort(cost[group.servers])[: group.fewest].sum() for group in self.groups)
        return float(sum(cheapest) + cost[list(self.forced)].sum())

    def replacing(self, number: int, *parts: Group) -> "Branch":
        return self._replace(groups=(*self.groups[:number], *parts, *self.groups[number + 1 :]))


def beside_existing(
    problem: CoverageProblem, fixed: Selection, others: Group, bound: float, iterate: Iterate
) -> Branch:
    """The plans with what exists, the `fixed` new servers, and others from a group."""
    old = problem.servers_in(problem.existing)
    groups = [Group(np.array([server]), 1, 1) for server in (*old, *fixed)]
    forced = tuple(problem.panels_in(problem.existing))
    return Branch((*groups, others), forced, (), bound, iterate)


def tidied(branch: Branch, search: LocalSearch, dearest: float) -> Branch | None:
    """Without servers on taken places, and with a group for each fixed one. None if it is empty.

    No more servers are allowed than `dearest` pays for.
    """
    place, cost, before = search.problem.place, search.goal.cost, None
    while (fixed := branch.fixed) != before:
        before, groups = fixed, []
        if len(set(place[list(fixed)].tolist())) < len(fixed):
            return None
        taken = search.places_of(fixed)
        for servers, fewest, most in branch.groups:
            if len(servers) == fewest:
                groups += [Group(servers[at : at + 1], 1, 1) for at in range(fewest)]
                continue
            free = servers[~taken[place[servers]]]
            if len(free) < fewest:
                return None
            affordable = int((np.cumsum(np.sort(cost[free])) <= dearest).sum())
            if count := max(fewest, min(most, affordable)):
                groups.append(Group(free, fewest, count))
        branch = branch._replace(groups=tuple(groups))
    return branch


def split_on_servers(
    branch: Branch, search: LocalSearch, mean: Iterate, value: FloatArray
) -> Iterator[Branch]:
    """For a branch in which some server is not fixed."""
    groups = branch.groups
    shares = np.zeros((len(groups), search.problem.server_count))
    shares[mean.group, mean.server] = mean.share
    for number, (servers, fewest, most) in enumerate(groups):
        if fewest < most:
            count = min(max(round(float(shares[number].sum())), fewest), most)
            for low, high in ((fewest, count - 1), (count + 1, most), (count, count)):
                if low <= high:
                    yield branch.replacing(number, Group(servers, low, high))
            return
    options = {
        number: _neighbourhood(search, group, shares[number], value)
        for number, group in enumerate(groups)
        if len(group.servers) > group.fewest
    }
    number = max(options, key=lambda each: options[each][0])
    near, (servers, count, _) = options[number][1], groups[number]
    yield branch.replacing(number, Group(np.setdiff1d(servers, near), count, count))
    rest = [Group(servers, count - 1, count - 1)] * (count > 1)
    yield branch.replacing(number, Group(near, 1, 1), *rest)


def _neighbourhood(
    search: LocalSearch, group: Group, share: FloatArray, value: FloatArray
) -> tuple[float, IntArray]:
    """How clear-cut it is, and servers of much the same tasks that have about half a share."""
    problem, servers = search.problem, group.servers
    size = np.diff(problem.network.first_link[: problem.server_count + 1])[servers] + 1
    own, options = share[servers], []
    for seed in np.lexsort((-value[servers], -own))[: group.most + _SEEDS]:
        unlike = 1 - search.likeness(servers[seed], servers)
        order = np.argsort(unlike, kind="stable")
        held = np.flatnonzero(own[order] > _LEAST_SHARE)
        if len(held) < 2 or own[seed] > _WHOLE_SHARE:
            options.append((1e-9 * own[seed], servers[order[:1]]))
            continue
        inside, distance = np.cumsum(own[order][held])[:-1], unlike[order][held]
        clarity = np.maximum(inside * (1 - inside), 0) * distance[1:] * np.sqrt(size[seed])
        cut = int(clarity.argmax())
        count = np.searchsorted(unlike[order], (distance[cut] + distance[cut + 1]) / 2, "right")
        count = min(max(count, held[cut] + 1), held[cut + 1])
        options.append((float(clarity[cut]), np.sort(servers[order[:count]])))
    return max(options, key=lambda option: option[0])


def useful_panels(
    branch: Branch, search: LocalSearch, dearest: float
) -> tuple[IntArray, FloatArray]:
    """With all servers fixed: the free panels that may add to what is forced, and how much."""
    problem, goal = search.problem, search.goal
    own = tuple(path for path in branch.fixed if path not in problem.existing)
    panels = problem.panels_of(problem.open_servers(own))
    is_free = ~search.places_of(own)[problem.place[panels]] & ~np.isin(panels, branch.banned)
    panels = panels[is_free & (goal.cost[panels] <= dearest - goal.cost_of(own))]
    gain = search.gains(own, problem.flow(own), panels)
    return panels[gain > 0], gain[gain > 0]


def split_on_panel(
    branch: Branch, search: LocalSearch, dearest: float, share: FloatArray
) -> Iterator[Branch]:
    """With and without the panel on which the relaxation is most torn."""
    panels, gain = useful_panels(branch, search, dearest)
    if len(panels):
        torn = share[panels] * np.maximum(1 - share[panels], 0.1) + _LEAST_SHARE
        panel = int(panels[(torn * gain).argmax()])
        yield branch._replace(banned=(*branch.banned, panel))
        yield branch._replace(forced=(*branch.forced, panel))
