"""The nodes of the search tree, and the rules for branching. A node is a set of plans.

Branching is on the number of servers, then on whether a neighbourhood gets a server, and last on
single panels. Branching on one server would gain little, as the next pole is nearly as good.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, IntArray
from optimizer.location.joint import tuning
from optimizer.location.joint.local_search import LocalSearch
from optimizer.location.joint.master import Group, Iterate
from optimizer.location.problem import CoverageProblem, Selection


class Node(NamedTuple):
    groups: tuple[Group, ...]
    forced: Selection  # panels, of servers that are fixed
    banned: Selection  # panels that none of its plans has
    bound: float  # on the goal's objective
    iterate: Iterate  # the warm start of its master LP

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

    def replacing(self, number: int, *parts: Group) -> "Node":
        return self._replace(groups=(*self.groups[:number], *parts, *self.groups[number + 1 :]))


def node_with_existing(
    problem: CoverageProblem, fixed: Selection, others: Group, bound: float, iterate: Iterate
) -> Node:
    """The node of the plans with what exists, the `fixed` new servers, and others from a group."""
    old = problem.servers_in(problem.existing)
    groups = [Group(np.array([server]), 1, 1) for server in (*old, *fixed)]
    forced = tuple(problem.panels_in(problem.existing))
    return Node((*groups, others), forced, (), bound, iterate)


def propagated(node: Node, search: LocalSearch, max_cost: float) -> Node | None:
    """Removes the servers on occupied places, and gives each fixed server a group of its own.

    A group may not have more servers than `max_cost` buys. Returns None if the node is infeasible.
    """
    place, cost, before = search.problem.place, search.goal.cost, None
    while (fixed := node.fixed) != before:
        before, groups = fixed, []
        if len(set(place[list(fixed)].tolist())) < len(fixed):
            return None
        taken = search.places_of(fixed)
        for servers, fewest, most in node.groups:
            if len(servers) == fewest:
                groups += [Group(servers[at : at + 1], 1, 1) for at in range(fewest)]
                continue
            free = servers[~taken[place[servers]]]
            if len(free) < fewest:
                return None
            affordable = int((np.cumsum(np.sort(cost[free])) <= max_cost).sum())
            if count := max(fewest, min(most, affordable)):
                groups.append(Group(free, fewest, count))
        node = node._replace(groups=tuple(groups))
    return node


def branch_on_servers(
    node: Node, search: LocalSearch, mean: Iterate, value: FloatArray
) -> Iterator[Node]:
    """The children of a node in which some server is not fixed."""
    groups = node.groups
    y = np.zeros((len(groups), search.problem.server_count))
    y[mean.group, mean.server] = mean.y
    for number, (servers, fewest, most) in enumerate(groups):
        if fewest < most:
            count = min(max(round(float(y[number].sum())), fewest), most)
            for low, high in ((fewest, count - 1), (count + 1, most), (count, count)):
                if low <= high:
                    yield node.replacing(number, Group(servers, low, high))
            return
    options = {
        number: _neighbourhood(search, group, y[number], value)
        for number, group in enumerate(groups)
        if len(group.servers) > group.fewest
    }
    number = max(options, key=lambda each: options[each][0])
    near, (servers, count, _) = options[number][1], groups[number]
    yield node.replacing(number, Group(np.setdiff1d(servers, near), count, count))
    rest = [Group(servers, count - 1, count - 1)] if count > 1 else []
    yield node.replacing(number, Group(near, 1, 1), *rest)


def _neighbourhood(
    search: LocalSearch, group: Group, y: FloatArray, value: FloatArray
) -> tuple[float, IntArray]:
    """A branching score, and a set of servers with similar tasks whose y add up to about 0.5."""
    problem, servers = search.problem, group.servers
    size = np.diff(problem.network.first_link[: problem.server_count + 1])[servers] + 1
    own, options = y[servers], []
    for seed in np.lexsort((-value[servers], -own))[: group.most + tuning.EXTRA_SEEDS]:
        dissimilarity = 1 - search.similarity(servers[seed], servers)
        order = np.argsort(dissimilarity, kind="stable")
        held = np.flatnonzero(own[order] > tuning.Y_ZERO)
        if len(held) < 2 or own[seed] > tuning.Y_ONE:
            options.append((1e-9 * own[seed], servers[order[:1]]))
            continue
        inside, distance = np.cumsum(own[order][held])[:-1], dissimilarity[order][held]
        quality = np.maximum(inside * (1 - inside), 0) * distance[1:] * np.sqrt(size[seed])
        shift = int(quality.argmax())
        count = np.searchsorted(
            dissimilarity[order], (distance[shift] + distance[shift + 1]) / 2, "right"
        )
        count = min(max(count, held[shift] + 1), held[shift + 1])
        options.append((float(quality[shift]), np.sort(servers[order[:count]])))
    return max(options, key=lambda option: option[0])


def useful_panels(node: Node, search: LocalSearch, max_cost: float) -> tuple[IntArray, FloatArray]:
    """With all servers fixed: the free panels that may add tasks, and at most how many."""
    problem, goal = search.problem, search.goal
    own = tuple(path for path in node.fixed if path not in problem.existing)
    panels = problem.panels_of(problem.open_servers(own))
    is_free = ~search.places_of(own)[problem.place[panels]] & ~np.isin(panels, node.banned)
    panels = panels[is_free & (goal.cost[panels] <= max_cost - goal.cost_of(own))]
    gain = search.gains(own, problem.flow(own), panels)
    return panels[gain > 0], gain[gain > 0]


def branch_on_panel(
    node: Node, search: LocalSearch, max_cost: float, y: FloatArray
) -> Iterator[Node]:
    """The children without and with one panel, which has a fractional y and a high gain."""
    panels, gain = useful_panels(node, search, max_cost)
    if len(panels):
        fractionality = y[panels] * np.maximum(1 - y[panels], 0.1) + tuning.Y_ZERO
        panel = int(panels[(fractionality * gain).argmax()])
        yield node._replace(banned=(*node.banned, panel))
        yield node._replace(forced=(*node.forced, panel))
