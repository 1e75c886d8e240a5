"""Chooses servers and panels that meet requirements: at the least cost, or within a budget.

1. Greedy choice gives a first plan.
2. The relaxation bounds the plans of each number of servers.
3. Diving on its LP gives sets of servers, and its multipliers weight the requirements.
4. Tabu search and local search look for a plan that costs less, or serves more tasks.
5. Branching on groups of servers raises the bound for failures.
6. The search of `joint/` bounds the largest requirement alone, with its beams and capacities.
7. HiGHS closes the gap of a small problem.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray
from optimizer.location.costs import money_of, whole_units
from optimizer.location.joint.goal import Goal, WorkLimit
from optimizer.location.joint.search import solve_jointly
from optimizer.location.joint.searcher import Searcher
from optimizer.location.problem import CoverageProblem, Question, Selection
from optimizer.location.requirements import milp
from optimizer.location.requirements.feasibility import (
    first_plan,
    most_with_room,
)
from optimizer.location.requirements.local_search import LocalSearch, Plan
from optimizer.location.requirements.model import (
    Conflict,
    Flows,
    OutOfReach,
    OverBudget,
    Requirement,
)
from optimizer.location.requirements.pricing import ServerPricer
from optimizer.location.requirements.relaxation import Column, Relaxation, columns_of
from optimizer.location.requirements.tabu import TabuSearch
from optimizer.location.solution import (
    InternalError,
    IterationLog,
    Option,
    Solution,
    Stopped,
    Unreachable,
)
from optimizer.stopping import NEVER, Deadline, Progress, silent

# The fixed amount of work, in links visited: so much, or so many passes over all links.
_WORK, _PASSES = 3e10, 2000
_LEAST_WORK, _MOST_PASSES = 1.5e8, 30_000  # A small problem gets less.
# Shares of that work. Most searches end before they have used all of it.
_RELAXING, _BRANCHING, _RESTARTS, _ONE_RESTART, _WITHOUT_PANELS = 0.25, 0.4, 0.25, 0.02, 0.06
_MOST_ROUNDS, _BRANCH_ROUNDS, _FEWEST_ROUNDS, _DIVING_ROUNDS = 24, 12, 6, 3  # of column generation
_FULL_PRICING_EVERY = 3  # rounds
_FIRST_MULTIPLIER = 1.0  # as a multiple of a plan's cost for each of a requirement's tasks
_REPLACED, _KEPT_SERVERS = 3, 0.7  # in a dive around a plan: at least so many, at most this share
_CONVERGED = 0.001  # The LP is solved if two rounds raise its cost by less than this share.
_COUNT_STEP, _DIVING_STEP = 0.05, 0.2  # as shares of the servers
_MOST_DIVES, _TABU_RUNS = 3, 2
_COST_STEP = 0.002  # A new plan must be cheaper by this share.
_LEAST_WEIGHT = 0.3  # of a requirement, as a share of the plan's cost for each of its tasks
_HEAVIER = 1.5  # A requirement's weight grows so much when local search ends without meeting it.
_FRUITLESS_RESTARTS = 8
_FAILURE_WEIGHT = 2.0  # as `_LEAST_WEIGHT`. The LP's mean failure understates the worst one.
_NARROW_GAP = 0.085  # Branching is slow, so it ends once the gap is within this.
_WIDE_GAP = 0.15  # Beyond this, beams may be why the relaxation is weak.
_SEARCHING = "Meeting the requirements"


class _Node(NamedTuple):
    """Some of the plans with one number of servers."""

    bound: float
    lp: Relaxation


PlainSearch = Callable[[CoverageProblem, Question, Deadline, Progress], Solution]


def solve_with_requirements(
    problem: CoverageProblem,
    question: Question,
    requirements: Sequence[Requirement],
    deadline: Deadline = NEVER,
    progress: Progress = silent,
    solve_plainly: PlainSearch = solve_jointly,
) -> Solution:
    """The question has a budget or a target, which may be 0. There is no frontier.

    For a budget, `solve_plainly` gives a start and a bound, which ignore the requirements.
    Only a deadline makes the result depend on the machine, and a first plan is made even after it.
    Raises `OutOfReach`, `Conflict` or `OverBudget`. There, the target is the last requirement.
    """
    if question.counts is not None:
        raise ValueError("requirements need a budget or a target")
    everyone = Requirement(np.arange(problem.task_count), question.target or 0)
    rows = [*requirements, everyone]
    search = _solved(problem, question, rows, deadline, progress, solve_plainly, 1.0)
    alone = search if not problem.is_new_panel.any() else None
    if alone is None and not deadline.has_passed():
        servers = problem.without_new_panels()
        with suppress(OutOfReach, Conflict, OverBudget):
            alone = _solved(
                servers, question, rows, deadline, progress, solve_plainly, _WITHOUT_PANELS
            )
            search.offer(alone.best.selection)
    solution = search.solution()
    if not solution.panels:
        alone = search
    if alone is not None:
        found = alone.solution()
        option = Option(found.cost, found.assigned, len(found.servers), 0)
        solution = replace(solution, servers_only=option)
    solution.verify(problem, question)
    if not Flows(problem, rows).meets(solution.selection):
        raise InternalError("the plan misses a requirement")
    return solution


def _solved(
    problem: CoverageProblem,
    question: Question,
    rows: list[Requirement],
    deadline: Deadline,
    progress: Progress,
    solve_plainly: PlainSearch,
    effort: float,
) -> "_Search":
    """The last requirement covers all tasks."""
    links = len(problem.network.link_task)
    most = effort * max(min(_WORK, _LEAST_WORK + _MOST_PASSES * links), _PASSES * links)
    limit = partial(WorkLimit, most, tick=partial(progress, _SEARCHING))
    cheapest = _Search(problem, rows, None, question.gap, limit(deadline))
    if question.budget is None:
        return cheapest.run()

    budget = whole_units(question.budget, problem.cost_unit)
    if cheapest.run(enough=budget).best.cost > budget:
        unit = problem.cost_unit
        raise OverBudget(money_of(cheapest.best.cost, unit), money_of(cheapest.bound, unit))
    free = solve_plainly(problem, replace(question, frontier=False), deadline.part(0.5), progress)
    assert free.upper_bound is not None
    rows = [*rows[:-1], rows[-1]._replace(needed=free.upper_bound)]
    search = _Search(problem, rows, budget, question.gap, limit(deadline), cheapest.best.selection)
    search.offer(free.selection)
    return search.run(starts=[free.selection])


class _Search:
    """It minimises an *objective*: the cost, or with a budget minus the tasks.

    With a budget, the last requirement needs a bound on all tasks, and does not have to be met.
    """

    def __init__(
        self,
        problem: CoverageProblem,
        rows: list[Requirement],
        budget: float | None,
        gap: float,
        work: WorkLimit,
        start: Selection | None = None,
    ) -> None:
        self._problem, self._rows, self._budget, self._gap = problem, rows, budget, gap
        self._work, self._log, self._pricer = work, IterationLog(_SEARCHING), ServerPricer(problem)
        self._hard = slice(None) if budget is None else slice(-1)
        self._enough, self._sizes = -math.inf, np.array([max(len(row.tasks), 1) for row in rows])
        self._local = LocalSearch(Flows(problem, rows), self._pricer, work)
        self.best = self._local.plan(
            first_plan(self._local, self._pricer) if start is None else start
        )
        self._local.on_plan = self._consider
        self._local.pruned(self.best)

        self._nodes: dict[int, list[_Node]] = {}  # by the number of new servers, lowest bound first
        self._roots: dict[int, Relaxation] = {}
        # A lower bound on the objective for each number of new servers.
        least_cost = np.append(0, np.cumsum(np.sort(problem.cost[problem.is_new_server])))
        least_cost = least_cost[least_cost <= (self.best.cost if budget is None else budget)]
        servers = len(problem.open_servers(())) + np.arange(len(least_cost))
        self._bounds = least_cost
        if budget is not None:
            with_room = most_with_room(problem, rows[-1], servers)
            self._bounds = -np.minimum(with_room, rows[-1].needed).astype(float)
        for row in rows[self._hard]:
            self._bounds[most_with_room(problem, row, servers) < row.needed] = math.inf

    def _objective(self, plan: Plan) -> float:
        if plan.lacking[self._hard].any():
            return math.inf
        if self._budget is None:
            return plan.cost
        return -float(plan.served[-1]) if plan.cost <= self._budget else math.inf

    def _consider(self, plan: Plan) -> None:
        self.best = min(
            self.best, plan, key=lambda each: (self._objective(each), each.cost, -each.served[-1])
        )

    def offer(self, selection: Selection) -> None:
        """It becomes the best plan if it is better."""
        self._local.plan(selection)

    @property
    def bound(self) -> float:
        return min(float(np.ceil(self._bounds.min())), self._objective(self.best))

    def _is_within(self, gap: float) -> bool:
        objective = self._objective(self.best)
        return objective - self.bound <= gap * abs(objective) or objective <= self._enough

    def _may_be_better(self, count: int) -> bool:
        """Whether a plan with so many new servers may be better than the best."""
        return bool(np.ceil(self._bounds[count]) < self._objective(self.best))

    def _is_over(self) -> bool:
        return self._is_within(self._gap) or self._work.is_spent()

    def _record(self) -> None:
        self._log.add(0, self._work.done, -self._objective(self.best), -self.bound)

    def run(self, enough: float = -math.inf, starts: Sequence[Selection] = ()) -> "_Search":
        """It also stops once the objective is as low as `enough`."""
        self._enough, starts, work = enough, list(starts), self._work
        has_capacity = self._problem.is_capacitated and self._budget is None
        if has_capacity and not self._is_within(self._gap):
            starts += self._bound_largest_requirement()
        if not self._is_within(self._gap):
            with work.at_most(_RELAXING):
                self._relax()
            self._record()
            for count, nodes in sorted(self._nodes.items(), key=lambda each: each[1][0].bound):
                if self._may_be_better(count) and not self._is_over():
                    self._descend_from(self._dive(nodes[0].lp, count), thorough=False)
            for start in starts:
                self._descend_from(start, thorough=False)
            lp, random = next(iter(self._roots.values())), np.random.default_rng(0)
            tabu = TabuSearch(self._problem, lp, self._local.flows.needed, work)
            tabu.add(Column(server, ()) for server in lp.shortlist.tolist())
            self._exchange(tabu, random)
            with work.at_most(_BRANCHING):
                self._branch()
            self._record()
            self._restart(tabu, random)
        if not (self._is_within(self._gap) or work.is_late or self._solve_exactly()):
            is_weak = self._budget is None and not self._is_within(_WIDE_GAP)
            if is_weak and not has_capacity and self._problem.is_new_panel.any():
                self._bound_largest_requirement()
        self._record()
        return self

    def _relax(self) -> None:
        """Solves the LP for the numbers of servers with the lowest bounds."""
        problem, best, nodes = self._problem, self.best, self._nodes
        guess = _FIRST_MULTIPLIER * max(best.cost, 1) / self._sizes
        lp = Relaxation(problem, self._rows, self._pricer, self._work, best.selection, guess)
        count = len(problem.servers_in(best.selection))
        while True:
            self._converge(lp, count, _MOST_ROUNDS)
            self._bounds = np.maximum(self._bounds, self._bounds_by(lp, count))
            nodes[count] = [_Node(self._bounds[count], lp)]
            lowest = int(self._bounds.argmin())
            if lowest in nodes or self._is_over():
                break
            # Far from a solved number the bounds are weak, so the next one is near to one.
            count = min(nodes, key=lambda each: (abs(each - lowest), self._bounds[each]))
            reach, lp = max(int(_COUNT_STEP * count), 1), nodes[count][0].lp.copy()
            count += max(min(lowest - count, reach), -reach)
        self._nodes = {
            count: nodes[count]
            for count in sorted(nodes, key=self._bounds.__getitem__)[:_MOST_DIVES]
        }
        self._roots = {count: own[0].lp for count, own in self._nodes.items()}
        lp = next(iter(self._roots.values()))
        weight = np.maximum(
            lp.requirement_multiplier, _LEAST_WEIGHT * max(best.cost, 1) / self._sizes
        )
        weight = np.maximum(weight, lp.has_failure * _FAILURE_WEIGHT * best.cost / self._sizes)
        if self._budget is not None:
            weight[-1] /= _HEAVIER
        self._local.weight, self._local.shortlist = weight, lp.shortlist

    def _branch(self) -> None:
        """Splits the node with the lowest bound on a group whose loss its LP does not survive."""
        while (count := int(self._bounds.argmin())) in self._nodes:
            if self._is_over() or self._is_within(_NARROW_GAP):
                break
            nodes = self._nodes[count]
            if (group := nodes[0].lp.critical_group(count)) is None:
                break
            parent = nodes.pop(0)
            for lp in parent.lp.branches(group):
                self._converge(lp, count, _BRANCH_ROUNDS)
                nodes.append(_Node(max(parent.bound, self._bounds_by(lp, count)[count]), lp))
            nodes.sort(key=lambda node: node.bound)
            self._bounds[count] = max(self._bounds[count], nodes[0].bound)

    def _converge(self, lp: Relaxation, count: int, rounds: int) -> None:
        """With a budget, Newton's steps move the tasks that are needed to what the budget buys."""
        costs: list[float] = []
        for done in range(1, rounds + 1):
            is_full = done % _FULL_PRICING_EVERY == 0
            costs.append(cost := lp.round(count, is_full=is_full))
            if self._budget is not None:
                lp.follow_budget(self._budget - cost, self._sizes[-1])
            elif is_full and cost > self.best.cost:
                break
            if done == _FEWEST_ROUNDS - 1:
                lp.add_failures(())
            is_steady = np.ptp(costs[-3:]) <= _CONVERGED * abs(cost) and done >= _FEWEST_ROUNDS
            if (is_full and (is_steady or self._work.is_spent())) or self._work.is_late:
                break

    def _bounds_by(self, lp: Relaxation, count: int) -> FloatArray:
        """On the objective, for each number of new servers."""
        return lp.objective_bounds(count, np.arange(len(self._bounds)), self._budget)

    def _dive(self, lp: Relaxation, count: int, kept: Selection = ()) -> Selection:
        """A few servers are fixed at a time, and the LP moves the others."""
        lp, fixed = lp.copy(), kept
        lp.add_plan(kept)
        while not self._work.is_late:
            for _ in range(_DIVING_ROUNDS if fixed else 0):
                lp.round(count, fixed)
                lp.add_failures(fixed)
            if not (more := lp.most_used(fixed, math.ceil(_DIVING_STEP * (count - len(fixed))))):
                break
            fixed += more
        return lp.rounded(fixed)

    @property
    def _money(self) -> float:
        """What a better plan may cost."""
        if self._budget is not None:
            return self._budget
        return self.best.cost - max(math.floor(min(_COST_STEP, self._gap) * self.best.cost), 1)

    def _descend_from(self, start: Selection, *, thorough: bool) -> Plan:
        """Local search, with less money each time that it meets all. It may keep the servers."""
        local, plan = self._local, self._local.plan(start)
        improved = local.improved if thorough else local.polished
        if self._budget is None and not self._work.is_late:
            plan = local.pruned(local.fitted(start, self.best.cost))
        while not self._is_over():
            money = self._money
            plan = improved(local.fitted(plan.selection, money), money)
            if plan.lacking.any() or self._budget is not None:
                break
            plan = local.pruned(plan)
        return plan

    def _exchange(self, tabu: TabuSearch, random: np.random.Generator) -> list[Plan]:
        """Tabu search from the best plan. Flows then settle the panels of what it finds."""
        tabu.add(next(iter(self._roots.values())).used)
        plans = []
        for _ in range(_TABU_RUNS):
            for start in tabu.run(self.best.selection, self._local.weight, self._budget, random):
                plans.append(self._descend_from(start, thorough=False))
                tabu.add(columns_of(self._problem, plans[-1].selection))
            if self._is_over():
                break
        return plans

    def _restart(self, tabu: TabuSearch, random: np.random.Generator) -> None:
        """Iterated local search. A requirement that it ends without meeting gets more weight."""
        local, fruitless, work = self._local, 0, self._work
        end = work.done + _RESTARTS * work.most
        while fruitless < _FRUITLESS_RESTARTS and work.done < end and not self._is_over():
            before, plans = self._objective(self.best), self._exchange(tabu, random)
            if fruitless % 2:
                plans.append(self._descend_from(self._dive_nearby(random), thorough=False))
            if self._objective(self.best) == before:
                start = local.best_of(*plans, local.fitted(self.best.selection, self._money))
                with work.at_most(_ONE_RESTART):
                    plan = self._descend_from(start.selection, thorough=True)
                local.weight[self._hard] *= np.where(plan.lacking[self._hard] > 0, _HEAVIER, 1)
            fruitless = 0 if self._objective(self.best) < before else fruitless + 1

    def _dive_nearby(self, random: np.random.Generator) -> Selection:
        """It keeps some of the best plan's servers."""
        servers = random.permutation(self._problem.servers_in(self.best.selection)).tolist()
        count = min(self._roots, key=lambda each: abs(each - len(servers) + random.normal(0, 0.5)))
        kept = servers[: max(min(count - _REPLACED, int(count * _KEPT_SERVERS)), 0)]
        return self._dive(self._roots[count], count, tuple(kept))

    def _bound_largest_requirement(self) -> list[Selection]:
        """Returns its plan. With a failure, a plan less one of its new servers is such a plan."""
        problem, row = self._problem, max(self._rows, key=lambda each: (each.needed, each.failures))
        if len(row.tasks) < problem.task_count:
            problem = problem.subset(tasks=np.isin(np.arange(problem.task_count), row.tasks))
        question = Question(target=row.needed, gap=max(self._gap, 0.01), frontier=False)
        try:
            alone = solve_jointly(problem, question, self._work.deadline.part(0.5))
        except Unreachable:  # Its heuristics did not find what ours have found.
            return []
        bounds = np.full(len(self._bounds), whole_units(alone.cost_bound or 0, problem.cost_unit))
        if row.failures:
            bounds[1:] += problem.cost[problem.is_new_server].min(initial=math.inf)
        self._bounds = np.maximum(self._bounds, bounds)
        self.offer(alone.selection)
        return [alone.selection]

    def _solve_exactly(self) -> bool:
        """Returns whether the problem is small enough."""
        problem, rows, deadline = self._problem, self._rows, self._work.deadline
        money = self.best.cost - 1 if self._budget is None else self._budget
        with_server = problem.cost + problem.cost[problem.network.server] * problem.is_new_panel
        paths = np.union1d(np.flatnonzero(with_server <= money), problem.existing).astype(np.int64)
        if not milp.is_small(problem, rows, paths):
            return False
        part = problem.subset(paths)
        if self._budget is None:
            selection, bound = milp.least_cost(part, rows, money, deadline, milp.NODES)
        else:
            rows = [*rows[:-1], rows[-1]._replace(needed=int(self.best.served[-1]) + 1)]
            selection, most = milp.most_tasks(part, rows, money, deadline, milp.NODES)
            bound = -most
        # That bound covers only the plans that are better than ours.
        self._bounds = np.maximum(self._bounds, min(bound, self._objective(self.best)))
        if selection is not None:
            self.offer(tuple(paths[list(selection)].tolist()))
        return True

    def solution(self) -> Solution:
        problem = self._problem
        for path in self.best.selection[::-1]:  # Those that cost nothing may still be idle.
            fewer = self._local.plan(self._local.without(self.best.selection, path))
            if self._objective(fewer) <= self._objective(self.best):
                self.best = fewer if fewer.served[-1] == self.best.served[-1] else self.best
        self._record()
        plan, bound = self.best, self.bound
        stopped: Stopped = "time" if self._work.is_late else "work"
        if self._is_within(self._gap):
            stopped = "proven" if bound == self._objective(plan) else "gap"
        return Solution(
            *_buying_order(problem, plan.selection),
            int(plan.served[-1]),
            problem.price_of(plan.selection),
            upper_bound=None if self._budget is None else int(-bound),
            cost_bound=money_of(bound, problem.cost_unit) if self._budget is None else None,
            stopped=stopped,
            log=tuple(self._log.iterations),
        )


def _buying_order(problem: CoverageProblem, selection: Selection) -> tuple[Selection, Selection]:
    free = Goal(np.zeros(problem.path_count), problem.server_count)
    return Searcher(problem, 0, NEVER, silent).local_search(free, "").buying_order(selection)
