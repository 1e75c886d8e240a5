"""Chooses servers and panels together: for counts, for a budget or for a target."""

import math
import time
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, IntArray
from optimizer.street.facility_location.branch_and_bound import Stopped
from optimizer.street.facility_location.candidate_set import Selection, free_mounts
from optimizer.street.facility_location.candidates import Facings
from optimizer.street.facility_location.joint.branch_and_price import Bounded
from optimizer.street.facility_location.joint.candidates import find_candidates
from optimizer.street.facility_location.joint.frontier import Frontier, efficient
from optimizer.street.facility_location.joint.goal import (
    Goal,
    Solution,
    in_units,
    money_of,
    whole_units,
)
from optimizer.street.facility_location.joint.search import Searcher
from optimizer.street.facility_location.staged import (
    Counts,
    Progress,
    StagedSearch,
    silent,
)
from optimizer.street.scene import Equipment, Mounts, Panels, Scene

_SEARCHING, _WITHOUT_PANELS = "Choosing servers and panels", "Choosing servers alone"
_AFTER_STAGED = 0.15  # of the work for a bound
_OTHER_SPLITS = 1  # Staged plans with so many servers more or fewer are tried for a budget too.


@dataclass(frozen=True)
class JointRequest:
    """Exactly one of `counts`, `budget` and `target` is given."""

    server_price: float
    panel_price: float
    mount_price: FloatArray  # (mounts,), on top of what stands there
    counts: tuple[int, int] | None = None  # the most new servers, and panels
    budget: float | None = None
    target: int | None = None  # tasks of all instances
    bearing_step_deg: float = 30
    tilts_deg: tuple[float, ...] = (0,)
    gap: float = 0.01  # as a share of the plan's tasks; for a target, of its cost
    time_limit_s: float | None = None  # It still finds the candidates, a first plan and a bound.


class Option(NamedTuple):
    """A plan in brief. What exists is not counted, nor paid for."""

    cost: float
    assigned: int
    servers: int
    panels: int


@dataclass(frozen=True)
class JointChoice:
    """Counts are of the tasks of all instances."""

    equipment: Equipment  # what existed, and then the new, the most useful first
    server_mount: IntArray  # the row of the mounts for each new server
    panel_mount: IntArray
    one_more_server: int  # assigned with no panel, and the best one server more
    one_more_mount: int | None  # None if no server adds anything
    server_curve: IntArray  # assigned with no panel and the first 0, 1, … new servers, and beyond
    panel_curve: IntArray  # assigned with the first 0, 1, … new panels
    assigned: int
    cost: float
    upper_bound: int | None  # No plan of these counts, or for this budget, assigns more.
    cost_bound: float | None  # No plan that reaches the target costs less.
    stopped: Stopped
    server_candidates: int
    panel_candidates: int
    frontier: list[Option] = field(default_factory=list)  # from cheap to dear, with this plan
    frontier_without_panels: list[Option] = field(default_factory=list)
    servers_only: Option | None = None  # None for counts, or if servers alone miss the target
    panel_break_even_price: float | None = None  # an estimate; 0 if panels never pay


class NothingAffordable(Exception):
    def __init__(self, cheapest: float) -> None:
        super().__init__(cheapest)
        self.cheapest = cheapest


class Unreachable(Exception):
    """No plan was found that reaches the target. That is proven if the bound is below it."""

    def __init__(self, assigned: int, upper_bound: int) -> None:
        super().__init__(assigned, upper_bound)
        self.assigned, self.upper_bound = assigned, upper_bound


def choose_jointly(
    scene: Scene,
    mounts: Mounts,
    existing: Equipment,
    request: JointRequest,
    progress: Progress = silent,
) -> JointChoice:
    """What adds nothing is left out. Only a time limit makes the result depend on the machine.

    Raises `NothingAffordable`, `Unreachable`, or `TooLarge` if the links would not fit in memory.
    """
    if request.budget is not None:
        _check_budget(mounts, existing, request, request.budget)
    question = _Question(scene, mounts, existing, request, progress)
    return question.by_price() if request.counts is None else question.by_counts(*request.counts)


def _with_plan(goal: Goal, bounded: Bounded, plan: Solution) -> Bounded:
    """The bound holds for a plan that was found elsewhere too."""
    best = max(bounded.best, plan, key=goal.rank)
    stopped = "proven" if goal.score(best) == bounded.bound else bounded.stopped
    return Bounded(best, bounded.bound, stopped)


