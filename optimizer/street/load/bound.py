"""Bounds under a load: no plan on the mounts delivers more, or meets a target for less.

They hold in expectation and in the steady state, for these snapshots. There are two, and both
ignore interference, which only loses tasks.

1. *Paths.* A task is delivered at most with the chance p[v, m] that it finishes alone on its path.
   For any multipliers λ[v] ≥ 0, the sum over the vehicles of their best open path's chance is at
   most Σ λ[v] + Σ_{open m} Σ_v max(0, p[v, m] − λ[v]). This is the Lagrangian bound of the
   p-median problem. A panel is taken to serve all that its mount has in line of sight, and to need
   no server in sight.
2. *Air time.* A server receives one upload at a time, and never faster than at the top rate. Its
   processors are limited in the same way.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from optimizer.arrays import FloatArray, IndexArray, IntArray
from optimizer.compiled import lean_kernel, map_on_threads
from optimizer.queueing.delivery import Demand
from optimizer.queueing.uplink import Rules
from optimizer.stopping import Deadline
from optimizer.street.load.reach import CERTAIN, HIDDEN, LEAST_CHANCE, Reach

_PASSES = 40  # over all items. Between two of them, only the most profitable ones are priced.
_STEPS_PER_PASS = 6
_FIRST_DUAL, _FIRST_STEP, _STEP_FACTOR, _MOMENTUM = 0.9, 0.05, 0.987, 0.9
_CORE_SHARE, _LEAST_CORE = 0.15, 150
_ITEMS_PER_CALL = 1024
_ROUNDING = 1e-9


class Items(NamedTuple):
    """What may be bought: servers and panels on mounts."""

    mount: IntArray
    is_panel: NDArray[np.bool_]
    price: FloatArray

    def take(self, rows: IntArray) -> "Items":
        return Items(self.mount[rows], self.is_panel[rows], self.price[rows])


# Takes items, their profits and Σ λ. Returns how much of each item the relaxation opens, and the
# bound, with its sign such that lower is tighter.
Relaxation = Callable[[Items, FloatArray, float], tuple[FloatArray, float]]


@dataclass(frozen=True)
class Bounds:
    reach: Reach
    items: Items
    demand: Demand
    rules: Rules
    existing_servers: int
    existing_chance: FloatArray  # (vehicles,), on the best existing path
    most_chance: FloatArray  # (vehicles,), on a perfect path; 0 in a tunnel
    deadline: Deadline  # after which no more steps are taken

    def share_for_counts(self, servers: int, panels: int) -> float:
        def relax(items: Items, profit: FloatArray, base: float) -> tuple[FloatArray, float]:
            opened = np.zeros(len(profit))
            for count, rows in ((servers, ~items.is_panel), (panels, items.is_panel)):
                own = np.flatnonzero(rows)
                opened[own[np.argsort(-profit[own], kind="stable")[:count]]] = 1
            return opened, base + float(opened @ profit)

        return self._share(relax, servers)

    def share_for_budget(self, budget: float) -> float:
        price, is_server = self.items.price, ~self.items.is_panel
        if len(price) and price.min() == price.max() > 0:
            budget = price[0] * math.floor(budget / price[0] + _ROUNDING)

        def relax(items: Items, profit: FloatArray, base: float) -> tuple[FloatArray, float]:
            opened = _knapsack(profit, items.price, items.price, budget)
            return opened, base + float(opened @ profit)

        affordable = np.cumsum(np.sort(price[is_server])) <= budget * (1 + _ROUNDING)
        return self._share(relax, int(affordable.sum()))

    def _share(self, relax: Relaxation, new_servers: int) -> float:
        everyone = np.ones(self.demand.vehicle_count)
        by_paths = self._tightest(relax, everyone) / self.demand.vehicle_count
        by_air_time = self.share_by_air_time(self.existing_servers + new_servers)
        return min(by_paths + _ROUNDING, by_air_time, float(self.most_chance.mean()))

    def cost_for_share(self, share: float, counted: NDArray[np.bool_]) -> float:
        """For a share of the tasks of the `counted` vehicles. It is infinite if no plan has it."""
        prices = np.sort(self.items.price[~self.items.is_panel])
        servers = 0
        while self.share_by_air_time(self.existing_servers + servers, counted) < share - _ROUNDING:
            if (servers := servers + 1) > len(prices):
                return math.inf
        needed, servers_cost = share * counted.sum(), float(prices[:servers].sum())

        def relax(items: Items, profit: FloatArray, base: float) -> tuple[FloatArray, float]:
            lacking = needed * (1 - _ROUNDING) - base
            opened = _knapsack(profit, items.price, profit, lacking)
            if opened @ profit < lacking * (1 - _ROUNDING):
                return opened, -math.inf
            # The servers that air time demands are at best the cheapest and the most profitable.
            lacking -= np.sort(profit[~items.is_panel])[::-1][:servers].sum()
            beside = _knapsack(profit, items.price, profit, lacking)
            return opened, -float(max(opened @ items.price, servers_cost + beside @ items.price))

        return -self._tightest(relax, counted.astype(float)) * (1 - _ROUNDING)

    def share_by_air_time(self, servers: int, counted: NDArray[np.bool_] | None = None) -> float:
        """The shortest tasks first, as long as so many servers have time."""
        demand, rules = self.demand, self.rules
        vehicles = np.arange(demand.vehicle_count) if counted is None else np.flatnonzero(counted)
        snapshot = np.searchsorted(demand.first_vehicle, vehicles, side="right") - 1
        kinds = np.zeros((len(demand.first_vehicle) - 1, len(demand.mix)))
        np.add.at(kinds, (snapshot, demand.vehicle_kind[vehicles]), 1)
        offered = demand.rate_per_s * kinds @ demand.mix  # (snapshots, classes), a second
        services_s = [demand.bits / (rules.bandwidth_hz * math.log2(1 + rules.most_sinr))]
        if rules.processors > 0:
            services_s.append(demand.compute_s / rules.processors)
        if not servers or not rules.processors:
            return 0.0
        shares = []
        for service_s in services_s:
            order = np.argsort(service_s)
            work = offered[:, order] * service_s[order]
            room = servers - (np.cumsum(work, axis=1) - work)
            fitting = np.divide(room, work, out=np.ones_like(work), where=work > 0).clip(0, 1)
            shares.append(float((fitting * offered[:, order]).sum() / offered.sum()))
        return min(shares)

    def _tightest(self, relax: Relaxation, weight: FloatArray) -> float:
        """Subgradient steps with momentum. Only a pass over all items gives a bound."""
        low = weight * np.minimum(np.maximum(self.existing_chance, LEAST_CHANCE), self.most_chance)
        high = weight * self.most_chance
        dual, direction, step = np.maximum(low, _FIRST_DUAL * high), np.zeros(len(low)), _FIRST_STEP
        best = math.inf
        for passes_left in reversed(range(_PASSES + 1)):
            profit = self._profits(self.items, dual, high)
            opened, bound = relax(self.items, profit, float(dual.sum()))
            best = min(best, bound)
            if not passes_left or best == -math.inf or self.deadline.has_passed():
                break
            items = self.items.take(self._most_promising(profit, opened))
            for _ in range(_STEPS_PER_PASS):
                opened, _ = relax(items, self._profits(items, dual, high), float(dual.sum()))
                used = np.flatnonzero(opened)
                cover = self._cover(items.take(used), opened[used], dual, high)
                direction += (1 - _MOMENTUM) * (cover - 1 - direction)
                dual, step = np.clip(dual + step * direction, low, high), step * _STEP_FACTOR
        return best

    def _most_promising(self, profit: FloatArray, opened: FloatArray) -> IntArray:
        """Of each kind, by profit and by profit for the price."""
        count = max(_LEAST_CORE, int(_CORE_SHARE * len(profit)))
        found = [np.flatnonzero(opened)]
        for own in map(np.flatnonzero, (self.items.is_panel, ~self.items.is_panel)):
            for merit in (profit[own], profit[own] / np.maximum(self.items.price[own], 1e-100)):
                found.append(own[np.argsort(-merit, kind="stable")[:count]])
        return np.unique(np.concatenate(found))

    def _profits(self, items: Items, dual: FloatArray, high: FloatArray) -> FloatArray:
        reach, profit = self.reach, np.empty(len(items.mount))
        # A vehicle that is not counted can give no profit.
        threshold, spare = np.where(high > 0, dual * CERTAIN, CERTAIN), high - dual

        def price(first: int) -> None:
            part = slice(first, first + _ITEMS_PER_CALL)
            entries = reach.first, reach.vehicle, reach.chance, reach.leg_loss_db
            some = items.mount[part], items.is_panel[part]
            _profits(*entries, *some, threshold, spare, profit[part])

        map_on_threads(price, range(0, len(profit), _ITEMS_PER_CALL))
        return profit

    def _cover(
        self, items: Items, opened: FloatArray, dual: FloatArray, high: FloatArray
    ) -> FloatArray:
        """How many open items profit from each vehicle."""
        reach, cover = self.reach, np.zeros(len(dual))
        for mount, is_panel, part in zip(items.mount, items.is_panel, opened, strict=True):
            own = slice(reach.first[mount], reach.first[mount + 1])
            vehicle = reach.vehicle[own].astype(np.intp)
            if is_panel:
                profits = (reach.leg_loss_db[own] != HIDDEN) & (high[vehicle] > dual[vehicle])
            else:
                profits = reach.chance[own] > dual[vehicle] * CERTAIN
            cover[vehicle[profits]] += part
        return cover


def _knapsack(profit: FloatArray, price: FloatArray, size: FloatArray, room: float) -> FloatArray:
    """The part of each item that fits, with the most profit for the price first."""
    useful = np.flatnonzero(profit > 0)
    order = useful[np.argsort(price[useful] / profit[useful], kind="stable")]
    left, opened = room - (np.cumsum(size[order]) - size[order]), np.zeros(len(profit))
    opened[order] = np.divide(left, size[order], out=np.ones(len(order)), where=size[order] > 0)
    return opened.clip(0, 1)


@lean_kernel
def _profits(
    first: IntArray,
    vehicle: IndexArray,
    chance: NDArray[np.uint8],
    leg_loss_db: NDArray[np.uint8],
    mount: IntArray,
    is_panel: NDArray[np.bool_],
    threshold: FloatArray,
    spare: FloatArray,
    profit: FloatArray,
) -> None:
    for item in range(len(mount)):
        total, entries = (
            0.0,
            range(np.uint64(first[mount[item]]), np.uint64(first[mount[item] + 1])),
        )
        if is_panel[item]:
            for entry in entries:
                total += spare[vehicle[entry]] * (leg_loss_db[entry] != HIDDEN)
            profit[item] = total
        else:
            for entry in entries:
                total += max(chance[entry] - threshold[vehicle[entry]], 0.0)
            profit[item] = total / CERTAIN
