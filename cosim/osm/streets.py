"""An extract's roads, as a SUMO network with its tunnels marked."""

from collections import Counter
from collections.abc import Sequence
from itertools import count, pairwise
from pathlib import Path

import numpy as np

from cosim.city.network import Network, read_network
from cosim.city.readers.extract import Extract, Tagged
from cosim.city.readers.features import Box
from cosim.city.readers.opening import plain_name
from cosim.city.readers.openstreetmap import CUT_ADVICE, KINDS
from cosim.city.roads import FOR_CARS, NO_ROADS, in_plane_m, is_elevated, is_tunnel
from cosim.errors import InputError, quoted
from cosim.observer import Observer
from cosim.osm.file_names import MADE_BY
from cosim.osm.sumo_tools import sumo_home
from cosim.traffic.simulation.programs import run_program
from optimizer.arrays import FloatArray

_MAX_SPAN_KM = 30  # Beyond a large city, the made-up traffic would be too much for any plan.
_ROADS = f"{MADE_BY}.osm"  # netconvert names its input in its output, which marks that as ours.
_SHORTEST_STUB_M = 5.0  # of a road at the district's border
_SHORT_BRIDGE_M = 50.0  # A shorter bridge is usually level with the streets at its ends.
_TUNNELS = "tunnels.txt"
_LONGEST_TAG = 255  # in OpenStreetMap
# Where the map gives no speed limit, the second has those of a town.
_TYPE_MAPS = ("osmNetconvert.typ.xml", "osmNetconvertUrbanDe.typ.xml")
_OPTIONS = (
    *("--geometry.remove", "--ramps.guess", "--junctions.join", "--no-turnarounds.except-deadend"),
    *("--tls.guess-signals", "--tls.discard-simple", "--output.street-names"),
    *("--keep-edges.by-vclass", "passenger,bus", "--xml-validation", "never", "--no-warnings"),
)


def district_of(bbox: Sequence[float]) -> Box:
    """Checks the box that is to be cut from an extract, before any of that is read."""
    form = "--bbox is WEST,SOUTH,EAST,NORTH in degrees"
    try:
        west, south, east, north = map(float, bbox)
    except (TypeError, ValueError):
        raise InputError(f"{form}, but is {quoted(bbox)}") from None
    if not (-180 <= west < east <= 180 and -90 <= south < north <= 90):
        raise InputError(
            f"{form}, with west below east and south below north, but is "
            f"{west:.9g},{south:.9g},{east:.9g},{north:.9g}"
        )
    _check_span(np.array([(west, south), (east, north)]), "--bbox spans", form)
    return west, south, east, north


def build_network(
    extract: Extract,
    folder: Path,
    name: str,
    observer: Observer,
    *,
    left_hand: bool,
    is_actuated: bool = False,
) -> Network:
    """Has netconvert write the file `name` in the folder.

    With `is_actuated`, each junction has its own signals, which react to the traffic. They carry
    much more than the default, in which neighbouring junctions share one program with fixed times.
    """
    roads = _roads(extract, observer)
    lonlat_deg = np.array([place for road in roads for place in extract.places(road.nodes)])
    if box_deg := extract.cut_deg or extract.bounds_deg:
        lonlat_deg = lonlat_deg.clip(*np.reshape(box_deg, (2, 2)))
    _check_span(lonlat_deg, f"{extract.path}: its roads span", CUT_ADVICE)
    _check_side(extract, roads, observer, left_hand=left_hand)
    options = ["--osm-files", _ROADS, "--output-file", name, *_OPTIONS]
    options += _mark_tunnels(extract, roads, folder)
    _write_roads(extract, roads, folder / _ROADS)
    for type_map in _TYPE_MAPS:
        (folder / type_map).write_bytes((sumo_home() / "data" / "typemap" / type_map).read_bytes())
    options += ["--type-files", ",".join(_TYPE_MAPS), *(["--lefthand"] if left_hand else [])]
    options += ["--tls.default-type=actuated" if is_actuated else "--tls.join"]
    if box_deg:  # Roads are exported whole, far beyond the last building.
        options.append(f"--keep-edges.in-geo-boundary={','.join(map(str, box_deg))}")
    try:
        run_program("netconvert", options, folder)
    except InputError as error:
        raise InputError(
            f"{extract.path}: no network can be built from its roads; {error}"
        ) from None
    network = read_network(folder / name)
    if not len(network.segments_m):
        raise _no_roads(extract)
    if network.underground is not None:
        observer.warn(
            f"{extract.path}: {network.length_m[network.underground].sum():,.0f} m of lane are in "
            "tunnels or covered; they get no poles, and the vehicles in them are not served"
        )
    _warn_of_bridges(extract, roads, observer)
    return network


