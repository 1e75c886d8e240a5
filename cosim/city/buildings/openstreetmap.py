"""The buildings of an OpenStreetMap extract, with the courtyards that polyconvert would fill in."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cosim.city.buildings.outlines import Outline, plain_tags, tagged_outline
from cosim.city.readers.extract import Extract, Tagged
from cosim.city.readers.openstreetmap import LonLat
from cosim.observer import Observer
from optimizer.arrays import FloatArray

_Name = tuple[str, int]  # an element's kind and id
_Corner = LonLat | int  # a position, or the id of a node that is missing

_BUILDING_TAGS = {"building", "building:part"}


class _Area(NamedTuple):
    tags: dict[str, str]
    outer: Sequence[int]  # ways
    inner: Sequence[int] = ()


def osm_outlines(extract: Extract, observer: Observer) -> list[Outline]:
    """In lon/lat. Where the extract has cut a ring, a straight wall closes it, with a warning."""
    outlines, cut, nodes_lacking, ways_lacking = [], [], set[int](), set[int]()
    for (kind, number), area in _areas(extract).items():
        name = f"{kind}/{number}"
        outline = tagged_outline(name, name, plain_tags(area.tags), None)
        ways = {ref: extract.ways.get(ref, Tagged(ref)).nodes for ref in (*area.outer, *area.inner)}
        nodes = {node for own in ways.values() for node in own}
        places = extract.places(nodes)
        if not outline.counts or not extract.meets_cut(places):
            continue
        if len(places) < len(nodes) or not (ways and all(ways.values())):
            cut.append(name)
            nodes_lacking |= {node for node in nodes if node not in extract.lonlat_of}
            ways_lacking |= {ref for ref, own in ways.items() if not own}
        outer, inner = (_rings(extract, [ways[ref] for ref in refs]) for refs in area[1:])
        outline.polygons, outline.is_lonlat = _with_holes(list(outer), list(inner)), True
        outlines.append(outline)
    if cut:
        extract.gaps.append(f"{len(cut):,} buildings are cut")
        observer.warn(
            f"{extract.path}: the extract is cut: {len(cut):,} buildings lack "
            f"{len(nodes_lacking):,} nodes and {len(ways_lacking):,} whole ways (the first is "
            f"{cut[0]}), and are closed with a straight wall or left out; export complete ways "
            "and relations"
        )
    return outlines


def _areas(extract: Extract) -> dict[_Name, _Area]:
    """Every building and part: multipolygons, then ways."""
    areas: dict[_Name, _Area] = {}
    drawn_twice: set[int] = set()
    for relation in extract.relations.values():
        if relation.tags.get("type") in ("multipolygon", "building"):
            outer, inner = _ways(relation, "outer", ""), _ways(relation, "inner")
            if relation.tags["type"] == "building" and not _ways(relation, "outer"):
                continue
            areas["relation", relation.id] = area = _multipolygon(extract, relation, outer, inner)
            drawn_twice.update(outer if "building" in area.tags else ())
    for way in extract.ways.values():
        if way.id not in drawn_twice or "building" not in way.tags:
            areas["way", way.id] = _Area(way.tags, [way.id])
    for relation in extract.relations.values():
        if relation.tags.get("type") == "building":
            _pass_tags_down(relation, areas)
    return {name: area for name, area in areas.items() if any(map(area.tags.get, _BUILDING_TAGS))}


def _ways(relation: Tagged, *roles: str) -> list[int]:
    refs = (ref for kind, ref, role in relation.members if kind == "way" and role in roles)
    return list(dict.fromkeys(refs))


def _multipolygon(extract: Extract, relation: Tagged, outer: list[int], inner: list[int]) -> _Area:
    """Older maps tag the outer ways, and not the relation."""
    own = [extract.ways[ref].tags for ref in outer if ref in extract.ways]
    shared = own[0] if own and all(tags == own[0] for tags in own) else {}
    is_part = "building:part" in relation.tags and "building" not in relation.tags
    is_same = not is_part and ("building" in shared or "building:part" not in shared)
    return _Area((shared if is_same else {}) | relation.tags, outer, inner)


def _pass_tags_down(relation: Tagged, areas: dict[_Name, _Area]) -> None:
    """A relation of type=building speaks for its outline, or for its parts if it has none."""
    members = [member for member in relation.members if (member.kind, member.ref) in areas]
    has_outline = any(
        role == "outline" or "building" in areas[kind, ref].tags for kind, ref, role in members
    )
    for kind, ref, role in members:
        area = areas[kind, ref]
        is_outline = role == "outline" or (role != "part" and "building" in area.tags)
        if not is_outline and role != "part":
            continue
        given = dict(relation.tags) if is_outline or not has_outline else {}
        usual = given.pop("building", "yes")
        given["building" if is_outline else "building:part"] = usual
        areas[kind, ref] = area._replace(tags=given | area.tags)


def _rings(extract: Extract, ways: list[Sequence[int]]) -> Iterator[FloatArray]:
    """Ways joined end to end, by position, as the members of an `out geom` answer have no ids."""
    pieces: dict[int, list[_Corner]] = {
        number: [extract.lonlat_of.get(node, node) for node in way]
        for number, way in enumerate(ways)
        if way
    }
    ending_at = defaultdict(list)
    for number, piece in pieces.items():
        for end in piece[0], piece[-1]:
            ending_at[end].append(number)
    for first in list(pieces):
        if (ring := pieces.pop(first, None)) is None:
            continue
        for _ in ("from its end", "from its start"):
            while ring[0] != ring[-1] and (free := [n for n in ending_at[ring[-1]] if n in pieces]):
                following = pieces.pop(free[0])
                ring += following[1:] if following[0] == ring[-1] else following[-2::-1]
            ring.reverse()
        corners = [corner for corner in ring if isinstance(corner, tuple)]
        if len(set(corners)) >= 3:
            yield np.array(corners if corners[0] == corners[-1] else [*corners, corners[0]])


def _with_holes(outer: list[FloatArray], inner: list[FloatArray]) -> list[list[FloatArray]]:
    """A hole belongs to the smallest ring around it. An island in a courtyard is one of its own."""
    import shapely

    polygons = [[ring] for ring in outer]
    shells = np.array([shapely.Polygon(ring) for ring in outer] if inner else [], object)
    for ring in inner:
        hole = shapely.Polygon(ring)
        inside, area = hole.representative_point(), shapely.area(shells)
        if (around := (area > hole.area) & shapely.contains(shells, inside)).any():
            polygons[int(np.where(around, area, np.inf).argmin())].append(ring)
    return polygons
