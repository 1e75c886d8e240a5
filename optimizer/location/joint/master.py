"""The restricted master problem: the LP over a working set of servers, which gives λ and π.

Each server has a variable y from 0 to 1, subject to the budget and to each group's number of
servers. One iteration updates every server's own LP, then y, and then the multipliers, by the
primal-dual method with diagonal preconditioning (Pock and Chambolle, 2011). Any multipliers give a
valid bound, so the iterations need not converge.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, IntArray, best_of_each, items_of, offsets
from optimizer.compiled import helper, lean_kernel
from optimizer.location.joint import tuning
from optimizer.location.joint.goal import WorkLimit
from optimizer.location.joint.greedy_pricing import BANNED, FORCED, ProblemArrays, Terms
from optimizer.location.joint.server_lp import (
    LOAD,
    STEP,
    LpPricer,
    ServerLps,
    WarmStart,
    Y,
    gain_and_cost,
    load_lp,
    project,
    save_lp,
    step_lp,
)

# The rows of the tables by task, by column and by LP.
_DEMAND, _LAST_DEMAND, _USERS, _WEIGHT_SUM = range(4)
_UNPROJECTED, _STEP_SIZE, _Y_SUM, _VALUE_SUM = range(4)
_GAIN, _COST, _OPENED, _SIZE = range(4)


class Group(NamedTuple):
    """A node's plans divide their servers among its groups. Each gets `fewest` to `most`."""

    servers: IntArray  # ascending
    fewest: int
    most: int


class Iterate(NamedTuple):
    """The state of the iterations. A column is a server of the working set in one of its groups."""

    server: IntArray  # (columns,)
    group: IntArray  # (columns,), ascending
    y: FloatArray  # (columns,)
    weight: FloatArray  # (tasks,), 1 − λ
    budget_dual: float  # π
    budget: float


class MasterResult(NamedTuple):
    last: Iterate
    mean: Iterate  # over the second half of the iterations; it varies less
    covered: float  # an estimate of the tasks that the last y serves within the budget
    value: FloatArray  # of each column, less its cost


class _Model(NamedTuple):
    servers: IntArray  # one for each LP
    first_panel: IntArray
    panel: IntArray
    lp: IntArray  # (columns,)
    first_column: IntArray  # (groups + 1,)
    fewest: FloatArray
    most: FloatArray
    budget: float


class _Tables(NamedTuple):
    y: FloatArray
    budget_dual: FloatArray  # π, its sum over the later iterations, and the cost above the budget
    by_column: FloatArray
    by_lp: FloatArray
    by_task: FloatArray


def solve_master(
    pricer: LpPricer,
    groups: Sequence[Group],
    start: Iterate,
    terms: Terms,
    steps: int,
    work: WorkLimit,
) -> MasterResult:
    arrays, tasks, later = pricer.pricer.arrays, len(start.weight), steps // 2
    servers, lp = np.unique(start.server, return_inverse=True)
    owner, panel = _working_panels(arrays, pricer.start, terms, servers)
    model = _Model(
        servers,
        offsets(np.bincount(owner, minlength=len(servers))),
        panel,
        lp,
        offsets(np.bincount(start.group, minlength=len(groups))),
        np.array([group.fewest for group in groups], dtype=float),
        np.array([group.most for group in groups], dtype=float),
        float(start.budget),
    )
    paths, first_link = np.concatenate([servers, panel]), arrays.network.first_link
    links = int((first_link[paths + 1] - first_link[paths]).sum())
    lps = ServerLps.allocate(arrays, len(servers), len(paths), links)
    tables = _Tables(
        start.y.copy(),
        np.array([start.budget_dual, 0.0, 0.0]),
        np.zeros((4, len(lp))),
        np.zeros((4, len(servers))),
        np.zeros((4, tasks)),
    )
    terms = terms._replace(weight=start.weight.copy())
    work.done += 5 * tuning.CALL_WORK + _run(arrays, terms, model, steps, pricer.start, lps, tables)
    budget_dual, budget_dual_sum, overspent = tables.budget_dual.tolist()
    mean = start._replace(
        y=tables.by_column[_Y_SUM] / later,
        weight=np.minimum(tables.by_task[_WEIGHT_SUM] / later, 1),
        budget_dual=budget_dual_sum / later,
    )
    last = start._replace(y=tables.y, weight=terms.weight, budget_dual=budget_dual)
    covered = float(np.minimum(tables.by_task[_LAST_DEMAND], 1).sum()) - budget_dual * max(
        overspent, 0
    )
    return MasterResult(last, mean, covered, tables.by_column[_VALUE_SUM] / later)


