"""A table's positions, speeds and angles, in metres and seconds."""

import re
from functools import partial

import numpy as np

from cosim.errors import InputError, quoted
from cosim.limits import MAX_COORDINATE_M
from cosim.numbers import parse_number
from cosim.traffic.traces.reader import STATE_NAMES
from cosim.traffic.traces.table import Batch, Table, floats, is_numeric
from cosim.traffic.traces.units import (
    METRES_A_SECOND_IN,
    METRES_IN,
    PIXELS,
    in_metres,
    unit_in,
    words_of,
)
from optimizer.arrays import FloatArray

_POINT = re.compile(r"(?:SRID=\d+;)?POINT ?Z?M? ?\(\s*(\S+)\s+([^\s)]+)[^)]*\)", re.IGNORECASE)


class StateColumns:
    """`length_unit_m` is the key's value. Without it, a header's unit counts, or else the metre."""

    def __init__(self, table: Table, length_unit_m: float | None) -> None:
        self._decimal_mark, self._columns = table.decimal_mark, table.columns
        x, y, z, speed = (table.columns.header_of.get(r, "") for r in ("x", "y", "z", "speed"))
        if length_unit_m is None and PIXELS & {*words_of(x), *words_of(y)}:
            raise InputError(
                f"{table.path}: {quoted(x)} is in pixels; give the metres of one with "
                "--set trace.length_unit_m=METRES"
            )
        x_m = length_unit_m or unit_in(x, METRES_IN) or unit_in(y, METRES_IN) or 1.0
        self._unit_of = {
            "x": x_m,
            "y": length_unit_m or unit_in(y, METRES_IN) or x_m,
            "z": unit_in(z, METRES_IN) or x_m,
            "speed": unit_in(speed, METRES_A_SECOND_IN) or x_m,
            "angle": 1.0,
        }

    def read(self, batch: Batch) -> FloatArray:
        """As `Frame.state`."""
        state = np.full((len(batch.numbers), len(STATE_NAMES)), np.nan)
        for column, role in enumerate(STATE_NAMES):
            if role in batch.cells:
                state[:, column] = self._numbers(batch, role)
        return state

    def _numbers(self, batch: Batch, role: str) -> FloatArray:
        mark = self._decimal_mark

        def fault(text: str) -> str:
            return f"{role} is {text}, not a usable number (read with a decimal {mark})"

        def point_fault(text: str) -> str:
            return (
                f"the one column for x and y holds {text}, not a WKT geometry such as POINT(1 2); "
                "binary WKB, as in GeoParquet, is not read"
            )

        if self._columns.has_points and role in ("x", "y"):
            values = batch.parsed(role, partial(_coordinate, role), point_fault)
        elif is_numeric(batch.cells[role]):
            values = floats(batch.cells[role])
        else:
            values = batch.parsed(role, partial(parse_number, decimal_mark=mark), fault)
        scaled = in_metres(values, self._unit_of[role])
        for row in np.flatnonzero(np.abs(scaled) > MAX_COORDINATE_M)[:1]:
            cause = f"{role} is {values[row]:.12g}, past the limit of {MAX_COORDINATE_M:,.0f}"
            advice = "; if it is not in metres, set trace.length_unit_m" * (role in "xyz")
            raise batch.fault(row, cause + advice)
        return scaled


def _coordinate(role: str, text: str) -> float:
    if not (point := _POINT.fullmatch(text)):
        raise ValueError(text)
    return parse_number(point[1 if role == "x" else 2], "point")
