"""Mirror paths off walls, found exactly by the image method.

A path of up to two bounces is the straight line to an image of its source, folded at the walls
(Allen and Berkley, "Image method for efficiently simulating small-room acoustics", JASA 65, 1979).
`wedges.py` says which images are worth trying at a point. Here each is followed back to the source,
and its pieces are cast as any other leg is. Nothing is sampled. The twin is `plain.mirror_gain`.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from optimizer.arrays import FloatArray
from optimizer.compiled import helper, lean_kernel, map_on_threads
from optimizer.propagation.buildings import Buildings
from optimizer.propagation.rays import (
    BASE,
    NO_BUILDING,
    NO_WALL,
    TOP,
    Point,
    RoofGrid,
    WallGrid,
    building_entered,
    point_at,
    tile_at,
    wall_in_the_way,
)
from optimizer.propagation.wedges import (
    BOUNCES,
    FROM,
    IMAGE_X,
    IMAGE_Y,
    IN_FRONT_M,
    MAX_STEPS,
    PARENT,
    TO,
    WALL,
    TooManyWalls,
    Wedges,
    plane_of,
    too_many_walls,
    trace_wedges,
)

__all__ = ["MirrorPath", "Reflections", "TooManyWalls"]

MAX_TOTAL_STEPS = 50_000_000_000  # of all sources
_SAMPLED_SOURCES = 16
_KEPT_BYTES = 64_000_000  # of wedges for one map, roughly: some 500 servers in a city

ON_WALL_M = 1e-6  # A bounce this near to a wall lies on it.
# Pieces are cast from this far in front of a wall, so that it blocks none, and from a little to the
# side, so that none starts exactly on a wall that meets it.
OFF_WALL_M, ASIDE_M = 1e-5, 3e-6
_PARALLEL_RAD = 1e-7

# A path is recorded as a row for itself, and one for each bounce from the last to the first.
_BOUNCES, _LENGTH, _GAIN = range(3)
_COSINE, _WALL = 3, 4  # after a bounce's x, y and z

_traced: WeakKeyDictionary[Buildings, dict[tuple[float, ...], Wedges]] = WeakKeyDictionary()


class Bounce(NamedTuple):
    point_m: Point
    building: int
    angle_deg: float  # from the wall's normal


class MirrorPath(NamedTuple):
    bounces: list[Bounce]  # from the end to the source
    length_m: float
    gain: float


class _Followed(NamedTuple):
    gain: FloatArray  # by end
    record: FloatArray  # (paths, 1 + bounces, 5)
    steps: int


@dataclass(frozen=True)
class Reflections:
    """The mirror paths among some buildings, from any source to points at one height."""

    buildings: Buildings
    bounces: int  # at most
    end_height_m: float
    range_m: float  # A longer path carries nothing.
    wavelength_m: float
    permittivity: float  # of the walls, relative
    wall_loss_db: float  # more, at each bounce

    def gains(self, source_m: FloatArray, end_m: FloatArray) -> FloatArray:
        """The sum of all paths' power gains to each end, of shape (ends, 3); 0 with no path."""
        return self._follow(self._wedges(source_m), end_m).gain

    def paths(self, source_m: FloatArray, end_m: FloatArray) -> list[MirrorPath]:
        """Those to one end, the strongest first."""
        wedges, paths = self._wedges(source_m), []
        for path, *bounces in self._follow(wedges, end_m[None], len(wedges.shape)).record.tolist():
            listed = [
                Bounce(
                    (x, y, z),
                    int(self.buildings.wall_building[int(wall)]),
                    math.degrees(math.acos(min(cosine, 1))),
                )
                for x, y, z, cosine, wall in bounces[: int(path[_BOUNCES])]
            ]
            paths.append(MirrorPath(listed, path[_LENGTH], path[_GAIN]))
        return sorted(paths, key=lambda path: -path.gain)

    def check_work(self, sources_m: FloatArray, end_m: FloatArray) -> None:
        """Raise `TooManyWalls` if a sample shows too much work from all sources to blocked ends."""

        def steps_of(source_m: FloatArray) -> int:
            wedges, steps = self._trace(source_m)
            blocked = self.buildings.blocked(source_m, end_m)
            return steps + self._follow(wedges, end_m[blocked]).steps

        sample = list(sources_m[:: len(sources_m) // _SAMPLED_SOURCES + 1])
        steps = sum(map_on_threads(steps_of, sample))
        if (total := steps * len(sources_m) // max(len(sample), 1)) > MAX_TOTAL_STEPS:
            raise TooManyWalls(
                f"too many walls to trace reflections from {len(sources_m):,} mounts: that takes "
                f"about {total:,} steps, and the limit is {MAX_TOTAL_STEPS:,}",
                "lower street.reflections or street.range_m, set a smaller plan.area, or raise "
                "plan.mount_spacing_m",
            )

    def _trace(self, source_m: FloatArray) -> tuple[Wedges, int]:
        x, y, z = map(float, source_m)
        reach = float(self.end_height_m), self.bounces, float(self.range_m)
        return trace_wedges(self.buildings.walls, (x, y, z), *reach)

    def _wedges(self, source_m: FloatArray) -> Wedges:
        """They are kept, as a live run asks about the same servers at every step."""
        kept = _traced.setdefault(self.buildings, {})
        key = *source_m.tolist(), self.end_height_m, self.bounces, self.range_m
        if (wedges := kept.get(key)) is None:
            wedges, _ = self._trace(source_m)
            if len(kept) * sum(part.nbytes for part in wedges[1:]) > _KEPT_BYTES:
                kept.clear()
            kept[key] = wedges
        return wedges

    def _follow(self, wedges: Wedges, end_m: FloatArray, recorded: int = 1) -> _Followed:
        gain, record = np.zeros(len(end_m)), np.empty((recorded, 1 + self.bounces, 5))
        count, steps = _follow_paths(
            self.buildings.walls,
            self.buildings.roofs,
            wedges,
            float(self.range_m),
            (self.wavelength_m / (4 * math.pi)) ** 2,
            float(self.permittivity),
            10 ** (-self.wall_loss_db / 10),
            np.require(end_m, float, ["C", "W"]),
            gain,
            record,
            MAX_STEPS,
        )
        if steps > MAX_STEPS:
            raise too_many_walls(wedges.source)
        return _Followed(gain, record[:count], steps)


@helper
def _holds(wall_m: FloatArray, wall: int, point: Point) -> bool:
    east, north = wall_m[wall, 2] - wall_m[wall, 0], wall_m[wall, 3] - wall_m[wall, 1]
    x, y = point[0] - wall_m[wall, 0], point[1] - wall_m[wall, 1]
    squared = east * east + north * north
    room = ON_WALL_M * math.sqrt(squared)
    return bool(
        abs(x * north - y * east) <= room
        and -room <= x * east + y * north <= squared + room
        and wall_m[wall, BASE] < point[2] < wall_m[wall, TOP]
    )


@helper
def _is_repeated(grid: WallGrid, tile: int, wall: int, a: float, b: float, point: Point) -> bool:
    """Whether an earlier wall than this one, with its normal (a, b), holds the point too."""
    for slot in range(grid.first_in_tile[tile], grid.first_in_tile[tile + 1]):
        other = int(np.int64(grid.tile_wall[slot]))
        if other >= wall:
            break
        if _holds(grid.wall_m, other, point):
            other_a, other_b, _ = plane_of(grid.wall_m, other)
            if a * other_a + b * other_b > 0 and abs(a * other_b - b * other_a) < _PARALLEL_RAD:
                return True
    return False


@helper
def _outline_walls(roofs: RoofGrid, tile: int) -> int:
    """The number of walls of the buildings that may cover this tile."""
    count, first = 0, roofs.first_in_tile
    for slot in range(first[tile], first[min(tile + 1, len(first) - 1)]):
        building = roofs.tile_building[slot]
        count += roofs.first_wall[building + 1] - roofs.first_wall[building]
    return count


@lean_kernel
def _follow_paths(
    grid: WallGrid,
    roofs: RoofGrid,
    wedges: Wedges,
    range_m: float,
    gain_at_1_m: float,
    permittivity: float,
    wall_gain: float,
    end_m: FloatArray,
    gain: FloatArray,
    record: FloatArray,
    most_steps: int,
) -> tuple[int, int]:
    """Adds each path to its end's gain, and counts paths and steps.

    When `record` is full, its last row is used again.
    """
    wall_m, shape, origin, source = grid.wall_m, wedges.shape, wedges.origin, wedges.source
    lowest_floor_m = roofs.floor_m[0] if len(roofs.floor_m) else math.inf
    count = steps = 0
    for number in range(len(end_m)):
        end = point_at(end_m, number)
        up, visit = end[2] - source[2], wedges.last_visit[tile_at(grid, end[0], end[1])]
        while visit and steps <= most_steps:
            steps += 1
            wedge, visit = np.int64(wedges.visit[visit, 0]), wedges.visit[visit, 1]
            wall, x, y = origin[wedge, WALL], shape[wedge, IMAGE_X], shape[wedge, IMAGE_Y]
            east, north = end[0] - x, end[1] - y
            # Most ends in a wedge's tiles lie beside it.
            side0 = east * (wall_m[wall, 1] - y) - north * (wall_m[wall, 0] - x)
            side1 = east * (wall_m[wall, 3] - y) - north * (wall_m[wall, 2] - x)
            room = OFF_WALL_M * range_m
            if side0 + shape[wedge, FROM] * (side1 - side0) > room:
                continue
            if side0 + shape[wedge, TO] * (side1 - side0) < -room:
                continue
            length_m = math.sqrt(east * east + north * north + up * up)
            if length_m > range_m:
                continue

            row, bounces = min(count, len(record) - 1), origin[wedge, BOUNCES]
            power = gain_at_1_m / (length_m * length_m)
            left_m, point, cast_from = length_m, end, end
            for bounce in range(1, bounces + 2):
                cast_to = source
                if wedge:
                    wall, x, y = origin[wedge, WALL], shape[wedge, IMAGE_X], shape[wedge, IMAGE_Y]
                    a, b, c = plane_of(wall_m, wall)
                    front_m, behind_m = a * point[0] + b * point[1] + c, -(a * x + b * y + c)
                    cosine, share = (front_m + behind_m) / left_m, behind_m / (front_m + behind_m)
                    x, y = x + share * (point[0] - x), y + share * (point[1] - y)
                    point = x, y, source[2] + share * (point[2] - source[2])
                    if front_m <= IN_FRONT_M or not _holds(wall_m, wall, point):
                        break
                    tile = tile_at(grid, x, y)
                    steps += grid.first_in_tile[tile + 1] - grid.first_in_tile[tile]
                    if _is_repeated(grid, tile, wall, a, b, point):
                        break
                    # Fresnel's coefficient for a field that lies in the wall's plane.
                    root = math.sqrt(permittivity - 1 + cosine * cosine)
                    reflected = (cosine - root) / (cosine + root)
                    power *= reflected * reflected * wall_gain
                    record[row, bounce, 0], record[row, bounce, 1], record[row, bounce, 2] = point
                    record[row, bounce, _COSINE], record[row, bounce, _WALL] = cosine, wall
                    x, y = x + OFF_WALL_M * a - ASIDE_M * b, y + OFF_WALL_M * b + ASIDE_M * a
                    cast_to = x, y, point[2]
                    wedge, left_m = origin[wedge, PARENT], left_m * share
                in_the_way, tried = wall_in_the_way(grid, cast_from, cast_to)
                steps += tried
                if in_the_way != NO_WALL:
                    break
                # With no wall on its way, a path is indoors only from its lower end or a floor on.
                is_lowest = bounce == (bounces + 1 if up > 0 else 1)
                if is_lowest or lowest_floor_m <= max(cast_from[2], cast_to[2]):
                    steps += _outline_walls(roofs, tile_at(grid, cast_from[0], cast_from[1]))
                    if building_entered(grid, roofs, cast_from, cast_to) != NO_BUILDING:
                        break
                cast_from = cast_to
            else:
                record[row, 0, _BOUNCES], record[row, 0, _LENGTH] = bounces, length_m
                record[row, 0, _GAIN] = power
                gain[number] += power
                count += 1
    return count, steps
