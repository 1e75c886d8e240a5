"""One joint search from start to end: first plans, local search, and then branch and price."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from optimizer.arrays import FloatArray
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
_BOUND_WORK, _BOUND_PASSES = 12e9, 200
# The rest as shares of that.
_LOCAL_SEARCH, _SIDE_SEARCH = 0.3, 0.03


@dataclass(frozen=True)
class Searcher:
    """Searches for several goals among the same candidates, until one deadline."""

    candidates: JointCandidates
    gap: float
    deadline_s: float  # on the clock of `time.monotonic`
    progress: Progress
    effort: float = 1.0  # scales all amounts of work

    @cached_property
    def servers_only(self) -> "Searcher":
        """Its selections are good here too, as the servers keep their numbers."""
        return replace(self, candidates=without_new_panels(self.candidates), effort=0.1)

    def fitted(self, cost: FloatArray) -> FloatArray:
        """The costs of this searcher's paths, from those of all candidates."""
        servers, paths = self.candidates.server_count, len(self.candidates.mount)
        return cost if len(cost) == paths else np.pad(cost[:servers], (0, paths - servers))

    def local_search(self, goal: Goal, stage: str, share: float = _LOCAL_SEARCH) -> LocalSearch:
        links = len(self.candidates.network.link_task)
        most = share * max(self.effort * _BOUND_WORK, _BOUND_PASSES * links)
        work = WorkLimit(most, self.deadline_s, partial(self.progress, stage))
        return LocalSearch(self.candidates, replace(goal, cost=self.fitted(goal.cost)), work)

    def good(self, goal: Goal, stage: str, starts: Iterable[Selection] = ((),)) -> Solution:
        """Local search from the best start. Then from those with other numbers of servers."""
        search = self.local_search(goal, stage)
        found = [search.repaired(start, new_servers=True) for start in starts]
        best = search.improved(search.best_of(*found))
        for step in (-1, 1) if goal.cost[: self.candidates.server_count].any() else ():
            while (other := search.resized(best, step)) is not None:
                if search.best_of(best, other) is best:
                    break
                best = search.improved(other)
        return search.without_idle(best)

    def rough(self, goal: Goal, stage: str, starts: Iterable[Selection]) -> Solution:
        """A short local search, for plans that are only shown beside the answer."""
        search = self.local_search(goal, stage, _SIDE_SEARCH)
        found = [search.repaired(start, new_servers=True) for start in starts]
        return search.without_idle(search.improved(search.best_of(*found)))

    def bounded(self, goal: Goal, stage: str, starts: Iterable[Selection]) -> Bounded:
        """No worse than any of the starts that keeps to the goal's limits."""
        search = self.local_search(goal, stage, 1.0)
        found = [
            search.solution(start)
            for start in starts
            if goal.cost_of(start) <= goal.budget
            and len(self.candidates.servers_in(start)) <= goal.most_servers
        ]
        best, bound, stopped = solve(search, search.best_of(*found), self.gap)
        self.progress(stage, 1, 1)
        return Bounded(search.without_idle(best), bound, stopped)

    def most_tasks(self, stage: str, start: Selection, enough: float = math.inf) -> Bounded:
        """With everything for free. It ends without a proof once it has `enough`."""
        goal = Goal(np.zeros(len(self.candidates.mount)), self.candidates.server_count, 0.0)
        best = self.local_search(goal, stage).repaired(start, new_servers=True)
        if best.assigned < min(enough, self.candidates.reachable):
            best = self.rough(goal, stage, [best.selection])
        if best.assigned >= min(enough, self.candidates.reachable):
            return Bounded(best, self.candidates.reachable, "gap")
        return replace(self, gap=0.0, effort=self.effort / 4).bounded(goal, stage, [best.selection])
