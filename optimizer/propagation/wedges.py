"""Beam tracing from wall to wall: which mirror images of a source may be seen, and from where.

Seen from above, the rays that leave a wall fill a wedge, whose apex is the source's image. Each
wedge is swept through the tiles of the walls. A wall that it meets starts a wedge of its own, and
casts a shadow if no ray can pass over or under it. This is the beam tracing of Heckbert and
Hanrahan, "Beam Tracing Polygonal Objects" (SIGGRAPH 1984), in two dimensions.

Every doubt is settled in favour of the light. So the wedges hold all mirror paths and some that do
not exist, and `reflections.py` tells them apart.
"""

import math
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, IndexArray, IntArray
from optimizer.compiled import helper, lean_kernel
from optimizer.propagation.rays import BASE, TOP, Point, WallGrid

# Of one source. In a city centre, one on a pole needs a thirtieth of each, or less.
MAX_WEDGES = 1_000_000
MAX_VISITS = 8_000_000  # of a wedge to a tile
MAX_STEPS = 50_000_000  # A step tries one tile, one wall or one image.

IN_FRONT_M = 1e-3  # A wall mirrors nothing that is nearer to its plane.
_SLACK_M = 1e-4  # Wedges are this much wider, which is more than rounding can move a path.
_THINNEST = 1e-9  # in slope. A thinner gap between two shadows is only rounding.
_MOST_GAPS = 4096  # in one sweep. Past it a shadow splits no gap, which only adds work.

# The columns of `Wedges.shape`. From and to are shares of the wall's length, and the rays' heights
# after the bounce lie between lowest and highest.
IMAGE_X, IMAGE_Y, FROM, TO, _LOWEST, _HIGHEST = range(6)
WALL, PARENT, BOUNCES = range(3)  # those of `Wedges.origin`

# A quarter of the compass round a wedge's apex: its axis (x is 0), its sign, and the apex along and
# across that axis. In it a point has a depth and a side, and a ray a slope of side / depth.
Quarter = tuple[int, int, float, float]


class Wedges(NamedTuple):
    """Wedge 0 is the source itself. Visit 0 ends each tile's list."""

    source: Point
    shape: FloatArray  # (wedges, 6)
    origin: IntArray  # (wedges, 3)
    last_visit: IndexArray  # (tiles + 1,), as `rays.tile_at` numbers them
    visit: IndexArray  # (visits, 2): the wedge, and the tile's visit before this one


class _Tracing(NamedTuple):
    """One source's settings, and room to work in."""

    bounces: int
    range_m: float
    fall: float  # Every ray drops by this or more in each metre.
    most_steps: int
    used: IntArray  # the wedges, visits and steps so far
    wall_wedge: IndexArray  # (walls,), the latest that starts at each
    gaps: FloatArray  # a stack of what is still lit: the next line, the least and greatest slope


_WEDGES, _VISITS, _STEPS = range(3)


class TooManyWalls(ValueError):
    """Reflections would take too long. Its arguments are the limit that was passed, and advice."""

    def __str__(self) -> str:
        return "; ".join(self.args)


def too_many_walls(source: Point) -> TooManyWalls:
    return TooManyWalls(
        f"too many walls to trace reflections from ({source[0]:g}, {source[1]:g}) at "
        f"{source[2]:g} m: the limits for one server are {MAX_WEDGES:,} mirror images, "
        f"{MAX_VISITS:,} tiles that they light and {MAX_STEPS:,} steps",
        "lower street.reflections or street.range_m, or simplify the buildings",
    )


