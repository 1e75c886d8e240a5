"""Primal-dual steps (Pock and Chambolle, 2011) on the restricted LP of `relaxation.py`.

Tasks that the same requirements cover are of one *kind*, and are paid the same by α.
"""

from typing import NamedTuple

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IndexArray, IntArray
from optimizer.compiled import helper, kernel

_IDLE_EVERY = 4  # A column with y = 0 is updated only in every fourth step.


class Multipliers(NamedTuple):
    requirement: FloatArray  # α, (cases, requirements). Case 0 has all servers.
    task: FloatArray  # w, (cases, tasks)
    group: FloatArray  # ν


class RestrictedLp(NamedTuple):
    first_link: IntArray  # (columns + 1,)
    link_task: IndexArray
    cost: FloatArray  # (columns,)
    is_lost: BoolArray  # (cases, columns)
    limits: FloatArray  # (groups, columns). Each row times y is at least its entry of `least`.
    least: FloatArray
    block: IntArray  # (columns,). The y of each block add up to its entry of `totals`.
    totals: FloatArray  # It is infinite for a block with any total.
    kind: IndexArray  # (tasks,)
    first_kind: IntArray  # (requirements + 1,), into `covered_kind`
    covered_kind: IndexArray
    second: FloatArray  # (requirements,), what z₂ counts
    needed: FloatArray


class StepSizes(NamedTuple):
    y: FloatArray
    z: FloatArray  # (cases, kinds)
    multipliers: Multipliers


