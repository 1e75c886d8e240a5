"""Cuts points into compact districts of equal size."""

import math

import numpy as np

from optimizer.arrays import FloatArray, IntArray


def cut(point_m: FloatArray, count: int, turn_rad: float = 0.0) -> list[IntArray]:
    """The ascending rows of each of `count` districts, by repeated bisection of the longer side.

    The borders run at the angle `turn_rad` to the axes, so another angle gives other borders.
    """
    # They are rounded so that the last digit of a machine's sine cannot move a border.
    cos, sin = round(math.cos(turn_rad), 6), round(math.sin(turn_rad), 6)
    x_m, y_m = point_m[:, 0], point_m[:, 1]
    turned_m = np.column_stack([cos * x_m + sin * y_m, cos * y_m - sin * x_m])

    def parts(rows: IntArray, count: int) -> list[IntArray]:
        if count <= 1 or len(rows) <= 1:
            return [np.sort(rows)]
        axis = int(np.ptp(turned_m[rows], axis=0).argmax())
        rows = rows[np.argsort(turned_m[rows, axis], kind="stable")]
        middle = max(len(rows) * (count // 2) // count, 1)
        return parts(rows[:middle], count // 2) + parts(rows[middle:], count - count // 2)

    return parts(np.arange(len(point_m)), count)
