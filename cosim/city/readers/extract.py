"""An OpenStreetMap extract in memory: all of a file, or a district cut from a large one."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from cosim.city.readers.features import Box
from cosim.city.readers.openstreetmap import (
    CUT_ADVICE,
    EARTH,
    KINDS,
    UNNAMED,
    Element,
    Kind,
    LonLat,
    Member,
    OsmFile,
    id_of_place,
)
from cosim.errors import InputError, quoted
from cosim.files import without_cycle_search
from cosim.limits import MAX_OSM_NODES
from cosim.observer import Observer

M_PER_DEG = 111_200.0  # of latitude
_MARGIN_M = 500.0  # A straight road may cross a box with no node in it.
_REFS_PER_ELEMENT = 8  # A way's reference to a node takes this much less memory than the node.


@dataclass(slots=True)
class Tagged:
    """A way or a relation."""

    id: int
    tags: dict[str, str] = field(default_factory=dict)
    nodes: Sequence[int] = ()
    members: Sequence[Member] = ()


@dataclass
class Extract:
    """A way may name nodes, and a relation members, that the file has cut off."""

    path: Path
    lonlat_of: dict[int, LonLat] = field(default_factory=dict)  # by node
    tags_of: dict[int, dict[str, str]] = field(default_factory=dict)  # of the nodes that have any
    ways: dict[int, Tagged] = field(default_factory=dict)
    relations: dict[int, Tagged] = field(default_factory=dict)
    bounds_deg: Box | None = None  # as the file states them
    cut_deg: Box | None = None  # What is kept reaches a little beyond it.
    gaps: list[str] = field(default_factory=list)  # that a plan made from it should know of

    def places(self, nodes: Iterable[int]) -> list[LonLat]:
        """Of those that the file has."""
        return [self.lonlat_of[node] for node in nodes if node in self.lonlat_of]

    def add_node(self, lonlat: LonLat) -> int:
        self.lonlat_of[node := id_of_place(lonlat)] = lonlat
        return node

    def meets_cut(self, places: Collection[LonLat]) -> bool:
        """Whether their bounding box does; always, if the whole file is kept."""
        if self.cut_deg is None:
            return True
        west, south, east, north = self.cut_deg
        lon_deg, lat_deg = zip(*places, strict=True) if places else ([math.nan], [math.nan])
        is_level = min(lat_deg) <= north and max(lat_deg) >= south
        return bool(is_level and min(lon_deg) <= east and max(lon_deg) >= west)


@without_cycle_search()
def read_extract(path: Path, observer: Observer, cut_deg: Box | None = None) -> Extract:
    """Elements may come in any order, and more than once.

    With `cut_deg`, only what touches that box is kept, with whole ways and buildings, as by
    osmium-tool's "smart" strategy. Memory then grows with the box, and not with the file.
    """
    observer.progress("Reading the map")
    file = OsmFile(path, observer, is_cut=cut_deg is not None)
    gatherer = _Gatherer(file, Extract(path, cut_deg=cut_deg))
    if cut_deg is None:
        gatherer.sweep(lambda _: True)
    else:
        gatherer.cut(cut_deg)
    extract = gatherer.extract
    if len(file.bounds_deg) == 1:
        (extract.bounds_deg,) = file.bounds_deg
    for remark in file.remarks:
        extract.gaps.append("Overpass did not finish its answer")
        observer.warn(
            f"{path}: Overpass's answer may be incomplete, as it ends with the remark "
            f"{quoted(remark, 200)}; {len(extract.lonlat_of):,} nodes, {len(extract.ways):,} ways "
            f"and {len(extract.relations):,} relations are read. Ask again with a longer "
            "[timeout:] or a smaller area"
        )
    return extract


class _Gatherer:
    """Sweeps through a file, and merges the elements that it keeps into an extract."""

    def __init__(self, file: OsmFile, extract: Extract) -> None:
        self.extract, self._file = extract, file
        self._is_sorted = False  # nodes, then ways, then relations
        self._refs = 0
        self._some_place: LonLat | None = None

    def cut(self, box_deg: Box) -> None:
        """osmium's own sets of ids are not used, as they take 1.6 GB for today's range of ids."""
        lonlat_of, ways, relations = (
            self.extract.lonlat_of,
            self.extract.ways,
            self.extract.relations,
        )
        north_deg = _MARGIN_M / M_PER_DEG
        east_deg = north_deg / max(math.cos(math.radians(box_deg[1])), 0.01)
        west, south = box_deg[0] - east_deg, box_deg[1] - north_deg
        east, north = box_deg[2] + east_deg, box_deg[3] + north_deg

        def is_near(element: Element) -> bool:
            if element.kind == "node":
                if (place := element.lonlat) is None:
                    return element.id in lonlat_of
                self._some_place = place
                return west <= place[0] <= east and south <= place[1] <= north
            if element.kind == "way":
                return element.id in ways or not lonlat_of.keys().isdisjoint(element.nodes)
            # A building's outline may be a relation that is yet to come.
            return element.id in relations or any(
                ref in ways if kind == "way" else (kind, role) == ("relation", "outline")
                for kind, ref, role in element.members
            )

        self.sweep(is_near, box_deg=(west, south, east, north))
        if not self._is_sorted:  # A way may have come before its nodes.
            self.sweep(is_near, box_deg=(west, south, east, north))
            self.sweep(is_near, KINDS[1:])
        if not lonlat_of:
            found = "; it has no nodes at all, so ask Overpass for `out geom`"
            if remarks := self._file.remarks:
                found = f"; Overpass did not finish, and says {quoted(remarks[0], 200)}"
            elif place := self._some_place:
                found = f"; one of its nodes is at lon {place[0]:g}, lat {place[1]:g}"
            raise InputError(
                f"{self._file.path}: the map has nothing between lon {box_deg[0]:g} and "
                f"{box_deg[2]:g} and lat {box_deg[1]:g} and {box_deg[3]:g}, where the streets "
                f"should be{found}"
            )
        self._complete("way", self._ways_of_buildings() - ways.keys())
        self._complete("node", {n for way in ways.values() for n in way.nodes} - lonlat_of.keys())

    def _ways_of_buildings(self) -> set[int]:
        """Of the relations that have one of them here. Older maps tag only the outer way."""
        ways, found = self.extract.ways, set[int]()
        for relation in self.extract.relations.values():
            refs = [member.ref for member in relation.members if member.kind == "way"]
            here = [ways[ref].tags for ref in refs if ref in ways]
            is_area = relation.tags.get("type") in ("multipolygon", "building")
            names = {name for tags in (relation.tags, *here) for name in tags}
            if here and is_area and names & {"building", "building:part"}:
                found.update(refs)
        return found

    def _complete(self, kind: Kind, ids: set[int]) -> None:
        if ids:
            self.sweep(lambda element: element.id in ids, (kind,), ids=ids)

    def sweep(
        self,
        keeps: Callable[[Element], bool],
        kinds: Sequence[Kind] = KINDS,
        *,
        box_deg: Box = EARTH,
        ids: set[int] | None = None,
    ) -> None:
        """`box_deg` and `ids` only save time, by telling the file what `keeps` will refuse."""
        rank, is_sorted = 0, True
        last = KINDS.index(kinds[-1]) if self._is_sorted else len(KINDS)
        for element in self._file.elements(kinds, box_deg, ids):
            if element.kind != KINDS[rank]:
                is_sorted &= (new_rank := KINDS.index(element.kind)) > rank
                if (rank := new_rank) > last:
                    break
            if element.kind in kinds and keeps(element):
                self._add(element)
        if kinds == KINDS:
            self._is_sorted = is_sorted

    def _add(self, element: Element) -> None:
        """An element that comes again adds what it has: Overpass repeats them without tags."""
        extract = self.extract
        try:
            tags = {str(name): str(value) for name, value in element.tags}
        except UnicodeError as error:
            raise self._file.damaged(error) from None
        if element.kind == "node":
            if element.lonlat:
                extract.lonlat_of[element.id] = element.lonlat
            if tags:
                extract.tags_of[element.id] = tags
        else:
            store = extract.ways if element.kind == "way" else extract.relations
            own = store.setdefault(element.id, Tagged(element.id))
            self._refs -= len(own.nodes) + len(own.members)
            own.tags, own.members = tags or own.tags, element.members or own.members
            if element.nodes and (not own.nodes or element.nodes[0] > UNNAMED):
                own.nodes = element.nodes
            self._refs += len(own.nodes) + len(own.members)
        count = max(len(extract.lonlat_of), len(extract.tags_of), len(extract.ways))
        if max(count, len(extract.relations), self._refs // _REFS_PER_ELEMENT) > MAX_OSM_NODES:
            advice = "choose a smaller area" if extract.cut_deg else CUT_ADVICE
            raise InputError(
                f"{extract.path}: the map has more than the limit of {MAX_OSM_NODES:,} nodes or "
                f"ways; {advice}"
            )
