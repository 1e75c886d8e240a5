"""Tree crowns as upright cylinders, the metres of a leg that lie in them, and what those lose.

The loss is Weissberger's modified exponential decay model. With d in metres, up to 400, and f in
GHz, it is 0.45 · f^0.284 · d up to 14 m, and 1.33 · f^0.284 · d^0.588 beyond.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from optimizer.arrays import FloatArray, IntArray
from optimizer.compiled import helper, lean_kernel, map_on_threads
from optimizer.propagation.buildings import LEGS_PER_CALL, by_tile
from optimizer.propagation.rays import Point, point_at, within

MOST_DEPTH_M = 400.0  # The model ends here, and more foliage adds no loss.
_LINEAR_UP_TO_M = 14.0
_TILE_M = 16.0  # about two crowns
_MOST_TILES_A_SIDE = 2048


class CrownGrid(NamedTuple):
    """Tile (column, row) has the number `row * columns + column`."""

    west_m: float
    south_m: float
    tile_m: float
    columns: int
    rows: int
    base_m: float  # of all crowns
    top_m: float  # of the highest
    first_in_tile: IntArray  # (tiles + 1,), into `crown_m`
    crown_m: FloatArray  # (entries, 4): x, y, radius and top, once for each tile of a crown


@dataclass(frozen=True, eq=False)
class Crowns:
    grid: CrownGrid
    count: int  # of the crowns that have a volume

    @classmethod
    def of(cls, xy_m: ArrayLike, diameter_m: ArrayLike, top_m: ArrayLike, base_m: float) -> Self:
        """Crowns may overlap. A tree that is no higher than `base_m` has none."""
        radius_m = np.asarray(diameter_m, dtype=float) / 2
        crown_m = np.column_stack([np.reshape(xy_m, (-1, 2)), radius_m, top_m]).astype(float)
        crown_m = np.unique(crown_m[(crown_m[:, 2] > 0) & (crown_m[:, 3] > base_m)], axis=0)
        low_m, high_m = crown_m[:, :2] - crown_m[:, 2:3], crown_m[:, :2] + crown_m[:, 2:3]
        corners_m = np.concatenate([low_m, high_m]) if len(crown_m) else np.zeros((1, 2))
        extent_m = np.ptp(corners_m, axis=0)
        tile_m = max(_TILE_M, float(extent_m.max()) / _MOST_TILES_A_SIDE)
        origin_m = corners_m.min(axis=0) - tile_m / 2
        columns, rows = (int(side_m / tile_m) + 2 for side_m in extent_m)
        first, crown = by_tile(
            np.arange(len(crown_m)),
            (low_m - origin_m) / tile_m,
            (high_m - origin_m) / tile_m,
            columns,
            rows,
        )
        west_m, south_m = origin_m.tolist()
        heights_m = float(base_m), float(crown_m[:, 3].max(initial=base_m))
        grid = CrownGrid(west_m, south_m, tile_m, columns, rows, *heights_m, first, crown_m[crown])
        return cls(grid, len(crown_m))

    @classmethod
    def none(cls) -> Self:
        return cls.of(np.empty((0, 2)), [], [], 0.0)

    def __len__(self) -> int:
        return self.count

    def depth_m(self, start_m: ArrayLike, end_m: ArrayLike) -> FloatArray:
        """The metres of each leg inside at least one crown. Ends have shape (legs, 3) or (3,)."""
        ends = [np.require(np.atleast_2d(each), float, ["C", "W"]) for each in (start_m, end_m)]
        legs, _ = np.broadcast_shapes(ends[0].shape, ends[1].shape, (1, 3))
        depth_m = np.zeros(legs)

        def measure(first: int) -> None:
            part = slice(first, first + LEGS_PER_CALL)
            start, end = (each if len(each) == 1 else each[part] for each in ends)
            _measure_depths(self.grid, start, end, depth_m[part])

        if self.count:
            map_on_threads(measure, range(0, legs, LEGS_PER_CALL))
        return depth_m


def foliage_loss_db(depth_m: FloatArray, frequency_ghz: float) -> FloatArray:
    """Weissberger's loss for these metres of foliage."""
    loss_db = 0.45 * depth_m
    deep = depth_m > _LINEAR_UP_TO_M
    loss_db[deep] = 1.33 * np.minimum(depth_m[deep], MOST_DEPTH_M) ** 0.588
    return np.asarray(loss_db * frequency_ghz**0.284)


