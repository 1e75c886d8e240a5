"""The assignment ILP in PuLP, solved by CBC as its LP relaxation.

The constraint matrix is totally unimodular, so a vertex solution is whole. That is checked on
every solution all the same. A CBC call costs milliseconds however small the LP is, so many
instances go into one call as the blocks of a block-diagonal LP.
"""

import threading
from collections.abc import Sequence
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pulp

from optimizer.arrays import FloatArray, IntArray, MaskArray
from optimizer.assignment.base import UNASSIGNED, size_first_weights
from optimizer.assignment.distinct import SolvedInstances, fingerprints
from optimizer.links.masks import unpack

_INTEGRALITY_TOLERANCE = 1e-6
_LINKS_PER_CALL = 20_000  # CBC's time grows faster than the LP's size.


class SolverError(RuntimeError):
    """CBC could not be run, or gave no optimum."""


class Block(NamedTuple):
    """One instance. A row stands for `supply` vehicles with the same links."""

    weight: FloatArray  # (rows, servers), 0 where there is no link
    supply: IntArray  # (rows,)


class LpSolver:
    def __init__(self, capacity: IntArray) -> None:
        self._capacity = capacity
        self._solved = SolvedInstances()
        self._lock = threading.Lock()
        self.cbc_calls = 0
        self.fractional_solutions = 0  # each was solved again as an ILP

    def count(self, masks: MaskArray, first_vehicle: IntArray) -> IntArray:
        keys = fingerprints(masks, first_vehicle)
        with self._lock:
            slots, fresh = self._solved.locate(keys.reshape(-1, 2))
            blocks = []
            for placement, instance in zip(*np.divmod(fresh, keys.shape[1]), strict=True):
                members = masks[placement, first_vehicle[instance] : first_vehicle[instance + 1]]
                kinds, supply = np.unique(members, return_counts=True)
                blocks.append(Block(unpack(kinds, len(self._capacity)).astype(float), supply))
            try:
                self._solved.optimum[slots[fresh]] = [flow.sum() for flow in self.solve(blocks)]
            except BaseException:
                self._solved = SolvedInstances()  # It holds instances that were never solved.
                raise
            return self._solved.optimum[slots].reshape(keys.shape[:2])

    def assign(self, probability: FloatArray, first_vehicle: IntArray) -> IntArray:
        blocks = [
            Block(size_first_weights(part), np.ones(len(part), dtype=np.int64))
            for part in np.split(probability, first_vehicle[1:-1])
        ]
        flow = np.concatenate(self.solve(blocks))
        return np.where(flow.any(axis=1), flow.argmax(axis=1), UNASSIGNED)

    def solve(self, blocks: Sequence[Block]) -> list[IntArray]:
        """The tasks on each link of each block that maximise the total weight."""
        flows: list[IntArray] = []
        start = links = 0
        for index, block in enumerate(blocks, start=1):
            links += int(np.count_nonzero(block.weight))
            if links >= _LINKS_PER_CALL or index == len(blocks):
                flows += self._solve_together(blocks[start:index])
                start, links = index, 0
        return flows

    def _solve_together(self, blocks: Sequence[Block]) -> list[IntArray]:
        values = self._call_cbc(blocks, pulp.LpContinuous)
        if np.any(np.abs(values - np.round(values)) > _INTEGRALITY_TOLERANCE):
            self.fractional_solutions += 1
            values = self._call_cbc(blocks, pulp.LpInteger)
        weights = np.concatenate([block.weight for block in blocks])
        flow = np.zeros(weights.shape, dtype=np.int64)
        flow[weights > 0] = np.round(values)
        return np.split(flow, np.cumsum([len(block.weight) for block in blocks[:-1]], dtype=int))

    def _call_cbc(self, blocks: Sequence[Block], category: str) -> FloatArray:
        model, variables = _formulate(blocks, self._capacity, category)
        if not variables:
            return np.empty(0)
        self.cbc_calls += 1
        cbc = pulp.COIN_CMD(path=pulp.PULP_CBC_CMD.pulp_cbc_path, msg=False)
        with TemporaryDirectory(prefix="cbc-") as cbc.tmpDir:
            try:
                status = model.solve(cbc)
            except pulp.PulpSolverError as error:
                raise SolverError(f"CBC failed: {error}") from error
        if status != pulp.LpStatusOptimal:
            raise SolverError(f"CBC ended with status {pulp.LpStatus[status]!r}")
        return np.array([variable.varValue for variable in variables], dtype=float)


def _formulate(
    blocks: Sequence[Block], capacity: IntArray, category: str
) -> tuple[pulp.LpProblem, list[pulp.LpVariable]]:
    """The model, and its variables in the order of the blocks' nonzero weights."""
    model = pulp.LpProblem("assignment", pulp.LpMaximize)
    objective: list[tuple[pulp.LpVariable, float]] = []

    def limit(variables: list[pulp.LpVariable], most: int) -> None:
        if variables:
            total = pulp.LpAffineExpression([(variable, 1) for variable in variables])
            model.addConstraint(pulp.LpConstraint(total, pulp.LpConstraintLE, rhs=most))

    for block in blocks:
        of_server: list[list[pulp.LpVariable]] = [[] for _ in capacity]
        for weights, supply in zip(block.weight.tolist(), block.supply.tolist(), strict=True):
            of_row = []
            for server, weight in enumerate(weights):
                if weight > 0:
                    variable = model.add_variable(f"x{len(objective)}", 0, None, category)
                    objective.append((variable, weight))
                    of_row.append(variable)
                    of_server[server].append(variable)
            limit(of_row, supply)
        for variables, slots in zip(of_server, capacity.tolist(), strict=True):
            limit(variables, slots)
    model.setObjective(pulp.LpAffineExpression(objective))
    return model, [variable for variable, _ in objective]
