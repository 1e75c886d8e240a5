"""A lower bound on the cost of all requirements together, by Lagrangian relaxation.

Beams and capacities are relaxed, so a task is served if m ≥ 1 servers reach it, directly or by a
panel. A plan that survives each failure of its K servers also survives the mean failure. In that
mean, a task counts 1 − 1/K if m = 1, and 1 if m ≥ 2. With z₁ = [m ≥ 1] and z₂ = [m ≥ 2]:

    Σ z₁ ≥ n(r)   or, with a failure,   Σ (1 − 1/K) · z₁ + z₂ / K ≥ n(r)      multiplier α(r) ≥ 0
    z₁ + z₂ ≤ m                         for each task                         multiplier w ≥ 0

Let a and b be what α pays for a task's z₁ and z₂, and V what a server earns at w (`pricing.py`).
For any α and w, a plan with k new servers costs at least

    Σ α · n − Σ max(a − w, 0) − Σ max(b − w, 0) − V of the existing servers − the k highest other V.

A branch may say that a plan has at most one server of a *group*. The plan then survives the loss of
the whole group, which is a further *case* with its own z, α and w. In the other branch the group
has two servers or more. These limits on groups have multipliers ν.

Column generation finds the multipliers for one k. A column is a server with a set of panels, and
`master.py` takes steps on the restricted LP. It need not converge.
"""

import copy
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csc_array, csr_array

from optimizer.arrays import BoolArray, FloatArray, IndexArray, IntArray
from optimizer.location.joint.goal import WorkLimit
from optimizer.location.joint.tuning import CALL_WORK
from optimizer.location.problem import CoverageProblem, Selection, packed
from optimizer.location.requirements.master import Multipliers, RestrictedLp, StepSizes, take_steps
from optimizer.location.requirements.model import Requirement
from optimizer.location.requirements.pricing import ServerPricer
from optimizer.location.solution import TASK_TOLERANCE

_STEPS = 80  # of the restricted LP, between two rounds of pricing
_NEW_COLUMNS, _SPARE_COLUMNS = 15, 15  # in one round; kept although their y is 0
_PRICING_STEPS = 200
_SHORTLIST, _SHORTLIST_PER_SERVER = 150, 15
_LEAST_SCALE = 0.05  # of a requirement's first multiplier, so that it can rise again from 0
_ROUNDING = 1e-9  # relative to the sums in a bound; far above their error
_TASK_SCALE, _GROUP_SCALE = 0.5, 0.2  # the sizes that w and ν are expected to have
_OVERLAPS = (0.35, 0.5, 0.65, 0.8)  # A group's servers reach so much of what one server loses.
_MOST_SEEDS = 12
_LEAST_Y = 0.05


class Column(NamedTuple):
    server: int
    panels: Selection


def columns_of(problem: CoverageProblem, selection: Selection) -> list[Column]:
    """One for each open server, with what exists."""
    panels, fed = sorted(problem.panels_in((*problem.existing, *selection))), problem.network.server
    return [
        Column(server, tuple(panel for panel in panels if fed[panel] == server))
        for server in problem.open_servers(selection).tolist()
    ]


def tasks_of(problem: CoverageProblem, column: Column) -> IndexArray:
    return np.unique(np.concatenate([*map(problem.tasks_of, (column.server, *column.panels))]))