def trace_wedges(
    grid: WallGrid, source: Point, end_height_m: float, bounces: int, range_m: float
) -> tuple[Wedges, int]:
    """For paths that end at this height. Also the number of steps that it took."""
    wedges = Wedges(
        source,
        np.empty((MAX_WEDGES, 6)),
        np.empty((MAX_WEDGES, 3), dtype=np.int64),
        np.zeros(grid.columns * grid.rows + 1, dtype=np.uint32),
        np.empty((MAX_VISITS, 2), dtype=np.uint32),
    )
    wedges.shape[0] = *source[:2], 0, 1, *sorted((source[2], end_height_m))
    wedges.origin[0] = wedges.visit[0] = 0
    tracing = _Tracing(
        bounces,
        range_m,
        max(source[2] - end_height_m, 0) / range_m,
        MAX_STEPS,
        np.array([1, 1, 0]),
        np.zeros(len(grid.wall_m), dtype=np.uint32),
        np.empty((_MOST_GAPS, 3)),
    )
    _trace(grid, wedges, tracing)
    count, visits, steps = tracing.used.tolist()
    if count == MAX_WEDGES or visits == MAX_VISITS or steps > MAX_STEPS:
        raise too_many_walls(source)
    shape, origin, visit = wedges.shape[:count], wedges.origin[:count], wedges.visit[:visits]
    return wedges._replace(shape=shape.copy(), origin=origin.copy(), visit=visit.copy()), steps


@helper
def plane_of(wall_m: FloatArray, wall: int) -> tuple[float, float, float]:
    """a, b and c such that a x + b y + c is how far a point lies in front of the wall."""
    east, north = wall_m[wall, 2] - wall_m[wall, 0], wall_m[wall, 3] - wall_m[wall, 1]
    length_m = math.sqrt(east * east + north * north)
    a, b = north / length_m, -east / length_m
    return a, b, -a * wall_m[wall, 0] - b * wall_m[wall, 1]


@helper
def _clipped(start: float, end: float, at_0: float, at_1: float) -> tuple[float, float]:
    """The part of [start, end] on which the line through (0, at_0) and (1, at_1) is not below 0."""
    if at_0 >= 0 and at_1 >= 0:
        return start, end
    if at_0 < 0 and at_1 < 0:
        return 1.0, 0.0
    zero = at_0 / (at_0 - at_1)
    return (max(start, zero), end) if at_0 < 0 else (start, min(end, zero))


@helper
def _visit(wedges: Wedges, used: IntArray, wedge: int, tile: int) -> None:
    """Put the wedge on the tile's list, once. The source itself goes on none."""
    last, new = wedges.last_visit[tile], used[_VISITS]
    if wedges.visit[last, 0] != wedge and new < len(wedges.visit):
        wedges.visit[new, 0], wedges.visit[new, 1] = wedge, last
        wedges.last_visit[tile], used[_VISITS] = new, new + 1


@helper
def _shade(gaps: FloatArray, first: int, count: int, low: float, high: float) -> int:
    """Take the slopes from `low` to `high` out of `gaps[first:count]`, and give the new count."""
    for gap in range(first, count):
        if low < gaps[gap, 2] and high > gaps[gap, 1]:
            if low <= gaps[gap, 1] + _THINNEST:
                gaps[gap, 1] = high
            elif high >= gaps[gap, 2] - _THINNEST:
                gaps[gap, 2] = low
            elif count < len(gaps):
                gaps[count, 0], gaps[count, 1], gaps[count, 2] = gaps[gap, 0], high, gaps[gap, 2]
                gaps[gap, 2] = low
                return count + 1
    return count


@helper
def _opening(
    wall_m: FloatArray, wall: int, quarter: Quarter, start: float, end: float
) -> tuple[float, float, float]:
    """The least and the greatest slope of the rays through this part of a wall, and its depth."""
    depth0, side0, depth1, side1 = _ends(wall_m, wall, quarter)
    start, end = _clipped(start, end, depth0 - side0, depth1 - side1)
    start, end = _clipped(start, end, depth0 + side0, depth1 + side1)
    if start > end:
        return 1.0, -1.0, 0.0
    one_m, other_m = depth0 + start * (depth1 - depth0), depth0 + end * (depth1 - depth0)
    one, other = (
        (side0 + start * (side1 - side0)) / one_m,
        (side0 + end * (side1 - side0)) / other_m,
    )
    near_m = min(one_m, other_m)
    return min(one, other) - _SLACK_M / near_m, max(one, other) + _SLACK_M / near_m, near_m