def _check_budget(
    mounts: Mounts, existing: Equipment, request: JointRequest, budget: float
) -> None:
    free = free_mounts(mounts, existing)
    offers = [(request.server_price, request.mount_price[free[mounts.takes_server[free]]])]
    offers += [(request.panel_price, request.mount_price[free])] * bool(existing.server_count)
    if cheapest := [(price, on_top.min()) for price, on_top in offers if len(on_top)]:
        units, unit = in_units(*np.array(cheapest).T)
        if units.min() > whole_units(budget, unit):
            raise NothingAffordable(money_of(units.min(), unit))


class _Question:
    def __init__(
        self,
        scene: Scene,
        mounts: Mounts,
        existing: Equipment,
        request: JointRequest,
        progress: Progress,
    ) -> None:
        self._scene, self._mounts, self._existing, self._request = scene, mounts, existing, request
        limit_s = math.inf if request.time_limit_s is None else request.time_limit_s
        deadline_s = time.monotonic() + limit_s
        self._facings = Facings(request.bearing_step_deg, tuple(request.tilts_deg))
        servers, panels = request.counts or (1, 1)
        self._candidates = candidates = find_candidates(
            scene, mounts, existing, self._facings, progress, servers > 0, panels > 0
        )
        self._searcher = Searcher(candidates, request.gap, deadline_s, progress)
        self._staged = StagedSearch(
            scene, mounts, existing, lambda _, *done: progress("Comparing with staged plans", *done)
        )
        kind_price = np.repeat([request.server_price, request.panel_price], len(mounts))
        units, self._unit = in_units(kind_price, np.tile(request.mount_price, 2))
        by_mount = np.pad(units.reshape(2, -1), ((0, 0), (0, 1)))  # `NO_MOUNT` is the last.
        self._cost = by_mount[candidates.is_new_panel.astype(int), candidates.mount]

    def by_counts(self, servers: int, panels: int) -> JointChoice:
        goal = Goal(self._candidates.is_new_panel.astype(float), servers, budget=panels)
        bounded, _ = self._searcher.bounded(goal, _SEARCHING, [self._staged_plan(servers, 0)])
        return self._described(self._held_to_staged(goal, bounded, servers, panels))

    def by_price(self) -> JointChoice:
        request, candidates = self._request, self._candidates
        budget = math.inf if request.budget is None else whole_units(request.budget, self._unit)
        goal = Goal(self._cost, candidates.server_count, budget, request.target)
        start = self._first_plan(goal)
        bounded, shortlist = self._searcher.bounded(goal, _SEARCHING, [start.selection])
        if goal.target is None:
            for counts in self._splits(len(candidates.servers_in(bounded.best.selection))):
                bounded = self._held_to_staged(goal, bounded, *counts)

        frontier = Frontier(self._searcher, goal, bounded.best, shortlist)
        rivals = [] if candidates.panels_in(start.selection) else frontier.panels_for_servers(start)
        plans, without = frontier.around()
        answers = [p for p in (start, *plans, *rivals, *without) if goal.allows(p)]
        bounded = _with_plan(goal, bounded, max(answers, key=goal.rank))
        alone = (plan for plan in answers if not candidates.panels_in(plan.selection))
        servers_only, break_even = max(alone, key=goal.rank, default=None), None
        if servers_only is not None:
            rise = frontier.break_even_rise(servers_only, [*plans, *rivals]) * float(self._unit)
            break_even = float(f"{max(request.panel_price + rise, 0.0):.6g}")
        return replace(
            self._described(bounded),
            frontier=[*map(self._option, efficient(plans, bounded.best))],
            frontier_without_panels=[*map(self._option, efficient(without, servers_only))],
            servers_only=None if servers_only is None else self._option(servers_only),
            panel_break_even_price=break_even,
        )

    def _first_plan(self, goal: Goal) -> Solution:
        """The best without panels. If that misses the target, any plan that reaches it."""
        alone = self._searcher.servers_only
        if goal.allows(found := alone.greedy(goal, _WITHOUT_PANELS)):
            return alone.bounded(goal, _WITHOUT_PANELS, [found.selection])[0].best
        most, bound, _ = self._searcher.most_tasks(_SEARCHING, found.selection, goal.target or 0)
        if not goal.allows(most):
            raise Unreachable(most.assigned, int(bound))
        return most._replace(cost=goal.cost_of(most.selection))

    def _splits(self, servers: int) -> list[tuple[int, int]]:
        """Counts that spend the budget on the cheapest mounts, with about so many servers."""
        request, places = self._request, self._candidates.place_count
        on_top = float(request.mount_price.min(initial=math.inf))
        server_price, panel_price = request.server_price + on_top, request.panel_price + on_top
        counts = range(max(servers - _OTHER_SPLITS, 0), servers + _OTHER_SPLITS + 1)
        left = {
            count: (request.budget or 0) * (1 + 1e-11) - count * server_price for count in counts
        }
        return [
            (count, int(min(money / panel_price if panel_price else places, places)))
            for count, money in left.items()
            if money >= 0
        ]

    def _held_to_staged(self, goal: Goal, bounded: Bounded, servers: int, panels: int) -> Bounded:
        """If the staged plan of these counts is the better, local search goes on from that."""
        if bounded.stopped == "proven":
            return bounded
        if not (selection := self._staged_plan(servers, panels, rival=bounded.best.assigned)):
            return bounded
        search = self._searcher.local_search(goal, _SEARCHING, _AFTER_STAGED)
        found = search.without_idle(search.improved(search.repaired(selection, new_servers=True)))
        return _with_plan(goal, bounded, found)

    def _staged_plan(self, servers: int, panels: int, rival: int = -1) -> Selection:
        """Nothing, if it assigns no more than `rival`."""
        left_s = max(self._searcher.deadline_s - time.monotonic(), 0)
        wanted = Counts(servers, panels, *self._facings, self._request.gap, left_s)
        staged = self._staged.choose(wanted, rival)
        if staged.panels.assigned <= rival:
            return ()
        mounts = staged.server_mount, staged.panel_mount
        return self._candidates.stand_ins(self._scene, staged.equipment, *mounts)

    def _option(self, plan: Solution) -> Option:
        servers = len(self._candidates.servers_in(plan.selection))
        cost = money_of(float(self._cost[list(plan.selection)].sum()), self._unit)
        return Option(cost, plan.assigned, servers, len(plan.selection) - servers)

    def _described(self, bounded: Bounded) -> JointChoice:
        candidates, mounts, plan = self._candidates, self._mounts, bounded.best
        free = Goal(np.zeros(len(self._cost)), candidates.server_count)
        search = self._searcher.local_search(free, _SEARCHING)
        servers, panels = search.buying_order(plan.selection)
        server_mount = candidates.mount[list(servers)]
        server_curve, one_more_mount = self._staged.server_curve(server_mount)
        beginnings = [(*servers, *panels[:count]) for count in range(len(panels) + 1)]
        rows = free_mounts(mounts, self._existing)
        facings = int(self._facings.counts(mounts.bearing_deg[rows]).sum())
        is_target = self._request.target is not None
        return JointChoice(
            equipment=self._equipment(servers, panels),
            server_mount=server_mount,
            panel_mount=candidates.mount[list(panels)],
            one_more_server=int(server_curve[len(servers) + (one_more_mount is not None)]),
            one_more_mount=one_more_mount,
            server_curve=server_curve,
            panel_curve=np.array([candidates.assigned(part) for part in beginnings]),
            assigned=plan.assigned,
            cost=self._option(plan).cost,
            upper_bound=None if is_target else int(bounded.bound),
            cost_bound=money_of(-bounded.bound, self._unit) if is_target else None,
            stopped=bounded.stopped,
            server_candidates=int(mounts.takes_server[rows].sum()),
            panel_candidates=facings * candidates.server_count,
        )

    def _equipment(self, servers: Selection, panels: Selection) -> Equipment:
        candidates, mounts, existing = self._candidates, self._mounts, self._existing
        number = {path: at for at, path in enumerate((*range(existing.server_count), *servers))}
        fed = [number[server] for server in candidates.network.server[list(panels)].tolist()]
        rows, facing = candidates.mount[list(panels)], candidates.facing[list(panels)]
        angles_deg = self._facings.angles(mounts.bearing_deg[rows], facing)
        new = Panels(mounts.position_m[rows], *angles_deg, np.array(fed, dtype=np.int64))
        server_m = np.concatenate(
            [existing.server_m, mounts.position_m[candidates.mount[list(servers)]]]
        )
        return replace(existing, server_m=server_m, panels=existing.panels.joined(new))
