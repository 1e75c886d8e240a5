"""Chooses servers and panels together for a whole city: for counts, a budget or a target.

1. Greedy adding gives a first plan.
2. The relaxation gives the bound and the price of money. A dive on its LP chooses the servers.
3. Annealing improves that plan, in windows that workers can share.
"""

import math
from dataclasses import replace
from functools import cached_property, partial

from optimizer.arrays import FloatArray
from optimizer.compiled import in_background
from optimizer.location.costs import money_of, whole_units
from optimizer.location.districts import tuning
from optimizer.location.districts.fitting import buying_order, fitted
from optimizer.location.districts.relaxation import Relaxation, Relaxed
from optimizer.location.districts.windows import improved_plans
from optimizer.location.districts.workers import THREADS, Workers
from optimizer.location.joint.frontier import efficient
from optimizer.location.joint.goal import Goal, Plan
from optimizer.location.joint.tuning import FRONTIER_MULTIPLES
from optimizer.location.problem import CoverageProblem, Question
from optimizer.location.solution import (
    Frontier,
    IterationLog,
    Option,
    Solution,
    Stopped,
    Unreachable,
)
from optimizer.stopping import NEVER, Deadline, Progress, silent

PRICING, BOUNDING = "Pricing the whole city", "Bounding the whole city"
DIVING, IMPROVING = "Choosing servers and panels", "Improving districts"
_WITHOUT_PANELS, _OTHER_BUDGETS = "Choosing servers alone", "Trying other budgets"


def solve_by_districts(
    problem: CoverageProblem,
    question: Question,
    server_m: FloatArray,
    deadline: Deadline = NEVER,
    progress: Progress = silent,
    workers: Workers = THREADS,
    *,
    min_servers: int = 0,
) -> Solution | None:
    """`server_m` has the x and y of each of the problem's servers.

    Returns None if a greedy plan has fewer than `min_servers` servers. Raises `Unreachable`.
    Only the deadline makes the result depend on the machine, and it never depends on the workers.
    """
    goal = goal_of(problem, question)
    progress("Making a first plan", 0, 1)
    start = fitted(problem, goal, ())
    if len(problem.servers_in(start.selection)) < min_servers:
        return None
    if not goal.allows(start):  # Panels may have taken the places that servers need.
        alone = fitted(problem.without_new_panels(), goal, ())
        start = max(start, fitted(problem, goal, alone.selection), key=goal.rank)
    if not goal.allows(start):
        raise Unreachable(start.assigned, problem.reachable, "work")
    with workers.stoppable(deadline) as own_deadline:
        search = CitySearch(problem, question, goal, start, own_deadline, progress, workers)
        solution = search.run(server_m[:, :2])
    solution.verify(problem, question)
    return solution


def goal_of(problem: CoverageProblem, question: Question) -> Goal:
    if question.counts is not None:
        return Goal(problem.is_new_panel.astype(float), *question.counts)
    budget = (
        math.inf if question.budget is None else whole_units(question.budget, problem.cost_unit)
    )
    return Goal(problem.cost, problem.server_count, budget, question.target)


