"""A city under a load: what given equipment delivers, and the best equipment that can be found."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property, partial
from typing import Any, Literal

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.location.costs import money_of, whole_units
from optimizer.location.districts.workers import THREADS, Workers
from optimizer.location.solution import InternalError
from optimizer.queueing.delivery import Delivery, Demand, Network, Trial
from optimizer.queueing.goals import MARGIN_HALF_WIDTHS, Goal, all_hold, tasks_for
from optimizer.queueing.uplink import NEPERS_PER_DB, Rules
from optimizer.stopping import Deadline, Progress
from optimizer.street.candidates.offer import Offer
from optimizer.street.choice import Choice
from optimizer.street.load.bound import Bounds, Items
from optimizer.street.load.city_search import CitySearch, Verdict
from optimizer.street.load.judge import MEDIUM, Judge
from optimizer.street.load.layout import Costs, Layout, Panel, spread_channels
from optimizer.street.load.moves import Moves
from optimizer.street.load.parts import Parts
from optimizer.street.load.paths import PathStore
from optimizer.street.load.ranking import Ranking, ranked_sample
from optimizer.street.load.reach import Reach, chance_alone, find_reach, needed_snr_db
from optimizer.street.load.search import Search
from optimizer.street.load.windows import City
from optimizer.street.scene import Equipment, Scene

# The search, the check of a target and the reported share each have their own random draws.
_SEARCH, _CHECK, _REPORT = range(3)
_UNKNOWN_SERVERS = 12  # what the search's samples are sized for, where no count is given
_BOUNDED_GOALS = 4
_CONFIRMED_FAILURES = 32  # at most, each by a simulation of the whole city
WINDOWS_ABOVE_SERVERS = 30  # A plan with more servers is searched in windows.
WINDOWS_ABOVE_KM2 = 3  # For goals in a smaller area, the servers are not even estimated.


@dataclass(frozen=True)
class LoadQuestion:
    """The most delivered tasks for `counts` or a `budget`. With neither, the least cost.

    With counts, the goals only set how many tasks are simulated.
    """

    counts: tuple[int, int] | None = None  # new servers, and new panels
    budget: float | None = None
    goals: Sequence[Goal] = ()


@dataclass(frozen=True)
class LoadChoice:
    equipment: Equipment  # what existed, and then the new items, the most useful first
    channel: IntArray  # of each server
    server_mount: IntArray  # the row of the mounts for each new server
    panel_mount: IntArray
    cost: float
    meets_goals: bool = True
    impossible_goal: int | None = None  # one that the bound shows no plan to meet
    is_over_budget: bool = False  # Then it is the cheapest plan that was found for the goals.
    share_bound: float | None = None  # for counts or a budget
    cost_bound: float | None = None  # for goals; infinite if no plan meets them
    stopped: Literal["work", "time"] | None = None
    servers_only: "LoadChoice | None" = None  # for the same budget or goals, with no new panel
    one_more: "LoadChoice | None" = None  # these servers with no new panel, and the best one added

    @property
    def one_more_mount(self) -> int | None:
        return None if self.one_more is None else int(self.one_more.server_mount[-1])


@dataclass(frozen=True)
class LoadScore:
    """What equipment delivers, on draws that no search has seen."""

    network: Network
    trial: Trial
    delivery: Delivery
    parts: Parts

    @cached_property
    def _raised(self) -> IntArray:
        return np.bincount(self.delivery.sender, minlength=self.trial.demand.vehicle_count)

    def delivered(self, servers: BoolArray, panels: BoolArray) -> tuple[IntArray, IntArray]:
        """The tasks that each vehicle raises, and those delivered, with only this equipment."""
        lost = self.delivery.sender[~self.parts.delivered(np.concatenate([servers, panels]))]
        return self._raised, self._raised - np.bincount(lost, minlength=len(self._raised))

    def reached(
        self, goals: Sequence[Goal], *, confirms: bool = True
    ) -> tuple[FloatArray, FloatArray, IntArray]:
        """For each goal in its worst case: the share, its half width, and the server that fails.

        That server is −1 for a goal without failures. In a large plan, the failures are estimated.
        `confirms` then simulates the worst ones, first for the goals with the least to spare.
        """
        share, half_width = np.reshape([goal.reached(self.delivery) for goal in goals], (-1, 2)).T
        failed, servers = np.full(len(goals), -1), range(len(self.network.channel))
        robust = [at for at, goal in enumerate(goals) if goal.failures]
        if not robust or not servers:
            return share, half_width, failed

        def without(server: int, delivered_by: Callable[[BoolArray], BoolArray]) -> FloatArray:
            delivered = delivered_by(self.network.path_server != server)
            return np.array([goals[at].reached(self.delivery, delivered) for at in robust])

        found = np.array([without(server, self.parts.delivered) for server in servers])
        asked, is_estimate = [goals[at].share for at in robust], np.ones(len(servers), bool)
        for _ in range(_CONFIRMED_FAILURES if confirms and self.parts.are_estimates else 0):
            worst = found[:, :, 0].argmin(axis=0)[np.argsort(found[:, :, 0].min(axis=0) - asked)]
            if not len(worst := worst[is_estimate[worst]]):
                break
            found[worst[0]], is_estimate[worst[0]] = without(worst[0], self.parts.simulated), False
        for column, (at, server) in enumerate(zip(robust, found[:, :, 0].argmin(0), strict=True)):
            least = found[server, column]
            # A failure removes interference too, so it may be better than no failure.
            if least[0] < share[at] or (least[0] == share[at] and not server):
                (share[at], half_width[at]), failed[at] = least, server
        return share, half_width, failed

    def share_of(self, kept: BoolArray) -> float:
        """With only these paths."""
        delivered = self.parts.delivered(kept)
        return int(np.count_nonzero(delivered)) / max(1, len(delivered))


def _rounded_up(cost: float, unit: Fraction) -> float:
    """To what a plan can really cost."""
    return cost if math.isinf(cost) else money_of(math.ceil(Fraction(cost) / unit), unit)


class LoadProblem:
    """`scene` is from `paths.standing`. Paths are computed when they are first needed, and kept."""

    def __init__(
        self,
        scene: Scene,
        demand: Demand,
        rules: Rules,
        offer: Offer,
        channels: int,
        existing_channels: Sequence[int],
        seed: int,
    ) -> None:
        demand.check_size()
        self.scene, self.demand, self.rules, self.offer = scene, demand, rules, offer
        self.channels, self._fixed, self._seed = channels, existing_channels, seed
        self.paths = PathStore(scene)
        self._trials: dict[float, Trial] = {}
        self._reach: dict[bool, Reach] = {}  # by whether it has the mounts that only take panels

    def __getstate__(self) -> dict[str, Any]:
        """What can be computed again is large, and a pool would copy it for each call."""
        return self.__dict__ | {"_trials": {}, "_reach": {}}

    def score(
        self, equipment: Equipment, channel: IntArray, goals: Sequence[Goal] = ()
    ) -> LoadScore:
        """The goals only set how many tasks are simulated."""
        if (tasks := tasks_for(goals, self.demand)) not in self._trials:
            self._trials[tasks] = Trial(self.demand, (self._seed, _REPORT), tasks)
        network = self.paths.network(equipment, channel, self.rules)
        return self._score(equipment, network, *self._trials[tasks].precise_for(network))

    def _score(
        self, equipment: Equipment, network: Network, trial: Trial, delivery: Delivery
    ) -> LoadScore:
        places_m = equipment.path_end_m, self.scene.instances.vehicle_uv_m
        return LoadScore(network, trial, delivery, Parts(network, trial, delivery, *places_m))

    def choose(
        self,
        question: LoadQuestion,
        coverage_plan: Callable[[int, int], Choice],
        deadline: Deadline,
        progress: Progress,
        workers: Workers = THREADS,
    ) -> LoadChoice:
        """`coverage_plan` gives the best one with so many servers and panels, as a start.

        The `workers` search the windows of a whole city.

        Raises `NothingAffordable`, or `TooLarge` if the paths would not fit in memory.
        """
        counts, goals = question.counts, () if question.counts else question.goals
        if question.budget is not None:
            self.offer.check_budget(question.budget)
        with_panels = counts is None or counts[1] > 0
        reach = self._reach_of(with_panels, progress)
        costs = Costs(self.offer)
        if (city := self._city_search(reach, costs, question, deadline, progress, workers)) is None:
            search = self._search(reach, goals, counts, coverage_plan, deadline, progress)
            return self._answer(question, search, self._bounds(reach, with_panels, deadline), costs)
        with workers.stoppable(deadline) as city.deadline:
            bounds = self._bounds(reach, with_panels, city.deadline)
            return self._answer(question, city, bounds, costs)

    def _answer(
        self, question: LoadQuestion, search: Search | CitySearch, bounds: Bounds, costs: Costs
    ) -> LoadChoice:
        counts, goals, deadline = question.counts, question.goals, search.deadline
        found: dict[str, Any] = {}
        if counts == (0, 0):
            layout = search.with_chosen_channels(search.empty)
        elif counts:
            found["share_bound"] = bounds.share_for_counts(*counts)
            layout = search.for_counts(*counts)
        elif question.budget is not None:
            found["share_bound"] = bounds.share_for_budget(question.budget)
            money = whole_units(question.budget, costs.unit)
            if not search.holds(layout := search.for_budget(money)):
                found |= self._cost_bound(bounds, goals, costs)
                layout, found["meets_goals"] = search.for_goals()
                found["is_over_budget"] = costs.of(layout) > money
                if found["meets_goals"] and not found["is_over_budget"]:
                    layout, found["cost_bound"] = search.extended(layout, money), None
        else:
            found |= self._cost_bound(bounds, goals, costs)
            layout, found["meets_goals"] = search.for_goals()
        if counts != (0, 0):
            found["stopped"] = "time" if deadline.has_passed() or search.was_hurried else "work"

        describe, layout = partial(self._choice, costs), search.in_buying_order(layout)
        servers_only = search.servers_only
        if servers_only is not None and question.budget is not None:
            is_allowed = search.holds(servers_only) and costs.of(servers_only) <= money
            servers_only = servers_only if is_allowed else None
        if servers_only is not None:
            found["servers_only"] = describe(servers_only)
        if one_more := search.with_one_more(layout._replace(panels=())):
            found["one_more"] = describe(one_more)
        choice = describe(layout, **found)
        if choice.meets_goals and (choice.cost_bound or 0) > choice.cost:
            raise InternalError(
                f"a plan costs {choice.cost:g}, below the bound {choice.cost_bound:g}"
            )
        return choice

    def _choice(self, costs: Costs, layout: Layout, **found: Any) -> LoadChoice:
        return LoadChoice(
            layout.equipment(self.offer),
            np.array(layout.channels, np.int64),
            np.array(layout.servers, np.int64),
            np.array([panel.mount for panel in layout.panels], np.int64),
            money_of(costs.of(layout), costs.unit),
            **found,
        )

    def _reach_of(self, with_panels: bool, progress: Progress) -> Reach:
        with_panels = with_panels or True in self._reach
        if with_panels not in self._reach:
            rows = self.offer.free_rows if with_panels else self.offer.server_rows
            tick = partial(progress, "Finding what each mount would reach")
            self._reach = {
                with_panels: find_reach(self.paths, self.demand, self.offer.mounts, rows, tick)
            }
        return self._reach[with_panels]

    @cached_property
    def _empty(self) -> Layout:
        channels = spread_channels(self.offer.existing.server_m, self.channels, self._fixed)
        return Layout(tuple(channels.tolist()))

    def _city_search(
        self,
        reach: Reach,
        costs: Costs,
        question: LoadQuestion,
        deadline: Deadline,
        progress: Progress,
        workers: Workers,
    ) -> CitySearch | None:
        """None if the plan will have so few servers that `Search` can take them all at once."""
        offer, demand, goals = self.offer, self.demand, () if question.counts else question.goals
        check = cache(partial(Trial, demand, (self._seed, _CHECK), tasks_for(goals, demand)))

        def simulate(layout: Layout) -> Verdict:
            equipment, channel = layout.equipment(offer), np.array(layout.channels, np.int64)
            network = self.paths.network(equipment, channel, self.rules)
            score = self._score(equipment, network, check(), check().simulate(network))
            share, half_width, _ = score.reached(goals, confirms=False)
            lacking = [goal.share for goal in goals] - (share - MARGIN_HALF_WIDTHS * half_width)
            return Verdict(score.delivery.share, lacking)

        city = City(self.paths, demand, self.rules, offer, reach, self.channels, len(self._fixed))
        seed = self._seed, _SEARCH
        search = CitySearch(
            city, costs, goals, self._empty, simulate, seed, deadline, progress, workers
        )
        room = WINDOWS_ABOVE_SERVERS - offer.existing.server_count
        if question.counts:
            return search if question.counts[0] > room else None
        money = math.inf if question.budget is None else whole_units(question.budget, costs.unit)
        area_km2 = np.ptp(self.scene.instances.vehicle_uv_m, axis=0).prod() / 1e6
        if room >= 0 and question.budget is None and area_km2 <= WINDOWS_ABOVE_KM2:
            return None
        return search if search.needs_more_than(room, money) else None

    def _search(
        self,
        reach: Reach,
        goals: Sequence[Goal],
        counts: tuple[int, int] | None,
        coverage_plan: Callable[[int, int], Choice],
        deadline: Deadline,
        progress: Progress,
    ) -> Search:
        scene, demand, offer, existing = self.scene, self.demand, self.offer, self.offer.existing
        servers = existing.server_count + (counts[0] if counts else _UNKNOWN_SERVERS)
        judge = Judge(self.paths, offer, demand, self.rules, goals, (self._seed, _SEARCH), servers)
        multiple = ranked_sample(scene, goals, (self._seed, _SEARCH))
        ranking = Ranking(scene, demand, self.rules, reach.of_vehicles(multiple > 0), multiple)
        moves = Moves(scene, offer, ranking, judge, goals, self.channels)
        check = cache(partial(Trial, demand, (self._seed, _CHECK)))
        lengths = [tasks_for(each, demand) for each in (goals, [g for g in goals if g.failures])]
        held: dict[Layout, bool] = {}

        def holds(layout: Layout) -> bool:
            if goals and layout not in held:
                trial, failing = map(check, lengths)
                held[layout] = all_hold(goals, trial, failing, judge.network(layout))
            return held.get(layout, True)

        def report(layout: Layout) -> None:
            items = f"{len(layout.channels)} servers and {len(layout.panels)} panels"
            share = judge.outcomes([layout], MEDIUM, ())[0].share
            progress(f"Simulating plans: {items} deliver about {share:.1%}", 0, 0)

        def start(servers: int, panels: int) -> Layout:
            return self._layout_of(coverage_plan(servers, panels))

        return Search(moves, judge, self._empty, len(self._fixed), start, holds, deadline, report)

    def _layout_of(self, choice: Choice) -> Layout:
        equipment, panels = choice.equipment, choice.equipment.panels
        new = slice(len(self.offer.existing.panels), None)
        columns = (
            choice.panel_mount,
            panels.bearing_deg[new],
            panels.tilt_deg[new],
            panels.server[new],
        )
        return Layout(
            tuple(spread_channels(equipment.server_m, self.channels, self._fixed).tolist()),
            tuple(choice.server_mount.tolist()),
            tuple(map(Panel, *(column.tolist() for column in columns))),
        )

    def _bounds(self, reach: Reach, with_panels: bool, deadline: Deadline) -> Bounds:
        offer, demand, everyone = self.offer, self.demand, np.arange(self.demand.vehicle_count)
        panel_rows = offer.free_rows if with_panels else offer.free_rows[:0]
        mount = np.concatenate([offer.server_rows, panel_rows])
        is_panel = np.arange(len(mount)) >= len(offer.server_rows)
        price = np.where(is_panel, offer.prices.panel, offer.prices.server)
        items = Items(
            mount, is_panel, price + np.full(len(offer.mounts), offer.prices.mount)[mount]
        )
        existing_chance = np.zeros(len(everyone))
        lists, needed_db = self.paths.lists(offer.existing), needed_snr_db(self.scene.radio, demand)
        sender = np.repeat(everyone, np.diff(lists.first))
        in_db = (each.astype(float) / NEPERS_PER_DB for each in (lists.level, lists.spread))
        np.maximum.at(existing_chance, sender, chance_alone(demand, needed_db, sender, *in_db))
        most = chance_alone(demand, needed_db, everyone, np.inf, 1.0)
        most *= np.diff(self.scene.instances.first_stay) > 0
        return Bounds(
            reach,
            items,
            demand,
            self.rules,
            offer.existing.server_count,
            existing_chance,
            most,
            deadline.part(0.25),
        )

    @staticmethod
    def _cost_bound(bounds: Bounds, goals: Sequence[Goal], costs: Costs) -> dict[str, Any]:
        """The highest of the largest goals' own bounds. A goal for some classes only has none."""
        whole = [number for number, goal in enumerate(goals) if goal.classes.all()]
        whole.sort(key=lambda number: -goals[number].vehicles.sum())
        cheapest, least = bounds.items.price[~bounds.items.is_panel].min(initial=math.inf), 0.0
        for number in whole[:_BOUNDED_GOALS]:
            cost = bounds.cost_for_share(goals[number].share, goals[number].vehicles)
            # The plan less one new server meets the goal too. With two existing servers, a plan
            # may have no new one.
            if goals[number].failures and bounds.existing_servers < 2:
                cost += cheapest
            if cost == math.inf:
                return {"cost_bound": cost, "impossible_goal": number}
            least = max(least, cost)
        return {"cost_bound": _rounded_up(least, costs.unit)}
