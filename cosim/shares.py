"""Shares as text. Rounding never gives 0%, 100% or a target that the share does not reach.

A share is rounded once, to whole units of its last digit. Parts and differences are then taken in
those units, so that the printed numbers add up. A bound is rounded so that it remains a bound.
"""

import math
from collections.abc import Iterable, Sequence

_SLACK = 1e-9  # of the last digit, for a share that is exact but for floating point
_MOST_DIGITS = 10
_WHOLE = 1000  # units in 100.0%


def percent(share: float, digits: int = 1, *, targets: Iterable[float] = ()) -> str:
    """To the nearest, except that 2,500 of 2,501 is 99.9% and 1 of 2,501 is 0.1%.

    It gets more digits where rounding would take it to the other side of one of the `targets`.
    """
    targets = list(targets)
    for shown in range(digits, _MOST_DIGITS + 1):
        whole = 10 ** (shown + 2)
        units = _units(share, whole)
        if all((units / whole >= each) == (share >= each) for each in targets):
            break
    return f"{units / 10**shown:,.{shown}f}%"


def percent_at_most(share: float) -> str:
    """An upper bound, rounded up."""
    return f"{math.ceil(share * _WHOLE - _SLACK) / 10:.1f}%"


def percent_as_given(share: float) -> str:
    """A share that the user typed, with all of its digits and no others."""
    return f"{share * 100:.14g}%"


def _units(share: float, whole: int = _WHOLE) -> int:
    exact = float(share) * whole
    units = round(exact)
    if units in (0, whole) and abs(exact - units) > _SLACK:
        units += 1 if exact > units else -1
    return units


def percent_parts(counts: Sequence[int], total: int) -> list[str]:
    """Each count's share of `total`. They add up to `percent` of their sum."""
    return _apportioned(counts, total, _units(sum(counts) / total))


def percent_rest(counts: Sequence[int], total: int) -> list[str]:
    """Each count's share of `total`. With `percent` of all else, they add up to 100%."""
    return _apportioned(counts, total, _WHOLE - _units((total - sum(counts)) / total))


def _apportioned(counts: Sequence[int], total: int, all_units: int) -> list[str]:
    """By the largest remainder (Hamilton's method), so each is within one unit of the truth."""
    units = [count * _WHOLE // total for count in counts]
    by_remainder = sorted(range(len(counts)), key=lambda part: -(counts[part] * _WHOLE % total))
    for part in by_remainder[: all_units - sum(units)]:
        units[part] += 1
    inexact = {0: "under 0.1%", _WHOLE: "over 99.9%"}
    return [
        inexact[own] if own in inexact and 0 < count < total else f"{own / 10:.1f}%"
        for count, own in zip(counts, units, strict=True)
    ]


def points_between(low: float, high: float, *, signed: bool = False) -> str:
    """`percent(high)` less `percent(low)`, as a number. A small one does not read as none."""
    units = _units(high) - _units(low)
    if not units and high != low:
        return "under 0.1" if not signed else "under +0.1" if high > low else "under −0.1"
    return f"{units / 10:{'+' if signed and units else ''}.1f}".replace("-", "−")


def points_at_most(share: float) -> str:
    """A bound on a difference of shares, in percentage points and rounded up."""
    digits = 2 if share < 0.01 else 1
    return f"{math.ceil(share * 10 ** (digits + 2) - _SLACK) / 10**digits:.{digits}f}"
