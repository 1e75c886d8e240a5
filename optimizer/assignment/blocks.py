"""Instances as the blocks of one block-diagonal LP."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pulp

from optimizer.arrays import FloatArray, IntArray

_LINKS_PER_CALL = 20_000  # CBC's time grows faster than the LP's size.


class Block(NamedTuple):
    """One instance or core. A row stands for `supply` vehicles with the same links."""

    weight: FloatArray  # (rows, servers), 0 where there is no link
    supply: IntArray  # (rows,)
    room: IntArray | None = None  # (servers,); None: their whole capacity


def batches(blocks: Iterable[Block]) -> Iterator[list[Block]]:
    """The blocks of each CBC call."""
    batch, links = [], 0
    for block in blocks:
        batch.append(block)
        links += int(np.count_nonzero(block.weight))
        if links >= _LINKS_PER_CALL:
            yield batch
            batch, links = [], 0
    if batch:
        yield batch


def formulate(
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
        room = capacity if block.room is None else block.room
        for variables, slots in zip(of_server, room.tolist(), strict=True):
            limit(variables, slots)
    model.setObjective(pulp.LpAffineExpression(objective))
    return model, [variable for variable, _ in objective]
