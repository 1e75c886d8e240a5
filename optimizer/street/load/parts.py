"""Which tasks a plan delivers with only a part of its equipment, on the plan's own draws.

With few servers, each part is simulated. With many, that would take time in proportion to the
square of the area. Items that are far apart hardly affect each other, so one simulation of the
whole city then changes many items at once. Each vehicle takes its outcomes from that simulation if
the item in question is the changed one that it uses, or else the nearest one.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.queueing.delivery import Delivery, Network, Trial
from optimizer.street.load.layout import spread_channels

SIMULATIONS = 32  # for all servers' failures, for all panels', and along each buying order


class Parts:
    """`end_m` is where each path ends, and `vehicle_m` where each vehicle stands."""

    def __init__(
        self,
        network: Network,
        trial: Trial,
        whole: Delivery,
        end_m: FloatArray,
        vehicle_m: FloatArray,
    ) -> None:
        self._network, self._trial, self._whole = network, trial, whole
        self._end_m, self._vehicle_m = end_m[:, :2], vehicle_m
        self._servers, self._paths = len(network.channel), len(network.path_server)
        self._simulated: dict[bytes, NDArray[np.uint8]] = {}  # as bits
        self._owners: dict[tuple[bytes, bytes], NDArray[np.int32]] = {}

    @property
    def are_estimates(self) -> bool:
        return self._servers > SIMULATIONS

    def delivered(self, kept: BoolArray) -> BoolArray:
        """For each counted task, with only these paths. A server's panels go with it."""
        servers, server = self._servers, self._network.path_server
        if not self.are_estimates or (usable := kept & kept[server]).all():
            return self.simulated(kept)
        first = int(usable.argmin())  # of the missing paths
        if np.array_equal(usable, (np.arange(self._paths) != first) & (server != first)):
            return self._without(first)
        start, stop = (0, servers) if first < servers else (servers, self._paths)
        if kept[first:stop].any():
            return self.simulated(kept)
        return self._before(first, start, stop, kept)

    def simulated(self, kept: BoolArray) -> BoolArray:
        """As `delivered`, but always from a simulation of exactly these paths."""
        if (kept := kept & kept[self._network.path_server]).all():
            return self._whole.delivered
        if (key := kept.tobytes()) not in self._simulated:
            delivery = self._trial.simulate(self._network.keeping(kept))
            self._simulated[key] = np.packbits(delivery.delivered)
        return np.unpackbits(self._simulated[key], count=len(self._whole.sender)).view(bool)

    @cached_property
    def _group(self) -> IntArray:
        """Of each path. The members of a group are far apart, and all servers or all panels."""
        servers_m, panels_m = np.split(self._end_m, [self._servers])
        of_panels = SIMULATIONS + spread_channels(panels_m, SIMULATIONS)
        return np.concatenate([spread_channels(servers_m, SIMULATIONS), of_panels])

    def _without(self, path: int) -> BoolArray:
        others = self._group != self._group[path]
        is_near = self._owner(others, np.ones(self._paths, bool)) == path
        return self._combined(is_near, self.simulated(others), self._whole.delivered)

    def _before(self, first: int, start: int, stop: int, kept: BoolArray) -> BoolArray:
        """With the paths from `start` that come before `first`, and none from there to `stop`."""
        step = -(-(stop - start) // SIMULATIONS)
        fewer, more, low = kept.copy(), kept.copy(), first - (first - start) % step
        if low == first:
            return self.simulated(kept)
        fewer[low:stop], more[low : min(low + step, stop)] = False, True
        is_built = self._owner(fewer, more) < first
        if not start:  # A vehicle may use a server that is built, until a better one follows.
            part = self._network.keeping(kept)
            is_built |= np.append(part.path_server, -1)[part.best_paths()] >= low
        return self._combined(is_built, self.simulated(more), self.simulated(fewer))

    def _combined(self, vehicles: BoolArray, theirs: BoolArray, others: BoolArray) -> BoolArray:
        return np.where(vehicles.take(self._whole.sender), theirs, others)

    def _owner(self, fewer: BoolArray, more: BoolArray) -> NDArray[np.int32]:
        """For each vehicle, one of the paths that only `more` has."""
        from scipy.spatial import KDTree

        if (key := (fewer.tobytes(), more.tobytes())) not in self._owners:
            network, is_changed = self._network, more & ~fewer
            changed = np.flatnonzero(is_changed)
            owner = changed[KDTree(self._end_m[changed]).query(self._vehicle_m)[1]]
            best = network.keeping(more).best_paths()
            users = np.flatnonzero(best >= 0)
            used = np.flatnonzero(more & more[network.path_server])[best[users]]
            for item in (used, network.path_server[used]):
                owner[users[is_changed[item]]] = item[is_changed[item]]
            self._owners[key] = owner.astype(np.int32)
        return self._owners[key]
