"""Improves the plan in one window, and lists what a little more or less money would change."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray
from optimizer.queueing.delivery import Demand
from optimizer.queueing.goals import Goal
from optimizer.queueing.uplink import Rules
from optimizer.stopping import Deadline
from optimizer.street.load.judge import LONG, MEDIUM, Judge
from optimizer.street.load.layout import Layout
from optimizer.street.load.moves import Moves
from optimizer.street.load.paths import PathStore
from optimizer.street.load.ranking import Ranking, ranked_sample
from optimizer.street.load.windows import Part, Window, demand_of, scene_of
from optimizer.street.scene import Scene

_SHORTLIST = 4
_SAMPLED_SERVERS = 12  # what the samples are sized for
_NEIGHBOURS = 3  # servers that may move when one is added or removed
_PANEL_STEPS, _MOST_PANEL_STEPS = 3, 40  # of the options with more panels, and with fewer
_LOCAL_FAILURES = 0.25  # Failures are simulated if the window has this part of a goal's tasks.


class Round(NamedTuple):
    """What is asked of all windows. The scene, the demand and the goals are the whole city's."""

    scene: Scene
    demand: Demand
    rules: Rules
    channels: int
    goals: Sequence[Goal]
    lacking: FloatArray  # by goal, in the whole city; negative if there is some to spare
    is_priced: bool  # otherwise the counts are given
    is_cheapening: bool  # otherwise the share is raised
    with_panels: bool
    more_panels: int  # The options go at least to so many more.
    seed: tuple[int, ...]
    deadline: Deadline


class Option(NamedTuple):
    part: Part
    gain: FloatArray  # in the whole city's share, and then in that of each goal


def options_of(asked: Round, window: Window) -> list[Option]:
    """The first one is the improved plan. It costs no more than the present one."""
    if asked.deadline.has_passed() or not len(window.vehicles):
        return [Option(window.part(window.layout), np.zeros(1 + len(asked.goals)))]
    return _WindowSearch(asked, window).options()


