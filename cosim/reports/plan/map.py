"""A plan's map as SVG paths: buildings, streets by their share served, equipment and street names.

map.js moves it, and shows the names that have room.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import shapely

from cosim.planning.plan import Plan
from cosim.planning.stretches import Stretches
from cosim.reports import svg
from cosim.reports.footprints import footprints_path
from cosim.reports.plan.equipment import Item, items_of
from optimizer.arrays import BoolArray, FloatArray, IntArray

_SPACING_M = 200  # A street is offered a label in each square of this side that it runs through.
_MOST_LABELS = 800

UNITS_PER_M = 10
SHARE_KEYS = [
    svg.Key("band", "#d6493c", "under 20%"),
    svg.Key("band", "#f28e4b", "20 to 40%"),
    svg.Key("band", "#edc948", "40 to 60%"),
    svg.Key("band", "#7cc0df", "60 to 80%"),
    svg.Key("band", "#2673bd", "80% or more"),
    svg.Key("band", "#c3c8d0", "no task seen"),
]
_NO_TASK = len(SHARE_KEYS) - 1
_LEAST_REFLECTED = 0.2  # of a stretch's tasks, which is one step of its colour
REFLECTED = svg.Key("band", "#7ddba3", "only reflections reach a fifth of the tasks or more")
_KNOWN = svg.Key("patch", "#c9c0b0", "building")
_ASSUMED = svg.Key("patch", "#e2ddd2", "building of assumed height")

# With these, each layer is at most about 4 MB. A city centre has a tenth as many.
_MOST_CORNERS = 500_000
_MOST_STRETCHES = 100_000
_MARGIN_M = 30


class Label(NamedTuple):
    name: str
    x: float
    y: float
    turn_deg: int  # clockwise, and never upside down
    room: int  # how far the street runs in this square


def street_labels(stretches: Stretches, segments: FloatArray) -> list[Label]:
    """The busiest first. `segments` are the stretches in the map's units."""
    squares = (stretches.segments_m[:, 0] // _SPACING_M).tolist()
    groups: dict[tuple[str | float, ...], list[int]] = {}
    for row in np.flatnonzero(~stretches.in_junction).tolist():
        if name := stretches.names[row]:
            groups.setdefault((name, *squares[row]), []).append(row)
    busiest = sorted(groups.values(), key=lambda rows: -stretches.tasks[rows].sum())
    return [_label(stretches.names[rows[0]], segments[rows]) for rows in busiest[:_MOST_LABELS]]


def _label(name: str, segments: FloatArray) -> Label:
    middles = segments.mean(axis=1)
    central = np.hypot(*(middles - middles.mean(axis=0)).T).argmin()
    across, down = segments[central, 1] - segments[central, 0]
    turn_deg = round(math.degrees(math.atan2(down, across)) + 90) % 180 - 90
    room = round(math.hypot(*np.ptp(segments.reshape(-1, 2), axis=0)))
    x, y = middles[central].tolist()
    return Label(name, x, y, turn_deg, room)


class Layer(NamedTuple):
    key: svg.Key
    path: str


class Marker(NamedTuple):
    item: Item
    x: float
    y: float
    stretch: str  # where a panel carries tasks


@dataclass(frozen=True)
class PlanMap:
    """In map units, with y downward and the origin at the top left of the first view."""

    size: list[int]  # of the first view
    north_deg: float | None  # clockwise from up; None without a projection
    is_mirrored: bool  # as where the network's first axis is the northing
    lane_width: float
    buildings: list[Layer]
    streets: dict[str, list[Layer]]  # "always", and those that differ "with" and "without" panels
    reflected: str  # the streets that only reflections reach
    area: str
    labels: list[Label]
    markers: list[Marker]
    rival: list[float] | None  # where one more server would stand
    is_thinned: bool


def plan_map(result: Mapping[str, Any], plan: Plan) -> PlanMap:
    city, stretches, items = plan.city, plan.stretches, items_of(result)
    places_m = np.reshape([(item.fields["x_m"], item.fields["y_m"]) for item in items], (-1, 2))
    shown_m = np.vstack([places_m, plan.case.task_xy_m])
    margin_m = _MARGIN_M + 0.02 * np.ptp(shown_m, axis=0).max()
    low_m, high_m = shown_m.min(axis=0) - margin_m, shown_m.max(axis=0) + margin_m

    def units(xy_m: Any) -> FloatArray:
        from_corner_m = np.subtract(xy_m, (low_m[0], high_m[1]))
        return np.asarray(np.rint(from_corner_m * (UNITS_PER_M, -UNITS_PER_M)))

    segments, footprints = units(stretches.segments_m), city.buildings.footprints
    busiest = np.zeros(len(segments), bool)
    busiest[np.argsort(-stretches.tasks, kind="stable")[:_MOST_STRETCHES]] = True
    largest, assumed = _largest(footprints), city.buildings.assumed
    served = [svg.segments_path(segments[own]) for own in stretches.of_panel]
    rival, projection = result["one_more_server"], city.network.projection
    compass = projection.compass_at(*(low_m + high_m) / 2) if projection else np.eye(2)
    reflected = busiest & (stretches.share_only_by_reflections >= _LEAST_REFLECTED)
    return PlanMap(
        size=units((high_m[0], low_m[1])).astype(int).tolist(),
        north_deg=math.degrees(math.atan2(*compass[1])) if projection else None,
        is_mirrored=bool(np.linalg.det(compass) < 0),
        lane_width=round(1.1 * UNITS_PER_M * float(np.median(stretches.width_m))),
        buildings=[
            Layer(key, footprints_path(footprints[chosen], units))
            for key, chosen in ((_KNOWN, largest & ~assumed), (_ASSUMED, largest & assumed))
            if chosen.any()
        ],
        streets=_street_layers(stretches, segments, busiest),
        reflected=svg.segments_path(segments[reflected]),
        area="" if city.area.corners_m is None else svg.line_path(units(city.area.corners_m)),
        labels=street_labels(stretches, segments),
        markers=[
            Marker(item, x, y, served[item.number] if item.kind == "panel" else "")
            for item, (x, y) in zip(items, units(places_m).tolist(), strict=True)
        ],
        rival=units((rival["x_m"], rival["y_m"])).tolist() if "x_m" in rival else None,
        is_thinned=not (busiest.all() and largest.all()),
    )


def _largest(footprints: Any) -> BoolArray:
    """As many as the page has room for."""
    order, kept = np.argsort(-shapely.area(footprints)), np.zeros(len(footprints), bool)
    kept[order] = shapely.get_num_coordinates(footprints[order]).cumsum() <= _MOST_CORNERS
    return kept


def _street_layers(
    stretches: Stretches, segments: FloatArray, drawn: BoolArray
) -> dict[str, list[Layer]]:
    with_panels = _classes(stretches.share_served)
    without = _classes(stretches.share_served_without_panels)
    same = with_panels == without
    return {
        name: [
            Layer(SHARE_KEYS[index], svg.segments_path(segments[own]))
            for index in (_NO_TASK, *range(_NO_TASK))
            if (own := drawn & chosen & (classes == index)).any()
        ]
        for name, classes, chosen in (
            ("always", without, same),
            ("without", without, ~same),
            ("with", with_panels, ~same),
        )
    }


def _classes(share: FloatArray) -> IntArray:
    """Indices into `SHARE_KEYS`."""
    classes = np.minimum(np.floor(share * _NO_TASK + 1e-9), _NO_TASK - 1)
    return np.where(np.isnan(share), _NO_TASK, classes).astype(np.int64)
