"""Where poles can stand."""

import numpy as np

from cosim.city.area import Area
from cosim.city.buildings import BuildingMap
from cosim.city.carriageway import Carriageway
from cosim.city.spacing import numbered, thinned
from optimizer.arrays import FloatArray

_SETBACK_M = 1.0
# On the inside of a bend, a point set back from one piece of lane is nearer to the next.
_LEAST_SETBACK_M = 0.9
_WIDEST_CYCLE_LANE_M = 5.0  # A pole may stand beyond one, but not along a railway of its own.
_LEAST_SPACING = 0.24  # of the spacing: at 20 m, both sides of a one-lane street keep their poles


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
    return np.asarray(places_m[thinned(places_m, _LEAST_SPACING * spacing_m)])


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

    lane, step = numbered((gaps + 1) * wanted)
    ends_first = np.argsort((step > 0) & (step < gaps[lane]), kind="stable")
    lane, step = lane[ends_first], step[ends_first]
    at_m = reached_m[first[lane]] + lane_m[lane] * step / gaps[lane]
    piece = np.clip(np.searchsorted(reached_m, at_m) - 1, first[lane], last[lane])
    along = (end_m - start_m)[piece] / length_m[piece, None]
    centre_m = start_m[piece] + (at_m - reached_m[piece])[:, None] * along
    aside_m = (ground.half_width_m[usable][piece, None] + _SETBACK_M) * along[:, ::-1] * (1, -1)
    return np.stack([centre_m + aside_m, centre_m - aside_m], axis=1).reshape(-1, 2)
