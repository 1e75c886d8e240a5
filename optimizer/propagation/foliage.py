"""Tree crowns as upright cylinders, the metres of a leg that lie in them, and what those lose.

The loss is Weissberger's modified exponential decay model. With d in metres, up to 400, and f in
GHz, it is 0.45 · f^0.284 · d up to 14 m, and 1.33 · f^0.284 · d^0.588 beyond.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from optimizer.arrays import FloatArray, IndexArray, IntArray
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
    crown_m: FloatArray  # (entries, 4): x, y, radius² and top, once for each tile of a crown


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
        crown_m[:, 2] **= 2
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
            room = np.empty(self.count + 1, np.uint32), np.empty((self.count, 2))
            _measure_depths(self.grid, start, end, *room, depth_m[part])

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
    grid: CrownGrid,
    start_m: FloatArray,
    end_m: FloatArray,
    slots: IndexArray,
    parts: FloatArray,
    depth_m: FloatArray,
) -> None:
    """Starts or ends with a single row are those of all legs. `slots` and `parts` are room.

    A position on a leg is its share t of the way, so a part of it is a range of t.
    """
    for leg in range(len(depth_m)):
        start = point_at(start_m, min(leg, len(start_m) - 1))
        end = point_at(end_m, min(leg, len(end_m) - 1))
        way = end[0] - start[0], end[1] - start[1], end[2] - start[2]
        enter_x, leave_x = within(start[0] - grid.west_m, way[0], grid.columns * grid.tile_m)
        enter_y, leave_y = within(start[1] - grid.south_m, way[1], grid.rows * grid.tile_m)
        enter_z, leave_z = within(start[2] - grid.base_m, way[2], grid.top_m - grid.base_m)
        first, last = max(0.0, enter_x, enter_y, enter_z), min(1.0, leave_x, leave_y, leave_z)
        if first < last:
            count = _crowns_met(grid, start, way, first, last, slots)
            share = _share_inside(grid.crown_m, slots, count, start, way, first, last, parts)
            depth_m[leg] = share * math.sqrt(way[0] ** 2 + way[1] ** 2 + way[2] ** 2)


@helper
def _crowns_met(
    grid: CrownGrid, start: Point, way: Point, first: float, last: float, slots: IndexArray
) -> int:
    """Writes the crowns whose circles the leg's line cuts, nearly in order, and counts them.

    A crown is listed in several tiles. It is taken in the one in which the part of the leg from
    `first` to `last` comes nearest to its centre.
    """
    crown_m, (east, north, _) = grid.crown_m, way
    x, y = (start[0] - grid.west_m) / grid.tile_m, (start[1] - grid.south_m) / grid.tile_m
    across, along = east / grid.tile_m, north / grid.tile_m
    column = max(0, min(int(x + first * across), grid.columns - 1))
    row = max(0, min(int(y + first * along), grid.rows - 1))
    per_column, per_row = 1 / abs(across), 1 / abs(along)
    next_column = (column + (across > 0) - x) / across if across else math.inf
    next_row = (row + (along > 0) - y) / along if along else math.inf
    ground_m2, count, low = east * east + north * north, np.uint64(0), -math.inf
    while 0 <= column < grid.columns and 0 <= row < grid.rows:
        tile, tile_end = row * grid.columns + column, min(next_column, next_row)
        high = max(low, tile_end * ground_m2) if tile_end < last else math.inf
        entries = np.uint64(grid.first_in_tile[tile]), np.uint64(grid.first_in_tile[tile + 1])
        for slot in range(entries[0], entries[1]):  # It has no branch, which could be mispredicted.
            x_m, y_m = crown_m[slot, 0] - start[0], crown_m[slot, 1] - start[1]
            aside, nearest = east * y_m - north * x_m, east * x_m + north * y_m
            is_cut = aside * aside <= crown_m[slot, 2] * ground_m2
            slots[count] = slot
            count += np.uint64(is_cut & (low <= nearest) & (nearest < high))
        if tile_end >= last:
            break
        low = high
        if next_column < next_row:
            column += 1 if across > 0 else -1
            next_column += per_column
        else:
            row += 1 if along > 0 else -1
            next_row += per_row
    return int(np.int64(count))


@helper
def _share_inside(
    crown_m: FloatArray,
    slots: IndexArray,
    count: int,
    start: Point,
    way: Point,
    first: float,
    last: float,
    parts: FloatArray,
) -> float:
    """The length in t of the union of the parts inside these crowns."""
    east, north, up = way
    ground_m2 = east * east + north * north
    per_ground, highest_m, kept = 1 / ground_m2, max(up, 0.0), 0
    for number in range(count):
        slot = slots[number]
        x_m, y_m = crown_m[slot, 0] - start[0], crown_m[slot, 1] - start[1]
        enter, leave = first, last
        if ground_m2 > 0:
            aside, nearest = east * y_m - north * x_m, east * x_m + north * y_m
            half = math.sqrt(crown_m[slot, 2] * ground_m2 - aside * aside)
            enter = max(first, (nearest - half) * per_ground)
            leave = min(last, (nearest + half) * per_ground)
        elif x_m * x_m + y_m * y_m >= crown_m[slot, 2]:
            continue
        headroom_m = crown_m[slot, 3] - start[2]
        if headroom_m < highest_m:  # An end is above the top.
            if up < 0:
                enter = max(enter, headroom_m / up)
            else:
                leave = min(leave, headroom_m / up)
        if enter < leave:
            at = kept  # An insertion sort by where they start.
            while at and parts[at - 1, 0] > enter:
                parts[at, 0], parts[at, 1] = parts[at - 1, 0], parts[at - 1, 1]
                at -= 1
            parts[at, 0], parts[at, 1] = enter, leave
            kept += 1
    inside, done = 0.0, first
    for part in range(kept):
        inside += max(0.0, parts[part, 1] - max(parts[part, 0], done))
        done = max(done, parts[part, 1])
    return inside
