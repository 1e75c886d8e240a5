"""The vehicle that a user asks about, among those of all instances."""

from collections.abc import Sequence

import numpy as np

from cosim.errors import InputError, quoted, suggestion
from cosim.traffic.snapshot import Frame
from optimizer.arrays import BoolArray

_MOST_SUGGESTED_FROM = 5000  # Comparing with more names would be slow.


def check_number(option: str, number: int | None, count: int) -> None:
    if number is not None and not 0 <= number < count:
        allowed = f"must be from 0 to {count - 1}" if count else "has none to choose from"
        raise InputError(f"{option} {allowed}, but is {number}")


def pick_vehicle(
    covered: Sequence[Frame], preferred: BoolArray, instance: int | None, name: str | None
) -> int:
    """Its number: the first that fits and is `preferred`, or else the first that fits."""
    check_number("--instance", instance, len(covered))
    names = np.array([each for frame in covered for each in frame.ids], dtype=object)
    fits = np.ones(len(names), dtype=bool)
    if instance is not None:
        fits = np.repeat(np.arange(len(covered)), [len(frame.ids) for frame in covered]) == instance
        if not fits.any():
            raise InputError(f"--instance: instance {instance} has no vehicle")
    if name is not None:
        if name not in names[fits]:
            where = "this run" if instance is None else f"instance {instance}"
            hint = suggestion(name, names[fits][:_MOST_SUGGESTED_FROM])
            raise InputError(f"--vehicle: {where} has no vehicle {quoted(name)}{hint}")
        fits &= names == name
    return int((fits & preferred if (fits & preferred).any() else fits).argmax())
