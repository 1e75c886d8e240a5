"""Steering vectors of links, factored into rows × columns."""

from typing import NamedTuple

import numpy as np

from optimizer.arrays import ComplexArray, FloatArray
from optimizer.channel.radio import Panel


class Steering(NamedTuple):
    """Link k meets element (m, n) with the phase factor `rows[k, m] * columns[k, n]`."""

    rows: ComplexArray  # (links, rows), from the bottom edge up
    columns: ComplexArray  # (links, columns), towards +u

    def array_factor(self, reflection: ComplexArray) -> ComplexArray:
        """Each link's AF, of modulus at most 1, under reflection factors (rows, columns)."""
        per_row = np.einsum("mn,kn->km", reflection, self.columns)
        return np.asarray((per_row * self.rows).sum(axis=1) / reflection.size)

    def combine(self, coefficients: ComplexArray) -> ComplexArray:
        """Σ coefficient · conj(steering vector), shape (rows, columns)."""
        scaled = self.rows.conj() * coefficients[:, None]
        return np.asarray(np.einsum("km,kn->mn", scaled, self.columns.conj()))


def steering_vectors(cosine_sums: FloatArray, panel: Panel) -> Steering:
    """From each link's summed direction cosines along the panel's (u, up) axes, (links, 2)."""

    def along(axis: int, elements: int) -> ComplexArray:
        offsets = (np.arange(elements) - (elements - 1) / 2) * panel.element_side_wavelengths
        return np.asarray(np.exp(2j * np.pi * cosine_sums[:, axis, None] * offsets))

    return Steering(along(1, panel.rows), along(0, panel.columns))


def starting_coefficients(needed_share: FloatArray) -> ComplexArray:
    """Beams as strong as they need to be, with phases spread so that their peaks do not align."""
    index = np.arange(len(needed_share))
    return np.asarray(np.sqrt(needed_share) * np.exp(1j * np.pi * index**2 / len(index)))
