"""Where panels can hang on walls."""

from typing import NamedTuple

import numpy as np
import shapely

from cosim.city.area import Area
from cosim.city.buildings import BuildingMap
from cosim.city.carriageway import Carriageway
from cosim.city.spacing import numbered, thinned
from optimizer.arrays import FloatArray, IntArray

_STANDOFF_M = 0.3
_FARTHEST_STREET_M = 30.0  # A wall faces a street if it looks at a lane within this.
_LEAST_SPACING = 0.5  # of the spacing, between mounts that face the same way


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
    spaced = thinned(found.places_m, _LEAST_SPACING * spacing_m, found.outward)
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

    wall, step = numbered(counts)
    outward = along_m[wall, ::-1] * (1, -1) / length_m[wall, None]
    on_wall_m = walls_m[wall, 0] + ((step + 0.5) / counts[wall])[:, None] * along_m[wall]
    places_m = (on_wall_m + _STANDOFF_M * outward).round(2)
    return Facades(places_m, outward, tall[owner[part[ring[first[wall]]]]])
