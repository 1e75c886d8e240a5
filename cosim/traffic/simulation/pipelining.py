"""Vehicles read over TraCI, for many steps without a round trip between them.

The traci package waits for each answer before it asks again, so SUMO idles while Python parses
and both pay to be woken. SUMO answers messages in order, so the requests can all be sent ahead.
traci has no public way to do that. This borrows its socket, and speaks the protocol itself. Where
there is no socket, traci's public calls give the same `Reading`.
"""

import socket
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cosim.traffic.snapshot import Frame
from optimizer.arrays import FloatArray

# TraCI's numbers, which are the same for libsumo.
VEHICLE_DOMAIN, VEHICLES_EXPECTED = 0xA4, 0x7D
VARIABLES = _POSITION_3D, _SPEED, _ANGLE, _TYPE = 0x39, 0x40, 0x43, 0x4F
_FCD_DECIMALS = 2

_SIMULATION_STEP, _SUBSCRIBE_POLYGON_CONTEXT, _GET_SIMULATION = 0x02, 0x88, 0xAB
_GET_VEHICLE, _COUNT = 0xA4, 0x01
_INT = struct.Struct("!i")
# The values of `VARIABLES`, each after its number, status and type. The last is a text's length.
_VALUES = struct.Struct("!3x3d3xd3xd3xi")
_STATUS_BYTES = 7  # of a command that succeeded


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


def socket_of(connection: Any) -> socket.socket | None:
    """None for libsumo, and for a traci that keeps its socket elsewhere."""
    found = getattr(connection, "_socket", None)
    return found if isinstance(found, socket.socket) else None


def step_through(
    link: socket.socket, times_s: Sequence[float], polygon: str, radius_m: float
) -> Iterator[tuple[Reading, int]]:
    """At each time, the vehicles near the polygon, and how many drive or are still to come.

    It must be run to its end. SUMO evaluates a standing subscription at every step of a leap,
    which doubles its running time. So it is made anew at each time, for that instant only.
    """
    name = polygon.encode()
    target = _INT.pack(len(name)) + name
    target += struct.pack("!BdB", VEHICLE_DOMAIN, radius_m, len(VARIABLES)) + bytes(VARIABLES)
    count = _command(_GET_SIMULATION, struct.pack("!Bi", VEHICLES_EXPECTED, 0))
    link.sendall(
        b"".join(
            _message(_command(_SIMULATION_STEP, struct.pack("!d", time_s)))
            + _message(
                _command(_SUBSCRIBE_POLYGON_CONTEXT, struct.pack("!dd", time_s, time_s) + target),
                count,
            )
            for time_s in times_s
        )
    )
    with link.makefile("rb") as answers:
        for _ in times_s:
            _answer(answers, _SIMULATION_STEP)
            answer = _answer(answers, _SUBSCRIBE_POLYGON_CONTEXT)
            yield _vehicles(answer, len(name)), _last_int(answer)


def count_through(link: socket.socket, times_s: Sequence[float]) -> list[tuple[int, int]]:
    """At each time, how many vehicles drive, and how many drive or are still to come."""
    questions = (
        _message(_command(_GET_VEHICLE, struct.pack("!Bi", _COUNT, 0))),
        _message(_command(_GET_SIMULATION, struct.pack("!Bi", VEHICLES_EXPECTED, 0))),
    )
    steps = (_message(_command(_SIMULATION_STEP, struct.pack("!d", each))) for each in times_s)
    link.sendall(b"".join(step + b"".join(questions) for step in steps))
    counts = []
    with link.makefile("rb") as answers:
        for _ in times_s:
            _answer(answers, _SIMULATION_STEP)
            driving, expected = (_answer(answers, each) for each in (_GET_VEHICLE, _GET_SIMULATION))
            counts.append((_last_int(driving), _last_int(expected)))
    return counts


def _last_int(answer: bytes) -> int:
    return int(_INT.unpack(answer[-_INT.size :])[0])


def _command(number: int, content: bytes) -> bytes:
    return bytes([len(content) + 2, number]) + content


def _message(*commands: bytes) -> bytes:
    content = b"".join(commands)
    return _INT.pack(len(content) + _INT.size) + content


def _answer(answers: Any, command: int) -> bytes:
    head = answers.read(_INT.size)
    length = _INT.unpack(head)[0] - _INT.size if len(head) == _INT.size else 1
    answer: bytes = answers.read(length)
    if len(answer) < length or answer[:3] != bytes([_STATUS_BYTES, command, 0]):
        raise ConnectionError("SUMO has stopped, or refused a command")
    return answer


def _vehicles(answer: bytes, name_bytes: int) -> Reading:
    # A zero, the length, the kind, the polygon's name, the domain, the variables, the vehicles.
    length, count = struct.unpack_from(f"!xix{4 + name_bytes}xxxi", answer, _STATUS_BYTES)
    at = _STATUS_BYTES + 16 + name_bytes
    reading = Reading([], [], [])
    for _ in range(count):
        values_at = at + _INT.size + _INT.unpack_from(answer, at)[0]
        reading.ids.append(answer[at + _INT.size : values_at].decode())
        x_m, y_m, z_m, speed, angle, type_bytes = _VALUES.unpack_from(answer, values_at)
        at = values_at + _VALUES.size + type_bytes
        reading.types.append(answer[at - type_bytes : at].decode())
        reading.numbers.extend((x_m, y_m, speed, angle, z_m))
    if at != _STATUS_BYTES + length:
        raise ConnectionError("SUMO's answer has an unknown form")
    return reading