class Relaxation:
    """It keeps its columns and multipliers, so each call continues from the one before."""

    def __init__(
        self,
        problem: CoverageProblem,
        requirements: Sequence[Requirement],
        pricer: ServerPricer,
        work: WorkLimit,
        start: Selection,
        multiplier: FloatArray,
        *,
        fixes_count: bool = True,
    ) -> None:
        """`start` is a plan. `multiplier` guesses the cost of each requirement's last task.

        Without `fixes_count`, each `count` of servers is only an upper limit, which the LP ignores.
        """
        self._fixes_count = fixes_count
        self._problem, self._pricer, self._work = problem, pricer, work
        first, task = packed([each.tasks.astype(np.uint32) for each in requirements])
        shape = len(requirements), problem.task_count
        self._covers = csr_array((~problem.is_settled[task] * 1.0, task.astype(int), first), shape)
        self._covered_by = self._covers.T.tocsr()
        self.kind = _kinds(self._covers)
        examples = np.unique(self.kind, return_index=True)[1]
        self.covers_kind = self._covers[:, examples]  # (requirements, kinds)
        self.covers_kind.eliminate_zeros()
        self.covers_kind.sort_indices()
        self.settled = np.diff(first) - self._covers.sum(axis=1)
        self.needed = np.array([each.needed for each in requirements]) - self.settled
        self.has_failure = np.array([each.failures > 0 for each in requirements])
        self._old, self._new = problem.open_servers(()), np.flatnonzero(problem.is_new_server)
        self.shortlist = np.arange(problem.server_count)
        self._ranked: list[IntArray] = []  # the servers by their value, in the last full rounds

        self._lost = np.zeros((1, problem.server_count), bool)  # in each case
        self._limits = np.zeros((0, problem.server_count + 1))  # rows · (y, −1) ≥ 0
        self._least_scale = _LEAST_SCALE * multiplier
        weight = self._covered_by @ multiplier / 2
        self._last = self.mean = Multipliers(multiplier[None], weight[None], np.zeros(0))
        self._z = np.zeros((2, problem.task_count))  # z₂, and then z₁ of each case
        self._z[1] = 1
        self._tasks: dict[Column, IndexArray] = {}
        self._y: dict[Column, float] = {}
        self.used: dict[Column, None] = {}  # all that ever had some y. Copies share it.
        self.add_plan(start, 1.0)
        self.mean_y = dict(self._y)
        self._value = np.zeros(problem.server_count)
        self.cost = float(problem.cost[list(start)].sum())  # of the mean y

    def copy(self) -> Self:
        other = copy.copy(self)
        other._y, other._tasks, other.needed = dict(self._y), dict(self._tasks), self.needed.copy()
        return other

    def add_plan(self, selection: Selection, y: float = 0.0) -> None:
        for column in columns_of(self._problem, selection):
            self._y.setdefault(column, y)

    @property
    def requirement_multiplier(self) -> FloatArray:
        return np.asarray(self.mean.requirement.sum(axis=0))

    @property
    def server_y(self) -> FloatArray:
        servers = np.array([column.server for column in self.mean_y], np.int64)
        y = np.bincount(servers, list(self.mean_y.values()), self._problem.server_count)
        return y.astype(float)

    def branches(self, group: BoolArray) -> tuple[Self, Self]:
        """With at most one server of the group, and with two or more."""
        few, many = self.copy(), self.copy()
        few._add_case(group)
        for branch, row in ((few, -np.append(group, 1.0)), (many, np.append(group, 2.0))):
            branch._limits = np.vstack([self._limits, row])
            branch._last, branch.mean = (
                each._replace(group=np.append(each.group, 0))
                for each in (branch._last, branch.mean)
            )
        return few, many

    def _add_case(self, lost: BoolArray) -> None:
        self._lost, self._z = np.vstack([self._lost, lost]), np.vstack([self._z, self._z[0]])
        self._z[-1] = self._served_without(lost)
        one_more = (0, 1), (0, 0)
        self._last, self.mean = (
            Multipliers(np.pad(alpha, one_more), np.pad(weight, one_more), nu)
            for alpha, weight, nu in (self._last, self.mean)
        )

    def add_failures(self, fixed: Selection) -> None:
        """A case for each of these servers and the existing ones, if the LP misses it."""
        for server in (*self._old.tolist(), *fixed) if self.has_failure.any() else ():
            lost = np.arange(self._problem.server_count) == server
            if not (self._lost == lost).all(axis=1).any() and self._violation(lost) > 0:
                self._add_case(lost)

    def _served_without(self, lost: BoolArray) -> FloatArray:
        times = np.zeros(self._problem.task_count)
        for column, y in self.mean_y.items():
            if y > 0 and not lost[column.server]:
                times[self._tasks_of(column)] += y
        self._work.done += CALL_WORK * (1 + len(self.mean_y) / 8)
        return np.minimum(times, 1)

    def _violation(self, lost: BoolArray) -> float:
        """The largest share of its tasks that a requirement lacks without these servers."""
        lacking = self.needed - self._covers @ self._served_without(lost)
        return float((lacking / np.maximum(self.needed, 1))[self.has_failure].max(initial=0))

    def critical_group(self, count: int) -> BoolArray | None:
        """Servers that reach much the same tasks, and whose loss the LP does not survive."""
        if not self.has_failure.any():
            return None
        problem, best, most, y = self._problem, None, 0.0, self.server_y
        first_link = problem.network.first_link[: problem.server_count + 1]
        link_task = problem.network.link_task[: first_link[-1]]
        is_asked = self._covered_by @ self.has_failure > 0
        for seed in self.most_used((), min(count, _MOST_SEEDS)):
            own = np.zeros(problem.task_count, bool)
            own[problem.tasks_of(seed)] = True
            both = np.diff(np.append(0, np.cumsum((own & is_asked)[link_task]))[first_link])
            self._work.done += CALL_WORK + 6 * len(link_task)
            for overlap in _OVERLAPS if both[seed] else ():
                group = both >= overlap * both[seed]
                if not (self._lost == group).all(axis=1).any():
                    # Both branches should differ much from the LP's solution.
                    score = self._violation(group) * min(max(2 - y[group].sum(), 0), 1) ** 4
                    best, most = (group, score) if score > most else (best, most)
        return best

    def round(self, count: int, fixed: Selection = (), *, is_full: bool = False) -> float:
        """Moves the multipliers for plans with so many new servers, and with the `fixed` ones.

        Returns an estimate of the bound, from greedy pricing. Only a full round prices all servers,
        and the others price the shortlist.
        """
        self._descend(count, np.array([*self._old, *fixed], np.int64))
        servers = np.arange(self._problem.server_count) if is_full else self.shortlist
        servers = np.union1d(servers, [column.server for column in self._y]).astype(np.int64)
        if len(fixed) == count:
            servers = np.array([*self._old, *fixed], np.int64)
        self._value = value = np.full(self._problem.server_count, -np.inf)
        for some, weight, bonus in self._terms(servers):
            priced = self._pricer.price(some, weight)
            self._work.done += CALL_WORK + priced.links_visited
            value[some] = priced.value + bonus
        ranked = servers[np.argsort(-value[servers], kind="stable")]
        if is_full:
            size, self._ranked = (
                _SHORTLIST + _SHORTLIST_PER_SERVER * count,
                [*self._ranked[-2:], ranked],
            )
            self.shortlist = np.unique(np.concatenate([each[:size] for each in self._ranked]))
        used = [column.server for column, y in self.mean_y.items() if y > 0]
        for some, weight, _ in self._terms(np.union1d(used, ranked[: count + _NEW_COLUMNS])):
            for server in some.tolist():
                self._y.setdefault(Column(server, self._pricer.panels_of(server, weight)), 0.0)
        bought = count if self._fixes_count else min(count, int((value[self._new] > 0).sum()))
        return float(self._bounds(value, np.array([bought]), np.array([count]))[0])

    def follow_budget(self, spare: float, tasks: int) -> None:
        """A damped Newton step moves the last requirement's need to what `spare` money buys."""
        reach, rate = 0.01 * tasks, max(self.requirement_multiplier[-1], 1e-100)
        self.needed[-1] += 0.5 * max(min(spare / rate, reach), -reach)

    def objective_bounds(self, count: int, counts: IntArray, budget: float | None) -> FloatArray:
        """As `bounds`. With a budget, they are on minus the tasks of the last requirement."""
        bounds, rate = self.bounds(count, counts), self.requirement_multiplier[-1]
        if budget is None:
            return bounds
        if rate < 1e-12:
            return np.full(len(bounds), -np.inf)
        # Each further task raises the bound on the cost by the last multiplier.
        most = self._problem.settled + self.needed[-1] + (budget - bounds) / rate
        return np.asarray(-most - TASK_TOLERANCE)

    def _terms(self, servers: IntArray) -> Iterator[tuple[IntArray, FloatArray, float]]:
        """Servers of the same groups, their weight for each task, and what ν pays each of them."""
        servers = servers.astype(np.int64)
        member = np.vstack([self._lost[:, servers], self._limits[:, servers] != 0])
        for kind in np.unique(member, axis=1).T:
            some = servers[(kind == member.T).all(axis=1)]
            weight = self.mean.task[~self._lost[:, some[0]]].sum(axis=0)
            yield some, weight, float((self.mean.group * self._limits[:, some[0]]).sum())

    def bounds(self, count: int, counts: IntArray) -> FloatArray:
        """The least cost for each of these numbers of new servers. It is tightest for `count`."""
        floor = np.sort(self._value[self._new])[::-1][:count].min(initial=np.inf)
        floor = floor if self._fixes_count else max(floor, 0.0)
        bound = np.empty(self._problem.server_count)
        for servers, least in ((self._old, -np.inf), (self._new, floor)):
            for some, weight, bonus in self._terms(servers):
                priced = self._pricer.price(some, weight, least - bonus, _PRICING_STEPS)
                self._work.done += CALL_WORK + priced.links_visited
                bound[some] = priced.bound + bonus
        if self._fixes_count:
            return self._bounds(bound, counts, counts)
        # The mean of more failures than a plan has is a weaker constraint, so it is still valid.
        return self._bounds(bound, counts, np.where(counts <= count, count, counts.max()))

    def _bounds(self, value: FloatArray, counts: IntArray, failures: IntArray) -> FloatArray:
        """For each number of new servers, with the mean of so many new servers' failures."""
        (alpha, weight, nu), bounds = self.mean, np.empty(len(counts))
        best = np.append(0, np.cumsum(np.sort(value[self._new])[::-1]))
        paid = float((alpha * self.needed).sum() + (nu * self._limits[:, -1]).sum())
        gains = {
            each: np.maximum(self._pay(alpha, each) - weight[self._case_of_z], 0).sum()
            for each in set(failures.tolist())
        }
        for at, count in enumerate(counts.tolist()):
            gain = gains[failures[at]]
            earned = gain + value[self._old].sum() + best[count]
            bounds[at] = paid - earned - _ROUNDING * (abs(paid) + gain + abs(best[count]))
        self._work.done += len(counts) * (CALL_WORK + 10 * weight.size)
        return bounds

    @property
    def _case_of_z(self) -> IntArray:
        return np.maximum(np.arange(-1, len(self._lost)), 0)

    def _second(self, count: int) -> FloatArray:
        """What z₂ counts for each requirement."""
        return np.asarray(self.has_failure / max(count + len(self._old), 1))

    def _pay(self, alpha: FloatArray, count: int) -> FloatArray:
        """For each z."""
        second = alpha[0] * self._second(count)
        return np.array([self._covered_by @ row for row in (second, alpha[0] - second, *alpha[1:])])

    def _tasks_of(self, column: Column) -> IndexArray:
        if column not in self._tasks:
            self._tasks[column] = tasks_of(self._problem, column)
        return self._tasks[column]

    def _matrix(self, columns: list[Column]) -> csc_array:
        first, task = packed([self._tasks_of(column) for column in columns])
        shape = self._problem.task_count, len(columns)
        return csc_array((np.ones(len(task)), task.astype(np.int32), first.astype(np.int32)), shape)

    def _restricted_lp(self, columns: list[Column], count: int, fixed: IntArray) -> RestrictedLp:
        server = np.array([column.server for column in columns], np.int64)
        cost = [self._problem.cost[[each.server, *each.panels]].sum() for each in columns]
        # Each fixed server's columns have a total y of 1. The other servers share the rest.
        block = np.where(np.isin(server, fixed), server, -1)
        block = np.unique(np.append(-1, block), return_inverse=True)[1][1:]
        totals = np.ones(block.max(initial=0) + 1)
        totals[0] = count + len(self._old) - len(fixed) if self._fixes_count else np.inf
        return RestrictedLp(
            *packed([self._tasks_of(column) for column in columns]),
            np.array(cost, float),
            np.ascontiguousarray(self._lost[:, server]),
            np.ascontiguousarray(self._limits[:, server]),
            self._limits[:, -1].copy(),
            block,
            totals,
            self.kind,
            self.covers_kind.indptr.astype(np.int64),
            self.covers_kind.indices.astype(np.uint32),
            self._second(count),
            self.needed,
        )

    def _step_sizes(self, lp: RestrictedLp) -> StepSizes:
        """Each constraint is scaled by the size that its multiplier is expected to have."""
        is_row = np.vstack([self.needed > 0, *[self.has_failure] * (len(self._lost) - 1)])
        scale = np.maximum(self.mean.requirement, self._least_scale)
        scale[1:] = np.maximum(scale[1:], scale[0] / 4)
        paid = np.ascontiguousarray((scale * is_row) @ self.covers_kind)
        task_scale = _TASK_SCALE * paid[:, self.kind]
        group_scale = _GROUP_SCALE * max(lp.cost.sum() / max(len(lp.cost), 1), 1)
        y_scale = _sums(lp, task_scale.sum(axis=0)) + group_scale * abs(lp.limits).sum(axis=0)
        users = np.bincount(lp.link_task, minlength=len(self.kind))
        multipliers = Multipliers(
            scale * is_row / np.maximum(self._covers.sum(axis=1), 1),
            np.ascontiguousarray(task_scale / (2 + users / 2)),
            group_scale / np.maximum(abs(lp.limits).sum(axis=1), 1),
        )
        z_scale = np.maximum((1 + _TASK_SCALE) * paid, 1e-100)
        return StepSizes(1 / np.maximum(y_scale, 1e-3 * group_scale), 1 / z_scale, multipliers)

    def _descend(self, count: int, fixed: IntArray) -> None:
        """Steps on the restricted LP. Then most of the columns that it does not use are dropped."""
        columns, y = list(self._y), np.array(list(self._y.values()), float)
        lp = self._restricted_lp(columns, count, fixed)
        sizes, mean_y, self._z = self._step_sizes(lp), np.zeros(len(y)), self._z.copy()
        alpha, weight, nu = self._last
        self._last = Multipliers(
            alpha * (sizes.multipliers.requirement > 0), weight.copy(), nu.copy()
        )
        self.mean = Multipliers(*map(np.zeros_like, self._last))
        visited = take_steps(lp, sizes, _STEPS, y, self._z, self._last, self.mean, mean_y)
        self._work.done += 20 * CALL_WORK + 15 * len(lp.link_task) + visited
        self._work.done += _STEPS * 6 * self._z.size

        profit = (self.mean.group[:, None] * lp.limits).sum(axis=0) - lp.cost
        for is_lost, weight in zip(lp.is_lost, self.mean.task, strict=True):
            profit += _sums(lp, weight) * ~is_lost
        self.cost, is_kept = float((lp.cost * mean_y).sum()), mean_y > 0
        idle = np.where(is_kept, -np.inf, profit)
        is_kept[np.argsort(-idle, kind="stable")[:_SPARE_COLUMNS]] = True
        kept = np.flatnonzero(is_kept).tolist()
        self._y = {columns[at]: float(y[at]) for at in kept}
        self.mean_y = {columns[at]: float(mean_y[at]) for at in kept}
        self._tasks = {column: self._tasks[column] for column in self._y}
        self.used.update((column, None) for column, y in self.mean_y.items() if y > _LEAST_Y)

    def most_used(self, fixed: Selection, count: int) -> Selection:
        """New servers to fix. The LP splits a server among neighbours, so they pool their y."""
        place = self._problem.place
        taken = place[[*self._problem.existing, *fixed]]
        columns = [each for each in self.mean_y if place[each.server] not in taken]
        reaches = self._matrix(columns)
        both, size = (reaches.T @ reaches).toarray(), np.diff(reaches.indptr)
        self._work.done += 5 * CALL_WORK + 2 * both.sum()
        alike = both / (size[:, None] + size - both + 1)
        y, is_free = np.array([self.mean_y[each] for each in columns]), np.ones(len(columns), bool)
        servers: list[int] = []
        while len(servers) < count and is_free.any():
            best = int(np.where(is_free, (alike**2 * y).sum(axis=1) + y, -1).argmax())
            servers.append(columns[best].server)
            is_free &= place[[each.server for each in columns]] != place[servers[-1]]
            y = y * (1 - alike[best])
        return tuple(servers)

    def rounded(self, fixed: Selection) -> Selection:
        """These servers, and the panels whose y is above a half."""
        problem, y = self._problem, Counter[int]()
        for column, share in self.mean_y.items():
            if column.server in fixed or column.server < len(self._old):
                y.update(dict.fromkeys(column.panels, share))
        taken, selection = set(problem.place[[*problem.existing, *fixed]].tolist()), list(fixed)
        for panel, share in y.most_common():
            if share > 0.5 and problem.place[panel] not in taken:
                selection.append(panel)
                taken.add(problem.place[panel])
        return tuple(selection)


def _sums(lp: RestrictedLp, weight: FloatArray) -> FloatArray:
    """Over each column's tasks."""
    return np.diff(np.append(0, np.cumsum(weight[lp.link_task]))[lp.first_link])


def _kinds(covers: csr_array) -> IndexArray:
    """A number for each task. It is the same for tasks that the same requirements cover."""
    kind, kinds = np.zeros(covers.shape[1], np.int64), 1
    for first, last in pairwise(covers.indptr.tolist()):
        own = covers.indices[first:last][covers.data[first:last] > 0]
        split, number = np.unique(kind[own], return_inverse=True)
        kind[own], kinds = kinds + number, kinds + len(split)
    return np.unique(kind, return_inverse=True)[1].astype(np.uint32)
