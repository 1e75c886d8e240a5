"""Chooses equipment under a load for a whole city, in time that grows with its area.

It starts from servers in a greedy order. Each *round* then cuts the city into windows, with other
borders than before. Each window improves its own plan, and offers options that cost more or less.
One price of money chooses among all options, and a simulation of the whole city judges the result.
"""

import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, IntArray
from optimizer.compiled import map_on_threads
from optimizer.location.districts.workers import Workers
from optimizer.queueing.goals import Goal
from optimizer.queueing.uplink import NEPERS_PER_DB
from optimizer.stopping import NEVER, Deadline, Progress, raise_if_cancelled
from optimizer.street.load.layout import Costs, Layout, spread_channels
from optimizer.street.load.reach import needed_snr_db
from optimizer.street.load.window_search import Option, Round, options_of
from optimizer.street.load.windows import City, Cores, Cut, Part, joined

SERVER_ROUNDS, PANEL_ROUNDS = 2, 3
_MORE_ROUNDS = 6  # at most, while the goals are not met and come nearer
_FITS = 6  # choices among one round's options that are simulated, at most
# The greedy order values a path at 1 − exp(−margin / scale). The margin is above the needed SNR.
_MARGIN_FROM_DB, _MARGIN_SCALE_DB = -6, 14
_TIME_FOR_SERVERS = 0.25  # of a time limit, where panels follow
_NEARER = 0.9  # The goals come nearer if at most this part of the shortfall is left.
_SATURATED = 0.03  # More servers are useless if each adds this part of what the others did.
_FIRST_SERVERS = 8
_RIVALS_FOR_ONE_MORE = 4


class Verdict(NamedTuple):
    """Of a simulation of the whole city."""

    share: float
    lacking: FloatArray  # by goal, with the margin; negative if there is some to spare

    @property
    def shortfall(self) -> float:
        return float(np.maximum(self.lacking, 0).sum())


class _Limit(NamedTuple):
    """What a stage may spend. If it is infinite, the stage meets the goals for the least."""

    most: float
    spent: Callable[[Part], float]
    is_priced: bool


