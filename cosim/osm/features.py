"""An extract's street lamps, as mounts.

An extract's buildings, with the courtyards that polyconvert would fill in.
"""

from collections.abc import Iterator

import numpy as np
import shapely

from cosim.city.buildings.building_map import BuildingMap
from cosim.city.buildings.outlines import Outline, length_m, stands_above_ground
from cosim.city.projection import Projection
from cosim.osm.extract import Element, Extract
from optimizer.arrays import FloatArray

_USUAL_HEIGHT_M = 6.0
_TALLEST_MAST_M = 60.0


def building_outlines(extract: Extract) -> Iterator[Outline]:
    """In lon/lat."""
    in_relations: set[str] = set()
    for relation in extract.relations.values():
        if relation.tags.get("type") != "multipolygon":
            continue
        outer, inner = (
            _members(extract, relation, "outer", ""),
            _members(extract, relation, "inner"),
        )
        # Older maps tag the outer way, not the relation.
        tags = (outer[0].tags if len(outer) == 1 else {}) | relation.tags
        if "building" in tags:
            in_relations.update(way.id for way in outer)
            if stands_above_ground(tags["building"], tags):
                yield _outline(f"relation/{relation.id}", tags, extract, outer, inner)
    for way in extract.ways.values():
        kind = way.tags.get("building")
        if kind and way.id not in in_relations and stands_above_ground(kind, way.tags):
            yield _outline(f"way/{way.id}", way.tags, extract, [way], [])


def _members(extract: Extract, relation: Element, *roles: str) -> list[Element]:
    refs = (m["ref"] for m in relation.members if m["type"] == "way" and m["role"] in roles)
    return [extract.ways[ref] for ref in dict.fromkeys(refs) if ref in extract.ways]


def _outline(
    name: str, tags: dict[str, str], extract: Extract, outer: list[Element], inner: list[Element]
) -> Outline:
    outline = Outline(name, name, name=tags.get("name", ""), is_lonlat=True)
    outline.take_heights([tags.get("height")], [tags.get("building:levels")])
    outline.parts = [[ring] for ring in _rings(extract, outer)]
    for hole in _rings(extract, inner):
        inside = shapely.Polygon(hole).representative_point()
        shells = [shapely.Polygon(part[0]) for part in outline.parts]
        # An island in a courtyard is a part of its own, which may hold the point too.
        around = [
            (shell.area, number)
            for number, shell in enumerate(shells)
            if shell.area > shapely.Polygon(hole).area and shell.contains(inside)
        ]
        if around:
            outline.parts[min(around)[1]].append(hole)
    return outline


def _rings(extract: Extract, ways: list[Element]) -> Iterator[FloatArray]:
    """Ways joined end to end. Where the extract has cut a ring, a straight wall closes it."""
    pieces = [list(way.nodes) for way in ways if way.nodes]
    while pieces:
        ring = pieces.pop(0)
        for _ in ("from its end", "from its start"):
            while ring[0] != ring[-1] and (
                following := next((p for p in pieces if ring[-1] in (p[0], p[-1])), None)
            ):
                pieces.remove(following)
                ring += following[1:] if following[0] == ring[-1] else following[-2::-1]
            ring.reverse()
        corners = [extract.lonlat_of[node] for node in ring if node in extract.lonlat_of]
        if len(set(corners)) >= 3:
            yield np.array(corners if corners[0] == corners[-1] else [*corners, corners[0]])


def lamp_rows(
    extract: Extract, projection: Projection, buildings: BuildingMap
) -> list[tuple[float, float, float, str, str]]:
    """Without those inside a footprint: in an arcade, or mapped a step too far."""
    lamps = [n for n in extract.tagged_nodes.values() if n.tags.get("highway") == "street_lamp"]
    if not lamps:
        return []
    lonlat_deg = [extract.lonlat_of[lamp.id] for lamp in lamps]
    outdoors = buildings.is_clear(projection.to_metres(np.array(lonlat_deg)))
    return [
        (
            *position,
            _height_m(lamp.tags.get("height", "")),
            lamp.tags.get("ref") or f"lamp {lamp.id}",
            lamp.id,
        )
        for lamp, position, kept in zip(lamps, lonlat_deg, outdoors, strict=True)
        if kept
    ]


def _height_m(text: str) -> float:
    height_m = length_m(text)
    return height_m if height_m and height_m <= _TALLEST_MAST_M else _USUAL_HEIGHT_M
