"""Calls a user's function that replaces a propagation law, and checks what it returns.

Such a function takes n legs and returns two values. Each is a number, or an array of shape (n,).
"""

from collections.abc import Callable, Sized
from functools import partial
from threading import RLock
from typing import Any, NamedTuple, TypeVar

import numpy as np

from optimizer.arrays import BoolArray, FloatArray

_one_call_at_a_time = RLock()  # A user's function does not have to be thread-safe.

Legs = TypeVar("Legs", bound=Sized)


class OwnLawError(ValueError):
    """A user's function failed, or its answer cannot be used."""


class Returned(NamedTuple):
    """One of the two values that the function returns."""

    name: str
    is_valid: Callable[[FloatArray], BoolArray]  # It must be false for NaN.
    rule: str  # the same in words


def name_of(function: Callable[..., object]) -> str:
    """The name by which a result and its folder record the function."""
    inner = function.func if isinstance(function, partial) else function
    return str(getattr(inner, "__qualname__", type(inner).__qualname__))


def call_own_law(
    keyword: str,
    function: Callable[[Legs], Any],
    legs: Legs,
    returned: tuple[Returned, Returned],
    describe: Callable[[int], str],
) -> tuple[FloatArray, FloatArray]:
    """Both values, each of shape (n,).

    In an error, `keyword` names the function, and `describe` gives the words for one leg.
    """
    with _one_call_at_a_time:
        try:
            answer = function(legs)
        except Exception as error:
            raise OwnLawError(f"{keyword} raised {type(error).__name__}: {error}") from error
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            kind = type(answer).__name__
            given = f"a {kind} of {len(answer)}" if isinstance(answer, tuple | list) else kind
            names = ", ".join(each.name for each in returned)
            raise OwnLawError(f"{keyword} must return ({names}), and returned {given}")
        first, second = (
            _by_leg(keyword, each.name, value, len(legs))
            for each, value in zip(returned, answer, strict=True)
        )
    for (name, is_valid, rule), value in zip(returned, (first, second), strict=True):
        if not (valid := is_valid(value)).all():
            leg = int(valid.argmin())
            text = "NaN" if np.isnan(value[leg]) else f"{value[leg]:g}"
            raise OwnLawError(f"{keyword} returned {text} as {name} for {describe(leg)}; {rule}")
    return first, second


def _by_leg(keyword: str, name: str, value: Any, count: int) -> FloatArray:
    """A copy, because the function may keep its array and fill it again."""
    try:
        numbers = np.asanyarray(value)
    except (TypeError, ValueError):
        numbers = np.array(None)
    if numbers.dtype.kind not in "fiu":
        raise OwnLawError(f"{keyword} must return real numbers as {name}, not {value!r:.60}")
    if numbers.shape not in ((), (count,)):
        raise OwnLawError(
            f"{keyword} returned {name} of shape {numbers.shape} for {count} legs; it must be a "
            f"number, or have the shape ({count},)"
        )
    by_leg = np.full(count, numbers, dtype=float)
    if np.ma.is_masked(numbers):
        by_leg[np.ma.getmask(numbers)] = np.nan
    return by_leg
