"""The integer program of `problem.py`, written plainly for a general solver (HiGHS).

It is the oracle of the tests, and the place to try a new constraint first. It has a variable for
each link, so it suits small problems only.
"""

import math
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from optimizer.arrays import FloatArray, IntArray, spread
from optimizer.location.costs import COST_TOLERANCE, money_of, whole_units
from optimizer.location.problem import NO_MOUNT, CoverageProblem, Question
from optimizer.location.solution import TASK_TOLERANCE, Solution, Stopped, Unreachable
from optimizer.solvers.max_flow import UNLIMITED
from optimizer.stopping import NEVER, Deadline, raise_if_cancelled

_INFEASIBLE = 2  # a status of `scipy.optimize.milp`
_POLL_S = 0.1


def solve_milp(
    problem: CoverageProblem, question: Question, deadline: Deadline = NEVER
) -> Solution:
    """The plan may hold paths that add nothing.

    Raises `Unreachable`, or TimeoutError if HiGHS has found no plan within its limits.
    """
    return IntegerProgram(problem, question).solve(deadline)


class IntegerProgram:
    """The variables are x, in the order of the links, and then y, in the order of the paths."""

    def __init__(self, problem: CoverageProblem, question: Question) -> None:
        self._problem, self._question = problem, question
        links = len(problem.network.link_task)
        self.x, self.y = np.arange(links), links + np.arange(problem.path_count)
        self.constraints: list[LinearConstraint] = []
        self._enough = math.inf
        self._add_model()
        tasks, cost = self.total(self.x), self.total(self.y, problem.cost)
        self._objective = -tasks if question.target is None else cost
        if question.counts is not None:
            kinds = problem.is_new_server, problem.is_new_panel
            for is_counted, most in zip(kinds, question.counts, strict=True):
                self.add(self.total(self.y[is_counted]), most=most)
        if question.budget is not None:
            self.add(cost, most=whole_units(question.budget, problem.cost_unit))
        if question.target is not None:
            self.add(tasks, least=question.target - problem.settled)

    def add(self, rows: Any, least: Any = -np.inf, most: Any = np.inf) -> None:
        """Adds the constraints least ≤ rows · variables ≤ most."""
        self.constraints.append(LinearConstraint(rows, least, most))

    def limit_tasks(self, enough: int) -> None:
        """More tasks than these are of no use. The solution has no bound if it can reach them."""
        self._enough = enough
        self.add(self.total(self.x), most=enough - self._problem.settled)

    def total(self, variables: IntArray, factor: FloatArray | float = 1.0) -> FloatArray:
        """One row, which sums these variables."""
        row = np.zeros(len(self.x) + len(self.y))
        row[variables] = factor
        return row

    def sums(self, key: Any, variables: IntArray, factor: Any = 1.0) -> Any:
        """A row for each distinct key, in ascending order, which sums that key's variables."""
        keys, row = np.unique(key, return_inverse=True)
        shape = len(keys), len(self.x) + len(self.y)
        return coo_array((np.broadcast_to(factor, len(row)), (row, variables)), shape).tocsr()

    def _add_model(self) -> None:
        """The numbers are those of the constraints in `problem.py`."""
        problem, network, x, y = self._problem, self._problem.network, self.x, self.y
        path, _ = spread(np.diff(network.first_link))
        instance = problem.task_instance[network.link_task].astype(np.int64)
        self.add(self.sums(network.link_task, x), most=1)  # (2)
        self.add(self.sums(x, x) - self.sums(x, y[path]), most=0)  # (3)

        def add_limits(holder: IntArray, limit: IntArray) -> None:
            """`holder` is the path or the server of each link, and `limit` is by holder."""
            binds = limit[holder] < UNLIMITED
            keys = np.unique(key := (instance * len(y) + holder)[binds])
            slots = self.sums(keys, y[keys % len(y)], limit[keys % len(y)])
            self.add(self.sums(key, x[binds]) - slots, most=0)

        add_limits(path, network.limit)  # (4)
        add_limits(network.server[path], network.server_limit)  # (5)

        panel = np.flatnonzero(problem.is_new_panel)
        fed = y[network.server[panel]]
        self.add(self.sums(panel, y[panel]) - self.sums(panel, fed), most=0)  # (6)
        self.add(self.sums(problem.place, y), most=1)  # (7)

    def solve(self, deadline: Deadline = NEVER, max_nodes: int | None = None) -> Solution:
        """Unlike a deadline, a limit on the nodes gives the same result on every machine."""
        problem, question = self._problem, self._question
        if len(self.y):
            found = _interruptibly(
                milp,
                self._objective,
                integrality=self.total(self.y),
                bounds=Bounds(self.total(self.y[problem.mount == NO_MOUNT]), 1),  # (8)
                constraints=self.constraints,
                options={
                    "time_limit": deadline.left_s,
                    "mip_rel_gap": question.gap,
                    "node_limit": max_nodes,
                },
            )
            is_infeasible = found.status == _INFEASIBLE
            if found.x is None and not is_infeasible:
                raise TimeoutError(f"HiGHS found no plan: {found.message}")
        else:  # HiGHS refuses a program with no variable.
            is_infeasible = (question.target or 0) > problem.settled
        if is_infeasible:
            everything = Question(counts=(problem.path_count, problem.path_count), gap=0)
            most = solve_milp(problem, everything, deadline)
            raise Unreachable(most.assigned, most.upper_bound or 0, most.stopped or "proven")
        if not len(self.y):
            return self._solution(np.empty(0, np.int64), 0.0, "proven")
        opened = np.flatnonzero((found.x[self.y] > 0.5) & (problem.mount != NO_MOUNT))
        stopped: Stopped = "time" if deadline.has_passed() else "work"
        return self._solution(opened, found.mip_dual_bound, "gap" if found.success else stopped)

    def _solution(self, opened: IntArray, dual_bound: float, stopped: Stopped) -> Solution:
        problem, selection = self._problem, tuple(opened.tolist())
        assigned, cost = problem.assigned(selection), problem.price_of(selection)
        upper_bound = cost_bound = None
        if self._question.target is None:
            most = min(problem.settled - dual_bound, problem.reachable)
            if (rounded := math.floor(most + TASK_TOLERANCE)) < self._enough:
                upper_bound = rounded
        else:
            least = max(dual_bound, 0) * (1 - COST_TOLERANCE) - TASK_TOLERANCE
            cost_bound = money_of(math.ceil(least), problem.cost_unit)
        solution = Solution(
            tuple(problem.servers_in(selection)),
            tuple(problem.panels_in(selection)),
            assigned,
            cost,
            upper_bound,
            cost_bound,
            "proven" if upper_bound == assigned or cost_bound == cost else stopped,
        )
        solution.verify(problem, self._question)
        return solution


def _interruptibly(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """HiGHS ignores Ctrl-C. So it runs on a thread of its own, which is then left to finish."""
    result: Future[Any] = Future()

    def run() -> None:
        try:
            result.set_result(function(*arguments, **options))
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not wait([result], _POLL_S).done:
        raise_if_cancelled()
    return result.result()
