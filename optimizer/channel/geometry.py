"""Leg gains and array factors of a panel at a height and a downward tilt.

At tilt t the panel's normal is (0, cos t, −sin t) and its "up" is (0, sin t, cos t).
"""

import numpy as np

from optimizer.arrays import FloatArray
from optimizer.channel.radio import Panel

MIN_DISTANCE_M = 1e-3  # Keeps the gain finite for a point on the panel itself.


def distance_m(points_m: FloatArray, drop_m: FloatArray) -> FloatArray:
    """Length of each leg when the panel is `drop_m` (placements, points) above its point."""
    squared = points_m[:, 0] ** 2 + points_m[:, 1] ** 2 + drop_m**2
    return np.sqrt(np.maximum(squared, MIN_DISTANCE_M**2))


def leg_gain(points_m: FloatArray, placements: FloatArray, path_loss_exponent: float) -> FloatArray:
    """cos³θ / d^α from each (height m, tilt °) to each point, shape (placements, points).

    Zero behind the panel. The paper takes |h − z| and |y_R − y| here, which is wrong for a panel
    below the point or a point behind it.
    """
    heights_m, height_index = np.unique(placements[:, 0], return_inverse=True)
    lengths_m = distance_m(points_m, heights_m[:, None] - points_m[:, 2])
    falloff = lengths_m ** -(path_loss_exponent + 3)  # The costly part, once for each height.
    tilt = np.radians(placements[:, 1:2])
    ahead_m = points_m[:, 1] * np.cos(tilt) + (placements[:, :1] - points_m[:, 2]) * np.sin(tilt)
    np.maximum(ahead_m, 0, out=ahead_m)
    return ahead_m * ahead_m * ahead_m * falloff[height_index]


def direction_cosines(points_m: FloatArray, placements: FloatArray) -> FloatArray:
    """Each leg's direction along the panel's (u, up) axes, shape (placements, points, 2)."""
    drop_m = placements[:, :1] - points_m[:, 2]
    length_m = distance_m(points_m, drop_m)
    tilt = np.radians(placements[:, 1:2])
    up_m = points_m[:, 1] * np.sin(tilt) - drop_m * np.cos(tilt)
    return np.stack([points_m[:, 0] / length_m, up_m / length_m], axis=-1)


def mirror_power(cosine_sums: FloatArray, panel: Panel) -> FloatArray:
    """|AF|² with equal phases, from the two legs' summed direction cosines, shape (..., 2)."""
    power = np.ones(cosine_sums.shape[:-1])
    for axis, elements in enumerate((panel.columns, panel.rows)):
        turns = panel.element_side_wavelengths * cosine_sums[..., axis]
        turns = turns - np.round(turns)  # The pattern repeats; this keeps the divisor off zero.
        power *= (np.sinc(elements * turns) / np.sinc(turns)) ** 2
    return power