@helper
def _ends(wall_m: FloatArray, wall: int, quarter: Quarter) -> tuple[float, float, float, float]:
    """The depth and the side of the wall's first end, and of its second."""
    axis, sign, apex_m, beside_m = quarter
    return (
        sign * (wall_m[wall, axis] - apex_m),
        wall_m[wall, 1 - axis] - beside_m,
        sign * (wall_m[wall, 2 + axis] - apex_m),
        wall_m[wall, 3 - axis] - beside_m,
    )


@helper
def _reflect(
    wall_m: FloatArray,
    wedges: Wedges,
    tracing: _Tracing,
    wedge: int,
    wall: int,
    start: float,
    end: float,
) -> None:
    """The wedge lights this part of the wall: start the wedge that leaves it, or widen that."""
    shape, origin, child = wedges.shape, wedges.origin, tracing.wall_wedge[wall]
    if child and origin[child, PARENT] == wedge:
        shape[child, FROM], shape[child, TO] = (
            min(shape[child, FROM], start),
            max(shape[child, TO], end),
        )
        return
    a, b, c = plane_of(wall_m, wall)
    x, y, new = shape[wedge, IMAGE_X], shape[wedge, IMAGE_Y], tracing.used[_WEDGES]
    front_m = a * x + b * y + c
    if front_m > IN_FRONT_M and new < len(shape):
        shape[new, IMAGE_X], shape[new, IMAGE_Y] = x - 2 * front_m * a, y - 2 * front_m * b
        shape[new, FROM], shape[new, TO] = start, end
        shape[new, _LOWEST], shape[new, _HIGHEST] = shape[wedge, _LOWEST], shape[wedge, _HIGHEST]
        if tracing.fall:  # A falling ray stays under the roof of a wall that it has hit.
            shape[new, _HIGHEST] = min(shape[new, _HIGHEST], wall_m[wall, TOP])
        origin[new, WALL], origin[new, PARENT] = wall, wedge
        origin[new, BOUNCES] = origin[wedge, BOUNCES] + 1
        tracing.wall_wedge[wall], tracing.used[_WEDGES] = new, new + 1


