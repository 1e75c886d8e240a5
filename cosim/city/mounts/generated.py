"""Mounts for a user who has no list: poles beside the roads, and places on walls that face them."""

from typing import NamedTuple

import numpy as np
import shapely

from cosim.city.area import Area
from cosim.city.buildings.building_map import BuildingMap
from cosim.city.carriageway import Carriageway
from cosim.errors import InputError
from cosim.limits import MAX_MOUNTS
from optimizer.arrays import BoolArray, FloatArray, IntArray, spread

# Most places that are tried are dropped: they are between lanes, or on walls at the back.
_TRIED_PER_MOUNT = 10
_SAME_FACING = 0.7  # the cosine of 45°

_SETBACK_M = 1.0
# On the inside of a bend, a point set back from one piece of lane is nearer to the next.
_LEAST_SETBACK_M = 0.9
_WIDEST_CYCLE_LANE_M = 5.0  # A pole may stand beyond one, but not along a railway of its own.
# Of the spacing. At 20 m, both sides of a one-lane street keep their poles.
_LEAST_POLE_SPACING = 0.24

_STANDOFF_M = 0.3
_FARTHEST_STREET_M = 30.0  # A wall faces a street if it looks at a lane within this.
_LEAST_FACADE_SPACING = 0.5  # of the spacing, between mounts that face the same way


def too_many_mounts() -> InputError:
    return InputError(
        f"there are more than the limit of {MAX_MOUNTS:,} mounts; raise plan.mount_spacing_m, "
        "or set a smaller plan.area"
    )


def _places_on_lines(counts: FloatArray) -> tuple[IntArray, IntArray]:
    """`spread`, unless that is far more places than can become mounts."""
    if counts.sum() > _TRIED_PER_MOUNT * MAX_MOUNTS:
        raise too_many_mounts()
    return spread(counts.astype(np.int64))


def thinned(points_m: FloatArray, least_m: float, facing: FloatArray | None = None) -> BoolArray:
    """Keeps each point unless an earlier one that is kept is that near, and faces the same way."""
    points = shapely.points(points_m)
    first, later = shapely.STRtree(points).query(points, "dwithin", least_m)
    rivals = first < later
    if facing is not None:
        rivals &= (facing[first] * facing[later]).sum(axis=1) > _SAME_FACING
    kept = [True] * len(points_m)
    for earlier, rival in zip(first[rivals].tolist(), later[rivals].tolist(), strict=True):
        if kept[earlier]:  # The pairs come in the order of `first`, so that is final.
            kept[rival] = False
    return np.array(kept, bool)


def pole_places_m(
    ground: Carriageway, buildings: BuildingMap, area: Area, spacing_m: float
) -> FloatArray:
    """Along both sides of every road, and at both ends, as a corner sees down two streets."""
    places_m = _beside_lanes_m(ground, area, spacing_m).round(2)
    places_m = places_m[area.covers(places_m)]
    places_m = places_m[ground.is_clear(places_m, _LEAST_SETBACK_M)]
    if len(ground.network.other_segments_m):
        places_m = places_m[ground.is_near_motor_lane(places_m, _WIDEST_CYCLE_LANE_M + _SETBACK_M)]
    places_m = places_m[buildings.is_clear(places_m)]
    return np.asarray(places_m[thinned(places_m, _LEAST_POLE_SPACING * spacing_m)])