def _working_panels(
    arrays: ProblemArrays, start: WarmStart, terms: Terms, servers: IntArray
) -> tuple[IntArray, IntArray]:
    """The panels that are forced or have y > 0, and the best others. Returns (owner, panel)."""
    owner, panel = items_of(arrays.first_panel, servers)
    is_forced = terms.status[panel] == FORCED
    is_open = (terms.status[panel] != BANNED) & ~terms.place_taken[arrays.place[panel]]
    is_kept = is_forced | (is_open & (start.y[panel] > 0))
    spare = np.flatnonzero(is_open & ~is_kept & np.isfinite(start.panel_value[panel]))
    is_kept[
        spare[best_of_each(owner[spare], start.panel_value[panel[spare]], tuning.SPARE_PANELS)]
    ] = True
    return owner[is_kept], panel[is_kept]


@lean_kernel
def _run(
    arrays: ProblemArrays,
    terms: Terms,
    model: _Model,
    steps: int,
    start: WarmStart,
    lps: ServerLps,
    tables: _Tables,
) -> int:
    """Returns the work."""
    y, budget_dual, by_column, by_lp, by_task = tables
    weight, network, work = terms.weight, arrays.network, np.int64(0)
    for at in range(len(model.servers)):
        server = model.servers[at]
        panels = model.panel[model.first_panel[at] : model.first_panel[at + 1]]
        work += 5 * load_lp(arrays, terms, start, server, panels, lps, at)
        own = lps.first_task[at + 1] - lps.first_task[at]
        by_lp[_SIZE, at] = 1 + own
        if not lps.by_slot.shape[2]:  # With no capacity, the direct links are not in the LP.
            by_lp[_SIZE, at] += network.first_link[server + 1] - network.first_link[server]
    for done in range(steps):
        is_full, is_later = done % tuning.FULL_STEP_EVERY == 0, done >= steps - steps // 2
        for at in range(len(model.servers)):
            if is_full or by_lp[_OPENED, at] > 0:
                work += 4 * step_lp(arrays, terms, budget_dual[0], lps, at, is_full)
                by_lp[_GAIN, at], by_lp[_COST, at] = gain_and_cost(arrays, weight, lps, at)
                work += 2 * np.int64(by_lp[_SIZE, at])
            by_lp[_OPENED, at] = 0.0
        for column in range(len(y)):
            at = model.lp[column]
            value = by_lp[_GAIN, at] - budget_dual[0] * by_lp[_COST, at]
            by_column[_STEP_SIZE, column] = tuning.MASTER_Y_STEP / by_lp[_SIZE, at]
            by_column[_UNPROJECTED, column] = y[column] + by_column[_STEP_SIZE, column] * value
            if is_later:
                by_column[_VALUE_SUM, column] += value
        for group in range(len(model.most)):
            first, last = model.first_column[group], model.first_column[group + 1]
            limits = model.fewest[group], model.most[group]
            project(by_column[_UNPROJECTED], by_column[_STEP_SIZE], first, last, *limits, y)
        for column in range(len(y)):
            by_lp[_OPENED, model.lp[column]] += y[column]
            if is_later:
                by_column[_Y_SUM, column] += y[column]
        _update_budget_dual(arrays, model, lps, tables, done == 0)
        if is_later:
            budget_dual[1] += budget_dual[0]
        _update_weights(arrays, lps, by_lp[_OPENED], by_task, weight, done == 0, is_later)
        work += 2 * len(weight)
    for at in range(len(model.servers)):
        save_lp(arrays, start, lps, at)
    return int(work)


