"""The integer program with requirements, for a general solver (HiGHS).

A flow has a variable for each task that it serves, and for a link only where a limit can bind.
Failures start as cuts that count paths. Where those let a plan pass that misses a requirement, the
flow of that failure is added, and the program is solved again.
It proves the optimum of small problems, and is far too slow for a city.
"""

import math
import threading
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from optimizer.arrays import FloatArray, IndexArray, IntArray, spread
from optimizer.location.costs import COST_TOLERANCE
from optimizer.location.problem import NO_MOUNT, CoverageProblem, Selection
from optimizer.location.requirements.model import NO_FAILURE, Flows, Requirement
from optimizer.location.solution import TASK_TOLERANCE
from optimizer.stopping import NEVER, Deadline

_INFEASIBLE = 2  # a status of `scipy.optimize.milp`
_POLL_S = 0.05
_MOST_LINKS = 30_000  # in all flows without a failure
NODES = 2000  # a limit that does not depend on the machine


class Exact(NamedTuple):
    selection: Selection | None  # None if no plan was found
    bound: float  # on the objective; infinite if there is no plan


def is_small(
    problem: CoverageProblem, requirements: Sequence[Requirement], paths: IntArray | None = None
) -> bool:
    """Whether HiGHS is likely to solve it in seconds, with these paths or with all."""
    links = np.diff(problem.network.first_link)[slice(None) if paths is None else paths].sum()
    tasks = sum(len(each.tasks) for each in requirements if each.needed > 0)
    return bool(links * tasks <= _MOST_LINKS * problem.task_count)


def least_cost(
    problem: CoverageProblem,
    requirements: Sequence[Requirement],
    at_most: float = math.inf,
    deadline: Deadline = NEVER,
    nodes: int | None = None,
) -> Exact:
    """Among the plans that cost `at_most`, in the problem's units. The bound is a lower one."""
    program = _Program(problem, requirements, None, at_most)
    selection, bound = program.solve(deadline, nodes)
    least = bound * (1 - COST_TOLERANCE) - TASK_TOLERANCE
    return Exact(selection, float(np.ceil(max(least, 0))))


def most_tasks(
    problem: CoverageProblem,
    requirements: Sequence[Requirement],
    budget: float = math.inf,
    deadline: Deadline = NEVER,
    nodes: int | None = None,
) -> Exact:
    """Of the last requirement, in its worst case, if all are met. The bound is an upper one."""
    program = _Program(problem, requirements, len(requirements) - 1, budget)
    selection, bound = program.solve(deadline, nodes)
    return Exact(selection, float(np.floor(requirements[-1].needed - bound + TASK_TOLERANCE)))