def _beside_lanes_m(ground: Carriageway, area: Area, spacing_m: float) -> FloatArray:
    """Set back from both edges of every lane, whatever lies there. The lanes' ends come first."""
    usable = (ground.segments_m[:, 0] != ground.segments_m[:, 1]).any(axis=1)
    usable[: len(ground.network.in_junction)] &= ~ground.network.in_junction
    if not usable.any():
        return np.empty((0, 2))
    start_m, end_m = ground.segments_m[usable].transpose(1, 0, 2)
    length_m = np.hypot(*(end_m - start_m).T)
    reached_m = np.concatenate([[0], length_m.cumsum()])
    first = np.flatnonzero(np.concatenate([[True], (start_m[1:] != end_m[:-1]).any(axis=1)]))
    last = np.append(first[1:], len(start_m)) - 1
    lane_m = reached_m[last + 1] - reached_m[first]
    gaps = np.maximum(1, np.round(lane_m / spacing_m))
    wanted = np.logical_or.reduceat(area.may_reach(ground.segments_m[usable], spacing_m), first)

    lane, step = _places_on_lines((gaps + 1) * wanted)
    ends_first = np.argsort((step > 0) & (step < gaps[lane]), kind="stable")
    lane, step = lane[ends_first], step[ends_first]
    at_m = reached_m[first[lane]] + lane_m[lane] * step / gaps[lane]
    piece = np.clip(np.searchsorted(reached_m, at_m) - 1, first[lane], last[lane])
    along = (end_m - start_m)[piece] / length_m[piece, None]
    centre_m = start_m[piece] + (at_m - reached_m[piece])[:, None] * along
    aside_m = (ground.half_width_m[usable][piece, None] + _SETBACK_M) * along[:, ::-1] * (1, -1)
    return np.stack([centre_m + aside_m, centre_m - aside_m], axis=1).reshape(-1, 2)


class Facades(NamedTuple):
    places_m: FloatArray  # (places, 2)
    outward: FloatArray  # (places, 2), unit vectors
    building: IntArray

    def take(self, rows: IntArray) -> "Facades":
        return Facades(self.places_m[rows], self.outward[rows], self.building[rows])

    @property
    def bearing_deg(self) -> FloatArray:
        return np.asarray(np.degrees(np.arctan2(*self.outward.T)).round(1) % 360).round(1)


def facade_places(
    ground: Carriageway,
    buildings: BuildingMap,
    area: Area,
    spacing_m: float,
    least_wall_m: tuple[float, float],
) -> Facades:
    """On walls that face a street, and have at least the height and width `least_wall_m`."""
    found = _along_walls(buildings, area, spacing_m, least_wall_m)
    street_m = ground.distance_ahead_m(found.places_m, found.outward, _FARTHEST_STREET_M)
    rows = np.flatnonzero(np.isfinite(street_m) & area.covers(found.places_m))
    found, street_m = found.take(rows), street_m[rows]
    ends_m = found.places_m + street_m[:, None] * found.outward
    views = shapely.linestrings(np.stack([found.places_m, ends_m], axis=1))
    free = ground.is_clear(found.places_m, 0)
    free[buildings.index.query(views, "intersects")[0]] = False
    found = found.take(np.flatnonzero(free))
    spaced = thinned(found.places_m, _LEAST_FACADE_SPACING * spacing_m, found.outward)
    return found.take(np.flatnonzero(spaced))


def _along_walls(
    buildings: BuildingMap, area: Area, spacing_m: float, least_wall_m: tuple[float, float]
) -> Facades:
    tall = np.flatnonzero(buildings.height_m >= least_wall_m[0])
    # Oriented, a building is on the left of each of its walls, also round a courtyard.
    oriented = shapely.orient_polygons(buildings.footprints[tall])
    parts, owner = shapely.get_parts(oriented, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    corners_m, ring = shapely.get_coordinates(rings, return_index=True)
    first = np.flatnonzero(ring[:-1] == ring[1:])
    walls_m = np.stack([corners_m[first], corners_m[first + 1]], axis=1)
    along_m = walls_m[:, 1] - walls_m[:, 0]
    length_m = np.hypot(*along_m.T)
    usable = (length_m >= least_wall_m[1]) & area.may_reach(walls_m, _STANDOFF_M)
    counts = np.clip(np.round(length_m / spacing_m), 1, None) * usable

    wall, step = _places_on_lines(counts)
    outward = along_m[wall, ::-1] * (1, -1) / length_m[wall, None]
    on_wall_m = walls_m[wall, 0] + ((step + 0.5) / counts[wall])[:, None] * along_m[wall]
    places_m = (on_wall_m + _STANDOFF_M * outward).round(2)
    return Facades(places_m, outward, tall[owner[part[ring[first[wall]]]]])
