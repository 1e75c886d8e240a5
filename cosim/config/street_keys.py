"""The keys of the street model's channel."""

import math
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from cosim.config.fields import Height, Number, Section, Whole, key
from cosim.errors import quoted


def _with_text_keys(sizes: Any) -> Any:
    """YAML reads a type id such as 1 as a number."""
    return {str(kind): size for kind, size in sizes.items()} if isinstance(sizes, dict) else sizes


_Size = Annotated[Number, Field(gt=0, le=1000)]
_Sizes = Annotated[dict[str, tuple[_Size, _Size, _Size]], BeforeValidator(_with_text_keys)]

Law = tuple[float, float, float]  # the loss at 1 m, the loss in each decade, and σ, all in dB
# From and to, for each number of a law. A steep law that was fitted far away starts below 0 dB.
LAW_LIMITS_DB = (-300, 300), (0, 150), (0, 50)
_MOST_BELOW_FREE_SPACE_DB = 6  # The reflection from the road can add this much.


def _three_numbers(law: Any) -> Any:
    if not isinstance(law, list | tuple) or len(law) != len(LAW_LIMITS_DB):
        raise ValueError(
            f"must be three numbers, [loss at 1 m, dB a decade, σ], but is {quoted(law)}"
        )
    return law


def _within_limits(law: Law) -> Law:
    names = "the loss at 1 m", "the loss in each decade of distance", "σ"
    for name, value, (low, high) in zip(names, law, LAW_LIMITS_DB, strict=True):
        if not low <= value <= high:
            raise ValueError(f"{name} must be from {low} to {high} dB, but is {value:g}")
    return law


_Law = Annotated[
    tuple[Number, Number, Number], BeforeValidator(_three_numbers), AfterValidator(_within_limits)
]


class StreetKeys(Section):
    """The channel of `cosim plan`."""

    environment: Literal["urban", "highway"] = key("urban", "of a clear direct path")
    clear_law: _Law | None = key(
        None, "[loss at 1 m, dB a decade, σ] in line of sight; null: TR 37.885's law"
    )
    blocked_law: _Law | None = key(None, "the same for a direct path that a building blocks")
    vehicle_antenna_m: Height = key(1.6, "height above the road")
    vehicle_shading: bool = key(True, "whether vehicles shade each other", strict=True)
    vehicle_sizes_m: _Sizes = key({}, "{type: [length, width, height]}, for a trace")
    panel_efficiency: Number = key(0.5, "share of an ideal panel's gain", gt=0, le=1)
    panel_beams: Whole = key(8, "tasks that a panel carries at once", ge=1, le=10_000)
    range_m: Number = key(1000, "longest leg", gt=0, le=100_000)
    reflections: Whole = key(0, "bounces off walls that may reach a blocked stay", ge=0, le=2)
    wall_permittivity: Number = key(5.24, "relative; the default is concrete", ge=1, le=1e6)
    wall_loss_db: Number = key(0, "further loss at each bounce", ge=0, le=1000)

    @property
    def laws(self) -> dict[str, list[float] | None]:
        """As a result gives them."""
        laws = {"clear": self.clear_law, "blocked": self.blocked_law}
        return {kind: None if law is None else list(law) for kind, law in laws.items()}

    def law_warnings(self, frequency_ghz: float) -> list[str]:
        """A law stays the same when the frequency is changed, which is easy to overlook."""
        free_space_db = 32.45 + 20 * math.log10(100 * frequency_ghz)  # at 100 m
        return [
            f"street.{kind}_law gives {below_db:.0f} dB less loss at 100 m than free space at "
            f"{frequency_ghz:g} GHz. A law holds only at the frequency at which it was measured; "
            "check radio.frequency_ghz"
            for kind, law in self.laws.items()
            if law and (below_db := free_space_db - law[0] - 2 * law[1]) > _MOST_BELOW_FREE_SPACE_DB
        ]