class _Program:
    """The variables are each path's y, the surplus of the maximised requirement, and flows."""

    def __init__(
        self,
        problem: CoverageProblem,
        requirements: Sequence[Requirement],
        maximised: int | None,
        budget: float,
    ) -> None:
        self._problem, self._requirements, self._maximised = problem, requirements, maximised
        paths = np.arange(problem.path_count)
        self._surplus, self._variables, self._rows = len(paths), len(paths) + 1, 0
        self._entries: list[tuple[IntArray, IntArray, FloatArray]] = []
        self._most: list[FloatArray] = []
        panel = np.flatnonzero(problem.is_new_panel)
        self._add([(panel, panel, 1), (panel, problem.network.server[panel], -1)], 0)  # (6)
        self._add([(problem.place, paths, 1)], 1)  # (7)
        if math.isfinite(budget):
            self._add([(0, paths, problem.cost)], budget)
        for row in range(len(requirements)):
            if requirements[row].needed > 0 or row == maximised:
                self._add_flow(row, NO_FAILURE)
            if requirements[row].failures:
                self._add_failure_cuts(row, budget)

    def _add(self, terms: list[tuple[Any, Any, Any]], most: Any) -> None:
        """A term is keys, variables and factors. Each distinct key gets a row: its sum ≤ most."""
        parts = [np.broadcast_arrays(*map(np.atleast_1d, term)) for term in terms]
        key, variable, factor = map(np.concatenate, zip(*parts, strict=True))
        keys, row = np.unique(key, return_inverse=True)
        self._entries.append((self._rows + row, variable, factor))
        self._most.append(np.full(len(keys), most, float))
        self._rows += len(keys)

    def _new(self, count: int) -> IntArray:
        self._variables += count
        return np.arange(self._variables - count, self._variables)

    def _add_flow(self, row: int, failed: int) -> None:
        """Constraint (9) or (10) of `model.py`. Without the server in the plan, (10) is (9)."""
        problem, network = self._problem, self._problem.network
        tasks, needed, _ = self._requirements[row]
        path, _ = spread(np.diff(network.first_link))
        kept = np.isin(network.link_task, tasks) & (network.server[path] != failed)
        path, task = path[kept], network.link_task[kept].astype(np.int64)
        server, instance = network.server[path], problem.task_instance[task].astype(np.int64)
        of_path, of_server = (instance * problem.path_count + each for each in (path, server))
        is_crowded = _count_of_key(of_path, task) > network.limit[path]
        is_full = _count_of_key(of_server, task) > network.server_limit[server]

        is_limited, link = is_crowded | is_full, np.zeros(len(path), np.int64)
        link[is_limited] = x = self._new(int(is_limited.sum()))
        self._add([(x, x, 1), (x, path[is_limited], -1)], 0)  # (3)
        for binds, key, limit in (
            (is_crowded, of_path, network.limit),  # (4)
            (is_full, of_server, network.server_limit),  # (5)
        ):
            keys = np.unique(key[binds])
            owner = keys % max(problem.path_count, 1)
            self._add([(key[binds], link[binds], 1), (keys, owner, -limit[owner])], 0)

        kind, way, count = _alike(task, np.where(is_limited, link, path))
        served = self._new(len(count))
        self._add([(served, served, 1), (served[kind], way, -1)], 0)  # (2)
        terms = [(0, served, -count), (0, self._surplus, row == self._maximised)]
        self._add(terms, problem.is_settled[tasks].sum() - needed)

    def _add_failure_cuts(self, row: int, budget: float) -> None:
        """With z₁ and z₂ of `relaxation.py`. For servers with no limits, they are exactly (10)."""
        problem, network = self._problem, self._problem.network
        tasks, needed, _ = self._requirements[row]
        path, _ = spread(np.diff(network.first_link))
        kept = np.isin(network.link_task, tasks)
        owner, way, count = _alike(network.link_task[kept], path[kept])
        once, twice = self._new(len(count)), self._new(len(count))
        self._add([(once, once, 1), (once, twice, 1), (once[owner], way, -1)], 0)
        self._add([(once, twice, 1), (once, once, -1)], 0)
        prices = np.sort(problem.cost[: problem.server_count])
        second = 1 / max(int(np.count_nonzero(np.cumsum(prices) <= budget)), 1)
        surplus = 0, self._surplus, row == self._maximised
        self._add([(0, once, (second - 1) * count), (0, twice, -second * count), surplus], -needed)
        for server in range(problem.server_count):
            own = owner[way == server]  # If it is open, each of its tasks needs a second path.
            size = count[own].sum()
            lost = [(0, once[own], count[own]), (0, twice[own], -count[own]), (0, server, size)]
            self._add([(0, once, -count), *lost, surplus], size - needed)

    def solve(self, deadline: Deadline, nodes: int | None) -> tuple[Selection | None, float]:
        """A plan that meets all requirements, and a lower bound on the minimised objective."""
        problem, bound = self._problem, -math.inf
        flows = Flows(problem, self._requirements)
        while not deadline.has_passed():
            found = self._solve_once(deadline, nodes)
            if found.status == _INFEASIBLE:
                return None, math.inf
            if found.x is None:
                break
            bound = max(bound, found.mip_dual_bound)
            is_open = (found.x[: problem.path_count] > 0.5) & (problem.mount != NO_MOUNT)
            selection, needed = tuple(np.flatnonzero(is_open).tolist()), flows.needed.copy()
            if self._maximised is not None:
                needed[self._maximised] += math.floor(found.x[self._surplus] + TASK_TOLERANCE)
            missed = [
                (row, outcome.failed)
                for outcome in flows.outcomes(selection)
                for row in np.flatnonzero(outcome.served < needed).tolist()
            ]
            if not missed:
                return selection, bound
            if not found.success:
                break
            for row, failed in missed:
                self._add_flow(row, failed)
        return None, bound

    def _solve_once(self, deadline: Deadline, nodes: int | None) -> Any:
        problem, paths = self._problem, self._problem.path_count
        objective, least = np.zeros((2, self._variables))
        most = np.ones(self._variables)
        least[:paths] = problem.mount == NO_MOUNT  # (8)
        if self._maximised is None:
            objective[:paths] = problem.cost
        else:
            objective[self._surplus], most[self._surplus] = -1, problem.task_count
        row, variable, factor = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = coo_array((factor.astype(float), (row, variable)), (self._rows, self._variables))
        options = {"time_limit": deadline.left_s, "mip_rel_gap": 0, "node_limit": nodes}
        return _interruptible(
            lambda: milp(
                objective,
                integrality=np.arange(self._variables) <= paths,
                bounds=Bounds(least, most),
                constraints=LinearConstraint(matrix, -np.inf, np.concatenate(self._most)),
                options=options,
            ),
            deadline,
        )


def _alike(task: IntArray | IndexArray, way: IntArray) -> tuple[IntArray, IntArray, IntArray]:
    """Tasks with the same ways to be served are of one kind, and share their variables.

    Returns the kind and the way of each distinct link, and the number of tasks of each kind.
    """
    order = np.argsort(task, kind="stable")
    ways = np.split(way[order], np.flatnonzero(np.diff(task[order])) + 1)
    count = Counter(each.tobytes() for each in ways if len(each))
    ways = [np.frombuffer(each, np.int64) for each in count]
    kind, _ = spread(np.array([len(each) for each in ways], np.int64))
    return kind, np.concatenate([way[:0], *ways]), np.array([*count.values()], np.int64)


def _count_of_key(key: IntArray, task: IntArray) -> IntArray:
    """For each link, the number of distinct tasks among the links with its key."""
    _, number = np.unique(key, return_inverse=True)
    span = int(task.max(initial=0)) + 1
    return np.bincount(np.unique(number * span + task) // span, minlength=1)[number]


def _interruptible(solve: Callable[[], Any], deadline: Deadline) -> Any:
    """HiGHS does not see Ctrl-C, so it runs on a thread that nobody has to wait for."""
    answer: Future[Any] = Future()

    def run() -> None:
        try:
            answer.set_result(solve())
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not wait([answer], _POLL_S).done:
        deadline.has_passed()  # raises if the work is cancelled
    return answer.result()
