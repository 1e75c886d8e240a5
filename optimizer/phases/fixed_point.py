"""Shared phases by a fixed-point iteration, the fast twin of `manifold`.

At a stationary point on the complex-circle manifold, each element's phase is that of a weighted sum
of the links' conjugate steering vectors. So only one complex weight a link has to be found: its
phase follows the link's array factor, and its size grows while the link is behind the others.
"""

import numpy as np
from numpy.typing import NDArray

from optimizer.arrays import ComplexArray, FloatArray
from optimizer.compiled import simd_kernel
from optimizer.phases.steering import Steering, starting_coefficients

_MAX_ROUNDS = 60
_DAMPING = 0.5
_SAFETY = 1.001  # covers the kernel's single precision


def fixed_point_phases(
    steering: Steering, needed_share: FloatArray, *, stop_when_met: bool = True
) -> FloatArray:
    """Phases in radians, (rows, columns), that maximise the least |AF|² / needed share."""
    columns = np.stack([steering.columns.real, steering.columns.imag]).astype(np.float32)
    coefficients = best = starting_coefficients(needed_share)
    best_margin = -1.0
    for _ in range(_MAX_ROUNDS):
        factor = aligned_array_factor(steering.rows, columns, coefficients)
        size = np.maximum(np.abs(factor), 1e-12)
        ratio = size / np.sqrt(needed_share)
        if ratio.min() ** 2 > best_margin:
            best, best_margin = coefficients, ratio.min() ** 2
        if stop_when_met and best_margin >= _SAFETY:
            break
        weight = np.abs(coefficients) * np.clip(ratio.mean() / ratio, 0.25, 4) ** _DAMPING
        coefficients = weight / weight.max() * factor / size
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
    return factor / (width * rows.shape[1])
