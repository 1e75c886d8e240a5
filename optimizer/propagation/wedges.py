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

# Of one source. In a city centre, one on a pole needs under a hundredth of each.
MAX_WEDGES = 1_000_000
MAX_VISITS = 8_000_000  # of a wedge to a tile
MAX_STEPS = 200_000_000  # A step tries one tile or one wall.

IN_FRONT_M = 1e-3  # A wall mirrors nothing that is nearer to its plane.
_SLACK_M = 1e-4  # Wedges are this much wider, which is more than rounding can move a path.
_THINNEST = 1e-9  # in slope. A thinner gap between two shadows is only rounding.
_MOST_GAPS = 4096  # in one sweep. Past it a shadow splits no gap, which only adds work.

# The columns of `Wedges.shape`. From and to are shares of the wall's length, and the rays' heights
# after the bounce lie between lowest and highest.
IMAGE_X, IMAGE_Y, FROM, TO, _LOWEST, _HIGHEST = range(6)
WALL, PARENT, BOUNCES = range(3)  # those of `Wedges.origin`


class Wedges(NamedTuple):
    """Wedge 0 is the source itself. Visit 0 ends each tile's list."""

    source: Point
    shape: FloatArray  # (wedges, 6)
    origin: IntArray  # (wedges, 3)
    last_visit: IndexArray  # (tiles + 1,), as `rays.tile_at` numbers them
    visit: IndexArray  # (visits, 2): the wedge, and the tile's visit before this one


class TooManyWalls(ValueError):
    """Reflections would take too long. The message gives the limit."""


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
    wall_wedge, gaps = np.zeros(len(grid.wall_m), dtype=np.uint32), np.empty((_MOST_GAPS, 3))
    fall = max(source[2] - end_height_m, 0) / range_m
    count, visits, steps = _trace(grid, wedges, bounces, range_m, fall, MAX_STEPS, wall_wedge, gaps)
    if count < 0:
        raise TooManyWalls(
            f"too many walls to trace reflections from ({source[0]:g}, {source[1]:g}) at "
            f"{source[2]:g} m: the limits for one server are {MAX_WEDGES:,} mirror images, "
            f"{MAX_VISITS:,} tiles that they light and {MAX_STEPS:,} steps; lower "
            "street.reflections or street.range_m, or simplify the buildings"
        )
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
def _visit(wedges: Wedges, wedge: int, tile: int, visits: int) -> int:
    """Put the wedge on the tile's list, once."""
    last = wedges.last_visit[tile]
    if wedges.visit[last, 0] == wedge or visits == len(wedges.visit):
        return visits
    wedges.visit[visits, 0], wedges.visit[visits, 1], wedges.last_visit[tile] = wedge, last, visits
    return visits + 1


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


