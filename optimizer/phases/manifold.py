"""Shared phases by conjugate gradients on the complex-circle manifold, with pymanopt."""

import numpy as np

from optimizer.arrays import ComplexArray, FloatArray
from optimizer.phases.steering import Steering, starting_coefficients

_SHARPNESS_STAGES = (4.0, 32.0, 256.0)  # of the soft minimum, which nears the true one
_ITERATIONS_PER_STAGE = 40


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
