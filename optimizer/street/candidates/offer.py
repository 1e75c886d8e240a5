"""What may be bought: the mounts, the directions that panels may face, and the prices."""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IntArray, offsets
from optimizer.location.costs import in_units, money_of, whole_units
from optimizer.location.problem import NO_MOUNT, CoverageProblem, Selection
from optimizer.street.scene import Equipment, Mounts, Panels

_SAME_SPOT_M = 0.5  # On the ground. It allows for positions that were rounded, or given in lon/lat.


class Facings(NamedTuple):
    """The ways in which a panel may be turned."""

    bearing_step_deg: float = 30
    tilts_deg: tuple[float, ...] = (0,)

    def counts(self, mount_bearing_deg: FloatArray) -> IntArray:
        """For each mount."""
        bearings = math.ceil(360 / self.bearing_step_deg - 1e-9)
        return np.where(np.isnan(mount_bearing_deg), bearings, 1) * len(self.tilts_deg)

    def angles(
        self, mount_bearing_deg: FloatArray, facing: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """The bearing and the tilt of each facing, which is numbered from 0 on its mount."""
        step, tilt = np.divmod(facing, max(len(self.tilts_deg), 1))
        turned_deg = step * float(self.bearing_step_deg)
        bearing_deg = np.where(np.isnan(mount_bearing_deg), turned_deg, mount_bearing_deg)
        return bearing_deg, np.array(self.tilts_deg, dtype=float)[tilt]

    def of_mount(self, mount_bearing_deg: float) -> tuple[FloatArray, FloatArray]:
        """The angles of all its facings."""
        bearing_deg = np.array([mount_bearing_deg])
        return self.angles(bearing_deg, np.arange(self.counts(bearing_deg)[0]))


class Prices(NamedTuple):
    server: float = 1.0
    panel: float = 0.1
    mount: FloatArray | float = 0.0  # (mounts,), added to the price of what stands there


class NothingAffordable(Exception):
    def __init__(self, cheapest: float) -> None:
        super().__init__(cheapest)
        self.cheapest = cheapest


def free_mounts(mounts: Mounts, existing: Equipment) -> IntArray:
    """The rows of the places on which nothing stands yet."""
    taken = np.zeros(len(mounts), dtype=bool)
    for spot_m in existing.path_end_m:
        taken |= np.linalg.norm(mounts.position_m[:, :2] - spot_m[:2], axis=1) <= _SAME_SPOT_M
    return np.flatnonzero(~np.isin(mounts.place, mounts.place[taken]))


@dataclass(frozen=True)
class Offer:
    """It also translates the paths of a `CoverageProblem` into equipment."""

    mounts: Mounts
    existing: Equipment
    facings: Facings = field(default_factory=Facings)
    prices: Prices = field(default_factory=Prices)

    @cached_property
    def free_rows(self) -> IntArray:
        return free_mounts(self.mounts, self.existing)

    @cached_property
    def server_rows(self) -> IntArray:
        """The free rows that take a server."""
        return self.free_rows[self.mounts.takes_server[self.free_rows]]

    def rows_beside(self, taken: IntArray) -> IntArray:
        """The free rows that are left when these rows are taken too."""
        place = self.mounts.place
        return self.free_rows[~np.isin(place[self.free_rows], place[taken])]

    def facing_count(self, rows: IntArray) -> int:
        return int(self.facings.counts(self.mounts.bearing_deg[rows]).sum())

    @cached_property
    def _mount_price(self) -> FloatArray:
        return np.full(len(self.mounts), self.prices.mount, dtype=float)

    def check_budget(self, budget: float) -> None:
        """Raises `NothingAffordable`. It needs no link, so it is quick."""
        offers = [(self.prices.server, self._mount_price[self.server_rows])]
        if self.existing.server_count:
            offers.append((self.prices.panel, self._mount_price[self.free_rows]))
        if cheapest := [(price, extra.min()) for price, extra in offers if len(extra)]:
            units, unit = in_units(*np.array(cheapest).T)
            if units.min() > whole_units(budget, unit):
                raise NothingAffordable(money_of(units.min(), unit))

    def costs(
        self, mount: IntArray, facing: IntArray, is_panel: BoolArray
    ) -> tuple[FloatArray, Fraction]:
        """The cost of each path in whole units, and the unit."""
        kind_price = np.repeat([self.prices.server, self.prices.panel], len(self.mounts))
        units, unit = in_units(kind_price, np.tile(self._mount_price, 2))
        cost, is_new = np.zeros(len(mount)), mount != NO_MOUNT
        rows = self._cheapest_rows(mount[is_new], facing[is_new], is_panel[is_new])
        cost[is_new] = units.reshape(2, -1)[is_panel[is_new].astype(int), rows]
        return cost, unit

    def rows_of(self, problem: CoverageProblem, paths: Selection) -> IntArray:
        """The row of the mounts that is paid for each of these new paths."""
        at = list(paths)
        return self._cheapest_rows(problem.mount[at], problem.facing[at], problem.is_new_panel[at])

    def _cheapest_rows(self, rows: IntArray, facing: IntArray, is_panel: BoolArray) -> IntArray:
        """A list may have one point on several rows. The cheapest one that fits is used."""
        mounts, price = self.mounts, self._mount_price
        if not price.any():
            return rows
        points = np.column_stack([mounts.place, mounts.position_m])
        point = np.unique(points, axis=0, return_inverse=True)[1].ravel()
        by_price, first = np.lexsort((price, point)), offsets(np.bincount(point))
        bearing_deg, _ = self.facings.angles(mounts.bearing_deg[rows], facing)
        cheapest, left, rank = rows.copy(), np.arange(len(rows)), 0
        while len(left):  # Each path's own row fits, so the search ends there at the latest.
            other = by_price[first[point[rows[left]]] + rank]
            is_cheaper = price[other] < price[rows[left]]
            is_turned = np.abs(mounts.bearing_deg[other] - bearing_deg[left]) > 0  # not for NaN
            fits = is_cheaper & np.where(is_panel[left], ~is_turned, mounts.takes_server[other])
            cheapest[left[fits]] = other[fits]
            left, rank = left[is_cheaper & ~fits], rank + 1
        return cheapest

    def equipment(
        self, problem: CoverageProblem, servers: Selection, panels: Selection = ()
    ) -> Equipment:
        """What exists, and then these new paths in their order."""
        mounts, existing = self.mounts, self.existing
        number = {path: at for at, path in enumerate((*range(existing.server_count), *servers))}
        fed = [number[server] for server in problem.network.server[list(panels)].tolist()]
        rows, facing = problem.mount[list(panels)], problem.facing[list(panels)]
        angles_deg = self.facings.angles(mounts.bearing_deg[rows], facing)
        new = Panels(mounts.position_m[rows], *angles_deg, np.array(fed, dtype=np.int64))
        new_m = mounts.position_m[problem.mount[list(servers)]]
        server_m = np.concatenate([existing.server_m, new_m])
        return replace(existing, server_m=server_m, panels=existing.panels.joined(new))
