"""Shares as text. Only all reads 100% and only none 0%, parts add up, and a bound stays a bound."""

import math
from collections.abc import Sequence

_SLACK = 1e-9  # of the last digit, for a share that is exact but for floating point


def percent(share: float, digits: int = 1) -> str:
    """To the nearest, except that 2,500 of 2,501 is 99.9% and 1 of 2,501 is 0.1%."""
    return percent_text(rounded(share, digits), digits)


def percent_at_most(share: float, digits: int = 1) -> str:
    """An upper bound, rounded up."""
    return percent_text(rounded_up(share, digits), digits)


def percent_text(units: int, digits: int = 1) -> str:
    """Of a share in units of its last digit, as `rounded` gives it."""
    return f"{units / 10**digits:,.{digits}f}%"


def rounded(share: float, digits: int = 1) -> int:
    """In units of the last digit of a percentage: 0.5 is 500 with one decimal."""
    whole = 10 ** (digits + 2)
    exact = float(share) * whole
    units = round(exact)
    if units in (0, whole) and abs(exact - units) > _SLACK:
        units += 1 if exact > units else -1
    return units


def rounded_up(share: float, digits: int = 1) -> int:
    return math.ceil(float(share) * 10 ** (digits + 2) - _SLACK)


def rounded_parts(counts: Sequence[int], digits: int = 1) -> list[int]:
    """Each count's share of their sum, in units that add up to 100%.

    The first is as `rounded` gives it, since it is also printed alone. The others share the rest
    by the largest remainder, and one that is not empty gets a unit if any can be spared.
    """
    whole, total = 10 ** (digits + 2), sum(counts)
    first, others = rounded(counts[0] / total, digits), counts[1:]
    exact = [count * whole / total for count in others]
    units = [math.ceil(share) for share in exact]
    while (excess := first + sum(units) - whole) != 0:
        step = 1 if excess > 0 else -1
        part = max(
            (part for part, count in enumerate(others) if count and units[part] >= step),
            key=lambda part: (units[part] != step, step * (units[part] - exact[part])),
        )
        units[part] -= step
    return [first, *units]
