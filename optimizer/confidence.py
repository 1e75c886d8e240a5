"""A confidence interval for the mean of a correlated series."""

import numpy as np
from numpy.typing import ArrayLike

_MIN_SAMPLES = 4


def half_width_95(series: ArrayLike) -> float | None:
    """Half the width of a 95% interval for the mean, or None for fewer than four values.

    The mean's variance is estimated from the series' ν slowest cosine components, which are nearly
    independent even when neighbours are not, with Student's t for ν degrees of freedom. ν is
    0.4 · n^⅔ (Lazarus, Lewis, Stock and Watson), and less where the correlation is long.
    """
    from scipy.special import stdtrit

    values = np.asarray(series, dtype=float)
    count = len(values)
    if count < _MIN_SAMPLES:
        return None
    values = values - values.mean()
    if not values.any():
        return 0.0
    lag_one = max(0.0, float((values[1:] * values[:-1]).sum() / (values**2).sum()))
    independent = count * (1 - lag_one) / (1 + lag_one)
    freedom = max(2, int(min(0.4 * count ** (2 / 3), independent / 3)))
    position = np.pi * (np.arange(count) + 0.5) / count
    components = [(values * np.cos(order * position)).sum() for order in range(1, freedom + 1)]
    variance_of_mean = 2 * np.mean(np.square(components)) / count**2
    return float(stdtrit(freedom, 0.975) * np.sqrt(variance_of_mean))


def interval_95(counts: ArrayLike) -> list[float] | None:
    """Of the mean of consecutive instances' counts."""
    half_width, mean = half_width_95(counts), float(np.asarray(counts).mean())
    return None if half_width is None else [max(0.0, mean - half_width), mean + half_width]
