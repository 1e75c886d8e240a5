"""All that `cosim paper` measured, from which its figures and verdicts are made."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cosim.evaluation.landscapes import Landscapes
from cosim.sweeps.table import Row
from optimizer.arrays import FloatArray


class Findings(NamedTuple):
    landscapes: Landscapes
    comparisons: dict[str, list[Row]]  # by figure
    time_by_instances: list[Row]
    time_by_grid: list[Row]


def column(rows: Sequence[Row], name: str, **where: Any) -> FloatArray:
    """One column of the rows that have the given values."""
    return np.array([row[name] for row in rows if where.items() <= row.items()], dtype=float)


def distinct(rows: Sequence[Row], name: str) -> list[Any]:
    return list(dict.fromkeys(row[name] for row in rows))
