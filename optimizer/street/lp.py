"""The flow as an LP in PuLP, solved by CBC.

Tasks form one laminar family of constraints, and panels within their servers another. The matrix
is therefore totally unimodular, and a vertex is whole. That is checked on every solution.
"""

from collections.abc import Sequence

import numpy as np
import pulp

from optimizer.arrays import FloatArray, IntArray
from optimizer.assignment.cbc import solve_with_cbc
from optimizer.compiled import map_on_threads
from optimizer.street.contest import Contest

_INTEGRALITY_TOLERANCE = 1e-6
_LINKS_PER_CALL = 4_000  # CBC's time grows faster than the LP's size.


def solve_contests(contests: Sequence[Contest]) -> tuple[list[IntArray], int]:
    """The links that are used, and how many LPs had to be solved again as integer programs."""
    batches: dict[int, list[Contest]] = {}
    links = 0
    for contest in contests:
        batches.setdefault(links // _LINKS_PER_CALL, []).append(contest)
        links += len(contest.link)
    solved = map_on_threads(_solve_together, list(batches.values()))
    return [used for used, _ in solved], sum(fractional for _, fractional in solved)


def _solve_together(contests: Sequence[Contest]) -> tuple[IntArray, bool]:
    values = _call_cbc(contests, pulp.LpContinuous)
    fractional = bool(np.any(np.abs(values - np.round(values)) > _INTEGRALITY_TOLERANCE))
    if fractional:
        values = _call_cbc(contests, pulp.LpInteger)
    return np.concatenate([contest.link for contest in contests])[values > 0.5], fractional


def _call_cbc(contests: Sequence[Contest], category: str) -> FloatArray:
    model, variables = _formulate(contests, category)
    solve_with_cbc(model)
    return np.array([variable.varValue for variable in variables], dtype=float)


def _formulate(
    contests: Sequence[Contest], category: str
) -> tuple[pulp.LpProblem, list[pulp.LpVariable]]:
    """The model, and its variables in the order of the contests' links."""
    model = pulp.LpProblem("assignment", pulp.LpMaximize)
    variables: list[pulp.LpVariable] = []
    for contest in contests:
        used = [model.add_variable(f"x{link}", 0, 1, category) for link in contest.link.tolist()]
        variables += used
        for holders, limits in (
            (contest.task, np.ones_like(contest.task)),
            (contest.path, contest.path_limit),
            (contest.hub, contest.hub_limit),
        ):
            rows: dict[tuple[int, int], list[tuple[pulp.LpVariable, int]]] = {}
            for variable, holder, most in zip(used, holders.tolist(), limits.tolist(), strict=True):
                rows.setdefault((holder, most), []).append((variable, 1))
            for (_, most), terms in rows.items():
                if len(terms) > most:
                    total = pulp.LpAffineExpression(terms)
                    model.addConstraint(pulp.LpConstraint(total, pulp.LpConstraintLE, rhs=most))
    weights = np.concatenate([contest.weight for contest in contests]).tolist()
    model.setObjective(pulp.LpAffineExpression(zip(variables, weights, strict=True)))
    return model, variables