def _warn_of_bridges(extract: Extract, roads: list[Tagged], observer: Observer) -> None:
    lengths_m = {
        road.id: np.hypot(
            *np.diff(in_plane_m(np.array(extract.places(road.nodes))), axis=0).T
        ).sum()
        for road in roads
        if is_elevated(road.tags)
    }
    if long := [number for number, length_m in lengths_m.items() if length_m > _SHORT_BRIDGE_M]:
        observer.warn(
            f"{extract.path}: {sum(lengths_m.values()):,.0f} m of road are on bridges or viaducts, "
            f"such as way/{long[0]}. cosim puts them on the ground, so the lines of sight to their "
            "vehicles are not exact"
        )


def _no_roads(extract: Extract) -> InputError:
    if extract.cut_deg:
        return InputError(
            f"{extract.path}: there are no roads that cars may use within --bbox; widen it"
        )
    return InputError(
        f"{extract.path}: there are no roads that cars may use; export an area with streets, and "
        "keep the ways tagged highway together with their nodes"
    )


def _roads(extract: Extract, observer: Observer) -> list[Tagged]:
    """Those for cars. Warns of the other types, and of roads that lack nodes."""
    roads, cut, lacking, others = [], [], set[int](), Counter[str]()
    new_ids = count(max(map(abs, extract.ways), default=0) + 1)
    for way in extract.ways.values():
        kind = way.tags.get("highway", "no")
        if kind in NO_ROADS or way.tags.get("area") == "yes":
            continue
        if not extract.meets_cut(extract.places(way.nodes)):
            continue
        if kind not in FOR_CARS:
            others[plain_name(kind)[:30]] += 1
            continue
        missing = {node for node in way.nodes if node not in extract.lonlat_of}
        if missing or not way.nodes:
            cut.append(way.id)
            lacking |= missing
        for number, nodes in enumerate(_stretches(extract, way.nodes)):
            roads.append(Tagged(next(new_ids) if number else way.id, dict(way.tags), nodes))
    if others:
        kinds = ", ".join(f"{kind} ({number:,})" for kind, number in others.most_common(12))
        observer.warn(f"{extract.path}: roads of these types are left out: {kinds}")
    if cut:
        observer.warn(
            f"{extract.path}: the extract is cut: {len(cut):,} roads lack {len(lacking):,} nodes "
            f"(the first is way/{cut[0]}), and end where the file does"
        )
    if not roads:
        raise _no_roads(extract)
    return roads


def _stretches(extract: Extract, nodes: Sequence[int]) -> list[list[int]]:
    """A road that leaves the map and comes back is two, and gets no straight link between them."""
    stretches: list[list[int]] = []
    is_open = False
    for ends in pairwise(nodes):
        piece = _on_the_map(extract, ends)
        if piece and is_open and stretches[-1][-1] == piece[0]:
            stretches[-1].append(piece[1])
        elif piece:
            stretches.append(list(piece))
        is_open = bool(piece)
    return stretches