class _WindowSearch:
    def __init__(self, asked: Round, window: Window) -> None:
        self._window, self._asked, seed = window, asked, (*asked.seed, window.core)
        scene = scene_of(asked.scene, window.vehicles)
        demand = demand_of(asked.demand, window.vehicles)
        goals = [goal._replace(vehicles=goal.vehicles[window.vehicles]) for goal in asked.goals]
        parts = [
            own.part(demand) / max(goal.part(asked.demand), 1e-300)
            for own, goal in zip(goals, asked.goals, strict=True)
        ]
        self._fraction = np.array([1, *parts]) * demand.vehicle_count / asked.demand.vehicle_count
        self._needed = np.append(-np.inf, asked.lacking * self._fraction[1:])
        goals = [
            goal._replace(failures=bool(goal.failures and fraction >= _LOCAL_FAILURES))
            for goal, fraction in zip(goals, self._fraction[1:], strict=True)
        ]
        # The other goals cover all of the window's tasks, or none.
        self._special = [
            number
            for number, goal in enumerate(goals)
            if parts[number] and (goal.failures or not (goal.vehicles.all() and goal.classes.all()))
        ]
        store = PathStore(scene)

        def judge_of(own: Sequence[Goal]) -> Judge:
            return Judge(store, window.offer, demand, asked.rules, own, seed, _SAMPLED_SERVERS)

        self._meter = judge_of([goals[number]._replace(share=1) for number in self._special])
        self._before = {size: self._shares(window.layout, size) for size in (MEDIUM, LONG)}
        # In each window, a goal has to gain as many points as it lacks in the whole city.
        wanted = np.clip(self._before[LONG][1:] + asked.lacking, 0, 1)
        local = [goals[number]._replace(share=wanted[number]) for number in self._special]
        self._judge = judge_of(local) if local else self._meter
        multiple = ranked_sample(scene, local, seed)
        reach = window.reach.of_vehicles(multiple > 0)
        ranking = Ranking(scene, demand, asked.rules, reach, multiple)
        self._moves = Moves(
            scene, window.offer, ranking, self._judge, local, asked.channels, window.halo
        )

    def options(self) -> list[Option]:
        asked, layout = self._asked, self._window.layout
        best = self._with_panels_exchanged(self._with_servers_moved(layout, layout.new_servers))
        others: list[Layout] = []
        while asked.is_priced and best.servers and not asked.deadline.has_passed():
            others = self._with_a_server_traded(best)
            if not others or not self._is_better(others[-1], best):
                break
            best, others = others[-1], [best]
        if asked.with_panels:
            others += [*self._with_more_panels(best), *self._with_fewer_panels(best)]
        elif not asked.is_priced and best.servers and not asked.deadline.has_passed():
            others.append(self._without_a_server(best))
        if (asked.is_priced or not asked.with_panels) and not asked.deadline.has_passed():
            others += self._with_another_server(best)
        layouts = dict.fromkeys([best, *others])
        return [Option(self._window.part(each), self._gain(each)) for each in layouts]

    def _shares(self, layout: Layout, size: int) -> FloatArray:
        outcome = self._meter.outcome(layout, size)
        shares = np.full(len(self._fraction), outcome.share)
        shares[1:][self._special] = 1 - outcome.lacking
        return shares

    def _gain(self, layout: Layout, size: int = LONG) -> FloatArray:
        return np.asarray((self._shares(layout, size) - self._before[size]) * self._fraction)

    def _is_enough(self, layout: Layout) -> bool:
        """Whether no goal loses more than its part of what the city has to spare."""
        least = np.minimum(self._needed, 0)
        return all((self._gain(layout, size) >= least).all() for size in (MEDIUM, LONG))

    def _is_better(self, cheaper: Layout, layout: Layout) -> bool:
        if self._asked.is_cheapening:
            return self._is_enough(cheaper)
        return self._judge.outcome(cheaper).merit > self._judge.outcome(layout).merit

    def _money(self, layout: Layout) -> float:
        return self._moves.cost(layout) if self._asked.is_priced else math.inf

    def _with_servers_moved(self, layout: Layout, servers: Sequence[int]) -> Layout:
        """A server that has panels stays, as they are aimed at it."""
        judge, moves, money = self._judge, self._moves, self._money(layout)
        for server in servers:
            if self._asked.deadline.has_passed():
                return layout
            if all(panel.server != server for panel in layout.panels):
                rivals = moves.server_moves(layout, server, money, _SHORTLIST)
                layout = judge.best(layout, rivals, MEDIUM) or layout
        for server in range(self._window.fixed_channels, len(layout.channels)):
            if moves.channels > 1 and not self._asked.deadline.has_passed():
                layout = judge.best(layout, moves.channel_changes(layout, server), MEDIUM) or layout
        return layout

    def _with_panels_exchanged(self, layout: Layout) -> Layout:
        money = self._money(layout)
        for panel in layout.panels:
            if self._asked.deadline.has_passed():
                break
            rest = layout.without_panel(layout.panels.index(panel))
            rivals = self._moves.more_panels(rest, money, _SHORTLIST, thrifty=False, judged=layout)
            rivals = [each for each in rivals if each.panels[-1] != panel]
            layout = self._judge.best(layout, rivals, MEDIUM) or layout
        return layout

    def _settled(self, layout: Layout, mount: int) -> Layout:
        """After a change on this mount, the nearest servers may move."""
        position_m = self._window.offer.mounts.position_m
        apart_m = np.linalg.norm(position_m[list(layout.servers)] - position_m[mount], axis=1)
        nearest = layout.new_servers.start + np.argsort(apart_m, kind="stable")[:_NEIGHBOURS]
        return self._with_servers_moved(layout, nearest.tolist())

    def _without_a_server(self, layout: Layout) -> Layout:
        """Without the one that is missed least for what it and its panels cost."""
        rivals = [layout.without_server(server) for server in layout.new_servers]
        *without, whole = self._judge.outcomes([*rivals, layout], MEDIUM, ())
        saved = [self._moves.cost(layout) - self._moves.cost(each) for each in rivals]
        lost = np.array([whole.merit - each.merit for each in without])
        at = int((lost / np.maximum(saved, 0.5) if self._asked.is_priced else lost).argmin())
        return self._settled(rivals[at], layout.servers[at])

    def _with_another_server(self, layout: Layout) -> list[Layout]:
        rivals = self._moves.more_servers(
            layout, math.inf, _SHORTLIST, thrifty=self._asked.is_priced
        )
        larger = self._judge.best(None, rivals, MEDIUM)
        return [self._settled(larger, larger.servers[-1])] if larger else []

    def _with_a_server_traded(self, layout: Layout) -> list[Layout]:
        """Without a server, and then with as many panels in its place as its price pays for."""
        asked, bare = self._asked, self._without_a_server(layout)
        money, found = self._moves.cost(layout) - asked.is_cheapening, bare
        while asked.with_panels and not (asked.is_cheapening and self._is_enough(found)):
            if not (larger := self._with_a_panel(found, money)):
                break
            found = larger
        return [bare, found]

    def _with_a_panel(self, layout: Layout, money: float) -> Layout | None:
        if self._asked.deadline.has_passed():
            return None
        rivals = self._moves.more_panels(layout, money, _SHORTLIST, thrifty=self._asked.is_priced)
        return self._judge.best(layout, rivals, MEDIUM) or self._judge.best(
            layout, rivals[:2], LONG
        )

    def _with_more_panels(self, layout: Layout) -> Iterator[Layout]:
        """With one more, with two more, and so on."""
        least = max(_PANEL_STEPS, self._asked.more_panels)
        for step in range(max(least, _MOST_PANEL_STEPS)):
            if step >= least and (self._gain(layout) >= self._needed).all():
                return
            if not (larger := self._with_a_panel(layout, math.inf)):
                return
            yield (layout := larger)

    def _with_fewer_panels(self, layout: Layout) -> Iterator[Layout]:
        """Without the one that is missed least, without the two, and so on."""
        if self._asked.deadline.has_passed():
            return
        rivals = [layout.without_panel(number) for number in range(len(layout.panels))]
        merit = np.array([each.merit for each in self._judge.outcomes(rivals, MEDIUM, ())])
        panels = [layout.panels[at] for at in np.argsort(-merit, kind="stable").tolist()]
        for panel in panels[:_PANEL_STEPS]:
            yield (layout := layout.without_panel(layout.panels.index(panel)))
