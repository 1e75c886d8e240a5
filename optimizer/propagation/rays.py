"""Walls in a grid of square tiles, and the kernels that walk a leg through them.

A leg has a part inside a building exactly when it passes a wall between base and roof, its lower
end is indoors, or it crosses the floor of a raised building. Grazing a corner counts as passing, so
no leg slips between two walls that meet. The walk from tile to tile is that of Amanatides and Woo,
"A Fast Voxel Traversal Algorithm for Ray Tracing" (Eurographics 1987).
"""

import math
from typing import NamedTuple

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IndexArray, IntArray
from optimizer.compiled import helper, lean_kernel

Point = tuple[float, float, float]
NO_WALL = NO_BUILDING = -1
TOP, BASE = 4, 5  # columns of `WallGrid.wall_m`


class WallGrid(NamedTuple):
    """Tile (column, row) has the number `row * columns + column`."""

    west_m: float
    south_m: float
    tile_m: float
    columns: int
    rows: int
    wall_m: FloatArray  # (walls, 6): x and y of both ends, the top, and the base or −∞
    first_in_tile: IntArray  # (tiles + 1,), into `tile_wall`
    tile_wall: IndexArray


class RoofGrid(NamedTuple):
    """The buildings that may cover each tile of a `WallGrid`."""

    first_in_tile: IntArray  # (tiles + 1,), into `tile_building`
    tile_building: IndexArray
    first_wall: IntArray  # (buildings + 1,)
    floor_m: FloatArray  # rising: just above each height at which a raised building starts


@helper
def point_at(points_m: FloatArray, row: int) -> Point:
    return points_m[row, 0], points_m[row, 1], points_m[row, 2]


@helper
def passing_share(wall_m: FloatArray, wall: int, start: Point, end: Point) -> float:
    """How far along the leg it passes through the wall, from 0 to 1; infinite if it does not."""
    east, north = end[0] - start[0], end[1] - start[1]
    x0, y0 = wall_m[wall, 0] - start[0], wall_m[wall, 1] - start[1]
    x1, y1 = wall_m[wall, 2] - start[0], wall_m[wall, 3] - start[1]
    side0, side1 = east * y0 - north * x0, east * y1 - north * x1
    if side0 * side1 > 0:
        return math.inf
    share: float = (x0 * y1 - y0 * x1) / (side1 - side0)
    z = start[2] + share * (end[2] - start[2])
    if 0 < share < 1 and wall_m[wall, BASE] < z < wall_m[wall, TOP]:
        return share
    return math.inf


@helper
def within(start: float, along: float, size: float) -> tuple[float, float]:
    """The range of t over which start + t · along lies between 0 and size."""
    if along == 0:
        return (-math.inf, math.inf) if 0 <= start <= size else (math.inf, -math.inf)
    one, other = -start / along, (size - start) / along
    return (one, other) if along > 0 else (other, one)


@helper
def wall_in_the_way(grid: WallGrid, start: Point, end: Point) -> tuple[int, int]:
    """A wall that the leg passes through, from the first tile that has one, or `NO_WALL`.

    Also the work that it took: the number of tiles on the way, and of their walls.
    """
    wall_m, first_in_tile, tile_wall = grid.wall_m, grid.first_in_tile, grid.tile_wall
    x, y = (start[0] - grid.west_m) / grid.tile_m, (start[1] - grid.south_m) / grid.tile_m
    east, north = (end[0] - start[0]) / grid.tile_m, (end[1] - start[1]) / grid.tile_m
    enter, steps = 0.0, 0
    if not (0 <= x < grid.columns and 0 <= y < grid.rows):
        enter_x, leave_x = within(x, east, float(grid.columns))
        enter_y, leave_y = within(y, north, float(grid.rows))
        enter = max(0.0, enter_x, enter_y)
        if not enter <= min(1.0, leave_x, leave_y):
            return NO_WALL, steps
    column = max(0, min(int(x + enter * east), grid.columns - 1))
    row = max(0, min(int(y + enter * north), grid.rows - 1))
    per_column, per_row = 1 / abs(east), 1 / abs(north)
    next_column = (column + (east > 0) - x) / east if east else math.inf
    next_row = (row + (north > 0) - y) / north if north else math.inf
    while 0 <= column < grid.columns and 0 <= row < grid.rows:
        tile = row * grid.columns + column
        steps += 1 + first_in_tile[tile + 1] - first_in_tile[tile]
        for slot in range(first_in_tile[tile], first_in_tile[tile + 1]):
            if passing_share(wall_m, tile_wall[slot], start, end) < 1:
                return int(np.int64(tile_wall[slot])), steps
        if not min(next_column, next_row) <= 1:
            break
        if next_column < next_row:
            column += 1 if east > 0 else -1
            next_column += per_column
        else:
            row += 1 if north > 0 else -1
            next_row += per_row
    return NO_WALL, steps


