"""Vehicles as TraCI gives them, and as a frame."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from cosim.traffic.snapshot import Frame
from optimizer.arrays import FloatArray

# TraCI's numbers, which are the same for libsumo.
VEHICLE_DOMAIN, VEHICLES_EXPECTED = 0xA4, 0x7D
VARIABLES = _POSITION_3D, _SPEED, _ANGLE, _TYPE = 0x39, 0x40, 0x43, 0x4F
_FCD_DECIMALS = 2


class Reading(NamedTuple):
    ids: list[str]
    types: list[str]
    numbers: list[float]  # the rows of `Frame.state`, one after the other

    def frame(self, time_s: float) -> Frame:
        state = as_in_fcd(np.array(self.numbers, dtype=float).reshape(-1, 5))
        return Frame(time_s, self.ids, self.types, state)


def as_in_fcd(exact: FloatArray) -> FloatArray:
    """Rounding as SUMO's FCD output does makes a run and its FCD agree exactly."""
    state = exact.round(_FCD_DECIMALS)
    # NumPy can round a near tie the other way from printf; Python's round does not.
    for index in np.flatnonzero(np.abs(exact - state) > 0.499 * 10.0**-_FCD_DECIMALS):
        state.flat[index] = round(float(exact.flat[index]), _FCD_DECIMALS)
    return state


def subscribed(results: Mapping[str, Mapping[int, Any]]) -> Reading:
    numbers = []
    for values in results.values():
        x_m, y_m, z_m = values[_POSITION_3D]
        numbers += [x_m, y_m, values[_SPEED], values[_ANGLE], z_m]
    return Reading(list(results), [values[_TYPE] for values in results.values()], numbers)


def asked_one_by_one(vehicle: Any, ids: Iterable[str]) -> Reading:
    """`vehicle` is TraCI's domain of that name."""
    return subscribed(
        {
            name: {
                _POSITION_3D: vehicle.getPosition3D(name),
                _SPEED: vehicle.getSpeed(name),
                _ANGLE: vehicle.getAngle(name),
                _TYPE: vehicle.getTypeID(name),
            }
            for name in ids
        }
    )