class CitySearch:
    """It keeps the best plan and the bound. A subclass may replace `_search` and `_quick`."""

    def __init__(
        self,
        problem: CoverageProblem,
        question: Question,
        goal: Goal,
        start: Plan,
        deadline: Deadline,
        progress: Progress,
        workers: Workers,
    ) -> None:
        self._problem, self._question, self._goal, self._best = problem, question, goal, start
        self._deadline, self._progress, self._workers = deadline, progress, workers
        self._log, self._bound = IterationLog(IMPROVING), math.inf

    def run(self, server_m: FloatArray) -> Solution:
        goal, question = self._goal, self._question
        if question.counts is not None:
            self._search(server_m)
            return self._solution()
        # The LP's master uses one core, so the plan without panels is made at the same time.
        with in_background(partial(self._quick, self._without_panels, goal)) as wait:
            self._search(server_m)
            self._progress(_WITHOUT_PANELS, 0, 1)
            self._offer(alone := wait())
        if not self._problem.panels_in(self._best.selection):
            alone = self._best
        servers_only = alone if goal.allows(alone) else None
        frontier = self._frontier(alone, servers_only) if question.frontier else None
        option = None if servers_only is None else self._option(servers_only)
        return replace(self._solution(), servers_only=option, frontier=frontier)

    def _search(self, server_m: FloatArray) -> None:
        problem, goal = self._problem, self._goal
        relaxed, start = self._relaxed()
        if not self._is_finished() and start.selection:
            plans = improved_plans(problem, goal, start.selection, relaxed, server_m, self._workers)
            for done, plan in enumerate(plans, 1):
                self._offer(plan)
                self._tell(IMPROVING, done, tuning.PASSES)
                if self._is_finished():
                    break

    def _is_finished(self) -> bool:
        return self._gap == 0 or self._deadline.has_passed()

    def _relaxed(self) -> tuple[Relaxed, Plan]:
        """Sets the bound. Returns the LP's prices, and the plan of the dive."""
        relaxation = Relaxation(self._problem, self._goal, self._best, self._deadline)

        def tick(stage: str, done: int, total: int) -> None:
            self._bound = relaxation.bound
            self._tell(stage, done, total)

        relaxation.solve(tuning.ROUNDS, partial(tick, PRICING))
        relaxation.tighten(partial(tick, BOUNDING))
        self._bound = relaxation.bound
        plan = fitted(self._problem, self._goal, relaxation.dive(partial(tick, DIVING)))
        self._offer(plan)
        return relaxation.result(), plan if self._goal.allows(plan) else self._best

    def _offer(self, plan: Plan) -> None:
        if self._goal.allows(plan):
            self._best = max(self._best, plan, key=self._goal.rank)
        self._log.add(0, len(self._log.iterations), self._goal.objective(self._best), self._bound)

    def _tell(self, stage: str, done: int, total: int) -> None:
        problem, best = self._problem, self._best
        words = f"serves {best.assigned / max(problem.task_count, 1):.1%}"
        if self._goal.target is not None:
            words = f"costs {problem.price_of(best.selection):,.6g}"
        gap = f", gap {self._gap:.1%}" if self._gap < 1 else ""
        self._progress(f"{stage} (the best plan {words}{gap})", done, total)

    @property
    def _gap(self) -> float:
        objective = self._goal.objective(self._best)
        return (self._bound - objective) / max(abs(objective), 1)

    @cached_property
    def _without_panels(self) -> CoverageProblem:
        """Its selections are also valid in the whole problem."""
        return self._problem.without_new_panels()

    def _quick(self, problem: CoverageProblem, goal: Goal) -> Plan:
        """A shorter search with no bound. It changes nothing, so it may run on any thread."""
        goal, tick = replace(goal, cost=problem.cost), partial(silent, "")
        best = fitted(problem, goal, ())
        if goal.allows(best) and best.selection and not self._deadline.has_passed():
            relaxation = Relaxation(problem, goal, best, self._deadline)
            relaxation.solve(tuning.QUICK_ROUNDS, tick)
            best = max(best, fitted(problem, goal, relaxation.dive(tick)), key=goal.rank)
        return best

    def _frontier(self, alone: Plan, servers_only: Plan | None) -> Frontier:
        """Its plans may replace the answer. After the deadline it adds only parts of plans."""
        plans, without, cost = [alone], [alone], self._best.cost
        for done, multiple in enumerate(FRONTIER_MULTIPLES):
            self._progress(_OTHER_BUDGETS, done, len(FRONTIER_MULTIPLES))
            if self._deadline.has_passed():
                break
            goal = replace(self._goal, budget=float(math.floor(multiple * cost)), target=None)
            with in_background(partial(self._quick, self._without_panels, goal)) as wait:
                plans.append(self._quick(self._problem, goal))
                without.append(wait())
            self._offer(without[-1])
            self._offer(plans[-1])
        if self._deadline.has_passed():
            plans, without = plans + self._parts_of(self._best), without + self._parts_of(alone)
        return Frontier(
            [*map(self._option, efficient([*plans, *without], self._best))],
            [*map(self._option, efficient(without, servers_only))],
            None,
        )

    def _parts_of(self, plan: Plan) -> list[Plan]:
        """The first quarter, half and three quarters of its paths in buying order."""
        order, assigned = buying_order(self._problem, plan.selection)
        counts = sorted({len(order) * part // 4 for part in (1, 2, 3)} - {0})
        return [Plan(order[:n], assigned[n - 1], self._goal.cost_of(order[:n])) for n in counts]

    def _option(self, plan: Plan) -> Option:
        servers = len(self._problem.servers_in(plan.selection))
        cost = self._problem.price_of(plan.selection)
        return Option(cost, plan.assigned, servers, len(plan.selection) - servers)

    def _solution(self) -> Solution:
        problem, plan, is_target = self._problem, self._best, self._goal.target is not None
        stopped: Stopped = "gap" if self._gap <= self._question.gap else "work"
        if self._deadline.has_passed():
            stopped = "time"
        order, _ = buying_order(problem, plan.selection)
        return Solution(
            tuple(problem.servers_in(order)),
            tuple(problem.panels_in(order)),
            plan.assigned,
            problem.price_of(plan.selection),
            upper_bound=None if is_target else int(self._bound),
            cost_bound=money_of(-self._bound, problem.cost_unit) if is_target else None,
            stopped="proven" if self._gap == 0 else stopped,
            log=tuple(self._log.iterations),
        )
