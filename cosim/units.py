"""Units of time, length and speed, as the headers of users' tables name them."""

import re
from typing import overload

from optimizer.arrays import FloatArray

FOOT_M, _MILE_M = 0.3048, 1609.344


def _table(size_of: dict[str, float]) -> dict[str, float]:
    return {name: size for names, size in size_of.items() for name in names.split()}


SECONDS_IN = _table(
    {
        "s sec secs second seconds": 1,
        "ms msec msecs millis millisecond milliseconds": 1e-3,
        "us µs μs usec micros microsecond microseconds": 1e-6,
        "ns nsec nanos nanosecond nanoseconds": 1e-9,
        "min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "days": 86_400,
    }
)
METRES_IN = _table(
    {
        "m metre metres meter meters": 1,
        "ft ftus feet foot": FOOT_M,
        "km kilometres kilometers": 1000,
        "dm": 0.1,
        "cm": 0.01,
        "mm": 0.001,
        "yd yards": 3 * FOOT_M,
        "mi miles": _MILE_M,
    }
)
METRES_A_SECOND_IN = _table(
    {
        "m/s mps": 1,
        "km/h kmh kph kmph": 1 / 3.6,
        "mph mi/h": _MILE_M / 3600,
        "ft/s ftps fps": FOOT_M,
        "kn kt kts knots": 1852 / 3600,
    }
)
PIXELS = frozenset({"px", "pixel", "pixels"})
FRAMES = frozenset({"frame", "frames", "frameid", "framenum", "tick", "ticks"})
_ROUGH_UNIT_S = 60  # Minutes, hours and days are not written to the microsecond.


def words_of(header: str) -> list[str]:
    """["time", "stamp", "ms"] of "timeStamp [ms]"."""
    return re.findall(r"(?:[^\W_]|/)+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", header).lower())


def unit_in(header: str, size_of: dict[str, float]) -> float | None:
    """The size of the unit that a header ends with."""
    return size_of.get("".join(words_of(header)[-1:]))


@overload
def in_seconds(counts: float, unit_s: float) -> float: ...
@overload
def in_seconds(counts: FloatArray, unit_s: float) -> FloatArray: ...
def in_seconds(counts: FloatArray | float, unit_s: float) -> FloatArray | float:
    if unit_s < 1:  # 1,000 is exact in binary and 0.001 is not, which a Unix time would show.
        return counts / float(f"{1 / unit_s:.12g}")
    if unit_s >= _ROUGH_UNIT_S:
        return (counts * unit_s * 1000 + 0.5) // 1 / 1000
    return counts * unit_s


def in_metres(counts: FloatArray, unit_m: float) -> FloatArray:
    """To the micrometre, so that 3.2808399 ft lies on the same side of a cell's edge as 1 m."""
    return counts if unit_m == 1 else (counts * unit_m).round(6)
