"""One joint search from start to end: first plans, local search, and then branch and price."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from optimizer.street.facility_location.joint.branch_and_price import Bounded, solve
from optimizer.street.facility_location.joint.candidates import (
    JointCandidates,
    Selection,
    without_new_panels,
)
from optimizer.street.facility_location.joint.goal import Goal, Solution, WorkLimit
from optimizer.street.facility_location.joint.local_search import LocalSearch
from optimizer.street.facility_location.staged import Progress

# The fixed amount of work for a bound, in links visited: so much, or so many passes over all links.
_BOUND_WORK, _BOUND_PASSES = 8e9, 140
# The rest, as shares of that.
_LOCAL_SEARCH, _SIDE_SEARCH, _WITHOUT_PANELS = 0.3, 0.04, 0.25


@dataclass(frozen=True)
class Searcher:
    """Searches for several goals among the same candidates, until one deadline."""

    candidates: JointCandidates
    gap: float
    deadline_s: float  # on the clock of `time.monotonic`
    progress: Progress
    effort: float = 1.0  # scales all amounts of work
    _assigned: dict[Selection, int] = field(default_factory=dict, init=False)

    @cached_property
    def servers_only(self) -> "Searcher":
        """Its selections are good here too, as the servers keep their numbers."""
        return replace(self, candidates=without_new_panels(self.candidates), effort=_WITHOUT_PANELS)

    def local_search(self, goal: Goal, stage: str, share: float = _LOCAL_SEARCH) -> LocalSearch:
        candidates, cost = self.candidates, goal.cost
        if (paths := len(candidates.mount)) < len(cost):  # Only the panels that exist are left.
            cost = np.pad(cost[: candidates.server_count], (0, paths - candidates.server_count))
        links = len(candidates.network.link_task)
        most = share * self.effort * max(_BOUND_WORK, _BOUND_PASSES * links)
        work = WorkLimit(most, self.deadline_s, partial(self.progress, stage))
        return LocalSearch(candidates, replace(goal, cost=cost), work, self._assigned)

    def greedy(self, goal: Goal, stage: str, start: Selection = ()) -> Solution:
        return self.local_search(goal, stage).repaired(start, new_servers=True)

    def good(self, goal: Goal, stage: str, starts: Iterable[Selection]) -> Solution:
        """Local search from the best start, and then with other numbers of servers."""
        search = self.local_search(goal, stage)
        best = search.improved(_best_start(search, starts))
        for step in (-1, 1) if goal.cost[: self.candidates.server_count].any() else ():
            while (other := search.resized(best, step)) is not None:
                if search.best_of(best, other) is best:
                    break
                best = search.improved(other)
        return search.without_idle(best)

    def rough(self, goal: Goal, stage: str, starts: Iterable[Selection]) -> Solution:
        """A short local search, for plans that are only shown beside the answer."""
        search = self.local_search(goal, stage, _SIDE_SEARCH)
        return search.without_idle(search.improved(_best_start(search, starts)))

    def bounded(
        self, goal: Goal, stage: str, starts: Iterable[Selection], share: float = 1.0
    ) -> Bounded:
        """No worse than any of the starts. Some of them must keep to the goal's limits."""
        search = self.local_search(goal, stage, share)
        found = [
            search.solution(start)
            for start in starts
            if goal.cost_of(start) <= goal.budget
            and len(self.candidates.servers_in(start)) <= goal.most_servers
        ]
        best, bound, stopped = solve(search, search.best_of(*found), self.gap)
        if goal.target is None and 0 < best.cost < goal.budget - goal.cost.max(initial=0):
            cheaper = replace(goal, budget=math.inf, target=best.assigned)  # Money is to spare.
            best = self.good(cheaper, stage, [best.selection])
            best = self.bounded(cheaper, stage, [best.selection], share).best
        self.progress(stage, 1, 1)
        return Bounded(search.without_idle(best), bound, stopped)

    def best(self, goal: Goal, stage: str, start: Selection = (), share: float = 1.0) -> Solution:
        """The whole search from one start. For a target, greedy choice must reach it from there."""
        found = self.rough(goal, stage, [start])
        return self.bounded(goal, stage, [found.selection], share).best

    def most_tasks(self, stage: str, start: Selection, enough: float) -> Bounded:
        """With everything for free. It ends without a proof once it has `enough`."""
        candidates = self.candidates
        goal = Goal(np.zeros(len(candidates.mount)), candidates.server_count, budget=0.0)
        best, enough = self.greedy(goal, stage, start), min(enough, candidates.reachable)
        if best.assigned < enough:
            best = self.rough(goal, stage, [best.selection])
        if best.assigned >= enough:
            return Bounded(best, candidates.reachable, "gap")
        return replace(self, gap=0.0).bounded(goal, stage, [best.selection], _LOCAL_SEARCH)


def _best_start(search: LocalSearch, starts: Iterable[Selection]) -> Solution:
    repaired = (search.repaired(start, new_servers=True) for start in dict.fromkeys(starts))
    return search.best_of(*repaired)
