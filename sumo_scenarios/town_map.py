"""The built-in town's streets and buildings.

A crooked grid is crossed by a straight avenue along y = 0. Terraces stand round each block, and are
taller towards the centre.
"""

import random
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

Point = tuple[float, float]
Junction = tuple[int, int]  # column, row

_COLUMNS_X_M = (-400, -290, -170, -60, 60, 180, 285, 400)
_ROWS_Y_M = (-305, -205, -105, 0, 100, 205, 300)
_ROW_NAMES = (
    "Wharf Road",
    "Mill Lane",
    "Market Street",
    "The Avenue",
    "Park Row",
    "School Lane",
    "North Road",
)
_COLUMN_NAMES = (
    *("West Road", "Orchard Street", "Tower Street", "Chapel Street"),
    *("High Street", "Bridge Street", "Station Road", "East Road"),
)
_CROOKEDNESS_M = 17.0  # how far a junction strays from the grid, so that no view runs for long
_OUTSKIRTS_M = 70.0  # of the roads that lead out of town
_PLAN_SEED = 7
AVENUE_ROW, HIGH_STREET_COLUMN = 3, 4
LANE_WIDTH_M = 3.2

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
class Street:
    """Both directions between two junctions."""

    start: Junction
    end: Junction

    @property
    def name(self) -> str:
        column, row = self.start
        return _ROW_NAMES[row] if row == self.end[1] else _COLUMN_NAMES[column]

    @property
    def on_avenue(self) -> bool:
        return self.start[1] == self.end[1] == AVENUE_ROW

    @property
    def is_main(self) -> bool:
        return self.on_avenue or self.start[0] == self.end[0] == HIGH_STREET_COLUMN

    @property
    def lanes_per_direction(self) -> int:
        return 2 if self.on_avenue else 1

    @property
    def leads_out(self) -> bool:
        return not (_is_in_town(self.start) and _is_in_town(self.end))


def _is_in_town(junction: Junction) -> bool:
    return 0 <= junction[0] < len(_COLUMNS_X_M) and 0 <= junction[1] < len(_ROWS_Y_M)


def junction_id(junction: Junction) -> str:
    return f"{'ZABCDEFGHI'[junction[0] + 1]}{junction[1] + 1}"


def edge_id(start: Junction, end: Junction) -> str:
    return junction_id(start) + junction_id(end)


@cache
def junctions() -> dict[Junction, Point]:
    draw = random.Random(_PLAN_SEED).random  # Python keeps this sequence the same in every version.
    at: dict[Junction, Point] = {}
    for column, x_m in enumerate(_COLUMNS_X_M):
        for row, y_m in enumerate(_ROWS_Y_M):
            stray_m = 0 if row == AVENUE_ROW else _CROOKEDNESS_M
            dx_m, dy_m = (round((2 * draw() - 1) * stray_m, 1) for _ in "xy")
            at[column, row] = x_m + dx_m, y_m + dy_m
    east, north = len(_COLUMNS_X_M) - 1, len(_ROWS_Y_M) - 1
    for (column, row), (right, up) in (
        ((0, AVENUE_ROW), (-1, 0)),
        ((east, AVENUE_ROW), (1, 0)),
        ((HIGH_STREET_COLUMN, 0), (0, -1)),
        ((HIGH_STREET_COLUMN, north), (0, 1)),
    ):
        east_m, north_m = at[column, row]
        at[column + right, row + up] = east_m + right * _OUTSKIRTS_M, north_m + up * _OUTSKIRTS_M
    return at


def streets() -> list[Street]:
    return [
        Street((column, row), end)
        for column, row in junctions()
        for end in ((column + 1, row), (column, row + 1))
        if end in junctions()
    ]


def blocks() -> list[list[Junction]]:
    """The four corners of each, anticlockwise from the south-west."""
    return [
        [(column, row), (column + 1, row), (column + 1, row + 1), (column, row + 1)]
        for column in range(len(_COLUMNS_X_M) - 1)
        for row in range(len(_ROWS_Y_M) - 1)
    ]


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
