"""The built-in town's buildings: terraces round each block, taller towards the centre."""

import random
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from sumo_scenarios.town_streets import LANE_WIDTH_M, Junction, Street, blocks, junctions

_PAVEMENT_M = 4.0
_DEPTH_M = 15.0
_FRONTAGE_M = 19.0
_GAP_SHARE = 0.06  # of the plots, which are left empty
_LEVEL_M = 3.3
_HOUSE_SEED = 11
# Blocks that are not terraces, by their south-west corner.
_PARKS = ((3, 3), (0, 5))
_HALLS = {  # name, height in m, and how far it stands back from the pavement in m
    (4, 2): ("Town hall", 30.0, 14.0),
    (2, 4): ("Tower", 62.0, 24.0),
    (1, 2): ("Market hall", 11.0, 8.0),
    (6, 0): ("Depot", 4.5, 6.0),
    (5, 0): ("Warehouse", 9.0, 4.0),
}


@dataclass(frozen=True)
class House:
    corners_m: list[complex]  # x + iy
    height_m: float
    name: str = ""


def houses() -> Iterator[House]:
    draw = random.Random(_HOUSE_SEED).random
    for block in blocks():
        if block[0] in _HALLS:
            name, height_m, back_m = _HALLS[block[0]]
            yield House(_building_line(block, back_m), height_m, name)
        elif block[0] not in _PARKS:
            for corners_m in _plots(_building_line(block, 0), _building_line(block, _DEPTH_M)):
                levels = max(1, round(6.5 - abs(corners_m[0]) / 130 + 3 * (draw() - 0.5)))
                if draw() > _GAP_SHARE:
                    yield House(corners_m, round(levels * _LEVEL_M + 1, 1))


def _building_line(block: list[Junction], back_m: float) -> list[complex]:
    """The corners of what is left of a block behind its pavements, and `back_m` more."""
    sides = []
    for start, end in pairwise([block[-1], *block]):
        start_m, end_m = complex(*junctions()[start]), complex(*junctions()[end])
        along = (end_m - start_m) / abs(end_m - start_m)
        inset_m = Street(start, end).lanes_per_direction * LANE_WIDTH_M + _PAVEMENT_M + back_m
        sides.append((start_m + 1j * along * inset_m, along))
    return [
        point + along * ((next_point - point) / next_along).imag / (along / next_along).imag
        for (point, along), (next_point, next_along) in pairwise([*sides, sides[0]])
    ]


def _plots(front: list[complex], back: list[complex]) -> Iterator[list[complex]]:
    """Cuts the ring between two building lines into corner plots and terraces."""
    for here in range(len(front)):
        before, after = here - 1, (here + 1) % len(front)
        first = _foot(back[here], front[here], front[after])
        last = _foot(back[after], front[here], front[after])
        yield [front[here], first, back[here], _foot(back[here], front[before], front[here])]
        count = max(1, round(abs(last - first) / _FRONTAGE_M))
        frontage, inward = (last - first) / count, back[here] - first
        for left in (first + plot * frontage for plot in range(count)):
            yield [left, left + frontage, left + frontage + inward, left + inward]


def _foot(point: complex, start: complex, end: complex) -> complex:
    """Of the perpendicular from a point to a line."""
    return start + (end - start) * ((point - start) / (end - start)).real