@lean_kernel
def _measure_depths(
    grid: CrownGrid, start_m: FloatArray, end_m: FloatArray, depth_m: FloatArray
) -> None:
    """Starts or ends with a single row are those of all legs."""
    for leg in range(len(depth_m)):
        start = point_at(start_m, min(leg, len(start_m) - 1))
        end = point_at(end_m, min(leg, len(end_m) - 1))
        depth_m[leg] = _depth_m(grid, start, end)


@helper
def _depth_m(grid: CrownGrid, start: Point, end: Point) -> float:
    """The length of the union of the leg's parts inside crowns.

    A position on the leg is its share t of the way. The leg is followed from tile to tile, and
    everything before `done` has been measured, so no overlap counts twice.
    """
    east, north, up = end[0] - start[0], end[1] - start[1], end[2] - start[2]
    x, y = (start[0] - grid.west_m) / grid.tile_m, (start[1] - grid.south_m) / grid.tile_m
    across, along = east / grid.tile_m, north / grid.tile_m
    enter_x, leave_x = within(x, across, float(grid.columns))
    enter_y, leave_y = within(y, along, float(grid.rows))
    enter_z, leave_z = within(start[2] - grid.base_m, up, grid.top_m - grid.base_m)
    done, last = max(0.0, enter_x, enter_y, enter_z), min(1.0, leave_x, leave_y, leave_z)
    if not done < last:
        return 0.0
    column = max(0, min(int(x + done * across), grid.columns - 1))
    row = max(0, min(int(y + done * along), grid.rows - 1))
    per_column, per_row = 1 / abs(across), 1 / abs(along)
    next_column = (column + (across > 0) - x) / across if across else math.inf
    next_row = (row + (along > 0) - y) / along if along else math.inf
    inside = 0.0
    while 0 <= column < grid.columns and 0 <= row < grid.rows:
        tile, tile_end = row * grid.columns + column, min(next_column, next_row, last)
        waiting = 2  # the parts that start in this tile, and that are not measured yet
        while waiting > 1 and done < tile_end:
            waiting, first_enter, its_leave = 0, math.inf, 0.0
            for slot in range(grid.first_in_tile[tile], grid.first_in_tile[tile + 1]):
                enter, leave = _inside_crown(grid.crown_m, slot, start, (east, north, up))
                enter, leave = max(enter, done), min(leave, last)
                if enter < leave and enter <= tile_end:
                    waiting += 1
                    if enter < first_enter or (enter == first_enter and leave > its_leave):
                        first_enter, its_leave = enter, leave
            if waiting:
                inside, done = inside + its_leave - first_enter, its_leave
        if tile_end >= last:
            break
        if next_column < next_row:
            column += 1 if across > 0 else -1
            next_column += per_column
        else:
            row += 1 if along > 0 else -1
            next_row += per_row
    return inside * math.sqrt(east * east + north * north + up * up)


@helper
def _inside_crown(crown_m: FloatArray, slot: int, start: Point, way: Point) -> tuple[float, float]:
    """The range of t over which start + t · way is within the crown's circle and below its top."""
    x, y, radius = crown_m[slot, 0] - start[0], crown_m[slot, 1] - start[1], crown_m[slot, 2]
    east, north, up = way
    ground_squared, aside = east * east + north * north, east * y - north * x
    room = radius * radius * ground_squared - aside * aside
    if room > 0:
        middle, half = east * x + north * y, math.sqrt(room)
        enter, leave = (middle - half) / ground_squared, (middle + half) / ground_squared
    elif ground_squared == 0 and x * x + y * y < radius * radius:
        enter, leave = 0.0, 1.0
    else:
        return 1.0, 0.0
    headroom = crown_m[slot, 3] - start[2]
    if headroom >= max(up, 0.0):  # Both ends of the leg are below the top.
        return enter, leave
    if up > 0:
        return enter, min(leave, headroom / up)
    return (max(enter, headroom / up), leave) if up < 0 else (1.0, 0.0)
