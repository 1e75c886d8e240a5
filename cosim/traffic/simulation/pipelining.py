"""Many TraCI steps without a round trip between them.

The traci package waits for each answer before it asks again, so SUMO idles while Python parses
and both pay to be woken. SUMO answers messages in order, so the requests can all be sent ahead.
traci has no public way to do that; its own reader still parses the answers.
"""

import struct
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

_SIMULATION_STEP, _SUBSCRIBE_POI_CONTEXT = 0x02, 0x87


class Context(NamedTuple):
    """The arguments of `poi.subscribeContext`."""

    poi: str
    domain: int
    radius_m: float
    variables: Sequence[int]


def step_through(connection: Any, times_s: Sequence[float], context: Context) -> Iterator[None]:
    """Yields when the subscription results are those of each time. It must be run to its end.

    SUMO evaluates a standing subscription at every step of a leap, which doubles its running time.
    So the context is subscribed to anew at each time, for that instant only.
    """
    name = context.poi.encode()
    target = struct.pack("!i", len(name)) + name
    target += struct.pack("!BdB", context.domain, context.radius_m, len(context.variables))
    target += bytes(context.variables)
    connection._socket.sendall(
        b"".join(
            _message(_SIMULATION_STEP, struct.pack("!d", time_s))
            + _message(_SUBSCRIBE_POI_CONTEXT, struct.pack("!dd", time_s, time_s) + target)
            for time_s in times_s
        )
    )
    for _ in times_s:
        answer = _answer(connection, _SIMULATION_STEP)
        for results in connection._subscriptionMapping.values():
            results.reset()
        for _ in range(answer.readInt()):
            connection._readSubscription(answer)
        connection._readSubscription(_answer(connection, _SUBSCRIBE_POI_CONTEXT))
        yield


def _message(command: int, content: bytes) -> bytes:
    return struct.pack("!iBB", len(content) + 6, len(content) + 2, command) + content


def _answer(connection: Any, command: int) -> Any:
    from traci.exceptions import FatalTraCIError

    answer = connection._recvExact()
    if not answer:
        raise FatalTraCIError("Connection closed by SUMO.")
    _, answered, status = answer.read("!BBB")
    if (error := answer.readString()) or status or answered != command:
        raise FatalTraCIError(error)
    return answer
