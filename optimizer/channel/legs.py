"""The two legs of every link, at placements or bounded over boxes of them: gain, LoS, array factor.

A placement is a height and a downward tilt. At tilt t the panel's normal is (0, cos t, −sin t) and
its "up" is (0, sin t, cos t).
"""

from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, IntArray
from optimizer.channel.los import Environment, elevation_deg
from optimizer.channel.radio import LegGain, Panel, PanelLegs
from optimizer.problem import Problem
from optimizer.propagation.own_law import Returned, call_own_law

MIN_DISTANCE_M = 1e-3  # Keeps the gain finite for a point on the panel itself.

# Added to a bound, because it and the gain itself are rounded differently.
_ROUNDING_MARGIN = 1e-12

_OWN_LAW_RETURNS = (
    Returned(
        "gain",
        lambda gain: (gain >= 0) & (gain < np.inf),
        "a gain is linear (not in dB), finite, and 0 or more",
    ),
    Returned("los_probability", lambda p: (p >= 0) & (p <= 1), "a probability is from 0 to 1"),
)


def distance_m(points_m: FloatArray, drop_m: FloatArray) -> FloatArray:
    """Length of each leg when the panel is `drop_m` (placements, points) above its point."""
    squared = points_m[:, 0] ** 2 + points_m[:, 1] ** 2 + drop_m**2
    return np.sqrt(np.maximum(squared, MIN_DISTANCE_M**2))


def _distinct_heights(placements: FloatArray) -> tuple[FloatArray, IntArray | slice]:
    """With each placement's index among them."""
    if len(placements) == 1:  # Sorting would add a tenth to a lone placement's whole score.
        return placements[:, 0], slice(None)
    return np.unique(placements[:, 0], return_inverse=True)


def leg_gain(points_m: FloatArray, placements: FloatArray, path_loss_exponent: float) -> FloatArray:
    """cos³θ / d^α from each (height m, tilt °) to each point, shape (placements, points).

    Zero behind the panel. The paper takes |h − z| and |y_R − y| here, which is wrong for a panel
    below the point or a point behind it.
    """
    heights_m, height_index = _distinct_heights(placements)
    lengths_m = distance_m(points_m, heights_m[:, None] - points_m[:, 2])
    falloff = lengths_m ** -(path_loss_exponent + 3)  # The costly part, once for each height.
    tilt = np.radians(placements[:, 1:2])
    ahead_m = points_m[:, 1] * np.cos(tilt) + (placements[:, :1] - points_m[:, 2]) * np.sin(tilt)
    np.maximum(ahead_m, 0, out=ahead_m)
    return ahead_m * ahead_m * ahead_m * falloff[height_index]


