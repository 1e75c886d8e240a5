"""The restricted master problem: a maximal covering LP over some columns, for its multipliers.

A column is a server with a set of its panels, and the tasks that they take (Dantzig and Wolfe).
Columns are opened by shares, within the budget and each group's number of servers. The LP is
solved roughly, by Chambolle and Pock's primal-dual steps with diagonal scaling. Any multipliers
give a sound bound, so nothing here has to converge.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, IndexArray, IntArray, offsets
from optimizer.compiled import helper, lean_kernel
from optimizer.street.facility_location.joint.candidates import JointCandidates, Selection
from optimizer.street.facility_location.joint.goal import CALL_WORK, WorkLimit
from optimizer.street.facility_location.joint.pricing import sum_over

_PRIMAL_WEIGHT = 1.0  # The shares' steps are so much longer, and the multipliers' so much shorter.
_BISECTIONS = 16
_DEMAND, _USERS = range(2)


class Column(NamedTuple):
    server: int
    panels: Selection  # with those that exist
    tasks: IndexArray  # A server with no limit takes its direct tasks besides.
    cost: float


class Group(NamedTuple):
    """A plan's servers can be shared out so that each group gets from `fewest` to `most`."""

    servers: IntArray  # rising
    fewest: int
    most: int


class Iterate(NamedTuple):
    """Where the steps stand."""

    columns: list[Column]
    group: IntArray  # (columns,), rising
    share: FloatArray  # (columns,)
    weight: FloatArray  # (tasks,), 1 − λ
    rate: float  # π


class Progressed(NamedTuple):
    last: Iterate
    mean: Iterate  # over the steps, which is the steadier
    covered: float  # tasks, by the last shares
    value: FloatArray  # of each column at the mean multipliers, less its cost


class _Model(NamedTuple):
    """Part c is the tasks of column c. The parts after those are the servers' direct tasks."""

    first_task: IntArray  # (parts + 1,)
    task: IndexArray
    direct: IntArray  # (columns,), a part
    cost: FloatArray
    step: FloatArray
    first_column: IntArray  # (groups + 1,)
    fewest: FloatArray
    most: FloatArray
    budget: float


def descend(
    candidates: JointCandidates,
    groups: Sequence[Group],
    start: Iterate,
    budget: float,
    steps: int,
    work: WorkLimit,
) -> Progressed:
    columns, count, tasks = start.columns, len(start.columns), candidates.task_count
    servers, owner = np.unique([column.server for column in columns], return_inverse=True)
    none = np.empty(0, np.uint32)
    parts = [column.tasks for column in columns]
    parts += [none if candidates.is_capacitated else candidates.tasks_of(s) for s in servers]
    size = np.array([len(part) for part in parts], dtype=np.int64)
    model = _Model(
        offsets(size),
        np.concatenate([none, *parts]),
        count + owner,
        np.array([column.cost for column in columns], dtype=float),
        _PRIMAL_WEIGHT / (size[:count] + size[count + owner] + 1.0),
        offsets(np.bincount(start.group, minlength=len(groups))),
        np.array([group.fewest for group in groups], dtype=float),
        np.array([group.most for group in groups], dtype=float),
        float(budget),
    )
    share, weight, rate = start.share.copy(), start.weight.copy(), np.array([start.rate, 0.0])
    by_column, by_part, by_task = (
        np.zeros((3, count)),
        np.zeros((5, len(parts))),
        np.zeros((2, tasks)),
    )
    demand = np.zeros((tasks, 2), dtype=np.float32)
    _run(model, steps, share, weight, rate, by_column, by_part, by_task, demand)
    work.done += 5 * CALL_WORK + steps * (2 * len(model.task) + 4 * tasks + 200 * count)
    mean = start._replace(
        share=by_column[1] / steps, weight=np.minimum(by_task[1] / steps, 1), rate=rate[1] / steps
    )
    value = by_column[2] / steps - mean.rate * model.cost
    last = start._replace(share=share, weight=weight, rate=float(rate[0]))
    return Progressed(last, mean, float(np.minimum(by_task[0], 1).sum()), value)


