"""Which tasks a plan serves with all of its equipment, and with only a part of it.

The parts are: no panels, one server lost, and each step of a roll-out in buying order.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.solvers.changing_flow import ChangingFlow
from optimizer.solvers.max_flow import FlowNetwork, assigned_tasks
from optimizer.street.assignment import Score, assign, flow_network_of
from optimizer.street.links import Links, largest_z
from optimizer.street.quick_links import links_of
from optimizer.street.scene import Equipment, Scene

# Takes the servers and the panels that are kept, and returns the two arrays of `Served`.
Simulation = Callable[[BoolArray, BoolArray], tuple[IntArray, IntArray]]


class Served(NamedTuple):
    """Counts for each vehicle of each snapshot. In a coverage plan, each one has a single task."""

    tasks: IntArray
    served: IntArray

    @property
    def share(self) -> float:
        return int(self.served.sum()) / max(1, int(self.tasks.sum()))


class Service:
    """With `simulation`, served means delivered under the plan's load."""

    def __init__(
        self, scene: Scene, equipment: Equipment, score: Score, simulation: Simulation | None = None
    ) -> None:
        self._scene, self._equipment, self._score = scene, equipment, score
        self._simulation = simulation
        self._simulated_shares: dict[bytes, float] = {}

    @cached_property
    def whole(self) -> Served:
        if self._simulation:
            return self._served_by(np.ones(self._equipment.path_count, bool))
        return _one_task_each(self._score.server >= 0)

    def without_panels(self) -> Served:
        return self._served_by(np.arange(self._equipment.path_count) < self._equipment.server_count)

    def without_server(self, server: int) -> Served:
        """Its panels are lost with it, and vehicles use the paths that are left."""
        return self._served_by(self._equipment.path_server != server)

    def share_without_server(self, server: int) -> float:
        is_lost = self._equipment.path_server == server
        if self._simulation:
            return self._simulated_share(~is_lost)
        return self._flow.with_closed(np.flatnonzero(is_lost)) / max(1, self._scene.task_count)

    def shares_so_far(self, existing: BoolArray) -> list[float]:
        """For each server and then each panel: the share once it and all before it are built.

        `existing` marks, in the same order, those that are there from the start.
        """
        order = np.arange(len(existing))
        if self._simulation:
            steps = (existing | (order <= last) & ~existing[last] for last in order)
            return [*map(self._simulated_share, steps)]
        flow = ChangingFlow.of(self._network, order[existing], order[~existing])
        assigned = np.array(flow.growth(range(int((~existing).sum()))))
        shares = assigned[np.cumsum(~existing) * ~existing] / max(1, self._scene.task_count)
        return list(shares.tolist())

    @cached_property
    def _links(self) -> Links:
        return links_of(self._scene, self._equipment)

    @cached_property
    def _network(self) -> FlowNetwork:
        return flow_network_of(self._scene, self._equipment, self._links)

    @cached_property
    def _flow(self) -> ChangingFlow:
        return ChangingFlow.of(self._network, range(self._equipment.path_count))

    @cached_property
    def _z(self) -> FloatArray:
        return largest_z(self._scene, self._equipment, self._links)

    def _simulated_share(self, paths: BoolArray) -> float:
        if (key := paths.tobytes()) not in self._simulated_shares:
            self._simulated_shares[key] = self._served_by(paths).share
        return self._simulated_shares[key]

    def _served_by(self, paths: BoolArray) -> Served:
        if self._simulation:
            servers = self._equipment.server_count
            return Served(*self._simulation(paths[:servers], paths[servers:]))
        if self._equipment.capacity is None:  # Only a few tasks compete, for the beams of panels.
            return _one_task_each(assigned_tasks(self._network, np.flatnonzero(paths)))
        # The best links win, as in the whole plan, so that unaffected streets keep their share.
        kept = paths[self._links.path]
        links = Links(self._links.task[kept], self._links.path[kept])
        used, _ = assign(self._network, links, self._z[kept], "matching")
        return _one_task_each(np.bincount(links.task[used], minlength=self._scene.task_count) > 0)


def _one_task_each(served: BoolArray) -> Served:
    return Served(np.ones(len(served), np.int64), served.astype(np.int64))
