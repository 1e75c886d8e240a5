"""The keys of the radio, as the paper or a data sheet gives them, and the named profiles."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from cosim.config.fields import Height, Name, Number, Range, Section, Whole, key
from cosim.errors import quoted, suggestion

THERMAL_NOISE_DBM_PER_HZ = -174.0  # at 290 K
MAX_CHANNELS = 64

_BOTH_PROFILES = {"other_loss_db": 0, "rate_efficiency": 0.4, "sinr_range_db": (-10, 22)}
# docs/load.md gives the sources of these values.
PROFILES: dict[str, dict[str, Any]] = {
    "nr-v2x": {
        **{"frequency_ghz": 5.9, "bandwidth_mhz": 40, "tx_power_dbm": 23, "noise_figure_db": 9},
        **{"vehicle_gain_dbi": 3, "server_gain_dbi": 3, "interference_rejection_db": 0},
        **_BOTH_PROFILES,
    },
    "nr-mmwave": {
        **{"frequency_ghz": 26, "bandwidth_mhz": 200, "tx_power_dbm": 22, "noise_figure_db": 10},
        **{"vehicle_gain_dbi": 14, "server_gain_dbi": 20, "interference_rejection_db": 25},
        **_BOTH_PROFILES,
    },
}
# Bands in which the air absorbs more than about 1 dB/km: from and to in GHz, and the cause.
_ABSORBING_BANDS = (
    (53, 67, "oxygen absorbs up to 15 dB/km (the most at 60 GHz)"),
    (110, 1000, "oxygen and water vapour absorb from about 1 to more than 20 dB/km"),
)

_Gain = Annotated[Number, Field(ge=-50, le=60)]
_Sinr = Annotated[Number, Field(ge=-100, le=200)]


def profile_keys(name: Any) -> dict[str, Any]:
    """The keys that a profile stands for. Raises `ValueError` for an unknown name."""
    plain = name.strip().lower().replace("_", "-") if isinstance(name, str) else ""
    if plain not in PROFILES:
        raise ValueError(
            f"must be {' or '.join(PROFILES)}, but is {quoted(name)}{suggestion(plain, PROFILES)}"
        )
    return dict(PROFILES[plain])


class RadioKeys(Section):
    """The radio. `--radio nr-v2x` or `--radio nr-mmwave` sets these keys to a standard one."""

    frequency_ghz: Number = key(5.9, "carrier", ge=0.01, le=1000)
    bandwidth_mhz: Number = key(20, "of one channel", ge=0.001, le=100_000)
    tx_power_dbm: Number = key(20, "of a vehicle", ge=-100, le=100)
    noise_dbm: Number = key(-100, "noise power in the band", ge=-200, le=0)
    noise_figure_db: Number | None = key(
        None, "of the receiver; if set, it gives the noise in place of noise_dbm", ge=0, le=100
    )
    antenna_gain: Number = key(100, "vehicle's times server's, linear", gt=0, le=1e9)
    vehicle_gain_dbi: _Gain | None = key(
        None, "if this or the next is set, they replace antenna_gain"
    )
    server_gain_dbi: _Gain | None = key(None, "0 if only vehicle_gain_dbi is set")
    other_loss_db: Number = key(0, "cables and margin", ge=0, le=200)
    rate_efficiency: Number = key(1, "plans: the rate as a share of Shannon's bound", gt=0, le=1)
    sinr_range_db: Range[_Sinr] | None = key(
        None, "plans: [least, most]; the rate is 0 below the range, and constant above it"
    )
    channels: Whole = key(1, "under a load: each server uses one of them", ge=1, le=MAX_CHANNELS)
    interference_rejection_db: Number = key(
        0, "under a load: how much weaker an upload is at the other servers", ge=0, le=1000
    )
    path_loss_exponent: Number = key(2.7, "α, of each leg", gt=0, le=10)
    nlos_gain_db: Number = key(-20, "ξ, for each blocked leg", ge=-300, le=0)
    environment: Literal["paper", "suburban", "urban", "dense-urban", "high-rise", "map"] = key(
        "paper", "LoS by a sigmoid's constants, or by the map's buildings"
    )
    los_a1: Number | None = key(None, "A₁; null: the environment's", gt=0, le=1000)
    los_a2: Number | None = key(None, "A₂; null: the environment's", gt=0, le=100)
    vehicle_antenna_m: Height = key(0, "height above the road")
    own_leg_gain: Name | None = key(
        None, "a record of the Python function that a run was made with; null: the paper's law"
    )

    @model_validator(mode="after")
    def _has_one_los_model(self) -> Self:
        if self.environment == "map" and (self.los_a1 or self.los_a2):
            raise ValueError("los_a1 and los_a2 shape a sigmoid, which environment: map has not")
        return self

    @property
    def thermal_noise_dbm(self) -> float:
        return THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(self.bandwidth_mhz * 1e6)

    @property
    def effective_noise_dbm(self) -> float:
        """From the noise figure if there is one."""
        if self.noise_figure_db is None:
            return self.noise_dbm
        return self.thermal_noise_dbm + self.noise_figure_db

    @property
    def effective_gain(self) -> float:
        """Both antennas' gains less `other_loss_db`, linear."""
        gain, gains_dbi = self.antenna_gain, (self.vehicle_gain_dbi, self.server_gain_dbi)
        if gains_dbi != (None, None):
            gain = 10 ** (sum(each or 0 for each in gains_dbi) / 10)
        return float(gain * 10 ** (-self.other_loss_db / 10))

    @property
    def link_budget_db(self) -> float:
        """The path loss at which the SNR is 0 dB."""
        return self.tx_power_dbm + 10 * math.log10(self.effective_gain) - self.effective_noise_dbm

    @property
    def matching_profile(self) -> str | None:
        """The name of the profile whose values these keys have, if there is one."""
        for name, values in PROFILES.items():
            if all(getattr(self, each) == value for each, value in values.items()):
                return name
        return None

    @property
    def has_papers_link_budget(self) -> bool:
        """Whether the power, the gains and the noise are the defaults."""
        paper = RadioKeys()
        names = "tx_power_dbm", "effective_gain", "effective_noise_dbm"
        return all(getattr(self, name) == getattr(paper, name) for name in names)

    def physics_warnings(self) -> list[str]:
        """About values that make every result too optimistic."""
        warnings = []
        if (below_db := self.thermal_noise_dbm - self.effective_noise_dbm) > 0.05:
            warnings.append(
                f"radio.noise_dbm is {self.noise_dbm:g} dBm, which is {below_db:.1f} dB below the "
                f"thermal noise of {self.bandwidth_mhz:g} MHz. No receiver is this good, so the "
                "result is too optimistic; set radio.noise_figure_db, for example to 9"
            )
        for from_ghz, to_ghz, cause in _ABSORBING_BANDS:
            if from_ghz <= self.frequency_ghz <= to_ghz:
                warnings.append(
                    f"radio.frequency_ghz: from {from_ghz} to {to_ghz} GHz, {cause}. The model "
                    "leaves out this absorption, so long links are too optimistic; add a margin "
                    "with radio.other_loss_db"
                )
        return warnings
