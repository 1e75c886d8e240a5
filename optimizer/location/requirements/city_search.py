"""Meets requirements in a whole city, with the steps of `districts/search.py`.

1. Greedy adding gives a first plan.
2. The LP of `relaxation.py` gives one bound for all requirements, and a multiplier for each.
   A dive on it chooses the servers.
3. Annealing improves that plan in windows. There, a task is worth the multipliers of its
   requirements. After each pass, the multipliers of the missed requirements rise.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from optimizer.arrays import FloatArray, IndexArray, IntArray
from optimizer.location.costs import money_of
from optimizer.location.districts import tuning
from optimizer.location.districts.annealing import Prices
from optimizer.location.districts.layout import Layout, Values
from optimizer.location.districts.relaxation import diving_step, rounded_servers
from optimizer.location.districts.search import (
    BOUNDING,
    DIVING,
    IMPROVING,
    PRICING,
    CitySearch,
    goal_of,
)
from optimizer.location.districts.windows import Windows
from optimizer.location.districts.workers import THREADS, Workers
from optimizer.location.joint.goal import Goal, Plan, WorkLimit
from optimizer.location.problem import CoverageProblem, Question, Selection
from optimizer.location.requirements.city_fitting import completed, fitted
from optimizer.location.requirements.feasibility import upper_bounds
from optimizer.location.requirements.model import (
    Conflict,
    Flows,
    Margins,
    OutOfReach,
    OverBudget,
    Requirement,
)
from optimizer.location.requirements.pricing import ServerPricer
from optimizer.location.requirements.relaxation import Relaxation
from optimizer.location.solution import InternalError, Solution
from optimizer.stopping import NEVER, Deadline, Progress, silent

_NO_PLAN = Plan((), -1, math.inf)  # No goal allows it.
_MOST_VALUE = np.iinfo(np.uint16).max


def solve_city_with_requirements(
    problem: CoverageProblem,
    question: Question,
    requirements: Sequence[Requirement],
    server_m: FloatArray,
    deadline: Deadline = NEVER,
    progress: Progress = silent,
    workers: Workers = THREADS,
    *,
    min_servers: int = 0,
) -> Solution | None:
    """As `solve_with_requirements`. Returns None if a greedy plan has too few servers."""
    rows = [*requirements, Requirement(np.arange(problem.task_count), question.target or 0)]
    progress("Making a first plan", 0, 1)
    flows = Flows(problem, rows)
    start, budget = _greedy(flows), goal_of(problem, question).budget
    whole = Layout(problem, problem.cost, start.selection)
    if question.budget is not None and start.meets():
        spare = budget - problem.cost[list(start.selection)].sum()
        whole.fill(math.inf, spare, problem.server_count)
    if len(problem.servers_in(whole.selection)) < min_servers:
        return None
    if not start.meets():
        raise _refusal(start)
    question = replace(question, frontier=False)
    with workers.stoppable(deadline) as own_deadline:
        first = fitted(start, _even_weight(flows), own_deadline) or start.selection

        def search(asked: Question, start: Selection) -> _Search:
            plan = _plan_of(problem, start)
            return _Search(flows, asked, plan, own_deadline, progress, workers)

        if _plan_of(problem, first).cost > budget:
            cheapest = search(replace(question, budget=None, target=0), first)
            first = cheapest.within(budget, server_m[:, :2])
        solution = search(question, first).run(server_m[:, :2])
    solution.verify(problem, question)
    if (flows.reached(solution.selection)[0] < flows.needed).any():
        raise InternalError("the plan misses a requirement")
    return solution


def _plan_of(problem: CoverageProblem, selection: Selection | None) -> Plan:
    if selection is None:
        return _NO_PLAN
    return Plan(selection, problem.assigned(selection), float(problem.cost[list(selection)].sum()))


def _even_weight(flows: Flows) -> FloatArray:
    """A task of a small requirement counts more, because fewer mounts reach such tasks."""
    return 1 / np.sqrt([max(len(each.tasks), 1) for each in flows.requirements])


def _greedy(flows: Flows) -> Margins:
    """A requirement for all tasks goes first, because plain greedy adding is much quicker."""
    problem = flows.problem
    needs = [each.needed for each in flows.requirements if len(each.tasks) == problem.task_count]
    layout = Layout(problem, problem.cost, ())
    layout.fill(max(needs, default=0), math.inf, problem.server_count)
    return completed(Margins(flows, layout.selection), _even_weight(flows))


def _refusal(greedy: Margins) -> OutOfReach | Conflict:
    """It names the first missed requirement. One that the bound rules out comes first."""
    flows, reached = greedy.flows, greedy.reached()[0]
    bounds = upper_bounds(flows.problem, flows.requirements)
    row = int(np.lexsort((reached >= flows.needed, bounds >= flows.needed))[0])
    most = int(reached[row])
    if most < bounds[row] and np.count_nonzero(flows.needed) > 1:
        alone = _greedy(Flows(flows.problem, [flows.requirements[row]]))
        most = max(most, int(alone.reached()[0][0]))
    if most >= flows.needed[row]:
        return Conflict(row, int(reached[row]), is_proven=False)
    return OutOfReach(row, most, int(bounds[row]))


class _Search(CitySearch):
    """Each plan that it offers meets the requirements. With a budget, the last one needs 0."""

    def __init__(
        self,
        flows: Flows,
        question: Question,
        start: Plan,
        deadline: Deadline,
        progress: Progress,
        workers: Workers,
    ) -> None:
        problem = flows.problem
        goal = goal_of(problem, question)
        super().__init__(problem, question, goal, start, deadline, progress, workers)
        self._flows, self._budget = flows, None if question.budget is None else goal.budget
        self._bound = float(goal.objective_bound(problem.reachable, 0, 0))
        self._enough = -math.inf

    def within(self, budget: float, server_m: FloatArray) -> Selection:
        """Lowers the cost until the budget is enough. Raises `OverBudget`."""
        self._enough, unit = budget, self._problem.cost_unit
        self._search(server_m)
        if self._best.cost > budget:
            raise OverBudget(money_of(self._best.cost, unit), money_of(-self._bound, unit))
        return self._best.selection

    def _is_finished(self) -> bool:
        return self._best.cost <= self._enough or super()._is_finished()

    def _search(self, server_m: FloatArray) -> None:
        flows = self._flows
        if self._budget is not None:  # The first plan spends only what the requirements need.
            self._offer(self._fitted(Margins(flows, self._best.selection)))
        if self._is_finished():
            return
        lp = _CityLp(flows, self._best.selection, self._budget, self._deadline)
        for done in lp.rounds(tuning.ROUNDS):
            self._tell(PRICING, done, tuning.ROUNDS)
            if done and done % tuning.BOUND_EVERY == 0:
                self._bound = min(self._bound, lp.bound())
        self._tell(BOUNDING, 0, 1)
        self._bound = min(self._bound, lp.bound())
        multiplier, shortlist, weight = lp.prices()
        dived = lp.dive(lambda done, total: self._tell(DIVING, done, total))
        self._offer(self._fitted(Margins(flows, dived), multiplier))
        if self._is_finished() or not dived:
            return
        problem, known = self._problem, self._best.selection
        windows = Windows(problem, problem.cost, dived, shortlist, weight, server_m, lp.kind, known)
        self._improve(windows, _Multipliers(lp.covers_kind, lp.kind, multiplier))

    def _improve(self, windows: Windows, multipliers: "_Multipliers") -> None:
        core = Flows(windows.core.problem, self._flows.requirements)
        margins = Margins(core, windows.selection)
        for number in range(tuning.PASSES):
            values, prices = multipliers.values(margins)
            windows.make_pass(number, prices, self._workers, values)
            margins = Margins(core, windows.selection)
            multipliers.adjust(margins, self._budget)
            if (tuning.PASSES - 1 - number) % tuning.FIT_EVERY == 0 or self._deadline.has_passed():
                plan = self._fitted(Margins(core, windows.selection), multipliers.of_requirement)
                self._offer(plan._replace(selection=windows.in_whole(plan.selection)))
            self._tell(IMPROVING, number + 1, tuning.PASSES)
            if self._is_finished():
                break

    def _fitted(self, margins: Margins, multiplier: FloatArray | None = None) -> Plan:
        flows, weight = margins.flows, _even_weight(margins.flows)
        if multiplier is not None and multiplier.any():
            weight = multiplier + tuning.LEAST_WEIGHT * weight * multiplier.sum() / weight.sum()
        return _plan_of(flows.problem, fitted(margins, weight, self._deadline, self._budget))

    def _quick(self, problem: CoverageProblem, goal: Goal) -> Plan:
        if self._deadline.has_passed():
            return _NO_PLAN
        flows = Flows(problem, self._flows.requirements)
        start = _greedy(flows)
        if not start.meets():
            return _NO_PLAN
        selection = start.selection
        plans = [self._fitted(start)]
        if selection and not self._deadline.has_passed():
            lp = _CityLp(flows, plans[0].selection or selection, self._budget, self._deadline)
            list(lp.rounds(tuning.QUICK_ROUNDS))
            multiplier = lp.prices()[0]
            plans.append(self._fitted(Margins(flows, lp.dive(lambda *_: None)), multiplier))
        return max(plans, key=goal.rank)


class _CityLp:
    """The LP for any number of servers. Its steps are those of `districts/relaxation.py`."""

    def __init__(
        self, flows: Flows, start: Selection, budget: float | None, deadline: Deadline
    ) -> None:
        self._problem = problem = flows.problem
        self._budget, self._deadline, rows = budget, deadline, list(flows.requirements)
        cost = float(problem.cost[list(start)].sum())
        if budget is not None:
            rows[-1] = rows[-1]._replace(needed=problem.assigned(start))
        # A plan with more servers costs more than the budget, or than the plan that is known.
        least_cost = np.cumsum(np.sort(problem.cost[problem.is_new_server]))
        self._most = int((least_cost <= (cost if budget is None else budget)).sum())
        self._count = min(self._most, 2 * len(problem.servers_in(start)) + 1)
        is_asked = np.array([row.needed > 0 for row in rows])
        tasks = np.array([len(row.tasks) for row in rows])[is_asked].sum()
        guess = np.full(len(rows), max(cost, 1) / max(tasks, 1))
        work = WorkLimit(math.inf, deadline, lambda *_: None)
        pricer = ServerPricer(problem)
        self._lp = Relaxation(problem, rows, pricer, work, start, guess, fixes_count=False)
        self.kind, self.covers_kind = self._lp.kind, self._lp.covers_kind

    def rounds(self, most: int) -> Iterator[int]:
        """Yields before each round, until the LP converges. One is made even after the deadline."""
        lp, deadline = self._lp, self._deadline.part(tuning.RELAXATION_TIME)
        for done in range(most):
            yield done
            is_last = done + 1 == most or deadline.has_passed()
            is_full = is_last or done < 2 or (done + 1) % tuning.FULL_PRICING_EVERY == 0
            estimate = lp.round(self._count, is_full=is_full)
            if self._budget is not None:
                lp.follow_budget(self._budget - lp.cost, self._problem.task_count)
            is_converged = done >= 2 and abs(lp.cost - estimate) <= tuning.CONVERGED_GAP * lp.cost
            if is_last or (is_full and is_converged):
                break

    def bound(self) -> float:
        """On the objective of a `Goal`."""
        bounds = self._lp.objective_bounds(self._count, np.arange(self._most + 1), self._budget)
        return -float(np.ceil(bounds.min()))

    def prices(self) -> tuple[FloatArray, IntArray, FloatArray]:
        """The requirements' multipliers, the servers that it values most, and the tasks' w."""
        lp = self._lp
        multiplier = lp.requirement_multiplier
        least = tuning.LEAST_WEIGHT * (multiplier @ self.covers_kind)[self.kind]
        return multiplier, lp.shortlist, lp.mean.task[0] + least

    def dive(self, tick: Callable[[int, int], None]) -> Selection:
        """Each step fixes a few servers by their y, and solves again. Then panels are rounded."""
        problem, lp, fixed = self._problem, self._lp, tuple[int, ...]()
        total = round(float(lp.server_y[problem.is_new_server[: problem.server_count]].sum()))
        while (left := total - len(fixed)) > 0:
            tick(len(fixed), total)
            y, taken = lp.server_y, problem.place[[*problem.existing, *fixed]]
            used = np.flatnonzero((y > 0) & ~np.isin(problem.place[: len(y)], taken))
            count = diving_step(left, total, self._deadline)
            if not (more := rounded_servers(problem, used, y[used], count)):
                break
            fixed += tuple(more)
            for _ in range(0 if self._deadline.has_passed() else tuning.DIVING_ROUNDS):
                lp.round(total if len(fixed) == total else self._count, fixed)
        return lp.rounded(fixed)


class _Multipliers:
    """What one more task of each requirement is worth, in units of cost."""

    def __init__(self, covers_kind: csr_array, kind: IndexArray, first: FloatArray) -> None:
        self._covers_kind, self.of_requirement = covers_kind, first.copy()
        self._kind_size = np.bincount(kind, minlength=covers_kind.shape[1])

    def values(self, margins: Margins) -> tuple[Values, Prices]:
        """For each kind of task.

        If the worst failure loses a share f of what all failures lose, a task's second server gets
        that share of the multiplier. It is at most a half, since two servers are needed.
        """
        flows, share = margins.flows, np.zeros(len(self.of_requirement))
        loss = margins.loss[:, flows.set_of[flows.has_failure]]
        worst, total = loss.max(axis=0, initial=0), loss.sum(axis=0)
        share[flows.has_failure] = np.minimum((worst + 1) / (total + 2), 0.5)
        served, backup = np.array([1 - share, share]) * self.of_requirement @ self._covers_kind
        per_cost = _MOST_VALUE / max(served.max(initial=0), tuning.LEAST_PRICE)
        served, backup = np.rint(per_cost * np.array([served, backup])).astype(np.uint16)
        return Values(served, backup if backup.any() else backup[:0]), Prices(per_cost)

    def adjust(self, margins: Margins, budget: float | None) -> None:
        """A multiplier rises if its requirement has more unserved tasks than it allows."""
        flows, covers, multiplier = margins.flows, self._covers_kind, self.of_requirement
        size = np.array([len(each.tasks) for each in flows.requirements])
        unserved, allowed = size - margins.reached()[0], size - flows.needed
        step = tuning.MULTIPLIER_RESPONSE * np.log((unserved + 1) / (allowed + 1))
        cost = float(flows.problem.cost[list(margins.selection)].sum())
        if budget is not None:
            step[-1] = tuning.PRICE_RESPONSE * (budget - cost) / max(budget, 1)
        # The worth of its mean task, from all requirements. From 0, it could not rise.
        worth = covers @ (multiplier @ covers * self._kind_size) / np.maximum(size, 1)
        worth = np.maximum(worth, (step > 0) * max(cost, 1) / flows.problem.task_count)
        step = np.clip(step, -tuning.MAX_MULTIPLIER_FALL, tuning.MAX_MULTIPLIER_RISE)
        multiplier[:] = np.maximum(multiplier + worth * np.expm1(step), 0)
