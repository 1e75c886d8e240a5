"""The mean loss and the spread of both paths, in dB.

The direct path follows 3GPP TR 37.885, section 6.2.1. A panel is an aperture in free space.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from optimizer.arrays import FloatArray
from optimizer.propagation import SPEED_OF_LIGHT_M_PER_S

SHORTEST_DIRECT_M = 1.0  # The laws are not meant for less.
LOS_SIGMA_DB, NLOS_SIGMA_DB = 3.0, 4.0
NLOSV_SIGMA_DB = 5.0  # The clear leg's 3 dB and the vehicle's 4 dB are independent.
SHADE_DB, SHADE_DB_PER_DECADE, SHADE_ONSET_DB = 5.0, 15.0, 41.0


PathLoss = Callable[[Any], tuple[Any, Any]]


class PathLossError(ValueError):
    """A user's `path_loss` failed, or its answer cannot be used."""


class LogDistanceLaw(NamedTuple):
    at_1_m_db: float
    db_per_decade: float

    def loss_db(self, distance_m: FloatArray) -> FloatArray:
        return self.at_1_m_db + self.db_per_decade * np.log10(distance_m)


def shade_loss_db(distance_m: FloatArray) -> FloatArray:
    """What a vehicle in the way adds to a leg: 5 + max(0, 15 lg d − 41)."""
    return SHADE_DB + np.maximum(0, SHADE_DB_PER_DECADE * np.log10(distance_m) - SHADE_ONSET_DB)


@dataclass(frozen=True)
class StreetRadio:
    frequency_ghz: float
    bandwidth_hz: float
    tx_power_dbm: float
    noise_dbm: float
    antenna_gain: float  # the vehicle's times the server's, linear
    environment: Literal["urban", "highway"]
    vehicle_antenna_m: float
    range_m: float  # A longer leg carries nothing.
    panel_rows: int
    panel_columns: int
    element_side_wavelengths: float
    panel_efficiency: float
    panel_beams: int  # tasks at a time, each with an equal share of the power
    reflections: int = 0  # the most bounces off walls
    wall_permittivity: float = 5.24  # relative; concrete in ITU-R P.2040
    wall_loss_db: float = 0.0  # more, at each bounce
    path_loss: PathLoss | None = None  # a user's, in place of the direct path's table

    @property
    def lossless_snr_db(self) -> float:
        return self.tx_power_dbm + 10 * math.log10(self.antenna_gain) - self.noise_dbm

    @property
    def los_law(self) -> LogDistanceLaw:
        if self.environment == "highway":
            return LogDistanceLaw(32.4 + 20 * math.log10(self.frequency_ghz), 20.0)
        return LogDistanceLaw(38.77 + 18.2 * math.log10(self.frequency_ghz), 16.7)

    @property
    def nlos_law(self) -> LogDistanceLaw:
        return LogDistanceLaw(36.85 + 18.9 * math.log10(self.frequency_ghz), 30.0)

    @property
    def panel_sides_m(self) -> tuple[float, float]:
        """Height and width."""
        side_m = self.element_side_wavelengths * SPEED_OF_LIGHT_M_PER_S / (self.frequency_ghz * 1e9)
        return self.panel_rows * side_m, self.panel_columns * side_m

    @property
    def aperture_gain_m4(self) -> float:
        """efficiency / beams · A² / (16 π²), which both legs' `panel_leg_gain` multiply."""
        area_m2 = math.prod(self.panel_sides_m)
        return self.panel_efficiency / self.panel_beams * (area_m2 / (4 * math.pi)) ** 2

    def panel_leg_gain(self, distance_m: FloatArray, cosine: FloatArray) -> FloatArray:
        """cos θ / d² in 1/m², with d at least the longer side; 0 behind it or out of range."""
        gain = np.maximum(cosine, 0) / np.maximum(distance_m, max(self.panel_sides_m)) ** 2
        return np.where(distance_m <= self.range_m, gain, 0.0)
