"""An extract's roads, as a SUMO network."""

from collections.abc import Iterator
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from cosim.city.network import Network, read_network
from cosim.errors import InputError
from cosim.osm.extract import CUT_ADVICE, Element, Extract
from cosim.osm.file_names import MADE_BY
from cosim.osm.sumo_tools import sumo_home
from cosim.traffic.simulation.programs import run_program

_FOR_CARS = {
    *("unclassified", "residential", "living_street"),
    *(
        f"{rank}{link}"
        for rank in ("motorway", "trunk", "primary", "secondary", "tertiary")
        for link in ("", "_link")
    ),
}
_ROADS = f"{MADE_BY}.osm"  # netconvert names its input in its output, which marks that as ours.
_MAX_SPAN_KM = 30  # Beyond a large city, the made-up traffic would outgrow any plan.
_KM_PER_DEG = 111.2
# Where the map gives no speed limit, the second has those of a town.
_TYPE_MAPS = ("osmNetconvert.typ.xml", "osmNetconvertUrbanDe.typ.xml")
_OPTIONS = (
    *("--geometry.remove", "--ramps.guess", "--junctions.join", "--no-turnarounds.except-deadend"),
    *("--tls.guess-signals", "--tls.discard-simple", "--tls.join", "--output.street-names"),
    *("--keep-edges.by-vclass", "passenger,bus", "--xml-validation", "never", "--no-warnings"),
)


def build_network(extract: Extract, folder: Path, name: str) -> Network:
    """Has netconvert write the file `name` in the folder."""
    roads = _roads(extract)
    # netconvert needs nodes before ways, and is given nothing that could send it to the internet.
    (folder / _ROADS).write_text("\n".join(_lines(extract, roads)), encoding="utf-8")
    options = ["--osm-files", _ROADS, "--output-file", name, *_OPTIONS]
    for type_map in _TYPE_MAPS:
        (folder / type_map).write_bytes((sumo_home() / "data" / "typemap" / type_map).read_bytes())
    options += ["--type-files", ",".join(_TYPE_MAPS)]
    if len(extract.bounds_deg) == 1:  # Roads are exported whole, far beyond the last building.
        options.append(f"--keep-edges.in-geo-boundary={','.join(map(str, extract.bounds_deg[0]))}")
    try:
        run_program("netconvert", options, folder)
    except InputError as error:
        raise InputError(f"{extract.path}: its roads make no network; {error}") from None
    network = read_network(folder / name)
    if not len(network.segments_m):
        raise _no_roads(extract)
    return network


def _no_roads(extract: Extract) -> InputError:
    return InputError(
        f"{extract.path}: has no roads that cars may use; export an area with streets, and keep "
        "the ways tagged highway together with their nodes"
    )


def _roads(extract: Extract) -> list[Element]:
    roads = [
        Element(way.id, way.tags, nodes)
        for way in extract.ways.values()
        if way.tags.get("highway") in _FOR_CARS and way.tags.get("area") != "yes"
        if len(nodes := [node for node in way.nodes if node in extract.lonlat_of]) > 1
    ]
    if not roads:
        raise _no_roads(extract)
    lonlat_deg = np.array([extract.lonlat_of[node] for road in roads for node in road.nodes])
    if len(extract.bounds_deg) == 1:
        lonlat_deg = lonlat_deg.clip(*np.reshape(extract.bounds_deg[0], (2, 2)))
    narrowing = np.cos(np.radians(lonlat_deg[:, 1].mean()))
    width_km, height_km = np.ptp(lonlat_deg, axis=0) * (narrowing, 1) * _KM_PER_DEG
    if max(width_km, height_km) > _MAX_SPAN_KM:
        raise InputError(
            f"{extract.path}: its roads span {width_km:.0f} km × {height_km:.0f} km, and the limit "
            f"is {_MAX_SPAN_KM} km each way; cut out the part to plan with {CUT_ADVICE}"
        )
    return roads


def _lines(extract: Extract, roads: list[Element]) -> Iterator[str]:
    yield '<osm version="0.6">'
    for node in dict.fromkeys(node for road in roads for node in road.nodes):
        lon_deg, lat_deg = extract.lonlat_of[node]
        content = _content(extract.tagged_nodes.get(node) or Element(node))
        yield f'<node id={quoteattr(node)} lon="{lon_deg}" lat="{lat_deg}">{content}</node>'
    for road in roads:
        yield f"<way id={quoteattr(road.id)}>{_content(road)}</way>"
    for relation in extract.relations.values():
        if relation.tags.get("type") == "restriction":
            yield f"<relation id={quoteattr(relation.id)}>{_content(relation)}</relation>"
    yield "</osm>"


def _content(element: Element) -> str:
    children = [
        *(("nd", {"ref": node}) for node in element.nodes),
        *(("member", member) for member in element.members),
        *(("tag", {"k": key, "v": value}) for key, value in element.tags.items()),
    ]
    return "".join(
        f"<{name} {' '.join(f'{key}={quoteattr(value)}' for key, value in attributes.items())}/>"
        for name, attributes in children
    )