@helper
def _update_budget_dual(
    arrays: ProblemArrays, model: _Model, lps: ServerLps, tables: _Tables, is_first: bool
) -> None:
    """π rises while the cost exceeds the budget. The step is divided by the cost's response."""
    y, budget_dual, by_column, by_lp, by_task = tables
    spent = response = 0.0
    least = np.inf
    for group in range(len(model.most)):
        steps = cost = squares = 0.0
        for column in range(model.first_column[group], model.first_column[group + 1]):
            length, own = by_column[_STEP_SIZE, column], by_lp[_COST, model.lp[column]]
            spent += y[column] * own
            least = min(least, length * own * own) if own > 0 else least
            if y[column] > 0:
                steps += length
                cost += length * own
                squares += length * own * own
        is_fixed = model.fewest[group] == model.most[group] and steps > 0
        response += squares - (cost * cost / steps if is_fixed else 0.0)
    for at in range(len(model.servers)):
        for row in range(lps.first_row[at], lps.first_row[at + 1]):
            own = arrays.cost[lps.path[row]]
            if lps.path[row] != lps.server[at] and own > 0 and lps.by_row[Y, row] > 0:
                response += by_lp[_OPENED, at] * lps.by_row[STEP, row] * own * own
                least = min(least, lps.by_row[STEP, row] * own * own)
    overspent = spent - model.budget
    if np.isfinite(least) and np.isfinite(overspent):
        excess = overspent if is_first else 2 * overspent - budget_dual[2]
        moved = budget_dual[0] + tuning.BUDGET_DUAL_STEP * excess / max(response, least)
        budget_dual[0] = min(max(moved, budget_dual[0] / 2), float(by_task.shape[1]))
    else:
        budget_dual[0] /= 2
    if not (budget_dual[0] * spent > tuning.NEGLIGIBLE_TASKS or overspent > 0):
        budget_dual[0] = 0.0
    budget_dual[2] = overspent


@helper
def _update_weights(
    arrays: ProblemArrays,
    lps: ServerLps,
    opened: FloatArray,
    by_task: FloatArray,
    weight: FloatArray,
    is_first: bool,
    is_later: bool,
) -> None:
    """A task's weight 1 − λ falls while the task is assigned more than once in total."""
    network, own_load = arrays.network, lps.by_task[LOAD]
    demand, last_demand, users = by_task[_DEMAND], by_task[_LAST_DEMAND], by_task[_USERS]
    for at in range(len(opened)):
        y = opened[at]
        if y > 0:
            for own in range(np.uint64(lps.first_task[at]), np.uint64(lps.first_task[at + 1])):
                demand[lps.task[own]] += y * min(own_load[own], 1.0)
                users[lps.task[own]] += own_load[own] > 0
        if y > 0 and not lps.by_slot.shape[2]:
            first, last = network.first_link[lps.server[at]], network.first_link[lps.server[at] + 1]
            for link in range(np.uint64(first), np.uint64(last)):
                demand[network.link_task[link]] += y
                users[network.link_task[link]] += 1
    weight_sum = by_task[_WEIGHT_SUM]
    for task in range(np.uint64(len(weight))):
        now = demand[task]
        excess = 2 * now - (now if is_first else last_demand[task]) - 1
        moved = weight[task] - tuning.MASTER_WEIGHT_STEP * excess / max(users[task], 1.0)
        weight[task], last_demand[task] = min(max(moved, 0.0), 1.0), now
        if is_later:
            weight_sum[task] += weight[task]
        demand[task] = users[task] = 0.0