def _own_legs(
    own_gain: LegGain, points_m: FloatArray, placements: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The gain and the LoS probability from a user's function, each (placements, points)."""
    drop_m, tilt = placements[:, :1] - points_m[:, 2], np.radians(placements[:, 1:2])
    length_m = distance_m(points_m, drop_m)
    cosine = np.clip((points_m[:, 1] * np.cos(tilt) + drop_m * np.sin(tilt)) / length_m, 0, 1)
    columns = [
        each.ravel() for each in (length_m, cosine, elevation_deg(points_m, placements[:, 0]))
    ]

    def describe(leg: int) -> str:
        length, facing, elevation = (each[leg] for each in columns)
        return (
            f"the leg with distance_m {length:g}, cosine {facing:g} and elevation_deg {elevation:g}"
        )

    legs = PanelLegs(*(each.copy() for each in columns))
    gain, los = call_own_law("leg_gain", own_gain, legs, _OWN_LAW_RETURNS, describe)
    return gain.reshape(drop_m.shape), los.reshape(drop_m.shape)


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
        turns = turns - np.round(turns)  # The pattern is periodic; this avoids a zero divisor.
        power *= (np.sinc(elements * turns) / np.sinc(turns)) ** 2
    return power


class Legs(NamedTuple):
    """Columns follow `Problem.points_m`: cells, then servers."""

    gain: FloatArray  # (placements, cells + servers)
    los: FloatArray  # (placements, cells + servers)
    array_power: FloatArray  # |AF|², (placements, cells, servers); no cells when it is 1 throughout


def legs_at(problem: Problem, placements: FloatArray) -> Legs:
    """The legs at each (height m, tilt °)."""
    radio, points_m, cells = problem.radio, problem.points_m, problem.cell_count
    heights_m, height_index = _distinct_heights(placements)
    array_power = np.empty((len(placements), 0, 0))
    if not radio.panel.steered:
        cosines = direction_cosines(points_m, placements)
        array_power = mirror_power(cosines[:, :cells, None] + cosines[:, None, cells:], radio.panel)
    if radio.leg_gain is not None:
        gain, los = _own_legs(radio.leg_gain, points_m, placements)
        if not isinstance(radio.los, Environment):  # The map's buildings still block legs.
            los *= radio.los.probability(points_m, heights_m)[height_index]
        return Legs(gain, los, array_power)
    return Legs(
        leg_gain(points_m, placements, radio.path_loss_exponent),
        radio.los.probability(points_m, heights_m)[height_index],
        array_power,
    )


def legs_upper_bound(problem: Problem, boxes: FloatArray) -> Legs:
    """Legs no worse than those of any placement in each box, shape (boxes, low/high, 2)."""
    radio, points_m = problem.radio, problem.points_m
    if not radio.panel.steered or radio.leg_gain is not None:
        raise ValueError("legs can be bounded only under steered phases and the paper's law")
    los = radio.los.upper_bound(points_m, boxes[:, 0, 0], boxes[:, 1, 0])
    return Legs(
        gain_upper_bound(points_m, boxes, radio.path_loss_exponent),
        np.minimum(los * (1 + _ROUNDING_MARGIN), 1),
        np.empty((len(boxes), 0, 0)),
    )


def gain_upper_bound(
    points_m: FloatArray, boxes: FloatArray, path_loss_exponent: float
) -> FloatArray:
    """An upper bound on `leg_gain` over each box, shape (boxes, points), for tilts of −90 to 180°.

    With ρ and φ the length and depression of the leg seen from the side, cos θ is
    (ρ / d) · cos(t − φ). Each of ρ / d, cos(t − φ) and d^−α is taken at its own best in the box.
    """
    v_m = points_m[:, 1] + 0.0  # turns −0 into 0, which arctan2 tells apart
    low_drop_m, high_drop_m = (boxes[:, end, :1] - points_m[:, 2] for end in (0, 1))
    low_tilt, high_tilt = (np.radians(boxes[:, end, 1:]) for end in (0, 1))
    least_drop_m = np.clip(0, low_drop_m, high_drop_m)
    most_drop_m = np.maximum(-low_drop_m, high_drop_m)

    # In front of the panel φ rises with height. Behind it φ falls, from 270° towards 90°, and a
    # panel that is tilted up meets it a turn earlier.
    at_low, at_high = np.arctan2(low_drop_m, v_m), np.arctan2(high_drop_m, v_m)
    low_angle = np.where(v_m < 0, at_high % (2 * np.pi), at_low)
    high_angle = np.where(v_m < 0, at_low % (2 * np.pi), at_high)
    off_axis = np.maximum(np.maximum(low_angle - high_tilt, low_tilt - high_angle), 0)
    off_axis = np.minimum(off_axis, np.maximum(low_tilt + 2 * np.pi - high_angle, 0))
    side_share = np.sqrt(v_m**2 + most_drop_m**2) / distance_m(points_m, most_drop_m)
    cosine = side_share * np.maximum(np.cos(np.minimum(off_axis, np.pi)), 0) + _ROUNDING_MARGIN
    falloff = distance_m(points_m, least_drop_m) ** -path_loss_exponent
    return np.asarray(cosine * cosine * cosine * falloff)
