"""Places for the names of streets. map.js shows those that have room."""

import math
from typing import NamedTuple

import numpy as np

from cosim.planning.stretches import Stretches
from optimizer.arrays import FloatArray

_SPACING_M = 200  # A street is offered a label in each square of this side that it runs through.
_MOST_LABELS = 800


class Label(NamedTuple):
    name: str
    x: float
    y: float
    turn_deg: int  # clockwise, and never upside down
    room: int  # how far the street runs in this square


def street_labels(stretches: Stretches, segments: FloatArray) -> list[Label]:
    """The busiest first. `segments` are the stretches in the map's units."""
    squares = (stretches.segments_m[:, 0] // _SPACING_M).tolist()
    groups: dict[tuple[str | float, ...], list[int]] = {}
    for row in np.flatnonzero(~stretches.in_junction).tolist():
        if name := stretches.names[row]:
            groups.setdefault((name, *squares[row]), []).append(row)
    busiest = sorted(groups.values(), key=lambda rows: -stretches.tasks[rows].sum())
    return [_label(stretches.names[rows[0]], segments[rows]) for rows in busiest[:_MOST_LABELS]]


def _label(name: str, segments: FloatArray) -> Label:
    middles = segments.mean(axis=1)
    central = np.hypot(*(middles - middles.mean(axis=0)).T).argmin()
    across, down = segments[central, 1] - segments[central, 0]
    turn_deg = round(math.degrees(math.atan2(down, across)) + 90) % 180 - 90
    room = round(math.hypot(*np.ptp(segments.reshape(-1, 2), axis=0)))
    x, y = middles[central].tolist()
    return Label(name, x, y, turn_deg, room)
