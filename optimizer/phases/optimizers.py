"""Two optimisers of shared phases. Both maximise the least |AF|² / need over a set of links.

`manifold_phases` is the paper's way: Riemannian conjugate gradients on the complex-circle manifold,
with Pymanopt (Townsend, Koep and Weichwald, 2016), on a soft minimum that is sharpened in stages.

`fixed_point_phases` is its fast twin. At a stationary point on that manifold, each element's phase
is that of a weighted sum of the links' conjugate steering vectors. So only one complex weight a
link has to be found: its phase follows the link's array factor, and its size grows while the link
is behind the others.
"""

import numpy as np
from numpy.typing import NDArray

from optimizer.arrays import ComplexArray, FloatArray
from optimizer.compiled import simd_kernel
from optimizer.phases.steering import Steering, starting_coefficients

_MAX_ROUNDS = 60
_PHASE_STEP, _PHASE_MOMENTUM = 2.0, 0.6  # The weights' phases matter weakly, so they are pushed.
_SAFETY = 1.001  # covers the kernel's single precision

_SHARPNESS_STAGES = (4.0, 32.0, 256.0)  # of the soft minimum, which nears the true one
_ITERATIONS_PER_STAGE = 40


def fixed_point_phases(
    steering: Steering, needed_share: FloatArray, *, stop_when_met: bool = True
) -> FloatArray:
    """Phases in radians, (rows, columns), that maximise the least |AF|² / needed share."""
    columns = np.stack([steering.columns.real, steering.columns.imag]).astype(np.float32)
    coefficients = best = starting_coefficients(needed_share)
    best_margin, damping = -1.0, 0.5
    last_lag = turn = np.zeros(len(needed_share))
    for _ in range(_MAX_ROUNDS):
        factor = aligned_array_factor(steering.rows, columns, coefficients)
        ratio = np.maximum(np.abs(factor), 1e-12) / np.sqrt(needed_share)
        if ratio.min() ** 2 > best_margin:
            best, best_margin = coefficients, ratio.min() ** 2
        if stop_when_met and best_margin >= _SAFETY:
            break
        lag = np.clip(np.log(ratio.mean() / ratio), -1, 1)
        overshot = (lag * last_lag).sum() < 0
        damping, last_lag = damping * 0.6 if overshot else min(0.7, damping * 1.15), lag
        turn = _PHASE_MOMENTUM * turn + _PHASE_STEP * np.angle(factor * coefficients.conj())
        coefficients = coefficients * np.exp(damping * lag + 1j * turn)
        coefficients /= np.abs(coefficients).max()
    return np.angle(steering.combine(best))


@simd_kernel
def aligned_array_factor(
    rows: ComplexArray, columns: NDArray[np.float32], coefficients: ComplexArray
) -> ComplexArray:
    """`Steering.array_factor` under the phases of `Steering.combine`, a row at a time.

    `columns` has shape (real/imaginary, links, columns).
    """
    _, links, width = columns.shape
    real, imaginary = np.empty(width, np.float32), np.empty(width, np.float32)
    factor = np.zeros(links, np.complex128)
    for row in range(rows.shape[1]):
        real[:], imaginary[:] = 0, 0
        for link in range(links):
            weight = coefficients[link] * np.conj(rows[link, row])
            a, b = np.float32(weight.real), np.float32(weight.imag)
            for n in range(width):
                real[n] += a * columns[0, link, n] + b * columns[1, link, n]
                imaginary[n] += b * columns[0, link, n] - a * columns[1, link, n]
        for n in range(width):
            scale = np.float32(1) / np.sqrt(
                real[n] * real[n] + imaginary[n] * imaginary[n] + np.float32(1e-30)
            )
            real[n] *= scale
            imaginary[n] *= scale
        for link in range(links):
            a = b = np.float32(0)
            for n in range(width):
                a += real[n] * columns[0, link, n] - imaginary[n] * columns[1, link, n]
                b += real[n] * columns[1, link, n] + imaginary[n] * columns[0, link, n]
            factor[link] += complex(a, b) * rows[link, row]
    factor /= width * rows.shape[1]
    return factor


def manifold_phases(steering: Steering, needed_share: FloatArray) -> FloatArray:
    """Phases in radians, (rows, columns), that maximise the least |AF|² / needed share."""
    start = np.exp(1j * np.angle(steering.combine(starting_coefficients(needed_share))))
    reflection = start
    for sharpness in _SHARPNESS_STAGES:
        reflection = _descend(steering, needed_share, reflection, sharpness)
    return np.asarray(np.angle(reflection))


def _descend(
    steering: Steering, needed_share: FloatArray, start: ComplexArray, sharpness: float
) -> ComplexArray:
    import pymanopt
    from scipy.special import logsumexp, softmax

    manifold = pymanopt.manifolds.ComplexCircle(start.size)

    def shortfalls(point: ComplexArray) -> tuple[ComplexArray, FloatArray]:
        factor = steering.array_factor(point.reshape(start.shape))
        return factor, -sharpness * np.log(np.abs(factor) ** 2 / needed_share)

    # Scaled by the number of elements, so that each element's gradient is of order one.
    def cost(point: ComplexArray) -> float:
        return float(start.size * logsumexp(shortfalls(point)[1]) / sharpness)

    def gradient(point: ComplexArray) -> ComplexArray:
        factor, shortfall = shortfalls(point)
        return -2 * steering.combine(softmax(shortfall) / factor.conj()).ravel()

    wrap = pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(manifold, wrap(cost), euclidean_gradient=wrap(gradient))
    optimizer = pymanopt.optimizers.ConjugateGradient(
        max_iterations=_ITERATIONS_PER_STAGE, verbosity=0
    )
    return np.asarray(optimizer.run(problem, initial_point=start.ravel()).point).reshape(
        start.shape
    )
