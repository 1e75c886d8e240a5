"""The built-in town's street plan: a crooked grid, crossed by a straight avenue along y = 0."""

import random
from dataclasses import dataclass
from functools import cache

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
