"""Chooses servers and panels together: for counts, for a budget or for a target."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from optimizer.location.costs import money_of, whole_units
from optimizer.location.joint import tuning
from optimizer.location.joint.branch_and_price import SearchResult
from optimizer.location.joint.frontier import FrontierSearch, efficient
from optimizer.location.joint.goal import Goal, Plan
from optimizer.location.joint.searcher import Searcher
from optimizer.location.problem import CoverageProblem, Question, Selection
from optimizer.location.solution import Frontier, Option, Solution, Unreachable
from optimizer.location.staged.search import StagedSearch
from optimizer.stopping import NEVER, Deadline, Progress, silent

_SEARCHING, _WITHOUT_PANELS = "Choosing servers and panels", "Choosing servers alone"
_TIGHTENING = "Tightening the bound"


def solve_jointly(
    problem: CoverageProblem,
    question: Question,
    deadline: Deadline = NEVER,
    progress: Progress = silent,
) -> Solution:
    """Paths that add nothing are left out. Only a deadline makes the result depend on the machine.

    A first plan and a first bound are made even after the deadline. Raises `Unreachable`.
    """
    search = _JointSearch(problem, question, deadline, progress)
    solution = search.by_price() if question.counts is None else search.by_counts(*question.counts)
    solution.verify(problem, question)
    return solution


class _JointSearch:
    def __init__(
        self, problem: CoverageProblem, question: Question, deadline: Deadline, progress: Progress
    ) -> None:
        self._problem, self._question, self._deadline = problem, question, deadline
        self._searcher = Searcher(problem, question.gap, deadline, progress)
        self._staged = StagedSearch(
            problem, lambda _, *done: progress("Comparing with staged plans", *done)
        )

    def by_counts(self, servers: int, panels: int) -> Solution:
        goal = Goal(self._problem.is_new_panel.astype(float), servers, budget=panels)
        result, _ = self._searcher.optimise(goal, _SEARCHING, [self._staged_plan(servers, 0)])
        return self._solution(self._compared_with_staged(goal, result, servers, panels))

    def by_price(self) -> Solution:
        question, problem, budget = self._question, self._problem, math.inf
        if question.budget is not None:
            budget = whole_units(question.budget, problem.cost_unit)
        goal = Goal(problem.cost, problem.server_count, budget, question.target)
        start = self._first_plan(goal)
        result, shortlist = self._searcher.optimise(goal, _SEARCHING, [start.selection])
        if goal.target is None:
            for counts in self._splits(budget, len(problem.servers_in(result.best.selection))):
                result = self._compared_with_staged(goal, result, *counts)
        elif result.bound - goal.objective(result.best) > tuning.WIDE_GAP * result.best.cost:
            result = self._tightened(goal, result)
        if question.frontier:
            search = FrontierSearch(self._searcher, goal, result.best, shortlist)
            return self._with_frontier(goal, result, start, search)
        result = result.with_plan(goal, start)
        return self._solution(result, self._best_without_panels(goal, [start, result.best]))

    def _tightened(self, goal: Goal, result: SearchResult) -> SearchResult:
        """For a high target, the LP needs more rounds than branch and price can give its root.

        So it is solved to the end, as for a whole city, which gives another bound and plan.
        """
        from optimizer.location.districts.fitting import fitted
        from optimizer.location.districts.relaxation import Relaxation
        from optimizer.location.districts.tuning import ROUNDS

        if result.stopped != "work" or self._deadline.has_passed():
            return result
        relaxation = Relaxation(self._problem, goal, result.best, self._deadline)
        tick = partial(self._searcher.progress, _TIGHTENING)
        relaxation.solve(ROUNDS, tick)
        relaxation.tighten(tick)
        result = result._replace(bound=min(result.bound, relaxation.bound))
        result = result.with_plan(goal, fitted(self._problem, goal, relaxation.dive(tick)))
        gap = result.bound - goal.objective(result.best)
        if self._deadline.has_passed() and gap:
            return result._replace(stopped="time")
        is_close = 0 < gap <= self._question.gap * result.best.cost
        return result._replace(stopped="gap") if is_close else result

    def _with_frontier(
        self, goal: Goal, result: SearchResult, start: Plan, search: FrontierSearch
    ) -> Solution:
        """One of the frontier's plans may be better than the answer, and then replaces it."""
        rivals = []
        if not self._problem.panels_in(start.selection) and not self._deadline.has_passed():
            rivals = search.panels_for_servers(start)
        plans, without = search.around()
        answers = [plan for plan in (start, *plans, *rivals, *without) if goal.allows(plan)]
        result = result.with_plan(goal, max(answers, key=goal.rank))
        servers_only, rise = self._best_without_panels(goal, answers), None
        if servers_only is not None:
            units = search.break_even_rise(servers_only, [*plans, *rivals])
            if (
                not self._deadline.has_passed()
            ):  # A search that was cut short gives too low a price.
                rise = units * float(self._problem.cost_unit)
        frontier = Frontier(
            [*map(self._option, efficient(plans, result.best))],
            [*map(self._option, efficient(without, servers_only))],
            rise,
        )
        return replace(self._solution(result, servers_only), frontier=frontier)

    def _best_without_panels(self, goal: Goal, plans: list[Plan]) -> Plan | None:
        alone = (plan for plan in plans if not self._problem.panels_in(plan.selection))
        return max(alone, key=goal.rank, default=None)

    def _first_plan(self, goal: Goal) -> Plan:
        """The best plan without panels. If that misses the target, any plan that reaches it."""
        alone = self._searcher.servers_only
        if goal.allows(found := alone.greedy(goal, _WITHOUT_PANELS)):
            if self._deadline.has_passed():
                return found
            alone = replace(alone, deadline=self._deadline.part(tuning.SERVERS_ONLY_TIME))
            return alone.optimise(goal, _WITHOUT_PANELS, [found.selection])[0].best
        most = self._searcher.most_tasks(_SEARCHING, found.selection, goal.target or 0)
        if not goal.allows(most.best):
            raise Unreachable(most.best.assigned, int(most.bound), most.stopped)
        return most.best._replace(cost=goal.cost_of(most.best.selection))

    def _splits(self, budget: float, servers: int) -> list[tuple[int, int]]:
        """Counts that spend the budget at the lowest prices, with about so many servers."""
        problem, splits = self._problem, []
        server_cost = float(problem.cost[problem.is_new_server].min(initial=math.inf))
        panel_cost = float(problem.cost[problem.is_new_panel].min(initial=math.inf))
        for count in range(
            max(servers - tuning.OTHER_SERVER_COUNTS, 0), servers + tuning.OTHER_SERVER_COUNTS + 1
        ):
            if (left := budget - count * server_cost if count else budget) >= 0:
                panels = left / panel_cost if panel_cost else math.inf
                splits.append((count, int(min(panels, problem.place_count))))
        return splits

    def _compared_with_staged(
        self, goal: Goal, result: SearchResult, servers: int, panels: int
    ) -> SearchResult:
        """If the staged plan of these counts is better, local search continues from that plan."""
        if result.stopped == "proven" or self._deadline.has_passed():
            return result
        if not (selection := self._staged_plan(servers, panels, rival=result.best.assigned)):
            return result
        search = self._searcher.local_search(goal, _SEARCHING, tuning.AFTER_STAGED_WORK)
        found = search.without_idle(search.improved(search.repaired(selection, new_servers=True)))
        return result.with_plan(goal, found)

    def _staged_plan(self, servers: int, panels: int, rival: int = -1) -> Selection:
        """It is empty if it assigns no more than `rival`."""
        question = Question(counts=(servers, panels), gap=self._question.gap)
        staged = self._staged.solve(question, self._deadline, rival)
        return staged.selection if staged.assigned > rival else ()

    def _option(self, plan: Plan) -> Option:
        servers = len(self._problem.servers_in(plan.selection))
        cost = self._problem.price_of(plan.selection)
        return Option(cost, plan.assigned, servers, len(plan.selection) - servers)

    def _solution(self, result: SearchResult, servers_only: Plan | None = None) -> Solution:
        problem, plan = self._problem, result.best
        free = Goal(np.zeros(problem.path_count), problem.server_count)
        servers, panels = self._searcher.local_search(free, _SEARCHING).buying_order(plan.selection)
        is_target = self._question.target is not None
        return Solution(
            servers,
            panels,
            plan.assigned,
            problem.price_of(plan.selection),
            upper_bound=None if is_target else int(result.bound),
            cost_bound=money_of(-result.bound, problem.cost_unit) if is_target else None,
            stopped=result.stopped,
            servers_only=None if servers_only is None else self._option(servers_only),
            log=result.log,
        )
