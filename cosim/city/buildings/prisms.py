"""From outlines to prisms: footprints with a base and a roof.

A building with parts is resolved as in OpenStreetMap's Simple 3D Buildings: its parts take the
place of its outline. Mappers often draw only a tower or a dome, so what they leave of it stays.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from cosim.city.buildings.outlines import Outline
from cosim.config.building_keys import BuildingsKeys
from optimizer.arrays import BoolArray, FloatArray

Shapes = NDArray[Any]  # of Shapely geometries

_SLIVER_M = 0.5  # half the width of what is only a gap between lines that were meant to coincide
_HIGHEST_PASSAGE_M = 12.0  # A part that starts higher is a tower on a roof, or a skybridge.
_MOST_PASSAGE_SHARE = 0.5  # of a footprint
_MOST_SKYBRIDGE_SHARE = 0.35


class Prism(NamedTuple):
    footprint: Any
    base_m: float
    height_m: float
    assumed: bool  # its height
    building: int  # the number of its building's outline


def footprints_of(outlines: Sequence[Outline]) -> tuple[Shapes, BoolArray]:
    """A MultiPolygon or Polygon for each, empty if it encloses nothing, and which were repaired."""
    rings: list[FloatArray] = []
    polygon_of_ring: list[int] = []
    outline_of_polygon: list[int] = []
    repaired = np.array([outline.is_piece for outline in outlines], bool)
    for number, outline in enumerate(outlines):
        for polygon in outline.polygons:
            usable = [ring for ring in polygon if len(ring) >= 3] if len(polygon[0]) >= 3 else []
            repaired[number] |= len(usable) < len(polygon)
            if usable:
                rings += usable
                polygon_of_ring += [len(outline_of_polygon)] * len(usable)
                outline_of_polygon.append(number)
    shapes = np.full(len(outlines), shapely.MultiPolygon(), object)
    if rings:
        ring_of_corner = np.repeat(np.arange(len(rings)), [len(ring) for ring in rings])
        closed = shapely.linearrings(np.concatenate(rings), indices=ring_of_corner)
        polygons = shapely.polygons(closed, indices=polygon_of_ring)
        shapely.multipolygons(polygons, indices=outline_of_polygon, out=shapes)
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
    return shapes, (repaired | broken) & ~shapely.is_empty(shapes)


def prisms_of(outlines: Sequence[Outline], shapes: Shapes, keys: BuildingsKeys) -> Iterator[Prism]:
    """In the order of the outlines. A part that lies in no building is a building itself."""
    parts_of = _parts_by_building(outlines, shapes)
    placed = {part for parts in parts_of.values() for part in parts}
    for number in np.flatnonzero(~shapely.is_empty(shapes)).tolist():
        outline = outlines[number]
        if number in placed or not outline.has_walls:
            continue
        whole = Prism(shapes[number], *_span_m(outline, keys), not outline.has_height, number)
        if number in parts_of:
            parts = [(outlines[part], shapes[part]) for part in parts_of[number]]
            yield from _resolved(whole, parts, keys)
        else:
            yield whole


def _span_m(
    outline: Outline, keys: BuildingsKeys, usual_m: float | None = None
) -> tuple[float, float]:
    """Its base and its roof. `usual_m` stands in for the default height."""
    level_m = keys.level_height_m
    given_m = outline.height_m or 0
    if outline.levels and not given_m:
        given_m = outline.levels * level_m + (
            outline.roof_m or (outline.roof_levels or 0) * level_m
        )
    elif outline.levels and outline.base_levels and outline.levels > outline.base_levels:
        level_m = given_m / (outline.levels + (outline.roof_levels or 0))
        if outline.roof_m and outline.roof_m < given_m:
            level_m = (given_m - outline.roof_m) / outline.levels
    base_m = outline.base_m or (outline.base_levels or 0) * level_m
    if not given_m:
        roof_m = usual_m or keys.default_height_m
        return base_m, roof_m if roof_m > base_m else base_m + level_m
    # A roof below the base was counted from the base, as mappers often do.
    return base_m, given_m if given_m > base_m else base_m + given_m


def _parts_by_building(outlines: Sequence[Outline], shapes: Shapes) -> dict[int, list[int]]:
    """A part belongs to the smallest building that holds most of it."""
    is_part = np.array([outline.is_part for outline in outlines], bool)
    parts, wholes = np.flatnonzero(is_part), np.flatnonzero(~is_part)
    if not len(parts) or not len(wholes):
        return {}
    part, whole = shapely.STRtree(shapes[wholes]).query(shapes[parts], "intersects")
    part, whole, area_m2 = parts[part], wholes[whole], shapely.area(shapes)
    holds = shapely.area(shapely.intersection(shapes[part], shapes[whole])) > area_m2[part] / 2
    part, whole = part[holds], whole[holds]
    largest_first = np.lexsort((whole, -area_m2[whole].round(3)))
    building_of = dict(
        zip(part[largest_first].tolist(), whole[largest_first].tolist(), strict=True)
    )
    parts_of = defaultdict(list)
    for number, building in sorted(building_of.items()):
        parts_of[building].append(number)
    return parts_of


def _resolved(whole: Prism, parts: list[tuple[Outline, Any]], keys: BuildingsKeys) -> list[Prism]:
    """The parts, and what they leave of the outline.

    Mappers often draw upper storeys and leave the lower ones to the outline. So the ground under a
    raised part is open only where it is plausible that they meant a passage or an overhang.
    """
    prisms = [_prism_of(part, shape, whole, keys) for part, shape in parts if part.has_walls]
    canopies = [shape for part, shape in parts if not part.has_walls]
    if not prisms or (not canopies and all(prism[1:4] == whole[1:4] for prism in prisms)):
        return [whole]
    under_roof_m = np.inf if whole.assumed else whole.height_m - keys.level_height_m / 2
    reach_m = min(_HIGHEST_PASSAGE_M, under_roof_m)
    grounded = [prism.footprint for prism in prisms if prism.base_m <= whole.base_m]
    raised = [prism for prism in prisms if prism.base_m > whole.base_m]
    passages = [prism.footprint for prism in raised if prism.base_m <= reach_m]
    low = grounded + passages
    if low and _rest(whole.footprint, low + canopies).is_empty:
        return prisms
    rest = _rest(whole.footprint, low)
    high_m = [prism.base_m for prism in raised if prism.base_m > reach_m]
    if grounded and high_m and _rest(rest, [shape for _, shape in parts]).is_empty:
        if rest.area <= _MOST_SKYBRIDGE_SHARE * whole.footprint.area:
            return prisms
        return [whole._replace(footprint=rest, height_m=min(high_m), assumed=False), *prisms]
    closed = _rest(whole.footprint, grounded)
    is_plausible = closed.area - rest.area <= _MOST_PASSAGE_SHARE * whole.footprint.area
    return [whole._replace(footprint=rest if is_plausible else closed), *prisms]


def _prism_of(part: Outline, shape: Any, whole: Prism, keys: BuildingsKeys) -> Prism:
    """What a part does not say is as in its building."""
    base_m, height_m = _span_m(part, keys, whole.height_m)
    if not base_m and height_m > whole.base_m:
        base_m = whole.base_m
    return Prism(shape, base_m, height_m, whole.assumed and not part.has_height, whole.building)


def _rest(footprint: Any, parts: list[Any]) -> Any:
    """What the parts leave uncovered, less slivers."""
    if not parts:
        return footprint
    pieces = shapely.get_parts(shapely.difference(footprint, shapely.union_all(parts)))
    return shapely.MultiPolygon(list(pieces[~shapely.is_empty(shapely.buffer(pieces, -_SLIVER_M))]))