@lean_kernel
def _trace(grid: WallGrid, wedges: Wedges, tracing: _Tracing) -> None:
    """Sweeps each wedge through each quarter of the compass, a line of tiles at a time.

    It stops early past a limit.
    """
    wall_m, shape, origin, tile_m = grid.wall_m, wedges.shape, wedges.origin, grid.tile_m
    used, gaps, fall = tracing.used, tracing.gaps, tracing.fall
    for sweep in range(4 * len(shape)):
        wedge, axis, sign = sweep // 4, sweep % 2, 1 - (sweep & 2)
        if wedge == used[_WEDGES] or used[_WEDGES] == len(shape):
            return
        apex_m, beside_m = shape[wedge, IMAGE_X + axis], shape[wedge, IMAGE_Y - axis]
        quarter, mirror = (axis, sign, apex_m, beside_m), origin[wedge, WALL]
        edge_m, flank_m = (grid.south_m, grid.west_m) if axis else (grid.west_m, grid.south_m)
        lines, tiles = (grid.rows, grid.columns) if axis else (grid.columns, grid.rows)
        (low, high, near_m), (a, b, c) = (-1.0, 1.0, 0.0), (0.0, 0.0, 1.0)
        if wedge:
            low, high, near_m = _opening(
                wall_m, mirror, quarter, shape[wedge, FROM], shape[wedge, TO]
            )
            a, b, c = plane_of(wall_m, mirror)
        place = (apex_m + sign * (near_m - _SLACK_M) - edge_m) / tile_m
        gaps[0, 0], gaps[0, 1], gaps[0, 2] = min(max(place, 0.0), lines - 1.0), low, high

        open_gaps = 1 if low < high else 0
        while open_gaps and used[_STEPS] <= tracing.most_steps:
            first = open_gaps - 1
            line, low, high = int(gaps[first, 0]), gaps[first, 1], gaps[first, 2]
            far_m = sign * (edge_m + (line + (sign > 0)) * tile_m - apex_m)
            near_m, slope = max(far_m - tile_m, 0.0), max(low, -high, 0.0)
            lit = high - low >= _THINNEST and near_m * math.sqrt(1 + slope**2) <= tracing.range_m
            left = (beside_m + min(low * near_m, low * far_m) - _SLACK_M - flank_m) / tile_m
            right = (beside_m + max(high * near_m, high * far_m) + _SLACK_M - flank_m) / tile_m
            if lit and (left < 0 or right >= tiles or not 0 <= line < lines):
                _visit(wedges, used, wedge, lines * tiles)
            if not (lit and 0 <= line < lines and far_m > -2 * _SLACK_M):
                open_gaps = first
                continue
            gaps[first, 0] = line + sign
            for across in range(int(max(left, 0.0)), int(min(right + 1, float(tiles)))):
                tile = line * grid.columns + across if axis else across * grid.columns + line
                _visit(wedges, used, wedge, tile)
                used[_STEPS] += 1 + grid.first_in_tile[tile + 1] - grid.first_in_tile[tile]
                for slot in range(grid.first_in_tile[tile], grid.first_in_tile[tile + 1]):
                    wall = int(np.int64(grid.tile_wall[slot]))
                    depth0, side0, depth1, side1 = _ends(wall_m, wall, quarter)
                    # The part of the wall that is in the gap, past the mirror and within the line.
                    over0, over1 = side0 - low * depth0, side1 - low * depth1
                    under0, under1 = high * depth0 - side0, high * depth1 - side1
                    start, end = _clipped(0.0, 1.0, over0 + _SLACK_M, over1 + _SLACK_M)
                    start, end = _clipped(start, end, under0 + _SLACK_M, under1 + _SLACK_M)
                    if start > end:
                        continue
                    front0 = a * wall_m[wall, 0] + b * wall_m[wall, 1] + c
                    front1 = a * wall_m[wall, 2] + b * wall_m[wall, 3] + c
                    start, end = _clipped(start, end, front0 - _SLACK_M, front1 - _SLACK_M)
                    spare0, spare1 = far_m - depth0, far_m - depth1
                    start, end = _clipped(start, end, spare0 + _SLACK_M, spare1 + _SLACK_M)

                    deeper, aside = depth1 - depth0, side1 - side0
                    lowest_m, highest_m = shape[wedge, _LOWEST], shape[wedge, _HIGHEST]
                    if fall:
                        nearest_m = depth0 + min(start * deeper, end * deeper)
                        highest_m = min(highest_m, wedges.source[2] - fall * nearest_m)
                    base_m, top_m = wall_m[wall, BASE], wall_m[wall, TOP]
                    if start > end or top_m <= lowest_m or base_m >= highest_m + _SLACK_M:
                        continue
                    if origin[wedge, BOUNCES] < tracing.bounces:
                        _reflect(wall_m, wedges, tracing, wedge, wall, start, end)

                    start, end = _clipped(start, end, spare0 - _SLACK_M, spare1 - _SLACK_M)
                    start, end = _clipped(start, end, depth0 - _SLACK_M, depth1 - _SLACK_M)
                    if start < end and base_m < lowest_m and top_m >= highest_m:
                        one = (side0 + start * aside) / (depth0 + start * deeper)
                        other = (side0 + end * aside) / (depth0 + end * deeper)
                        used[_STEPS] += open_gaps - first
                        open_gaps = _shade(gaps, first, open_gaps, min(one, other), max(one, other))
