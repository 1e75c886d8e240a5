"""A straight line through losses of which some are only known to exceed a limit.

This is the Tobit model. A heard reading has the normal density at its loss as its likelihood, and
an unheard one has the probability of a loss above its limit. In Olsen's parameters, β/σ and 1/σ,
the log-likelihood is concave, so Newton's method finds its one maximum.
"""

import math
from typing import NamedTuple

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IntArray

_MOST_STEPS = 100
_LEAST_SIGMA_DB = 0.01  # Readings that lie exactly on a line have no maximum without this.


class Estimate(NamedTuple):
    value: FloatArray  # the coefficients, and then σ
    half_width: FloatArray  # of each one's 95% interval


def fit_censored(
    design: FloatArray, loss_db: FloatArray, heard: BoolArray, group: IntArray
) -> Estimate:
    """Maximum likelihood. `design` has a row for each reading and a column for each coefficient.

    Readings of one `group` may share their errors. An interval is the wider of the usual one, which
    takes all readings as independent, and that of a jackknife over the groups.
    """
    from scipy.special import stdtrit

    start = np.linalg.lstsq(design[heard], loss_db[heard], rcond=None)[0]
    # A reading's standardised residual is `rows @ theta`. Taking out the start keeps that small.
    rows = np.column_stack([-design, loss_db - design @ start])
    scatter_db = max(float(np.sqrt(np.mean(rows[heard, -1] ** 2))), 1.0)
    theta = np.append(np.zeros(len(start)), 1 / scatter_db)
    value, scores, terms = _derivatives(rows, heard, theta)
    for _ in range(_MOST_STEPS):
        gradient = scores.sum(axis=0)
        step = np.linalg.solve(terms.sum(axis=0), gradient)
        if step @ gradient < 1e-9 or theta[-1] * _LEAST_SIGMA_DB > 1:
            break
        for share in 0.5 ** np.arange(40):
            trial = theta + share * step
            if trial[-1] > 0 and (found := _derivatives(rows, heard, trial))[0] >= value:
                theta, (value, scores, terms) = trial, found
                break
        else:
            break

    sigma_db = 1 / theta[-1]
    jacobian = np.eye(len(theta)) * sigma_db  # of (β, σ) by theta
    jacobian[:, -1] = -np.append(theta[:-1], 1) * sigma_db**2
    information = terms.sum(axis=0)
    variance = np.diag(jacobian @ np.linalg.solve(information, jacobian.T))
    half_width = stdtrit(heard.sum(), 0.975) * np.sqrt(variance)
    if (groups := len(np.unique(group[heard]))) > 1:
        # One Newton step gives the change of the estimate when a group is left out.
        rest = np.linalg.pinv(information - _sums(terms, group), hermitian=True)
        change = np.einsum("gij,gj->gi", rest, _sums(scores, group)) @ jacobian.T
        variance = (change**2).sum(axis=0)
        jackknife = stdtrit(groups - 1, 0.975) * np.sqrt(variance)
        jackknife[-1] = _sigma_half_width(sigma_db, change[:, -1], groups)
        half_width = np.maximum(half_width, jackknife)
    return Estimate(np.append(start + theta[:-1] * sigma_db, sigma_db), half_width)


def _sigma_half_width(sigma_db: float, change_db: FloatArray, groups: int) -> float:
    """From the change of σ without each group. It is the longer, upper side of a skewed interval.

    A few groups with large errors dominate the variance, so it has fewer degrees of freedom than
    there are groups (Satterthwaite's approximation). A σ that is too low also has a variance that
    is too low, so the interval is formed for ln σ.
    """
    from scipy.special import stdtrit

    squares = change_db**2
    if not squares.any():
        return 0.0
    freedom = np.clip(squares.sum() ** 2 / (squares**2).sum(), 1, groups - 1)
    relative = stdtrit(freedom, 0.975) * math.sqrt(squares.sum()) / sigma_db
    return sigma_db * math.expm1(min(relative, 2))


def _sums(values: FloatArray, group: IntArray) -> FloatArray:
    order = np.argsort(group)
    return np.add.reduceat(values[order], np.flatnonzero(np.diff(group[order], prepend=-1)))


def _derivatives(
    rows: FloatArray, heard: BoolArray, theta: FloatArray
) -> tuple[float, FloatArray, FloatArray]:
    """The log-likelihood, and each reading's part of its gradient and of its negative Hessian."""
    from scipy.special import log_ndtr

    z, count = rows @ theta, int(heard.sum())
    slope, curvature, above = -z, np.ones(len(z)), z[~heard]
    log_tail = log_ndtr(-above)
    hazard = np.exp(-(above**2) / 2 - math.log(2 * math.pi) / 2 - log_tail)
    slope[~heard], curvature[~heard] = -hazard, np.clip(hazard * (hazard - above), 0, 1)
    scores, terms = rows * slope[:, None], np.einsum("n,ni,nj->nij", curvature, rows, rows)
    scores[heard, -1] += 1 / theta[-1]
    terms[heard, -1, -1] += 1 / theta[-1] ** 2
    value = count * math.log(theta[-1]) - (z[heard] ** 2).sum() / 2 + log_tail.sum()
    return float(value), scores, terms