@dataclass
class CitySearch:
    """It answers the same questions as `Search`."""

    city: City
    costs: Costs
    goals: Sequence[Goal]
    empty: Layout  # only what exists
    simulate: Callable[[Layout], Verdict]
    seed: tuple[int, ...]
    deadline: Deadline
    progress: Progress
    workers: Workers
    servers_only: Layout | None = None  # the best that was found with no new panel
    was_hurried: bool = False  # whether the servers used up their part of the time
    _verdicts: dict[Layout, Verdict] = field(default_factory=dict)
    _rounds: int = 0

    def holds(self, layout: Layout) -> bool:
        return not self._verdict(layout).shortfall

    def needs_more_than(self, servers: int, money: float) -> bool:
        """Whether the starting plan for this money, or else for the goals, has more new servers."""
        if servers < 0:
            return True
        if money == math.inf:
            return len(self.start_for_goals.servers) > servers
        if money < (servers + 1) * self.costs.server.min(initial=math.inf):
            return False
        return len(list(islice(self._order(self.empty, money=money), servers + 1))) > servers

    def for_counts(self, servers: int, panels: int) -> Layout:
        best = self._first(list(islice(self._order(self.empty, thrifty=False), servers)))
        if servers or self.city.channels > 1:
            limit = _Limit(servers, lambda part: sum(name >= 0 for name, _ in part.channels), False)
            best = self._improved(
                best, limit, with_panels=False, time=_TIME_FOR_SERVERS if panels else 1
            )
        if panels:
            limit = _Limit(panels, lambda part: len(part.panels), False)
            best = self._improved(best, limit, with_panels=True)
        return best

    def for_budget(self, money: float) -> Layout:
        mounts = list(self._order(self.empty, money=money))
        self.servers_only = self._improved(
            self._first(mounts), self._priced(money), with_panels=False, time=_TIME_FOR_SERVERS
        )
        return self.extended(self.servers_only, money)

    def for_goals(self) -> tuple[Layout, bool]:
        """The cheapest plan that was found to meet the goals. Otherwise the best one, and False."""
        best = self._improved(
            self.start_for_goals, self._priced(math.inf), with_panels=False, time=_TIME_FOR_SERVERS
        )
        self.servers_only = best if self.holds(best) else None
        best = self.extended(best, math.inf)
        return best, self.holds(best)

    def extended(self, layout: Layout, money: float) -> Layout:
        return self._improved(layout, self._priced(money), with_panels=True)

    def with_chosen_channels(self, layout: Layout) -> Layout:
        return self.for_counts(0, 0) if self.city.fixed_channels < len(layout.channels) else layout

    def in_buying_order(self, layout: Layout) -> Layout:
        """The servers in the greedy order, and the panels by the vehicles that use them."""
        first = list(self._order(self.empty, np.array(layout.servers, np.int64), thrifty=False))
        number = dict(zip(layout.servers, layout.new_servers, strict=True))
        layout = layout.reordered(
            [number[each] for each in dict.fromkeys([*first, *layout.servers])]
        )
        city, channel = self.city, np.array(layout.channels, np.int64)
        network = city.paths.network(layout.equipment(city.offer), channel, city.rules, listed=True)
        users = np.bincount(network.best_paths() + 1, minlength=len(network.path_server) + 1)
        order = np.argsort(-users[len(users) - len(layout.panels) :], kind="stable")
        return layout._replace(panels=tuple(layout.panels[at] for at in order.tolist()))

    def with_one_more(self, layout: Layout) -> Layout | None:
        """With the best of a few further servers, if that delivers more."""
        mounts = islice(self._order(layout, thrifty=False), _RIVALS_FOR_ONE_MORE)
        plans = [layout, *(self._with_servers(layout, [mount]) for mount in mounts)]
        best = max(plans, key=lambda each: self._verdict(each).share)
        return None if best is layout else best

    @cached_property
    def start_for_goals(self) -> Layout:
        """The fewest servers of the greedy order that meet the goals, or else that come nearest."""
        order, mounts = self._order(self.empty), list[int]()

        def shortfall(count: int) -> float:
            return self._verdict(self._first(mounts[:count])).shortfall

        def share(count: int) -> float:
            return self._verdict(self._first(mounts[:count])).share

        low = high = 0
        while shortfall(high):
            mounts += islice(order, max(_FIRST_SERVERS, high // 2))
            more = len(mounts)
            if more == high or shortfall(more) > shortfall(high):
                return self._first(mounts[:high])
            usual = (share(high) - share(0)) / max(high, 1)
            is_saturated = share(more) - share(high) < _SATURATED * usual * (more - high)
            if is_saturated and shortfall(more) > _NEARER * shortfall(high):
                return self._first(mounts[:high])
            low, high = high, more
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if shortfall(middle) else (low, middle)
        return self._first(mounts[:high])

    def _verdict(self, layout: Layout) -> Verdict:
        if layout not in self._verdicts:
            self._verdicts[layout] = self.simulate(layout)
        return self._verdicts[layout]

    def _priced(self, money: float) -> _Limit:
        def spent(part: Part) -> float:
            servers = tuple(name for name, _ in part.channels if name >= 0)
            return self.costs.of(Layout((), servers, part.panels))

        return _Limit(money, spent, True)

    def _first(self, mounts: list[int]) -> Layout:
        return self._with_servers(self.empty, mounts)

    def _with_servers(self, layout: Layout, mounts: list[int]) -> Layout:
        larger = layout._replace(servers=(*layout.servers, *mounts))
        server_m = larger.equipment(self.city.offer).server_m
        channels = spread_channels(server_m, self.city.channels, layout.channels)
        return larger._replace(channels=tuple(channels.tolist()))

    def _order(
        self,
        layout: Layout,
        rows: IntArray | None = None,
        money: float = math.inf,
        *,
        thrifty: bool = True,
    ) -> Iterator[int]:
        """Further servers' mounts, by a lazy greedy search. It ignores waiting and interference."""
        city, reach, offer = self.city, self.city.reach, self.city.offer
        least_db = min(needed_snr_db(city.paths.scene.radio, city.demand).min(), 100)

        def value_of(snr_db: FloatArray) -> FloatArray:
            margin_db = np.maximum(snr_db - least_db - _MARGIN_FROM_DB, 0)
            return np.asarray(1 - np.exp(-margin_db / _MARGIN_SCALE_DB))

        lists, best = city.paths.lists(layout.equipment(offer)), np.zeros(city.demand.vehicle_count)
        sender = np.repeat(np.arange(len(best)), np.diff(lists.first))
        np.maximum.at(best, sender, value_of(lists.level.astype(float) / NEPERS_PER_DB))
        weight = np.full(len(best), float(money < math.inf or not thrifty))
        for goal in self.goals:
            weight = np.maximum(weight, goal.vehicles / math.sqrt(max(goal.vehicles.mean(), 1e-9)))
        values = value_of(np.arange(256).astype(np.int8).astype(float))  # by the SNR's byte
        scale = np.maximum(self.costs.server, 0.5) if thrifty else np.ones(len(offer.mounts))

        def offered(row: int) -> tuple[IntArray, FloatArray]:
            own = slice(reach.first[row], reach.first[row + 1])
            return reach.vehicle[own].astype(np.int64), values.take(
                reach.snr_db[own].view(np.uint8)
            )

        def entry(row: int) -> tuple[float, int]:
            vehicle, value = offered(row)
            gain = (np.maximum(value - best.take(vehicle), 0) * weight.take(vehicle)).sum()
            return -float(gain / scale[row]), row

        waiting = sorted(map(entry, (offer.server_rows if rows is None else rows).tolist()))
        taken = set(offer.mounts.place[layout.mounts].tolist())
        while waiting and waiting[0][0] < 0:
            _, row = heapq.heappop(waiting)
            if offer.mounts.place[row] in taken or self.costs.server[row] > money:
                continue
            if (now := entry(row))[0] == 0 or (waiting and now > waiting[0]):
                heapq.heappush(waiting, now)
                continue
            raise_if_cancelled()
            vehicle, value = offered(row)
            best[vehicle], money = np.maximum(best[vehicle], value), money - self.costs.server[row]
            taken.add(offer.mounts.place[row])
            yield row

    def _improved(
        self, layout: Layout, limit: _Limit, *, with_panels: bool, time: float = 1.0
    ) -> Layout:
        """The best plan of several rounds. They may take this part of the time that is left."""
        best, rounds = layout, PANEL_ROUNDS if with_panels else SERVER_ROUNDS
        deadline = self.deadline.part(time)
        for done in range(rounds + _MORE_ROUNDS):
            if deadline.has_passed():
                break
            before = self._verdict(best).shortfall
            layout = self._fitted(self._options(layout, limit, with_panels, deadline), limit)
            best = min(best, layout, key=partial(self._rank, limit))
            if done + 1 >= rounds and not 0 < self._verdict(best).shortfall < _NEARER * before:
                break
        self.was_hurried |= deadline.has_passed()
        return best

    def _rank(self, limit: _Limit, layout: Layout) -> tuple[float, float, float]:
        """Lower is better."""
        verdict = self._verdict(layout)
        cost = self.costs.of(layout) if limit.most == math.inf else 0
        return verdict.shortfall, cost, -verdict.share

    def _options(
        self, layout: Layout, limit: _Limit, with_panels: bool, deadline: Deadline
    ) -> list[list[Option]]:
        """One round. Each window sees the improved plans of the groups before its own."""
        self._rounds += 1
        city, verdict = self.city, self._verdict(layout)
        cores = Cores(city, layout, self._rounds)
        options = [[Option(part, np.zeros(1 + len(self.goals)))] for part in cores.parts(layout)]
        missing = 0.0
        if with_panels and not limit.is_priced:
            missing = limit.most - len(layout.panels)
        elif with_panels and limit.most < math.inf:
            missing = (limit.most - self.costs.of(layout)) / max(self.costs.panel.mean(), 0.5)
        asked = Round(
            city.paths.scene,
            city.demand,
            city.rules,
            city.channels,
            self.goals,
            verdict.lacking,
            limit.is_priced,
            limit.most == math.inf,
            with_panels,
            math.ceil(1.5 * missing / cores.count),
            (*self.seed, self._rounds),
            NEVER if self.workers.is_remote else deadline,  # Other machines have other clocks.
        )

        stage = (
            f"Improving the plan in windows, round {self._rounds}: {len(layout.channels)} servers "
            f"and {len(layout.panels)} panels deliver {verdict.share:.1%}"
        )
        cut, done = Cut(city, cores, layout), 0
        for group in cut.groups:
            self.progress(stage, done, cores.count)
            if deadline.has_passed():
                break
            if done:
                cut = Cut(city, cores, joined([own[0].part for own in options], city.offer))
            windows = map_on_threads(partial(cut.window, with_panels=with_panels), group)
            for core, own in zip(group, self.workers.map(options_of, asked, windows), strict=True):
                options[core] = own
            done += len(group)
        return options

    def _fitted(self, options: list[list[Option]], limit: _Limit) -> Layout:
        """One option of each window. The whole city corrects what the windows expect of them."""
        flat = [option for own in options for option in own]
        window = np.repeat(np.arange(len(options)), [len(own) for own in options])
        spent = np.array([limit.spent(option.part) for option in flat])
        gain = np.array([option.gain for option in flat])
        chosen, tried = np.flatnonzero(np.diff(window, prepend=-1)), list[Layout]()
        for _ in range(_FITS):
            layout = joined([flat[at].part for at in chosen.tolist()], self.city.offer)
            if layout in tried:
                break
            tried.append(layout)
            needed = gain[chosen, 1:].sum(axis=0) + self._verdict(layout).lacking
            chosen = choose_options(window, spent, gain, needed, limit.most)
        return min(tried, key=partial(self._rank, limit))


def choose_options(
    window: IntArray, spent: FloatArray, gain: FloatArray, needed: FloatArray, most: float
) -> IntArray:
    """One option of each window, by the greedy method for the multiple-choice knapsack problem.

    From the cheapest options, it takes the change with the most gain for its price. That is gain
    for the goals until they have what is `needed`. If `most` is finite, it is then gain in share.
    """
    order = np.lexsort((-gain[:, 0], spent, window))
    chosen = order[np.flatnonzero(np.diff(window[order], prepend=-1))]
    while True:
        change, price = gain - gain[chosen[window]], spent - spent[chosen[window]]
        lacking = needed - gain[chosen, 1:].sum(axis=0)
        shortfall = np.maximum(lacking, 0).sum()
        nearer = shortfall - np.maximum(lacking - change[:, 1:], 0).sum(axis=1)
        fits = (price >= 0) & (spent[chosen].sum() + price <= most)
        worth = np.where(fits & (nearer > 1e-12), nearer, 0)
        if not worth.any() and most < math.inf:
            worth = np.where(fits & (nearer >= 0), change[:, 0], 0)
        if worth.max() <= 0:
            return np.asarray(chosen)
        best = int((worth / np.maximum(price, 1e-3)).argmax())
        chosen[window[best]] = best
