"""The elements of an OpenStreetMap file, one at a time, from PBF, XML or JSON.

pyosmium reads PBF. It has no JSON, and in XML it knows neither the geometry and the remarks of
Overpass's answers nor what an editor has marked as deleted, so those two are read here.
"""

from collections.abc import Collection, Container, Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple
from xml.parsers import expat

from cosim.city.readers.features import Box
from cosim.city.readers.json_text import JsonText
from cosim.city.readers.opening import OSM_FORMS, Form, MapFile, plain_name
from cosim.errors import InputError
from cosim.files import feed_xml
from cosim.limits import MAX_OSM_BYTES
from cosim.observer import Observer

Kind = Literal["node", "way", "relation"]
LonLat = tuple[float, float]

KINDS: tuple[Kind, ...] = "node", "way", "relation"  # in the order of a sorted file
EARTH: Box = -180, -90, 180, 90
UNNAMED = -(1 << 40)  # Ids up to this one are ours, for nodes that came as bare positions.
CUT_ADVICE = "cut out the planning area with `cosim init --osm FILE --bbox WEST,SOUTH,EAST,NORTH`"

_SIDES = "minlon", "minlat", "maxlon", "maxlat"
_PBF_PACKING = 5  # PBF is at least so many times smaller than XML.
_MOST_PBF_FEATURES = 8  # osmium numbers a header's optional features, and cannot list them.
_KIND_OF_LETTER = {"n": "node", "w": "way", "r": "relation"}


class Member(NamedTuple):
    kind: str
    ref: int
    role: str


class Element(NamedTuple):
    """Its tags may last only until the next element is read."""

    kind: Kind
    id: int
    tags: Iterable[tuple[str, str]] = ()
    lonlat: LonLat | None = None  # of a node
    nodes: Sequence[int] = ()  # of a way
    members: Sequence[Member] = ()  # of a relation


class OsmFile:
    """It can be read several times. `is_cut` allows a larger file, of which a part is kept."""

    def __init__(self, path: Path, observer: Observer, *, is_cut: bool) -> None:
        self.path, self._observer = path, observer
        self.bounds_deg: set[Box] = set()  # These two are known once it has been read.
        self.remarks: list[str] = []
        if is_cut:
            self._file = MapFile(path, advice="use a .pbf extract, which may have any size")
        else:
            self._file = MapFile(path, most_bytes=MAX_OSM_BYTES, advice=CUT_ADVICE)
        self.form = self._file.form()
        if self.form not in OSM_FORMS:
            raise InputError(
                f"{path}: this is not OpenStreetMap XML, PBF or JSON, but {self.form.value}; save "
                "a .osm file with Export on openstreetmap.org"
            )
        size = path.stat().st_size
        if self.form is not Form.OSM_PBF:
            # Unpacking is far quicker than parsing, so a file that is too large is refused first.
            self._file.check_size(size if is_cut else sum(map(len, self._file.raw())))
        elif not is_cut and size > MAX_OSM_BYTES // _PBF_PACKING:
            limit_mb = MAX_OSM_BYTES // _PBF_PACKING >> 20
            raise InputError(
                f"{path}: the file is larger than the limit of {limit_mb} MB of PBF; {CUT_ADVICE}"
            )

    def elements(
        self, kinds: Collection[Kind], box_deg: Box = EARTH, ids: Container[int] | None = None
    ) -> Iterator[Element]:
        """At least those of the `kinds` and `ids`, without the nodes outside the box.

        The first node comes in any case. An element may come more than once, and in pieces.
        """
        if self.form is Form.OSM_PBF:
            return self._from_pbf(kinds, box_deg, ids)
        return self._from_xml() if self.form is Form.OSM_XML else self._from_json()

    def _from_pbf(
        self, kinds: Collection[Kind], box_deg: Box, ids: Container[int] | None
    ) -> Iterator[Element]:
        import osmium

        bits, (west, south, east, north), is_first = osmium.osm.NOTHING, box_deg, True
        for kind in kinds:
            bits |= getattr(osmium.osm, kind.upper())
        try:
            # osmium would download a relative name that starts with "http:".
            file = osmium.io.File(self.path.absolute(), "pbf")
            header = osmium.FileProcessor(file, osmium.osm.NOTHING).header
            if header.has_multiple_object_versions:
                raise InputError(
                    f"{self.path}: this is a history file; use `osmium time-filter` first"
                )
            if (box := header.box()).valid():
                low, high = box.bottom_left, box.top_right
                self.bounds_deg.add((low.lon, low.lat, high.lon, high.lat))
            features = (header.get(f"pbf_optional_feature_{n}") for n in range(_MOST_PBF_FEATURES))
            if ways_hold_nodes := "LocationsOnWays" in features:
                bits, ids = bits | osmium.osm.WAY, None
            for item in osmium.FileProcessor(file, bits):
                if ids is not None and item.id not in ids:
                    continue
                if isinstance(item, osmium.osm.Node):
                    place = item.location
                    if is_first or (west <= place.lon <= east and south <= place.lat <= north):
                        is_first = False
                        yield Element("node", item.id, item.tags, (place.lon, place.lat))
                elif isinstance(item, osmium.osm.Way):
                    for node in item.nodes if ways_hold_nodes else ():
                        if node.location.valid():
                            yield Element("node", node.ref, lonlat=(node.lon, node.lat))
                    yield Element("way", item.id, item.tags, nodes=[n.ref for n in item.nodes])
                elif isinstance(item, osmium.osm.Relation):
                    members = [Member(_KIND_OF_LETTER[m.type], m.ref, m.role) for m in item.members]
                    yield Element("relation", item.id, item.tags, members=members)
        except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
            raise self.damaged(error) from None

    def damaged(self, error: Exception) -> InputError:
        return InputError(f"{self.path}: the PBF data is damaged, cut off or packed ({error})")

    def _from_xml(self) -> Iterator[Element]:
        """Each element is brought into the shape that it has in JSON."""
        parser, ready = expat.ParserCreate("utf-8"), list[Element]()
        parents: list[dict[str, Any]] = []
        remarks: list[str] = []

        def start(name: str, attributes: dict[str, Any]) -> None:
            if len(parents) == 1 and name == "remark":
                parser.CharacterDataHandler = remarks.append
            parents.append(attributes)

        def end(name: str) -> None:
            attributes = parents.pop()
            try:
                if len(parents) != 1:
                    if name == "tag":
                        parents[-1].setdefault("tags", {})[attributes["k"]] = attributes["v"]
                    elif name in ("nd", "member"):
                        inner = "geometry" if name == "nd" else "members"
                        parents[-1].setdefault(inner, []).append(attributes)
                elif name in KINDS:
                    ready.extend(_elements_of(name, attributes))
                elif name == "bounds":
                    self.bounds_deg.add(_box(attributes))
                elif name == "remark":
                    parser.CharacterDataHandler = None
            except (KeyError, ValueError, TypeError, AttributeError):
                raise InputError(
                    f"{self.path}, line {parser.CurrentLineNumber}: this <{name}> lacks an "
                    "attribute, or a valid id, lon and lat"
                ) from None

        parser.StartElementHandler, parser.EndElementHandler = start, end
        for _ in feed_xml(self._file, parser):
            yield from ready
            ready.clear()
        self.remarks = [plain_name("".join(remarks))] if remarks else []

    @cached_property
    def _json(self) -> JsonText:
        return JsonText(self.path, self._observer)

    def _from_json(self) -> Iterator[Element]:
        number = 0
        try:
            for number, item in enumerate(self._json.items("elements"), start=1):  # noqa: B007
                if item["type"] in KINDS:
                    yield from _elements_of(item["type"], item)
            if bounds := self._json.members.get("bounds"):
                self.bounds_deg.add(_box(bounds))
        except (KeyError, ValueError, TypeError, AttributeError, OverflowError):
            raise InputError(
                f"{self.path}, element {number}: it lacks a type, or a valid id, lon and lat"
            ) from None
        remark = self._json.members.get("remark")
        self.remarks = [plain_name(remark)] if remark else []


