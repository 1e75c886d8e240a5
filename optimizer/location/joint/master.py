"""The master problem: the LP over a working set of servers, for its multipliers λ and π.

Servers are opened by shares, within the budget and each group's number of servers. Each step
moves every server's own LP, then the shares, and then the multipliers, by Chambolle and Pock's
primal-dual method with diagonal scaling. Any multipliers give a sound bound, so nothing here has
to converge.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, IntArray, best_of_each, items_of, offsets
from optimizer.compiled import helper, lean_kernel
from optimizer.location.joint.goal import CALL_WORK, WorkLimit
from optimizer.location.joint.greedy_pricing import BANNED, FORCED, Catalogue, Terms
from optimizer.location.joint.server_lp import (
    FULL_STEP_EVERY,
    LOAD,
    SHARE,
    STEP,
    LpPricer,
    ServerLps,
    WarmStart,
    gain_and_cost,
    load_lp,
    project,
    save_lp,
    step_lp,
)

_SHARE_STEP, _WEIGHT_STEP, _RATE_STEP = 1.0, 0.5, 0.5
_NO_TASKS = 1e-6  # π becomes 0 once all the money is worth less.
_SPARE_PANELS = 6  # for each server, beside those with a share
_DEMAND, _LAST_DEMAND, _USERS, _WEIGHT_SUM = range(4)
_WISH, _STEP, _SHARE_SUM, _VALUE_SUM = range(4)
_GAIN, _COST, _OPENED, _SIZE = range(4)


class Group(NamedTuple):
    """A plan's servers can be shared out so that each group gets from `fewest` to `most`."""

    servers: IntArray  # rising
    fewest: int
    most: int


class Iterate(NamedTuple):
    """Where the steps stand. A column is a server of the working set in one of its groups."""

    server: IntArray  # (columns,)
    group: IntArray  # (columns,), rising
    share: FloatArray  # (columns,)
    weight: FloatArray  # (tasks,), 1 − λ
    rate: float  # π
    budget: float


class Descent(NamedTuple):
    last: Iterate
    mean: Iterate  # over the later steps, which is the steadier
    covered: float  # about the tasks that the last shares serve within the budget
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
    share: FloatArray
    rate: FloatArray  # π, its sum over the later steps, and the money beyond the budget
    by_column: FloatArray
    by_lp: FloatArray
    by_task: FloatArray


def descend(
    pricer: LpPricer,
    groups: Sequence[Group],
    start: Iterate,
    terms: Terms,
    steps: int,
    work: WorkLimit,
) -> Descent:
    catalogue, tasks, later = pricer.pricer.catalogue, len(start.weight), steps // 2
    servers, lp = np.unique(start.server, return_inverse=True)
    owner, panel = _working_panels(catalogue, pricer.start, terms, servers)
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
    paths, first_link = np.concatenate([servers, panel]), catalogue.network.first_link
    links = int((first_link[paths + 1] - first_link[paths]).sum())
    lps = ServerLps.with_room(catalogue, len(servers), len(paths), links)
    tables = _Tables(
        start.share.copy(),
        np.array([start.rate, 0.0, 0.0]),
        np.zeros((4, len(lp))),
        np.zeros((4, len(servers))),
        np.zeros((4, tasks)),
    )
    terms = terms._replace(weight=start.weight.copy())
    work.done += 5 * CALL_WORK + _run(catalogue, terms, model, steps, pricer.start, lps, tables)
    rate, rate_sum, overspent = tables.rate.tolist()
    mean = start._replace(
        share=tables.by_column[_SHARE_SUM] / later,
        weight=np.minimum(tables.by_task[_WEIGHT_SUM] / later, 1),
        rate=rate_sum / later,
    )
    last = start._replace(share=tables.share, weight=terms.weight, rate=rate)
    covered = float(np.minimum(tables.by_task[_LAST_DEMAND], 1).sum()) - rate * max(overspent, 0)
    return Descent(last, mean, covered, tables.by_column[_VALUE_SUM] / later)


def _working_panels(
    catalogue: Catalogue, start: WarmStart, terms: Terms, servers: IntArray
) -> tuple[IntArray, IntArray]:
    """Those that are forced or have a share, and the most promising others; with their servers."""
    owner, panel = items_of(catalogue.first_panel, servers)
    is_forced = terms.status[panel] == FORCED
    is_open = (terms.status[panel] != BANNED) & ~terms.place_taken[catalogue.place[panel]]
    is_kept = is_forced | (is_open & (start.share[panel] > 0))
    spare = np.flatnonzero(is_open & ~is_kept & np.isfinite(start.promise[panel]))
    is_kept[spare[best_of_each(owner[spare], start.promise[panel[spare]], _SPARE_PANELS)]] = True
    return owner[is_kept], panel[is_kept]


