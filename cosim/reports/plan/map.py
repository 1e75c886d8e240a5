"""A plan's map as SVG paths: buildings, streets by their share, equipment and street names.

`BaseMap` is what stays the same when the equipment changes. `PlanMap` adds one plan to it. The
macros in map.html draw them, and map.js moves the map and changes its colours.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import shapely

from cosim.city.trees import TreeMap
from cosim.planning.city import City
from cosim.planning.plan import Plan
from cosim.planning.service import Served
from cosim.planning.stretches import Stretches, stretches_of
from cosim.reports import svg
from cosim.reports.footprints import footprints_path
from cosim.reports.plan.amounts import Fields, has_load, requirements_of
from cosim.reports.plan.equipment import Item, items_of
from cosim.shares import percent_as_given
from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.street.quick_links import only_by_reflections

UNITS_PER_M = 10

_SPACING_M = 200  # A street is offered a label in each square of this side that it runs through.
_MOST_LABELS = 800
_MARGIN_M = 30

_RED, _ORANGE, _YELLOW, _SKY, _BLUE = "#d6493c", "#f28e4b", "#edc948", "#7cc0df", "#2673bd"
_NO_TASK = svg.Key("band", "#c3c8d0", "no task seen")
_COVERAGE_EDGES, _LOAD_EDGES = (0.2, 0.4, 0.6, 0.8), (0.5, 0.8, 0.9, 0.95)
_LEAST_REFLECTED = 0.2  # of a stretch's tasks
_REFLECTED = svg.Key("band", "#7ddba3", "20% of the tasks or more have a link only by reflections")
_KNOWN = svg.Key("patch", "#c9c0b0", "building")
_ASSUMED = svg.Key("patch", "#e2ddd2", "building with an assumed height")

# With these, each layer is at most about 4 MB. A city centre has a tenth as many.
_MOST_CORNERS = 500_000
_MOST_STRETCHES = 100_000
_MOST_TREES = 100_000
# Each view of a failed server assigns all tasks again. This limits the tasks of all such views.
_MOST_TASKS_IN_FAILURES = 4_000_000


class Label(NamedTuple):
    name: str
    x: float
    y: float
    turn_deg: int  # clockwise, and never upside down
    room: int  # how far the street runs in this square


def street_labels(stretches: Stretches, segments: FloatArray, tasks: IntArray) -> list[Label]:
    """The busiest first. `segments` are the stretches in the map's units."""
    squares = (stretches.segments_m[:, 0] // _SPACING_M).tolist()
    groups: dict[tuple[str | float, ...], list[int]] = {}
    for row in np.flatnonzero(~stretches.in_junction).tolist():
        if name := stretches.names[row]:
            groups.setdefault((name, *squares[row]), []).append(row)
    busiest = sorted(groups.values(), key=lambda rows: -tasks[rows].sum())
    return [_label(stretches.names[rows[0]], segments[rows]) for rows in busiest[:_MOST_LABELS]]


def _label(name: str, segments: FloatArray) -> Label:
    middles = segments.mean(axis=1)
    central = np.hypot(*(middles - middles.mean(axis=0)).T).argmin()
    across, down = segments[central, 1] - segments[central, 0]
    turn_deg = round(math.degrees(math.atan2(down, across)) + 90) % 180 - 90
    room = round(math.hypot(*np.ptp(segments.reshape(-1, 2), axis=0)))
    x, y = middles[central].tolist()
    return Label(name, x, y, turn_deg, room)


@dataclass(frozen=True)
class ShareScale:
    """The colours of the streets. Level 0 is for no task, and the others follow the `edges`."""

    edges: tuple[float, ...]
    keys: tuple[svg.Key, ...]

    def levels(self, shares: FloatArray) -> IntArray:
        return np.where(np.isnan(shares), 0, 1 + np.searchsorted(self.edges, shares, "right"))


def share_scale(result: Fields) -> ShareScale:
    """With a target, blue is for the streets that reach it, and the warm colours for the rest."""
    asked = [each["share"] for each in requirements_of(result)]
    if target := result["target_share"] or next(iter(asked), None):
        lower = {round(20 * part * target) / 20 for part in (0.5, 0.85)}
        edges = (*sorted(edge for edge in lower if 0 < edge < target), target)
        colours = [*(_RED, _ORANGE, _YELLOW)[: len(edges)], _BLUE]
    else:
        edges = _LOAD_EDGES if has_load(result) else _COVERAGE_EDGES
        colours = [_RED, _ORANGE, _YELLOW, _SKY, _BLUE]
    texts = [percent_as_given(edge) for edge in edges]
    labels = [
        f"under {texts[0]}",
        *(f"{low.removesuffix('%')} to {high}" for low, high in pairwise(texts)),
        texts[-1] if edges[-1] == 1 else f"{texts[-1]} or more",
    ]
    if result["target_share"]:
        labels[-1] += " (the target)"
    keys = (svg.Key("band", *each) for each in zip(colours, labels, strict=True))
    return ShareScale(edges, (_NO_TASK, *keys))


class Layer(NamedTuple):
    key: svg.Key
    path: str


class Marker(NamedTuple):
    item: Item
    x: float
    y: float
    stretch: str  # where a panel carries tasks


class BaseMap:
    """In map units, with y downward and the origin at the top left of the first view."""

    units_per_m = UNITS_PER_M

    def __init__(self, city: City, task_xy_m: FloatArray, also_shown_m: FloatArray) -> None:
        shown_m = np.vstack([also_shown_m, task_xy_m])
        margin_m = _MARGIN_M + 0.02 * np.ptp(shown_m, axis=0).max()
        low_m, high_m = shown_m.min(axis=0) - margin_m, shown_m.max(axis=0) + margin_m
        self.origin_m = float(low_m[0]), float(high_m[1])
        self.size = self.units((high_m[0], low_m[1])).astype(int).tolist()  # of the first view

        projection = city.network.projection
        compass = projection.compass_at(*(low_m + high_m) / 2) if projection else np.eye(2)
        self.north_deg = math.degrees(math.atan2(*compass[1])) if projection else None
        self.is_mirrored = bool(np.linalg.det(compass) < 0)  # if its first axis is the northing
        corners_m = city.area.corners_m
        self.area = "" if corners_m is None else svg.line_path(self.units(corners_m))

        self.stretches = stretches_of(city.network, task_xy_m)
        segments = self.units(self.stretches.segments_m)
        tasks = self.stretches.totals(np.ones(len(task_xy_m), bool))
        self._drawn = np.sort(np.argsort(-tasks, kind="stable")[:_MOST_STRETCHES])
        self._segments = segments[self._drawn]
        self.lane_width = round(1.1 * UNITS_PER_M * float(np.median(self.stretches.width_m)))
        self.labels = street_labels(self.stretches, segments, tasks)

        footprints, assumed = city.buildings.footprints, city.buildings.assumed
        largest = _largest(footprints)
        self.buildings = [
            Layer(key, footprints_path(footprints[chosen], self.units))
            for key, chosen in ((_KNOWN, largest & ~assumed), (_ASSUMED, largest & assumed))
            if chosen.any()
        ]
        self.crowns = self._crowns(city.trees)
        is_whole = len(self._drawn) == len(segments) and len(city.trees) <= _MOST_TREES
        self.is_thinned = not (is_whole and largest.all())

    def _crowns(self, trees: TreeMap) -> dict[int, str]:
        """For each diameter in map units, the centres of the crowns. They are rounded to metres."""
        shown = np.flatnonzero(trees.height_m > trees.keys.crown_base_m)
        shown = shown[np.argsort(-trees.crown_m[shown], kind="stable")[:_MOST_TREES]]
        across = UNITS_PER_M * np.rint(trees.crown_m[shown]).clip(1).astype(int)
        centres = self.units(trees.xy_m[shown])
        return {each: svg.dots_path(centres[across == each]) for each in np.unique(across).tolist()}

    def units(self, xy_m: Any) -> FloatArray:
        return np.asarray(np.rint(np.subtract(xy_m, self.origin_m) * (UNITS_PER_M, -UNITS_PER_M)))

    def shares(self, counts: Served) -> FloatArray:
        """For each stretch that is drawn. NaN where there is no task."""
        return self.stretches.shares(counts)[self._drawn]

    def path_of(self, chosen: BoolArray) -> str:
        """Of some of the stretches that are drawn."""
        return svg.segments_path(self._segments[chosen])

    def markers(self, result: Fields, task_panel: IntArray) -> list[Marker]:
        """`task_panel` is the panel that carries each task, or a negative number."""
        markers = []
        first, carried = self.stretches.near_each(task_panel, len(result["panels"]))
        for item in items_of(result):
            x, y = self.units((item.fields["x_m"], item.fields["y_m"])).tolist()
            stretch = ""
            if item.kind == "panel":
                is_near = np.zeros(len(self.stretches.segments_m), bool)
                is_near[carried[first[item.number] : first[item.number + 1]]] = True
                stretch = self.path_of(is_near[self._drawn])
            markers.append(Marker(item, x, y, stretch))
        return markers


def _largest(footprints: Any) -> BoolArray:
    """As many as the page has room for."""
    order, kept = np.argsort(-shapely.area(footprints)), np.zeros(len(footprints), bool)
    kept[order] = shapely.get_num_coordinates(footprints[order]).cumsum() <= _MOST_CORNERS
    return kept


def levels_text(levels: IntArray) -> str:
    """A digit for each stretch, as map.js reads them."""
    return (levels + ord("0")).astype(np.uint8).tobytes().decode()


@dataclass(frozen=True)
class PlanMap:
    base: BaseMap
    scale: ShareScale
    levels: IntArray  # of each stretch that is drawn
    markers: list[Marker]

    @property
    def streets(self) -> list[Layer]:
        """One for each level."""
        keys = enumerate(self.scale.keys)
        return [Layer(key, self.base.path_of(self.levels == level)) for level, key in keys]

    @property
    def levels_text(self) -> str:
        return levels_text(self.levels)

    def changes_to(self, counts: Served) -> tuple[list[int], str]:
        """The stretches that have another colour with these counts, and their new levels."""
        levels = self.scale.levels(self.base.shares(counts))
        changed = np.flatnonzero(levels != self.levels)
        return changed.tolist(), levels_text(levels[changed])


def plan_map(result: Fields, plan: Plan) -> PlanMap:
    base = BaseMap(plan.city, plan.case.task_xy_m, plan.equipment.path_end_m[:, :2])
    scale = share_scale(result)
    levels = scale.levels(base.shares(plan.service.whole))
    return PlanMap(base, scale, levels, base.markers(result, plan.score.panel))


class Alternatives(NamedTuple):
    """What the report's map can show in place of the whole plan."""

    changes: dict[str, tuple[list[int], str]]  # for "without-panels", and "server-0" and so on
    failures: dict[int, float]  # the share without each of those servers
    reflected: Layer  # the streets that only reflections reach
    rival: list[float] | None  # where one more server would stand


def alternatives_of(shown: PlanMap, result: Fields, plan: Plan) -> Alternatives:
    service, base, changes, failures = plan.service, shown.base, {}, {}
    if result["panels"] and result["direct_only"]:
        changes["without-panels"] = shown.changes_to(service.without_panels())
    for server in _servers_to_fail(result):
        counts = service.without_server(server)
        changes[f"server-{server}"], failures[server] = shown.changes_to(counts), counts.share
    reflected = ""
    if not has_load(result):
        tasks = only_by_reflections(plan.case.scene, plan.equipment).astype(np.int64)
        reflected = base.path_of(
            base.shares(Served(np.ones_like(tasks), tasks)) >= _LEAST_REFLECTED
        )
    rival = result["one_more_server"] or {}
    place = base.units((rival["x_m"], rival["y_m"])).tolist() if "x_m" in rival else None
    return Alternatives(changes, failures, Layer(_REFLECTED, reflected), place)


def _servers_to_fail(result: Fields) -> list[int]:
    """All of them. In a very large plan, the most critical ones and those of the requirements."""
    servers = result["servers"]
    if len(servers) < 2:
        return []
    by_loss = sorted(range(len(servers)), key=lambda server: servers[server]["share_without"])
    named = [n for each in requirements_of(result) if (n := each.get("worst_server")) is not None]
    return sorted({*by_loss[: max(1, _MOST_TASKS_IN_FAILURES // result["vehicles"])], *named})
