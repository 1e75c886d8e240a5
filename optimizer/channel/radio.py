"""The radio's constants, in linear SI units."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from numpy.typing import ArrayLike

from optimizer.arrays import FloatArray
from optimizer.channel.los import LosModel
from optimizer.propagation import SPEED_OF_LIGHT_M_PER_S


@dataclass(frozen=True)
class Panel:
    rows: int  # along the panel's "up" axis
    columns: int  # along u
    element_side_wavelengths: float
    element_gain: float
    steered: bool  # phases set for each link; otherwise all equal, which makes a mirror


@dataclass(frozen=True)
class PanelLegs:
    """What a user's `leg_gain` is given: n legs from the panel to vehicles and servers.

    Each array has the shape (n,), and the function may change it.
    """

    distance_m: FloatArray
    cosine: FloatArray  # of the angle to the panel's normal; 0 for a point behind the panel
    elevation_deg: FloatArray  # of the panel, seen from the other end of the leg

    def __len__(self) -> int:
        return len(self.distance_m)


LegGain = Callable[[PanelLegs], tuple[ArrayLike, ArrayLike]]  # the linear gain, and P(LoS)


@dataclass(frozen=True)
class Radio:
    frequency_hz: float
    bandwidth_hz: float
    tx_power_w: float
    noise_w: float
    antenna_gain: float  # transmitter's times receiver's
    path_loss_exponent: float
    nlos_factor: float  # ξ ≤ 1, on the SNR once for each blocked leg
    vehicle_antenna_m: float
    panel: Panel
    los: LosModel
    leg_gain: LegGain | None = None  # a user's, in place of cos³θ / d^α and the sigmoid

    @property
    def aperture_gain(self) -> float:
        """G · (rows · columns)² · element area · λ² / (64π³): the panel's part of the SNR."""
        panel = self.panel
        wavelength_m = SPEED_OF_LIGHT_M_PER_S / self.frequency_hz
        element_area_m2 = (panel.element_side_wavelengths * wavelength_m) ** 2
        coherent_gain = panel.element_gain * (panel.rows * panel.columns) ** 2
        return coherent_gain * element_area_m2 * wavelength_m**2 / (64 * math.pi**3)

    @property
    def snr_scale(self) -> float:
        """The SNR of a link with both legs clear, before its leg gains and array factor."""
        return self.tx_power_w * self.antenna_gain * self.aperture_gain / self.noise_w