@lean_kernel
def _trace(
    grid: WallGrid,
    wedges: Wedges,
    bounces: int,
    range_m: float,
    fall: float,
    most_steps: int,
    wall_wedge: IndexArray,
    gaps: FloatArray,
) -> tuple[int, int, int]:
    """Counts wedges, visits and steps. The first is −1 past a limit.

    Each quarter of the compass is swept by itself, a line of tiles at a time. In it a point has a
    depth and a side, measured from the apex, and a ray has a slope of side / depth from −1 to 1.
    `gaps` is a stack of what is still lit: the next line, and the least and the greatest slope.
    Every ray drops by `fall` or more in each metre.
    """
    wall_m, shape, origin, tile_m = grid.wall_m, wedges.shape, wedges.origin, grid.tile_m
    wedge, count, visits, steps = np.int64(0), 1, np.int64(1), 0
    while wedge < count:
        mirror, first_child = origin[wedge, WALL], count
        x, y = shape[wedge, IMAGE_X], shape[wedge, IMAGE_Y]
        lowest_m, highest_m = shape[wedge, _LOWEST], shape[wedge, _HIGHEST]
        a, b, c = plane_of(wall_m, mirror) if wedge else (0.0, 0.0, 1.0)
        for quarter in range(4):
            axis, sign = quarter // 2, 1 - 2 * (quarter % 2)
            if axis:
                apex, beside, lines, tiles = y, x, grid.rows, grid.columns
                edge, flank, per_line, per_tile = grid.south_m, grid.west_m, grid.columns, 1
            else:
                apex, beside, lines, tiles = x, y, grid.columns, grid.rows
                edge, flank, per_line, per_tile = grid.west_m, grid.south_m, 1, grid.columns

            low, high, near_m = -1.0, 1.0, 0.0
            if wedge:
                depth, side = (
                    sign * (wall_m[mirror, axis] - apex),
                    wall_m[mirror, 1 - axis] - beside,
                )
                deeper = sign * (wall_m[mirror, 2 + axis] - apex) - depth
                aside = wall_m[mirror, 3 - axis] - beside - side
                start, end = shape[wedge, FROM], shape[wedge, TO]
                start, end = _clipped(start, end, depth - side, depth + deeper - side - aside)
                start, end = _clipped(start, end, depth + side, depth + deeper + side + aside)
                if start > end:
                    continue
                depth0, depth1 = depth + start * deeper, depth + end * deeper
                slope0, slope1 = (side + start * aside) / depth0, (side + end * aside) / depth1
                near_m = min(depth0, depth1)
                low = min(slope0, slope1) - _SLACK_M / near_m
                high = max(slope0, slope1) + _SLACK_M / near_m
            place = (apex + sign * (near_m - _SLACK_M) - edge) / tile_m
            if place >= lines if sign > 0 else place < 0:
                continue
            gaps[0, 0], gaps[0, 1], gaps[0, 2] = min(max(place, 0.0), lines - 1.0), low, high

            open_gaps = 1
            while open_gaps:
                first = open_gaps - 1
                line, low, high = int(gaps[first, 0]), gaps[first, 1], gaps[first, 2]
                far_m = sign * (edge + (line + (sign > 0)) * tile_m - apex)
                near_m, slope = max(far_m - tile_m, 0.0), max(low, -high, 0.0)
                if high - low < _THINNEST or near_m * math.sqrt(1 + slope * slope) > range_m:
                    open_gaps = first
                    continue
                left = (beside + min(low * near_m, low * far_m) - _SLACK_M - flank) / tile_m
                right = (beside + max(high * near_m, high * far_m) + _SLACK_M - flank) / tile_m
                if left < 0 or right >= tiles or not 0 <= line < lines:
                    visits = _visit(wedges, wedge, lines * tiles, visits) if wedge else visits
                    if not 0 <= line < lines:
                        open_gaps = first
                        continue
                gaps[first, 0] = line + sign
                for across in range(int(max(left, 0.0)), int(min(right + 1, float(tiles)))):
                    tile = line * per_line + across * per_tile
                    visits = _visit(wedges, wedge, tile, visits) if wedge else visits
                    steps += 1 + grid.first_in_tile[tile + 1] - grid.first_in_tile[tile]
                    for slot in range(grid.first_in_tile[tile], grid.first_in_tile[tile + 1]):
                        wall = np.int64(grid.tile_wall[slot])
                        depth0 = sign * (wall_m[wall, axis] - apex)
                        depth1 = sign * (wall_m[wall, 2 + axis] - apex)
                        side0 = wall_m[wall, 1 - axis] - beside
                        side1 = wall_m[wall, 3 - axis] - beside
                        above0, above1 = side0 - low * depth0, side1 - low * depth1
                        below0, below1 = high * depth0 - side0, high * depth1 - side1
                        if min(max(above0, above1), max(below0, below1)) < -_SLACK_M:
                            continue
                        front0 = a * wall_m[wall, 0] + b * wall_m[wall, 1] + c
                        front1 = a * wall_m[wall, 2] + b * wall_m[wall, 3] + c
                        start, end = _clipped(0.0, 1.0, front0 - _SLACK_M, front1 - _SLACK_M)
                        start, end = _clipped(start, end, above0 + _SLACK_M, above1 + _SLACK_M)
                        start, end = _clipped(start, end, below0 + _SLACK_M, below1 + _SLACK_M)
                        spare0, spare1 = far_m - depth0, far_m - depth1
                        start, end = _clipped(start, end, spare0 + _SLACK_M, spare1 + _SLACK_M)
                        base_m, top_m = wall_m[wall, BASE], wall_m[wall, TOP]
                        deeper, aside = depth1 - depth0, side1 - side0
                        nearest_m = depth0 + min(start * deeper, end * deeper)
                        ceiling_m = min(highest_m, wedges.source[2] - fall * nearest_m)
                        ceiling_m = ceiling_m if fall else highest_m
                        if start > end or top_m <= lowest_m or base_m >= ceiling_m + _SLACK_M:
                            continue

                        child = np.int64(wall_wedge[wall])
                        if child >= first_child:
                            shape[child, FROM] = min(shape[child, FROM], start)
                            shape[child, TO] = max(shape[child, TO], end)
                        elif origin[wedge, BOUNCES] < bounces and count < len(shape):
                            normal_x, normal_y, offset = plane_of(wall_m, wall)
                            front_m = normal_x * x + normal_y * y + offset
                            if front_m > IN_FRONT_M:
                                shape[count, IMAGE_X] = x - 2 * front_m * normal_x
                                shape[count, IMAGE_Y] = y - 2 * front_m * normal_y
                                shape[count, FROM], shape[count, TO] = start, end
                                # A falling ray stays under the roof of a wall that it has hit.
                                shape[count, _LOWEST] = lowest_m if fall else max(lowest_m, base_m)
                                shape[count, _HIGHEST] = (
                                    min(highest_m, top_m) if fall else highest_m
                                )
                                origin[count, WALL], origin[count, PARENT] = wall, wedge
                                origin[count, BOUNCES] = origin[wedge, BOUNCES] + 1
                                wall_wedge[wall] = count
                                count += 1

                        if base_m < lowest_m and top_m >= ceiling_m:
                            start, end = _clipped(start, end, spare0 - _SLACK_M, spare1 - _SLACK_M)
                            start, end = _clipped(start, end, depth0 - _SLACK_M, depth1 - _SLACK_M)
                            if start < end:
                                slope0 = (side0 + start * aside) / (depth0 + start * deeper)
                                slope1 = (side0 + end * aside) / (depth0 + end * deeper)
                                least, most = min(slope0, slope1), max(slope0, slope1)
                                steps += open_gaps - first
                                open_gaps = _shade(gaps, first, open_gaps, least, most)
                if steps > most_steps or count == len(shape) or visits == len(wedges.visit):
                    return -1, visits, steps
        wedge += 1
    return count, visits, steps
