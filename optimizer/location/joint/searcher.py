"""Runs the steps of a search for one goal: first plans, local search, and branch and price."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from optimizer.arrays import IntArray
from optimizer.location.joint import tuning
from optimizer.location.joint.branch_and_price import SearchResult, round_lp, solve
from optimizer.location.joint.goal import Goal, Plan, WorkLimit
from optimizer.location.joint.local_search import LocalSearch
from optimizer.location.problem import CoverageProblem, Selection
from optimizer.stopping import Deadline, Progress, silent


@dataclass(frozen=True)
class Searcher:
    """Searches for several goals on the same problem, until one deadline."""

    problem: CoverageProblem
    gap: float
    deadline: Deadline
    progress: Progress
    effort: float = 1.0  # scales all amounts of work

    @cached_property
    def servers_only(self) -> "Searcher":
        """Its selections are also valid here, because the servers keep their numbers."""
        return replace(
            self, problem=self.problem.without_new_panels(), effort=tuning.SERVERS_ONLY_WORK
        )

    def local_search(self, goal: Goal, stage: str, share: float = 1.0) -> LocalSearch:
        problem, cost = self.problem, goal.cost
        if (paths := len(problem.mount)) < len(cost):  # Only the panels that exist are left.
            cost = np.pad(cost[: problem.server_count], (0, paths - problem.server_count))
        links = len(problem.network.link_task)
        most = share * self.effort * max(tuning.BOUND_WORK, tuning.BOUND_PASSES * links)
        work = WorkLimit(most, self.deadline, partial(self.progress, stage))
        return LocalSearch(problem, replace(goal, cost=cost), work)

    def greedy(self, goal: Goal, stage: str, start: Selection = ()) -> Plan:
        return self.local_search(goal, stage).repaired(start, new_servers=True)

    def quick(self, goal: Goal, starts: Iterable[Selection], shortlist: IntArray) -> Plan:
        """A short search over the shortlist, with no bound. It may run on any thread."""
        search = replace(self, progress=silent).local_search(goal, "", tuning.QUICK_SEARCH_WORK)
        search.shortlist = shortlist
        best = _best_start(search, starts)
        if search.work.is_late or not math.isfinite(goal.objective(best)):
            return best
        return search.without_idle(round_lp(search, best))

    def optimise(
        self, goal: Goal, stage: str, starts: Iterable[Selection] = ((),), share: float = 1.0
    ) -> tuple[SearchResult, IntArray]:
        """Also returns a shortlist of servers. Greedy adding must reach a target from a start."""
        search = self.local_search(goal, stage, share)
        found = solve(search, _best_start(search, starts), self.gap, stage)
        best = found.best
        has_money_left = 0 < best.cost < goal.budget - goal.cost.max(initial=0)
        if goal.target is None and has_money_left and not self.deadline.has_passed():
            cheaper = replace(goal, budget=math.inf, target=best.assigned)
            best = self.optimise(cheaper, stage, [best.selection], share)[0].best
        self.progress(stage, 1, 1)
        return found._replace(best=search.without_idle(best)), search.shortlist

    def most_tasks(self, stage: str, start: Selection, target: int) -> SearchResult:
        """Maximises the tasks with no limit on cost. It stops as soon as it reaches the target.

        It tries further methods while neither a plan nor the bound has decided the target.
        """
        problem = self.problem
        goal = Goal(np.zeros(problem.path_count), problem.server_count, budget=0.0)
        search = self.local_search(goal, stage, tuning.QUICK_SEARCH_WORK)
        best, enough = search.repaired(start, new_servers=True), min(target, problem.reachable)
        if best.assigned < enough:
            best = search.improved(best)
        found, exact = SearchResult(best, problem.reachable, "work"), replace(self, gap=0.0)
        if best.assigned < enough:
            found = exact.optimise(goal, stage, [best.selection], 2 * tuning.QUICK_SEARCH_WORK)[0]

        def is_undecided() -> bool:
            return found.best.assigned < target <= found.bound and not self.deadline.has_passed()

        if is_undecided():
            from optimizer.location.joint.windows import raised_to_target

            selection, bound = raised_to_target(
                problem, found.best.selection, target, self.deadline
            )
            found = found._replace(bound=min(found.bound, bound))
            found = found.with_plan(goal, search.without_idle(search.evaluate(selection)))
        if is_undecided():  # With all of the work, and as for counts, which prefers fewer panels.
            counts = Goal(
                problem.is_new_panel.astype(float), problem.server_count, problem.place_count
            )
            other = exact.optimise(counts, stage, [found.best.selection, ()])[0]
            found = found._replace(bound=min(found.bound, other.bound))
            found = found.with_plan(goal, search.evaluate(other.best.selection))
        return found._replace(stopped="time") if self.deadline.has_passed() else found


def _best_start(search: LocalSearch, starts: Iterable[Selection]) -> Plan:
    repaired = (search.repaired(start, new_servers=True) for start in dict.fromkeys(starts))
    return search.best_of(*repaired)