def _elements_of(kind: Any, item: dict[str, Any]) -> Iterator[Element]:
    """The element, after the nodes and ways that Overpass's `out geom` has put inside it."""
    # Editors keep what has been deleted in the file.
    if item.get("action") == "delete" or item.get("visible") in ("false", False):
        return
    own_id, tags = _id(item["id"]), item.get("tags", {}).items()
    if kind == "node":
        yield Element(kind, own_id, tags, _lonlat(item))
    elif kind == "way":
        yield from _way(own_id, tags, item)
    else:
        members = []
        for member in item.get("members", ()):
            members.append(Member(member["type"], _id(member["ref"]), member.get("role", "")))
            if member["type"] == "way" and member.get("geometry"):
                yield from _way(members[-1].ref, (), member)
        yield Element(kind, own_id, tags, members=members)


def _way(own_id: int, tags: Iterable[tuple[str, str]], item: dict[str, Any]) -> Iterator[Element]:
    spots = [spot or {} for spot in item.get("geometry", ())]  # null is outside the query's box.
    refs = item.get("nodes") or [spot.get("ref") for spot in spots]
    nodes = []
    for ref, spot in zip(refs, spots or [{}] * len(refs), strict=True):
        lonlat = _lonlat(spot)
        nodes.append(id_of_place(lonlat) if ref is None else _id(ref))
        if lonlat:
            yield Element("node", nodes[-1], lonlat=lonlat)
    yield Element("way", own_id, tags, nodes=nodes)


def _id(text: Any) -> int:
    if not UNNAMED < (number := int(text)) < 1 << 62:
        raise ValueError
    return number


def id_of_place(lonlat: LonLat | None) -> int:
    """The same for the same position, so that ways which meet there share a node."""
    if lonlat is None:
        return UNNAMED
    east, north = round((lonlat[0] + 180) * 1e7), round((lonlat[1] + 90) * 1e7)
    return UNNAMED - 1 - (east * 1_800_000_001 + north)


def _lonlat(item: dict[str, Any]) -> LonLat | None:
    """None where Overpass was asked for ids or tags alone."""
    if "lon" not in item and "lat" not in item:
        return None
    lon_deg, lat_deg = float(item["lon"]), float(item["lat"])
    if not (abs(lon_deg) <= 180 and abs(lat_deg) <= 90):
        raise ValueError
    return lon_deg, lat_deg


def _box(bounds: dict[str, Any]) -> Box:
    west, south, east, north = (float(bounds[side]) for side in _SIDES)
    return west, south, east, north