@kernel
def take_steps(
    lp: RestrictedLp,
    sizes: StepSizes,
    count: int,
    y: FloatArray,
    z: FloatArray,
    last: Multipliers,
    mean: Multipliers,
    mean_y: FloatArray,
) -> int:
    """Moves `y`, `z` and `last`, and adds the mean of the later half to `mean` and `mean_y`.

    `z` has z₂, and then z₁ of each case. Returns the number of links visited.
    """
    alpha, weight, nu = last
    cases, columns, visited = len(weight), len(y), 0
    total, lacking = np.zeros(len(lp.kind)), np.zeros(weight.shape)
    moved, is_used = np.zeros(columns), np.zeros(columns, np.bool_)
    pay, served = np.zeros((cases + 1, sizes.z.shape[1])), np.zeros((cases + 1, sizes.z.shape[1]))
    sums, excess = np.zeros((2, len(lp.totals))), np.zeros(len(nu))
    for step in range(count):
        part = (step >= count // 2) / (count - count // 2)
        total[:] = 0
        for case in range(cases):
            _add(total, weight[case], 1.0)
        for column in range(columns):
            is_used[column] = y[column] > 0 or step % _IDLE_EVERY == 0
            if is_used[column]:
                moved[column] = y[column] + sizes.y[column] * _profit(lp, column, total, last)
                visited += lp.first_link[column + 1] - lp.first_link[column]
        _project(lp, sizes.y, moved, is_used, sums)

        lacking[:] = 0  # Case 0 takes all columns, and the other cases only those that they lose.
        excess[:] = 0
        for column in range(columns):
            ahead, y[column] = 2 * moved[column] - y[column], moved[column]
            mean_y[column] += part * y[column]
            own = lp.link_task[lp.first_link[column] : lp.first_link[column + 1]]
            for case in range(cases if ahead != 0 else 0):
                if case == 0 or lp.is_lost[case, column]:
                    row, change = lacking[case], ahead if case else -ahead
                    for task in own:
                        row[task] += change
                    visited += len(own)
            for group in range(len(nu)):
                excess[group] += lp.limits[group, column] * ahead
        for case in range(1, cases):
            _add(lacking[case], lacking[0], 1.0)

        _set_pay(lp, alpha, pay)
        served[:] = 0
        for layer in range(cases + 1):
            case = max(layer - 1, 0)
            own_z, own_weight, own_lacking = z[layer], weight[case], lacking[case]
            _move_z(
                lp.kind, sizes.z[case], pay[layer], own_weight, own_z, own_lacking, served[layer]
            )
        for case in range(cases):
            own_weight, own_lacking, size = (
                weight[case],
                lacking[case],
                sizes.multipliers.task[case],
            )
            for task in range(np.uint64(len(total))):
                own_weight[task] = max(own_weight[task] + size[task] * own_lacking[task], 0.0)
            if part:
                _add(mean.task[case], own_weight, part)
        _move_alpha(lp, sizes.multipliers.requirement, served, alpha)
        for case in range(cases):
            _add(mean.requirement[case], alpha[case], part)
        for group in range(len(nu)):
            change = sizes.multipliers.group[group] * (lp.least[group] - excess[group])
            nu[group] = max(nu[group] + change, 0.0)
        _add(mean.group, nu, part)
    return visited


@helper
def _add(total: FloatArray, values: FloatArray, factor: float) -> None:
    for at in range(np.uint64(len(total))):
        total[at] += factor * values[at]


@helper
def _profit(lp: RestrictedLp, column: int, total: FloatArray, last: Multipliers) -> float:
    own, profit = lp.link_task[lp.first_link[column] : lp.first_link[column + 1]], -lp.cost[column]
    for task in own:
        profit += total[task]
    for case in range(1, len(last.task)):
        if lp.is_lost[case, column]:
            weight = last.task[case]
            for task in own:
                profit -= weight[task]
    for group in range(len(last.group)):
        profit += last.group[group] * lp.limits[group, column]
    return float(profit)


@helper
def _project(
    lp: RestrictedLp, size: FloatArray, y: FloatArray, is_used: BoolArray, sums: FloatArray
) -> None:
    """y − level · size, at least 0, so that each block has its total (Michelot, 1986)."""
    is_done = False
    while not is_done:
        for block in range(len(lp.totals)):
            sums[0, block], sums[1, block] = -lp.totals[block], 1e-300
        for column in range(len(y)):
            if is_used[column]:
                sums[0, lp.block[column]] += y[column]
                sums[1, lp.block[column]] += size[column]
        is_done = True
        for column in range(len(y)):
            if is_used[column]:
                own = lp.block[column]
                if lp.totals[own] < np.inf:
                    y[column] -= size[column] * sums[0, own] / sums[1, own]
                is_used[column] = y[column] > 0
                is_done &= is_used[column]
            if not is_used[column]:
                y[column] = 0.0


@helper
def _set_pay(lp: RestrictedLp, alpha: FloatArray, pay: FloatArray) -> None:
    for layer in range(len(pay)):
        for kind in range(pay.shape[1]):
            pay[layer, kind] = 0.0
        for row in range(len(lp.needed)):
            part = lp.second[row] if layer == 0 else 1 - lp.second[row] * (layer == 1)
            for at in range(lp.first_kind[row], lp.first_kind[row + 1]):
                pay[layer, lp.covered_kind[at]] += alpha[max(layer - 1, 0), row] * part


@helper
def _move_z(
    kind: IndexArray,
    size: FloatArray,
    pay: FloatArray,
    weight: FloatArray,
    z: FloatArray,
    lacking: FloatArray,
    served: FloatArray,
) -> None:
    for task in range(np.uint64(len(z))):
        own = kind[task]
        moved = min(max(z[task] + size[own] * (pay[own] - weight[task]), 0.0), 1.0)
        ahead, z[task] = 2 * moved - z[task], moved
        lacking[task] += ahead
        served[own] += ahead


@helper
def _move_alpha(lp: RestrictedLp, size: FloatArray, served: FloatArray, alpha: FloatArray) -> None:
    for case in range(len(alpha)):
        for row in range(len(lp.needed)):
            lacking, second = lp.needed[row], lp.second[row] * (case == 0)
            for at in range(lp.first_kind[row], lp.first_kind[row + 1]):
                kind = lp.covered_kind[at]
                lacking -= (1 - second) * served[case + 1, kind] + second * served[0, kind]
            alpha[case, row] = max(alpha[case, row] + size[case, row] * lacking, 0.0)
