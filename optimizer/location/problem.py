"""The location problem as a value, and the questions that can be asked about it.

A *path* p is a server, or a panel that feeds the server s(p). A *link* (t, p) says that task t can
use path p. The tasks are divided into *instances* i, and compete only within their own instance.
With y[p] = 1 for an open path, and x[t, p] = 1 where task t uses path p:

    maximise    settled + Σ x[t, p]                                                           (1)
    subject to  Σ_p x[t, p] ≤ 1                                 for each task t               (2)
                x[t, p] ≤ y[p]                                  for each link                 (3)
                Σ_{t in i} x[t, p] ≤ beams · y[p]               for each panel p, instance i  (4)
                Σ_{t in i, s(p) = s} x[t, p] ≤ capacity · y[s]  for each server s, instance i (5)
                y[p] ≤ y[s(p)]                                  for each panel p              (6)
                Σ_{p on the place} y[p] ≤ 1                     for each place                (7)
                y[p] = 1                                        for each path that exists     (8)
                y[p] in {0, 1}, 0 ≤ x[t, p] ≤ 1

A `Question` adds limits on the numbers of new servers and panels, or a budget on Σ cost[p] · y[p].
For a target, that cost is minimised and (1) is a constraint. For a fixed y the problem is a
maximum flow, so x need not be declared integer.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from optimizer.arrays import BoolArray, FloatArray, IndexArray, IntArray, items_of, offsets
from optimizer.compiled import lean_kernel
from optimizer.location.costs import in_units, money_of
from optimizer.solvers.max_flow import UNLIMITED, Flow, FlowNetwork, limit_of, max_flow

Selection = tuple[int, ...]  # new paths, by their numbers; what exists is always open
NO_MOUNT = -1

_LINKS_PER_PASS = 1 << 20  # Indexing widens the links to 64 bits, so they are read in parts.


@dataclass(frozen=True)
class Question:
    """What to optimise. Exactly one of `counts`, `budget` and `target` is given."""

    counts: tuple[int, int] | None = None  # at most so many new servers, and new panels
    budget: float | None = None  # in money
    target: int | None = None  # tasks of all instances
    gap: float = 0.01  # A search may stop once its bound is within this share of its plan.
    frontier: bool = True  # For a budget or a target, also find plans for other costs.

    def __post_init__(self) -> None:
        if sum(each is not None for each in (self.counts, self.budget, self.target)) != 1:
            raise ValueError("a question has exactly one of counts, budget and target")


@dataclass(frozen=True, eq=False)
class CoverageProblem:
    """Paths, their links and limits, their places and costs, and which of them exist.

    Path s is server s, and the existing servers come first. The panels follow, sorted by server
    and then by place. The joint search also needs that a panel has no link to a task that its
    server reaches directly, and that all servers have the same capacity.
    """

    network: FlowNetwork
    place: IntArray  # (paths,). Paths with the same number exclude each other.
    mount: IntArray  # (paths,), the caller's number for where it stands; `NO_MOUNT` if it exists
    facing: IntArray  # (paths,), the caller's number for the alternatives on one mount
    cost: FloatArray  # (paths,), in whole multiples of `cost_unit`; 0 for what exists
    cost_unit: Fraction
    is_settled: BoolArray  # (tasks,), served whatever is chosen. Such a task has no link here.

    @classmethod
    def from_matrix(
        cls,
        links: Any,
        *,
        server: ArrayLike | None = None,
        price: ArrayLike = 1.0,
        place: ArrayLike | None = None,
        existing: Sequence[int] = (),
        instance_sizes: ArrayLike | None = None,
        capacity: int | None = None,
        beams: int | None = None,
    ) -> "CoverageProblem":
        """From a sparse or dense matrix of shape (tasks, paths), which is not 0 for each link.

        The paths are sorted, and those that can never be opened are left out. `mount` holds the
        column of each new path.

        Args:
            server: For each column, the column of its server. A server names itself. By default,
                all columns are servers.
            price: Of each column, or of all.
            place: For each column, a number from 0. By default, each has a place of its own.
            existing: The columns that are open already.
            instance_sizes: The number of rows of each instance. By default there is one instance.
            capacity: The tasks that a server takes in one instance. None means no limit.
            beams: The same for a panel.
        """
        from scipy.sparse import csc_array

        matrix = csc_array(csc_array(links) != 0)
        tasks, column = matrix.shape[0], np.arange(matrix.shape[1])
        feeds = column if server is None else np.asarray(server, np.int64)
        places = column if place is None else np.asarray(place, np.int64)
        first_task = offsets(np.asarray([tasks] if instance_sizes is None else instance_sizes))
        is_old, is_panel = np.isin(column, existing), feeds != column
        if first_task[-1] != tasks:
            raise ValueError(f"the instances have {first_task[-1]} tasks, but links has {tasks}")
        if is_panel[feeds].any() or not is_old[feeds[is_old]].all():
            raise ValueError("a panel must feed a server, and an existing panel an existing server")

        is_possible = is_old | ~np.isin(places, places[is_old])
        is_possible &= is_old | ~is_panel | (is_possible[feeds] & (places != places[feeds]))
        order = np.lexsort((places, feeds, ~is_old[feeds], is_panel))
        order = order[is_possible[order]]
        number, servers = np.zeros_like(column), int((~is_panel[order]).sum())
        number[order] = np.arange(len(order))
        rows = np.split(matrix.indices, matrix.indptr[1:-1])
        lists = [
            np.setdiff1d(rows[path], rows[feeds[path]] if is_panel[path] else []) for path in order
        ]
        network = FlowNetwork(
            *packed(lists),
            np.where(is_panel[order], limit_of(beams), UNLIMITED),
            number[feeds[order]],
            np.full(servers, limit_of(capacity)),
            first_task,
        )
        cost, unit = in_units(np.where(is_old, 0.0, price)[order])
        own_place = np.where(is_old, places.max(initial=0) + 1 + column, places)[order]
        mount, nothing = np.where(is_old, NO_MOUNT, column)[order], np.zeros(tasks, dtype=bool)
        return cls(network, own_place, mount, np.zeros_like(mount), cost, unit, nothing)

    def subset(
        self, paths: IntArray | None = None, tasks: BoolArray | None = None
    ) -> "CoverageProblem":
        """The problem with only these paths, and only the tasks for which `tasks` is True.

        What exists is always kept. Paths and tasks keep their order, and are numbered anew from 0.
        Each panel's server must be among the paths.
        """
        network, kept = self.network, np.arange(self.path_count)
        if paths is not None:
            kept = np.union1d(paths, self.existing).astype(np.int64)
        servers = kept[kept < self.server_count]
        if not np.isin(network.server[kept], servers).all():
            raise ValueError("a subset must have the server of each of its panels")
        lists, first_task = [self.tasks_of(path) for path in kept.tolist()], network.first_task
        if tasks is not None:
            number = offsets(tasks.astype(np.int64))
            lists = [number[own[tasks[own]]].astype(np.uint32) for own in lists]
            first_task = number[first_task]
        return replace(
            self,
            network=FlowNetwork(
                *packed(lists),
                network.limit[kept],
                np.searchsorted(servers, network.server[kept]),
                network.server_limit[servers],
                first_task,
            ),
            place=self.place[kept],
            mount=self.mount[kept],
            facing=self.facing[kept],
            cost=self.cost[kept],
            is_settled=self.is_settled if tasks is None else self.is_settled[tasks],
        )

    def without_new_panels(self) -> "CoverageProblem":
        """The servers keep their numbers."""
        return self.subset(np.arange(self.server_count))

    @property
    def path_count(self) -> int:
        return len(self.place)

    @property
    def server_count(self) -> int:
        return len(self.network.server_limit)

    @property
    def task_count(self) -> int:
        return len(self.is_settled)

    @cached_property
    def place_count(self) -> int:
        return int(self.place.max(initial=-1)) + 1

    @cached_property
    def settled(self) -> int:
        return int(self.is_settled.sum())

    @cached_property
    def first_panel(self) -> IntArray:
        """The panels of server s are the paths from `first_panel[s]` up to `first_panel[s + 1]`."""
        servers = self.server_count
        return servers + offsets(np.bincount(self.network.server[servers:], minlength=servers))

    @cached_property
    def is_capacitated(self) -> bool:
        return bool(np.any(self.network.server_limit < UNLIMITED))

    @cached_property
    def existing(self) -> Selection:
        return tuple(np.flatnonzero(self.mount == NO_MOUNT).tolist())

    @cached_property
    def is_new_server(self) -> BoolArray:
        return np.asarray((self.mount != NO_MOUNT) & ~self.is_new_panel)

    @cached_property
    def is_new_panel(self) -> BoolArray:
        is_panel = np.arange(self.path_count) >= self.server_count
        return np.asarray(is_panel & (self.mount != NO_MOUNT))

    @cached_property
    def task_instance(self) -> IndexArray:
        counts = np.diff(self.network.first_task)
        return np.repeat(np.arange(len(counts), dtype=np.uint32), counts)

    @cached_property
    def reachable(self) -> int:
        """The number of tasks that are settled or have a link."""
        is_reached, link_task = self.is_settled.copy(), self.network.link_task
        for first in range(0, len(link_task), _LINKS_PER_PASS):
            is_reached[link_task[first : first + _LINKS_PER_PASS].astype(np.intp)] = True
            if is_reached.all():
                break
        return int(is_reached.sum())

    def tasks_of(self, path: int) -> IndexArray:
        first_link = self.network.first_link
        return self.network.link_task[first_link[path] : first_link[path + 1]]

    def shared_tasks(self, path: int, others: IntArray) -> IntArray:
        """How many of the path's tasks each of the others reaches."""
        is_own = np.zeros(self.task_count, dtype=bool)
        is_own[self.tasks_of(path)] = True
        shared = np.zeros(len(others), dtype=np.int64)
        _count_marked(self.network, others, is_own, shared)
        return shared

    def servers_in(self, selection: Selection) -> list[int]:
        servers = self.server_count
        return [path for path in selection if path < servers]

    def panels_in(self, selection: Selection) -> list[int]:
        servers = self.server_count
        return [path for path in selection if path >= servers]

    def open_servers(self, selection: Selection) -> IntArray:
        """The selection's servers and the existing ones, in ascending order."""
        return np.array(sorted(self.servers_in((*self.existing, *selection))), dtype=np.int64)

    def panels_of(self, servers: IntArray) -> IntArray:
        return items_of(self.first_panel, servers)[1]

    def price_of(self, selection: Selection) -> float:
        """In money."""
        return money_of(float(self.cost[list(selection)].sum()), self.cost_unit)

    def flow(self, selection: Selection) -> Flow:
        """A best assignment. Its servers' multipliers are in the order of `open_servers`."""
        network, paths = self.network, np.array([*self.existing, *selection], dtype=np.int64)
        servers, server = self.open_servers(selection), network.server
        local = np.empty(len(server), dtype=np.int64)  # Only the open paths' entries are read.
        local[paths] = np.searchsorted(servers, server[paths])
        return max_flow(
            network._replace(server=local, server_limit=network.server_limit[servers]), paths
        )

    def assigned(self, selection: Selection) -> int:
        """The most tasks that the selection and what exists can serve."""
        return self.settled + int(self.flow(selection).assigned.sum())


@lean_kernel
def _count_marked(
    network: FlowNetwork, paths: IntArray, is_marked: BoolArray, count: IntArray
) -> None:
    for row in range(len(paths)):
        for link in range(network.first_link[paths[row]], network.first_link[paths[row] + 1]):
            count[row] += is_marked[network.link_task[link]]


def packed(lists: Sequence[IndexArray]) -> tuple[IntArray, IndexArray]:
    """`first_link` and `link_task` of a `FlowNetwork`, from the tasks of each path."""
    first_link = offsets(np.array([len(tasks) for tasks in lists], dtype=np.int64))
    empty = np.empty(0, np.uint32)
    return first_link, np.concatenate([empty, *lists], dtype=np.uint32, casting="unsafe")