@helper
def tile_at(grid: WallGrid, x_m: float, y_m: float) -> int:
    """The tile that holds the point. All that is outside the grid is one tile after the last."""
    column, row = (x_m - grid.west_m) / grid.tile_m, (y_m - grid.south_m) / grid.tile_m
    if 0 <= column < grid.columns and 0 <= row < grid.rows:
        return int(row) * grid.columns + int(column)
    return grid.columns * grid.rows


@lean_kernel
def building_entered(grid: WallGrid, roofs: RoofGrid, start: Point, end: Point) -> int:
    """A building that holds the leg's lower end or whose floor it crosses, or `NO_BUILDING`."""
    low, high = (start, end) if start[2] < end[2] else (end, start)
    (x, y, z), wall_m, floor = low, grid.wall_m, 0
    while True:
        tile = tile_at(grid, x, y)
        if tile < grid.columns * grid.rows:
            for slot in range(roofs.first_in_tile[tile], roofs.first_in_tile[tile + 1]):
                building, inside = roofs.tile_building[slot], False
                for wall in range(roofs.first_wall[building], roofs.first_wall[building + 1]):
                    x0, y0, y1 = wall_m[wall, 0], wall_m[wall, 1], wall_m[wall, 3]
                    if (y0 > y) != (y1 > y) and wall_m[wall, BASE] < z < wall_m[wall, TOP]:
                        inside ^= x < x0 + (y - y0) / (y1 - y0) * (wall_m[wall, 2] - x0)
                if inside:
                    return int(building)
        while floor < len(roofs.floor_m) and roofs.floor_m[floor] <= z:
            floor += 1
        if floor == len(roofs.floor_m) or roofs.floor_m[floor] > high[2]:
            return NO_BUILDING
        z = roofs.floor_m[floor]
        share = (z - low[2]) / (high[2] - low[2])
        x, y = low[0] + share * (high[0] - low[0]), low[1] + share * (high[1] - low[1])


@lean_kernel
def mark_blocked(
    grid: WallGrid, roofs: RoofGrid, start_m: FloatArray, end_m: FloatArray, blocked: BoolArray
) -> None:
    """Starts or ends with a single row are those of all legs."""
    wall_m, last = grid.wall_m, NO_WALL
    for leg in range(len(blocked)):
        start = point_at(start_m, min(leg, len(start_m) - 1))
        end = point_at(end_m, min(leg, len(end_m) - 1))
        # Legs in a row tend to be alike, so the wall that stopped the last one is tried first.
        if last == NO_WALL or passing_share(wall_m, last, start, end) > 1:
            last, _ = wall_in_the_way(grid, start, end)
        blocked[leg] = last != NO_WALL or building_entered(grid, roofs, start, end) != NO_BUILDING


@lean_kernel
def nearest_wall(wall_m: FloatArray, start: Point, end: Point) -> int:
    """The first wall that the leg passes through, or `NO_WALL`."""
    nearest, least = NO_WALL, np.inf
    for wall in range(len(wall_m)):
        share = passing_share(wall_m, wall, start, end)
        if share < least:
            nearest, least = wall, share
    return nearest
