"""One joint search from start to end: first plans, local search, and then branch and price."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from optimizer.arrays import IntArray
from optimizer.location.joint.branch_and_price import Bounded, round_lp, solve
from optimizer.location.joint.goal import Goal, Plan, WorkLimit
from optimizer.location.joint.local_search import LocalSearch
from optimizer.location.problem import CoverageProblem, Selection
from optimizer.stopping import Deadline, Progress, silent

# The fixed amount of work for a bound, in links visited: so much, or so many passes over all links.
_BOUND_WORK, _BOUND_PASSES = 8e9, 140
_SIDE_SEARCH, _WITHOUT_PANELS = 0.12, 0.25  # as shares of that


@dataclass(frozen=True)
class Searcher:
    """Searches for several goals among the same candidates, until one deadline."""

    problem: CoverageProblem
    gap: float
    deadline: Deadline
    progress: Progress
    effort: float = 1.0  # scales all amounts of work

    @cached_property
    def servers_only(self) -> "Searcher":
        """Its selections are good here too, as the servers keep their numbers."""
        return replace(self, problem=self.problem.without_new_panels(), effort=_WITHOUT_PANELS)

    def local_search(self, goal: Goal, stage: str, share: float = 1.0) -> LocalSearch:
        problem, cost = self.problem, goal.cost
        if (paths := len(problem.mount)) < len(cost):  # Only the panels that exist are left.
            cost = np.pad(cost[: problem.server_count], (0, paths - problem.server_count))
        links = len(problem.network.link_task)
        most = share * self.effort * max(_BOUND_WORK, _BOUND_PASSES * links)
        work = WorkLimit(most, self.deadline, partial(self.progress, stage))
        return LocalSearch(problem, replace(goal, cost=cost), work)

    def greedy(self, goal: Goal, stage: str, start: Selection = ()) -> Plan:
        return self.local_search(goal, stage).repaired(start, new_servers=True)

    def rough(self, goal: Goal, starts: Iterable[Selection], shortlist: IntArray) -> Plan:
        """A short search among a few servers. It shows no progress, and may run on any thread."""
        search = replace(self, progress=silent).local_search(goal, "", _SIDE_SEARCH)
        search.shortlist = shortlist
        best = _best_start(search, starts)
        if search.work.is_late or not math.isfinite(goal.score(best)):
            return best
        return search.without_idle(round_lp(search, best))

    def bounded(
        self, goal: Goal, stage: str, starts: Iterable[Selection] = ((),), share: float = 1.0
    ) -> tuple[Bounded, IntArray]:
        """Also a shortlist of servers. Greedy choice must reach a target from some start."""
        search = self.local_search(goal, stage, share)
        found = solve(search, _best_start(search, starts), self.gap, stage)
        best = found.best
        if goal.target is None and 0 < best.cost < goal.budget - goal.cost.max(initial=0):
            cheaper = replace(goal, budget=math.inf, target=best.assigned)  # Money is to spare.
            best = self.bounded(cheaper, stage, [best.selection], share)[0].best
        self.progress(stage, 1, 1)
        return found._replace(best=search.without_idle(best)), search.shortlist

    def most_tasks(self, stage: str, start: Selection, enough: float) -> Bounded:
        """With everything for free. It ends without a proof once it has `enough`."""
        problem = self.problem
        goal = Goal(np.zeros(len(problem.mount)), problem.server_count, budget=0.0)
        search = self.local_search(goal, stage, _SIDE_SEARCH)
        best, enough = search.repaired(start, new_servers=True), min(enough, problem.reachable)
        if best.assigned < enough:
            best = search.improved(best)
        if best.assigned >= enough:
            return Bounded(best, problem.reachable, "gap")
        return replace(self, gap=0.0).bounded(goal, stage, [best.selection], 2 * _SIDE_SEARCH)[0]


def _best_start(search: LocalSearch, starts: Iterable[Selection]) -> Plan:
    repaired = (search.repaired(start, new_servers=True) for start in dict.fromkeys(starts))
    return search.best_of(*repaired)
