"""Buildings as prisms from a base to a roof, and the legs that they block (NLOS)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from optimizer.arrays import BoolArray, FloatArray, IndexArray, IntArray, grouped, offsets, spread
from optimizer.compiled import map_on_threads
from optimizer.propagation.rays import (
    NO_BUILDING,
    NO_WALL,
    TOP,
    RoofGrid,
    WallGrid,
    building_entered,
    mark_blocked,
    nearest_wall,
)

_TILE_M = 16.0  # About a wall's length: smaller tiles add steps, and larger ones add walls to try.
_MOST_TILES_A_SIDE = 2048  # Tiles grow on a wider map, which keeps the index under 70 MB.
_TILE_MARGIN = 1e-6  # In tiles. A wall on a border is in both tiles, whatever the rounding.
LEGS_PER_CALL = 100_000  # Some milliseconds: threads share the work, and Ctrl-C is heard.


@dataclass(frozen=True, eq=False)
class Buildings:
    walls: WallGrid
    roofs: RoofGrid
    wall_building: IntArray  # (walls,)
    height_m: FloatArray  # (buildings,), of the roof above the ground
    base_m: FloatArray  # (buildings,), of the underside; 0 on the ground

    @classmethod
    def of(
        cls, footprints: Sequence[Any], height_m: ArrayLike, base_m: ArrayLike | None = None
    ) -> Self:
        """Index valid Shapely polygons or multipolygons, which may have holes and may overlap.

        A building whose base is not below its roof blocks nothing.
        """
        heights_m = np.asarray(height_m, dtype=float)
        bases_m = np.zeros(len(heights_m)) if base_m is None else np.asarray(base_m, dtype=float)
        underside_m = np.where(bases_m > 0, bases_m, -np.inf)
        ends_m, building = _walls_of(footprints)
        corners_m = ends_m.reshape(-1, 2) if len(ends_m) else np.zeros((1, 2))
        extent_m = np.ptp(corners_m, axis=0)
        tile_m = max(_TILE_M, float(extent_m.max()) / _MOST_TILES_A_SIDE)
        origin_m = corners_m.min(axis=0) - tile_m / 2
        columns, rows = (int(side_m / tile_m) + 2 for side_m in extent_m)
        ends = (ends_m - origin_m) / tile_m

        wall, pieces = _cut_to_tile_length(ends)
        walls = WallGrid(
            float(origin_m[0]),
            float(origin_m[1]),
            tile_m,
            columns,
            rows,
            np.column_stack([ends_m.reshape(-1, 4), heights_m[building], underside_m[building]]),
            *by_tile(wall, pieces.min(axis=1), pieces.max(axis=1), columns, rows),
        )
        first_wall = offsets(np.bincount(building, minlength=len(heights_m)))
        walled = np.flatnonzero(np.diff(first_wall))
        low = np.minimum.reduceat(ends[:, 0], first_wall[walled])
        high = np.maximum.reduceat(ends[:, 0], first_wall[walled])
        floor_m = np.nextafter(np.unique(bases_m[bases_m > 0]), np.inf)
        roofs = RoofGrid(*by_tile(walled, low, high, columns, rows), first_wall, floor_m)
        return cls(walls, roofs, building, heights_m, bases_m)

    def __len__(self) -> int:
        return len(self.height_m)

    def with_heights(self, height_m: ArrayLike) -> Self:
        """The same footprints and bases under other roofs."""
        heights_m, wall_m = np.asarray(height_m, dtype=float), self.walls.wall_m.copy()
        wall_m[:, TOP] = heights_m[self.wall_building]
        return replace(self, walls=self.walls._replace(wall_m=wall_m), height_m=heights_m)

    def blocked(self, start_m: ArrayLike, end_m: ArrayLike) -> BoolArray:
        """Whether each leg has a part inside a building. Ends have shape (legs, 3) or (3,).

        It is quickest with the end that the legs share as their start.
        """
        ends = [np.require(np.atleast_2d(each), float, ["C", "W"]) for each in (start_m, end_m)]
        legs, _ = np.broadcast_shapes(ends[0].shape, ends[1].shape, (1, 3))
        blocked = np.empty(legs, dtype=bool)

        def mark(first: int) -> None:
            part = slice(first, first + LEGS_PER_CALL)
            start, end = (each if len(each) == 1 else each[part] for each in ends)
            mark_blocked(self.walls, self.roofs, start, end, blocked[part])

        map_on_threads(mark, range(0, len(blocked), LEGS_PER_CALL))
        return blocked

    def indoors(self, point_m: ArrayLike) -> BoolArray:
        """Whether each point, of shape (points, 3), is inside a building."""
        return self.blocked(point_m, point_m)

    def in_the_way(self, start_m: ArrayLike, end_m: ArrayLike) -> int | None:
        """The building that blocks one leg; of several, the one whose wall comes first."""
        start, end = (tuple(np.asarray(ends, dtype=float).tolist()) for ends in (start_m, end_m))
        if (around := building_entered(self.walls, self.roofs, start, start)) != NO_BUILDING:
            return around
        if (wall := nearest_wall(self.walls.wall_m, start, end)) != NO_WALL:
            return int(self.wall_building[wall])
        around = building_entered(self.walls, self.roofs, start, end)
        return around if around != NO_BUILDING else None


def _walls_of(footprints: Sequence[Any]) -> tuple[FloatArray, IntArray]:
    """The ends of all walls, shape (walls, 2, 2), and each wall's building.

    From a wall's first end to its second, the open air is on the right.
    """
    import shapely

    parts, part_building = shapely.get_parts(np.array(footprints, dtype=object), return_index=True)
    rings, ring_part = shapely.get_rings(parts, return_index=True)
    corners_m, ring = shapely.get_coordinates(rings, return_index=True)
    start = np.flatnonzero(ring[:-1] == ring[1:])
    ends_m = np.stack([corners_m[start], corners_m[start + 1]], axis=1)
    is_outline = np.diff(ring_part, prepend=-1) > 0
    backward = (shapely.is_ccw(rings) != is_outline)[ring[start]]
    ends_m[backward] = ends_m[backward, ::-1]
    return ends_m, part_building[ring_part[ring[start]]]


def _cut_to_tile_length(ends: FloatArray) -> tuple[IntArray, FloatArray]:
    """Each piece's wall, and its ends. A long slanting wall misses most tiles of its own box."""
    along = ends[:, 1] - ends[:, 0]
    counts = (2 * np.abs(along).max(axis=1, initial=0)).astype(np.int64) + 1
    wall, piece = spread(counts)
    shares = (piece[:, None] + np.arange(2)) / counts[wall, None]
    return wall, ends[wall, :1] + shares[:, :, None] * along[wall, None]


def by_tile(
    item: IntArray, low: FloatArray, high: FloatArray, columns: int, rows: int
) -> tuple[IntArray, IndexArray]:
    """The items in each tile, from the corners of their boxes in units of tiles."""
    corner = (low - _TILE_MARGIN).astype(np.int64)
    size = (high + _TILE_MARGIN).astype(np.int64) - corner + 1
    box, place = spread(size[:, 0] * size[:, 1])
    up, right = np.divmod(place, size[box, 0])
    tile = (corner[box, 1] + up) * columns + corner[box, 0] + right
    return grouped(tile, item[box], columns * rows)