@lean_kernel
def _run(
    model: _Model,
    steps: int,
    share: FloatArray,
    weight: FloatArray,
    rate: FloatArray,
    by_column: FloatArray,
    by_part: FloatArray,
    by_task: FloatArray,
    demand: FloatArray,
) -> None:
    """The second and later rows of `rate`, `by_column` and `by_task` sum up over the steps."""
    wish, share_sum, value_sum = by_column[0], by_column[1], by_column[2]
    value, opened, users, rent, last_opened = (
        by_part[0],
        by_part[1],
        by_part[2],
        by_part[3],
        by_part[4],
    )
    last_demand, weight_sum, count, task = by_task[0], by_task[1], len(share), model.task
    for step in range(steps):
        for part in range(len(value)):
            value[part] = sum_over(task, model.first_task[part], model.first_task[part + 1], weight)
            opened[part] = users[part] = 0.0
        for column in range(count):
            own = value[column] + value[model.direct[column]]
            wish[column] = share[column] + model.step[column] * (own - rent[model.direct[column]])
            value_sum[column] += own
        rate[0] = _fit_budget(model, wish, rate[0], len(weight), share)
        rate[1] += rate[0]
        for column in range(count):
            share_sum[column] += share[column]
            for part in (column, model.direct[column]):
                opened[part] += share[column]
                users[part] += share[column] > 0
        for column in range(count):  # A rent keeps each server's shares to 1.
            part = model.direct[column]
            excess = 2 * opened[part] - (last_opened[part] if step else opened[part]) - 1
            if share[column] > 0 or not users[part]:
                rent[part] = max(
                    rent[part] + excess / (model.step[column] * max(users[part], 1) ** 2), 0
                )
        for part in range(len(value)):
            last_opened[part], amount, number = (
                opened[part],
                np.float32(opened[part]),
                np.float32(users[part]),
            )
            last = model.first_task[part + 1] if number else model.first_task[part]
            for each in range(np.uint64(model.first_task[part]), np.uint64(last)):
                demand[task[each], _DEMAND] += amount
                demand[task[each], _USERS] += number
        for each in range(np.uint64(len(weight))):
            now = demand[each, _DEMAND]
            excess = 2 * now - (last_demand[each] if step else now) - 1
            moved = weight[each] - excess / (_PRIMAL_WEIGHT * max(demand[each, _USERS], 1.0))
            weight[each], last_demand[each] = min(max(moved, 0.0), 1.0), now
            weight_sum[each] += weight[each]
            demand[each, _DEMAND] = demand[each, _USERS] = 0.0


@helper
def _fit_budget(
    model: _Model, wish: FloatArray, guess: float, tasks: int, share: FloatArray
) -> float:
    """Writes the nearest shares that keep to the groups and the budget, and returns π."""
    if _fit_groups(model, wish, 0.0, share) <= model.budget:
        return 0.0
    low, high = 0.0, max(1.1 * guess, 1e-3 * tasks / (model.budget + 1))
    while high < tasks and _fit_groups(model, wish, high, share) > model.budget * (1 + 1e-9):
        low, high = high, 2 * high
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_dear = _fit_groups(model, wish, middle, share) > model.budget * (1 + 1e-9)
        low, high = (middle, high) if is_dear else (low, middle)
    _fit_groups(model, wish, high, share)
    return high


@helper
def _fit_groups(model: _Model, wish: FloatArray, rate: float, share: FloatArray) -> float:
    """Michelot's projection onto each group's simplex, at this π. Returns the cost."""
    cost = 0.0
    for group in range(len(model.most)):
        first, last = model.first_column[group], model.first_column[group + 1]
        total = 0.0
        for column in range(first, last):
            share[column] = wish[column] - rate * model.step[column] * model.cost[column]
            total += max(share[column], 0.0)
        wanted, level = min(max(total, model.fewest[group]), model.most[group]), 0.0
        if wanted != total:
            level = -np.inf
            for _ in range(last - first + 1):
                above = slope = 0.0
                for column in range(first, last):
                    if share[column] >= level * model.step[column]:
                        above, slope = above + share[column], slope + model.step[column]
                if not slope or (above - wanted) / slope <= level:
                    break
                level = (above - wanted) / slope
        for column in range(first, last):
            share[column] = max(share[column] - level * model.step[column], 0.0)
            cost += share[column] * model.cost[column]
    return cost