def _on_the_map(extract: Extract, ends: Sequence[int]) -> Sequence[int]:
    """The part of a straight piece that is in the district, with new nodes at its border.

    Beyond the border there are no buildings, so a road that went on would be too easy to serve.
    """
    import shapely

    if len(places := extract.places(ends)) < 2:
        return ()
    if extract.cut_deg is None or all(extract.meets_cut([place]) for place in places):
        return ends
    inside = shapely.intersection(shapely.LineString(places), shapely.box(*extract.cut_deg))
    corners = shapely.get_coordinates(inside)
    if len(corners) != 2 or np.hypot(*in_plane_m(corners)[1]) < _SHORTEST_STUB_M:
        return ()
    if (corners[1] - corners[0]) @ np.subtract(places[1], places[0]) < 0:
        corners = corners[::-1]
    return [
        node if extract.meets_cut([place]) else extract.add_node((lon_deg, lat_deg))
        for node, place, (lon_deg, lat_deg) in zip(ends, places, corners.tolist(), strict=True)
    ]


def _check_span(lonlat_deg: FloatArray, opening: str, advice: str) -> None:
    width_km, height_km = np.ptp(in_plane_m(lonlat_deg), axis=0) / 1000
    if max(width_km, height_km) > _MAX_SPAN_KM:
        raise InputError(
            f"{opening} {width_km:.0f} km × {height_km:.0f} km, and the limit is {_MAX_SPAN_KM} km "
            f"each way; {advice}"
        )


def _check_side(
    extract: Extract, roads: list[Tagged], observer: Observer, *, left_hand: bool
) -> None:
    """Roundabouts run clockwise where traffic keeps to the left."""
    turns = [
        steps[:-1, 0] @ steps[1:, 1] - steps[:-1, 1] @ steps[1:, 0]
        for road in roads
        if road.tags.get("junction") == "roundabout" and len(road.nodes) > 3
        for steps in [np.diff(in_plane_m(np.array(extract.places(road.nodes))), axis=0)]
    ]
    if turns and (votes := np.sign(turns).sum()) and (votes < 0) != left_hand:
        side, advice = ("right", "leave out") if left_hand else ("left", "pass")
        observer.warn(
            f"{extract.path}: the roundabouts show that traffic keeps to the {side}; {advice} "
            "--left-hand"
        )


def _mark_tunnels(extract: Extract, roads: list[Tagged], folder: Path) -> list[str]:
    """Leaves tunnel=yes on tunnels alone, and returns the options that make it an edge's parameter.

    netconvert would merge a tunnel with the open road at its ends, unless told to keep its edges.
    """
    edges = []
    for road in roads:
        is_buried = is_tunnel(road.tags, extract.places(road.nodes))
        road.tags.pop("tunnel", None)
        if is_buried:
            road.tags["tunnel"] = "yes"
            pieces = "", *(f"#{number}" for number in range(len(road.nodes)))
            edges += [f"{sign}{road.id}{piece}\n" for sign in ("", "-") for piece in pieces]
    if not edges:
        return []
    (folder / _TUNNELS).write_text("".join(edges), encoding="utf-8")
    keep = f"--geometry.remove.keep-edges.input-file={_TUNNELS}"
    return [keep, "--osm.all-attributes", "--osm.extra-attributes=tunnel"]


def _write_roads(extract: Extract, roads: list[Tagged], path: Path) -> None:
    """netconvert needs nodes before ways, and is given nothing that could send it elsewhere."""
    import osmium
    from osmium.osm import mutable

    def short(text: str) -> str:
        return plain_name(text)[:_LONGEST_TAG]

    def plain(tags: dict[str, str]) -> dict[str, str]:
        return {short(name): short(value) for name, value in tags.items()}

    with osmium.SimpleWriter(path, overwrite=True) as writer:
        for node in dict.fromkeys(node for road in roads for node in road.nodes):
            tags = plain(extract.tags_of.get(node, {}))
            writer.add_node(mutable.Node(id=node, location=extract.lonlat_of[node], tags=tags))
        for road in roads:
            writer.add_way(mutable.Way(id=road.id, nodes=road.nodes, tags=plain(road.tags)))
        for each in extract.relations.values():
            if each.tags.get("type") == "restriction":
                members = [
                    (kind[0], ref, short(role)) for kind, ref, role in each.members if kind in KINDS
                ]
                writer.add_relation(
                    mutable.Relation(id=each.id, members=members, tags=plain(each.tags))
                )
