"""Prices as whole multiples of one unit, so that sums and comparisons of costs are exact."""

import math
from fractions import Fraction

import numpy as np

from optimizer.arrays import FloatArray

COST_TOLERANCE = 1e-11  # relative. Prices have 12 significant digits, so three thirds fit into one.


def in_units(prices: FloatArray, extra: FloatArray | float = 0.0) -> tuple[FloatArray, Fraction]:
    """`prices + extra` as whole multiples of the largest unit that divides them all, and that unit.

    A budget or a bound can then be rounded to what a plan can really cost.
    """
    pairs, index = np.unique(prices + 1j * extra, return_inverse=True)
    exact = [_decimal(pair.real) + _decimal(pair.imag) for pair in pairs.tolist()]
    denominator = math.lcm(*(price.denominator for price in exact))
    unit = Fraction(math.gcd(*(int(price * denominator) for price in exact)) or 1, denominator)
    return np.array([float(price / unit) for price in exact])[index], unit


def whole_units(money: float, unit: Fraction) -> float:
    """The number of whole units that the money buys."""
    return float(math.floor(_decimal(money) / unit * (1 + Fraction(COST_TOLERANCE))))


def money_of(units: float, unit: Fraction) -> float:
    return float(_decimal(float(Fraction(units) * unit)))


def _decimal(value: float) -> Fraction:
    return Fraction(f"{value:.12g}")