@lean_kernel
def _run(
    catalogue: Catalogue,
    terms: Terms,
    model: _Model,
    steps: int,
    start: WarmStart,
    lps: ServerLps,
    tables: _Tables,
) -> int:
    """Returns the work."""
    share, rate, by_column, by_lp, by_task = tables
    weight, network, work = terms.weight, catalogue.network, np.int64(0)
    for at in range(len(model.servers)):
        server, panels = (
            model.servers[at],
            model.panel[model.first_panel[at] : model.first_panel[at + 1]],
        )
        work += 5 * load_lp(catalogue, terms, start, server, panels, lps, at)
        own = lps.first_task[at + 1] - lps.first_task[at]
        direct = network.first_link[server + 1] - network.first_link[server]
        by_lp[_SIZE, at] = 1 + own + direct * (lps.by_slot.shape[2] == 0)
    for done in range(steps):
        is_full, is_later = done % FULL_STEP_EVERY == 0, done >= steps - steps // 2
        for at in range(len(model.servers)):
            if is_full or by_lp[_OPENED, at] > 0:
                work += 4 * step_lp(catalogue, terms, rate[0], lps, at, is_full)
                by_lp[_GAIN, at], by_lp[_COST, at] = gain_and_cost(catalogue, weight, lps, at)
                work += 2 * np.int64(by_lp[_SIZE, at])
            by_lp[_OPENED, at] = 0.0
        for column in range(len(share)):
            at = model.lp[column]
            value = by_lp[_GAIN, at] - rate[0] * by_lp[_COST, at]
            by_column[_STEP, column] = _SHARE_STEP / by_lp[_SIZE, at]
            by_column[_WISH, column] = share[column] + by_column[_STEP, column] * value
            by_column[_VALUE_SUM, column] += value * is_later
        for group in range(len(model.most)):
            first, last = model.first_column[group], model.first_column[group + 1]
            limits = model.fewest[group], model.most[group]
            project(by_column[_WISH], by_column[_STEP], first, last, *limits, share)
        for column in range(len(share)):
            by_lp[_OPENED, model.lp[column]] += share[column]
            by_column[_SHARE_SUM, column] += share[column] * is_later
        _move_rate(catalogue, model, lps, tables, done == 0)
        rate[1] += rate[0] * is_later
        _move_weights(catalogue, lps, by_lp[_OPENED], by_task, weight, done == 0, is_later)
        work += 2 * len(weight)
    for at in range(len(model.servers)):
        save_lp(catalogue, start, lps, at)
    return int(work)


@helper
def _move_rate(
    catalogue: Catalogue, model: _Model, lps: ServerLps, tables: _Tables, is_first: bool
) -> None:
    """π rises while the shares cost too much, and the slower the more that they yield to it."""
    share, rate, by_column, by_lp, by_task = tables
    spent = yielding = 0.0
    least = np.inf
    for group in range(len(model.most)):
        steps = cost = squares = 0.0
        for column in range(model.first_column[group], model.first_column[group + 1]):
            length, own = by_column[_STEP, column], by_lp[_COST, model.lp[column]]
            spent += share[column] * own
            least = min(least, length * own * own) if own > 0 else least
            if share[column] > 0:
                steps, cost, squares = (
                    steps + length,
                    cost + length * own,
                    squares + length * own * own,
                )
        is_fixed = model.fewest[group] == model.most[group] and steps > 0
        yielding += squares - (cost * cost / steps if is_fixed else 0.0)
    for at in range(len(model.servers)):
        for row in range(lps.first_row[at], lps.first_row[at + 1]):
            own = catalogue.cost[lps.path[row]] * (lps.path[row] != lps.server[at])
            if own > 0 and lps.by_row[SHARE, row] > 0:
                yielding += by_lp[_OPENED, at] * lps.by_row[STEP, row] * own * own
                least = min(least, lps.by_row[STEP, row] * own * own)
    overspent = spent - model.budget
    if np.isfinite(least) and np.isfinite(overspent):
        excess = overspent if is_first else 2 * overspent - rate[2]
        moved = rate[0] + _RATE_STEP * excess / max(yielding, least)
        rate[0] = min(max(moved, rate[0] / 2), float(by_task.shape[1]))
    else:
        rate[0] /= 2
    rate[0] *= rate[0] * spent > _NO_TASKS or overspent > 0
    rate[2] = overspent


@helper
def _move_weights(
    catalogue: Catalogue,
    lps: ServerLps,
    opened: FloatArray,
    by_task: FloatArray,
    weight: FloatArray,
    is_first: bool,
    is_later: bool,
) -> None:
    """A task's weight falls while more than one share takes it."""
    network, own_load = catalogue.network, lps.by_task[LOAD]
    demand, last_demand, users = by_task[_DEMAND], by_task[_LAST_DEMAND], by_task[_USERS]
    for at in range(len(opened)):
        share = opened[at]
        if share > 0:
            for own in range(np.uint64(lps.first_task[at]), np.uint64(lps.first_task[at + 1])):
                demand[lps.task[own]] += share * min(own_load[own], 1.0)
                users[lps.task[own]] += own_load[own] > 0
            first, last = network.first_link[lps.server[at]], network.first_link[lps.server[at] + 1]
            for link in range(np.uint64(first), np.uint64(first if lps.by_slot.shape[2] else last)):
                demand[network.link_task[link]] += share
                users[network.link_task[link]] += 1
    weight_sum = by_task[_WEIGHT_SUM]
    for task in range(np.uint64(len(weight))):
        now = demand[task]
        excess = 2 * now - (now if is_first else last_demand[task]) - 1
        moved = weight[task] - _WEIGHT_STEP * excess / max(users[task], 1.0)
        weight[task], last_demand[task] = min(max(moved, 0.0), 1.0), now
        weight_sum[task] += weight[task] * is_later
        demand[task] = users[task] = 0.0
