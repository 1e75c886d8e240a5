"""The nodes, ways and relations of an OpenStreetMap XML file."""

from dataclasses import dataclass, field
from pathlib import Path

from cosim.city.map_files import first_character
from cosim.errors import InputError
from cosim.files import FileBytes, xml_elements
from cosim.limits import MAX_OSM_BYTES
from cosim.observer import Observer

CUT_ADVICE = "`osmium extract --bbox WEST,SOUTH,EAST,NORTH big.osm.pbf -o map.osm`"
_PBF_MARK, _BZIP_MARK = b"OSMHeader", b"BZh"


@dataclass
class Element:
    id: str
    tags: dict[str, str] = field(default_factory=dict)
    nodes: list[str] = field(default_factory=list)  # of a way
    members: list[dict[str, str]] = field(default_factory=list)  # of a relation: type, ref, role


@dataclass
class Extract:
    path: Path
    lonlat_of: dict[str, tuple[float, float]] = field(default_factory=dict)  # by node id
    tagged_nodes: dict[str, Element] = field(default_factory=dict)
    ways: dict[str, Element] = field(default_factory=dict)
    relations: dict[str, Element] = field(default_factory=dict)
    bounds_deg: list[tuple[float, ...]] = field(default_factory=list)  # west, south, east, north


def read_extract(path: Path, observer: Observer) -> Extract:
    """In any order. A way may name nodes that the extract has cut off."""
    _check_form_and_size(path)
    observer.progress("Reading the map")
    extract, current, is_map = Extract(path), None, False
    for name, attributes, line in xml_elements(path):
        if not (is_map := is_map or name == "osm"):
            raise InputError(f"{path}, line {line}: not OpenStreetMap XML; it starts with <{name}>")
        try:
            if name in ("node", "way", "relation"):
                current = _begin(extract, name, attributes)
            elif name == "bounds":
                sides = "minlon", "minlat", "maxlon", "maxlat"
                if current is None:  # Overpass gives each way its own.
                    extract.bounds_deg.append(tuple(float(attributes[side]) for side in sides))
            elif current is not None:
                _add(extract, current, name, attributes)
        except (KeyError, ValueError):
            raise InputError(
                f"{path}, line {line}: this <{name}> lacks an attribute, or a valid lon and lat"
            ) from None
    extract.tagged_nodes = {key: node for key, node in extract.tagged_nodes.items() if node.tags}
    return extract


def _begin(extract: Extract, name: str, attributes: dict[str, str]) -> Element:
    element = Element(attributes["id"])
    # Editors keep what has been deleted in the file.
    if attributes.get("action") != "delete" and attributes.get("visible") != "false":
        if name == "node":
            extract.lonlat_of[element.id] = _lonlat(attributes)
            if extract.tagged_nodes and not next(reversed(extract.tagged_nodes.values())).tags:
                extract.tagged_nodes.popitem()  # Most nodes have no tag.
            extract.tagged_nodes.setdefault(element.id, element)
        else:
            (extract.ways if name == "way" else extract.relations).setdefault(element.id, element)
    return element


def _add(extract: Extract, element: Element, name: str, attributes: dict[str, str]) -> None:
    if name == "tag":
        element.tags[attributes["k"]] = attributes["v"]
    elif name == "member":
        element.members.append({key: attributes.get(key, "") for key in ("type", "ref", "role")})
    elif name == "nd" and "ref" in attributes:
        element.nodes.append(attributes["ref"])
        if "lon" in attributes:  # as Overpass writes a way with its geometry
            extract.lonlat_of[attributes["ref"]] = _lonlat(attributes)


def _lonlat(attributes: dict[str, str]) -> tuple[float, float]:
    lon_deg, lat_deg = float(attributes["lon"]), float(attributes["lat"])
    if not (abs(lon_deg) <= 180 and abs(lat_deg) <= 90):
        raise ValueError
    return lon_deg, lat_deg


def _check_form_and_size(path: Path) -> None:
    file = FileBytes(path)
    head = next(file.raw(), b"")
    if _PBF_MARK in head[:64] or (path.suffix == ".pbf" and first_character(path) != "<"):
        raise InputError(
            f"{path}: a PBF file, and only OpenStreetMap XML is read; convert it with "
            f"`osmium cat map.osm.pbf -o map.osm`, or cut a part out with {CUT_ADVICE}"
        )
    if head.startswith(_BZIP_MARK):
        raise InputError(f"{path}: packed with bzip2; unpack it with `bunzip2`")
    size = 0
    for block in file.raw():
        if (size := size + len(block)) > MAX_OSM_BYTES:
            raise InputError(
                f"{path}: more than the limit of {MAX_OSM_BYTES >> 20} MB of XML; cut out the part "
                f"to plan with {CUT_ADVICE}"
            )
    if first_character(path) != "<":
        raise InputError(
            f"{path}: not OpenStreetMap XML; save a .osm file with Export on openstreetmap.org"
        )
