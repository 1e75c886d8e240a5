"""One upload as it really goes, with every LoS state drawn."""

import math
from collections.abc import Callable, Iterable

Stay = tuple[float, float, float]  # seconds, SNR with both legs in LoS, P(vehicle leg in LoS)


def upload_time_s(
    stays: Iterable[Stay],
    draw: Callable[[], float],
    *,
    server_is_clear: bool,
    nlos_factor: float,
    bits_per_hz: float,
) -> float | None:
    """When the last bit is sent, or None if the stays end first. `draw` is uniform over 0–1."""
    elapsed_s, left = 0.0, bits_per_hz
    for seconds, clear_snr, los_probability in stays:
        blocked_legs = (not server_is_clear) + (draw() >= los_probability)
        rate = math.log2(1 + clear_snr * nlos_factor**blocked_legs)
        if seconds * rate >= left:
            return elapsed_s + left / rate
        elapsed_s, left = elapsed_s + seconds, left - seconds * rate
    return None
