"""A confidence interval for the mean of a correlated series, by equal-weighted cosines."""

import numpy as np
from numpy.typing import ArrayLike

_MIN_SAMPLES = 4
# SciPy's quantiles, from 2 degrees of freedom to the 25 of 500 values. Importing scipy.special
# would add about 7% to a default run, also on the background thread, as an import holds the GIL.
_STUDENT_975 = (
    *(4.302652729749462, 3.1824463052837078, 2.7764451051977934, 2.5705818356363146),
    *(2.4469118511449786, 2.364624251592784, 2.306004135204166, 2.262157162798205),
    *(2.228138851986274, 2.200985160091639, 2.1788128296672284, 2.1603686564627913),
    *(2.144786687917804, 2.131449545559776, 2.1199052992212546, 2.1098155778333156),
    *(2.1009220402410382, 2.0930240544083087, 2.085963447265864, 2.0796138447276795),
    *(2.0738730679040254, 2.0686576104190486, 2.0638985616280245, 2.0595385527532972),
)


def student_975(freedom: int) -> float:
    """The 97.5% quantile of Student's t."""
    if 2 <= freedom < 2 + len(_STUDENT_975):
        return _STUDENT_975[freedom - 2]
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 0.975))


def half_width_95(series: ArrayLike) -> float | None:
    """Half the width of a 95% interval for the mean, or None for fewer than four values.

    The mean's variance is estimated from the series' ν slowest cosine components, which are nearly
    independent even when neighbours are not, with Student's t for ν degrees of freedom. ν is
    0.4 · n^⅔ (Lazarus, Lewis, Stock and Watson, 2018), and less where the correlation is long.
    """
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
    return float(student_975(freedom) * np.sqrt(variance_of_mean))


def interval_95(counts: ArrayLike) -> list[float] | None:
    """Of the mean of consecutive instances' counts."""
    half_width, mean = half_width_95(counts), float(np.asarray(counts).mean())
    return None if half_width is None else [max(0.0, mean - half_width), mean + half_width]


def share_interval_95(served: ArrayLike, tasks: ArrayLike) -> list[float] | None:
    """Of Σ served / Σ tasks over consecutive instances, by the delta method for a ratio.

    If all or none are served, there is no variance. The rule of three then gives the interval.
    """
    served, tasks = np.asarray(served, dtype=float), np.asarray(tasks, dtype=float)
    share = float(served.sum() / tasks.sum())
    half_width = half_width_95((served - share * tasks) / tasks.mean())
    if half_width is None:
        return None
    if share in (0, 1):
        half_width = 3 / int(np.count_nonzero(tasks))
    return [max(0.0, share - half_width), min(1.0, share + half_width)]
