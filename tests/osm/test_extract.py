"""Every form of an extract gives the same buildings, and a box cuts them out whole."""

import bz2
import gzip
import random
import zipfile

import numpy as np
import pytest
import shapely

from cosim.city.buildings.openstreetmap import osm_outlines
from cosim.city.network import Network
from cosim.city.projection import Projection
from cosim.city.readers import extract, openstreetmap
from cosim.city.readers.extract import read_extract
from cosim.errors import InputError
from cosim.observer import QuietObserver
from tests.city.maps import buildings_in, prisms_in
from tests.osm.drawing import (
    M_PER_DEG,
    Map,
    box,
    lonlat,
    overpass_json,
    pbf_of,
    pbf_with_locations_on_ways,
    square,
    without,
    xml,
)

# A street in the very metres that the maps are drawn in, to within 0.1%.
STREET = Network(
    np.array([[[0, -5], [300, -5]]], float),
    np.full(1, 3.2),
    np.zeros(1, bool),
    Projection("+proj=aeqd +lon_0=9 +lat_0=50 +datum=WGS84"),
)


def town():
    drawn = Map()
    drawn.way([(0, -5), (300, -5)], "highway=primary")
    drawn.node((5, -9), "highway=street_lamp")
    ring = square(0, 0, 100)
    halves = [("outer", drawn.way(piece)) for piece in (ring[:3], ring[:1:-1])]
    court = ("inner", drawn.way(square(30, 30, 40)))
    drawn.relation([*halves, court], "type=multipolygon", "building=yes", "height=21", "name=Höf")
    drawn.way(square(120, 0, 20), "building=house", "building:levels=2")
    return drawn


TOWN = [(8400, 0, 21), (400, 0, 6.6)]
FORMS = {
    "XML": lambda drawn: xml(drawn.elements),
    "nodes last": lambda drawn: xml(drawn.elements[::-1]),
    "first without tags": lambda drawn: xml(without("tags", drawn.elements) + drawn.elements),
    "last without tags": lambda drawn: xml(drawn.elements + without("tags", drawn.elements)),
    "out tags, then out skel": lambda drawn: xml(
        [{key: each[key] for key in ("type", "id", "tags")} for each in drawn.elements]
        + without("tags", drawn.elements)
    ),
    "out geom": lambda drawn: xml(drawn.with_geometry()),
    "out tags geom": lambda drawn: xml(without("nodes", drawn.with_geometry())),
    "an area and a count": lambda drawn: xml(
        drawn.elements, '<area id="1"><tag k="height" v="99"/></area><count id="0"/>'
    ),
    "JSON": lambda drawn: overpass_json(drawn.elements),
    "JSON with geometry": lambda drawn: overpass_json(drawn.with_geometry()),
    "UTF-16": lambda drawn: xml(drawn.elements).encode("utf-16"),
    "gzip": lambda drawn: gzip.compress(overpass_json(drawn.elements).encode()),
    "bzip2": lambda drawn: bz2.compress(xml(drawn.elements).encode()),
}
PBF_FORMS = {"PBF": pbf_of, "PBF with locations on ways": pbf_with_locations_on_ways}


def saved(folder, form, drawn):
    if form in PBF_FORMS:
        return PBF_FORMS[form](drawn.save(folder)).rename(folder / "map")
    if form == "zip":
        with zipfile.ZipFile(folder / "map", "w") as archive:
            archive.writestr("readme.txt", "Licence")
            archive.writestr("data/map.osm", xml(drawn.elements))
    else:
        content = FORMS[form](drawn)
        (folder / "map").write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / "map"


@pytest.mark.parametrize("form", [*FORMS, *PBF_FORMS, "zip"])
def test_every_form_gives_the_same_buildings(tmp_path, form):
    path, observer = saved(tmp_path, form, town()), QuietObserver()
    buildings = buildings_in(path, STREET, observer)
    assert prisms_in(buildings) == pytest.approx(np.array(TOWN), rel=0.002)
    assert buildings.label(0) == "building 'relation/1' (Höf)" and not observer.warnings
    whole = read_extract(path, observer)
    assert [whole.lonlat_of[node] for node in whole.tags_of] == [lonlat(5, -9)]
    assert len(osm_outlines(whole, observer)) == 2


@pytest.mark.parametrize("form", ["XML", "nodes last", "out geom", "JSON", *PBF_FORMS])
def test_a_box_keeps_whole_buildings_and_nothing_far_away(tmp_path, form):
    drawn = town()
    hall = box(200, 0, 2000, 50)
    pieces = [("outer", drawn.way(hall[start : start + 2])) for start in range(4)]
    drawn.relation(pieces, "type=multipolygon", "building=yes")
    drawn.way(square(400, 100, 20), "building=yes")
    drawn.way(square(5000, 0, 20), "building=yes")
    observer = QuietObserver()
    cut = read_extract(saved(tmp_path, form, drawn), observer, (*lonlat(110, -9), *lonlat(300, 60)))
    area_m2 = [
        shapely.Polygon(outline.rings[0] * M_PER_DEG).area
        for outline in osm_outlines(cut, observer)
    ]
    assert area_m2 == pytest.approx([1800 * 50, 400], rel=0.002) and not observer.warnings
    assert lonlat(5000, 0) not in cut.lonlat_of.values()


@pytest.mark.parametrize("seed", range(5))
def test_a_cut_in_any_order_is_the_part_of_the_whole_that_meets_the_box(tmp_path, seed):
    rng, drawn, meeting = random.Random(seed), Map(), set()
    for _ in range(60):
        ring = square(rng.randrange(3000), rng.randrange(3000), rng.randrange(10, 400))
        members = [("outer", drawn.way(piece)) for piece in (ring[:3], ring[2:])]
        number = drawn.relation(members, "type=multipolygon", "building=yes")
        if shapely.Polygon(ring).intersects(shapely.box(999.5, 999.5, 2000.5, 2000.5)):
            meeting.add(f"relation/{number}")
    (tmp_path / "map").write_text(xml(rng.sample(drawn.elements, len(drawn.elements))))
    observer, box_deg = QuietObserver(), (*lonlat(999.5, 999.5), *lonlat(2000.5, 2000.5))
    outlines = osm_outlines(read_extract(tmp_path / "map", observer, box_deg), observer)
    assert meeting and {outline.id for outline in outlines} == meeting
    assert all(len(outline.rings[0]) == 5 for outline in outlines) and not observer.warnings


def test_what_a_cut_extract_lacks_is_counted(tmp_path):
    drawn = town()
    drawn.way([(150, 0), (170, 0), (180, 10), (170, 20), (150, 20), (150, 0)], "building=yes")
    del drawn.nodes[drawn.id_of[180, 10]], drawn.ways[4]  # a corner, and the courtyard
    observer = QuietObserver()
    buildings = buildings_in(drawn.save(tmp_path), STREET, observer)
    assert shapely.area(buildings.footprints) == pytest.approx([10_000, 400, 400], rel=0.002)
    assert "2 buildings lack 1 nodes and 1 whole ways" in observer.warnings[0]


@pytest.mark.parametrize("form", ["XML", "JSON"])
def test_an_unfinished_answer_of_overpass_is_told(tmp_path, form):
    remark, part = "runtime error: Query timed out", town().elements[:-1]
    text = xml(part, f"<remark> {remark} </remark>")
    (tmp_path / "map").write_text(text if form == "XML" else overpass_json(part, remark=remark))
    observer = QuietObserver()
    read_extract(tmp_path / "map", observer)
    assert f"'{remark}'; 15 nodes, 5 ways and 0 relations are read" in observer.warnings[0]


def test_heights_come_from_parts_and_relations(tmp_path):
    drawn = Map()
    drawn.relation([("outline", drawn.way(square(0, 0, 10)))], "type=building", "height=5")
    own = drawn.way(square(20, 0, 10), "building=yes", "height=7")
    drawn.relation([("outline", own)], "type=building", "height=30")
    outline = drawn.way(box(40, 0, 60, 10), "building=yes")
    part = drawn.way(square(40, 0, 10), "height=9")
    drawn.relation([("outline", outline), ("part", part)], "type=building", "building:levels=1")
    # A part that is a multipolygon shares its outer way with its building.
    shared = drawn.way(square(70, 0, 20), "building=yes", "height=4")
    members = [("outer", shared), ("inner", drawn.way(square(75, 5, 10)))]
    drawn.relation(members, "type=multipolygon", "building:part=yes", "height=16")
    ring = drawn.relation([("outer", drawn.way(square(100, 0, 10)))], "type=multipolygon")
    drawn.relation([("outline", ring)], "type=building", "height=11", kind="relation")
    drawn.way(square(120, 0, 10), "building=yes", "height=50")
    drawn.ways[len(drawn.ways)]["action"] = "delete"
    buildings = buildings_in(drawn.save(tmp_path), STREET)
    expected = [(100, 0, height_m) for height_m in (11, 5, 7, 3.3, 9, 4)] + [(300, 0, 16)]
    assert prisms_in(buildings) == pytest.approx(np.array(expected), rel=0.003)
    assert buildings.counts() == {"count": 5, "assumed_height": 0, "repaired": 0, "left_out": 0}


def test_a_map_of_another_place_is_refused_with_both_places(tmp_path):
    drawn = Map()
    drawn.way(square(71_700, 0, 20), "building=yes")
    with pytest.raises(InputError, match=r"nothing between lon 8\.98.* nodes is at lon 10, lat 50"):
        buildings_in(drawn.save(tmp_path), STREET)


def test_reading_stops_at_the_limits(tmp_path, monkeypatch):
    packed = pbf_of(town().save(tmp_path))
    monkeypatch.setattr(extract, "MAX_OSM_NODES", 10)
    with pytest.raises(InputError, match=r"limit of 10 nodes.*--bbox"):
        read_extract(packed, QuietObserver())
    monkeypatch.setattr(openstreetmap, "MAX_OSM_BYTES", 1000)
    with pytest.raises(InputError, match=r"limit of 0 MB of PBF.*--bbox"):
        read_extract(packed, QuietObserver())


@pytest.mark.parametrize("form", ["PBF", "bzip2", "gzip", "zip", "XML", "JSON"])
def test_a_download_that_broke_off_is_refused(tmp_path, form):
    path = saved(tmp_path, form, town())
    path.write_bytes(path.read_bytes()[:-25])
    with pytest.raises(InputError, match=r"map.*(cut off|not valid)"):
        read_extract(path, QuietObserver())


def test_a_tunnel_that_the_network_does_not_mark_is_told(tmp_path):
    drawn, observer = town(), QuietObserver()
    drawn.way([(0, -400), (300, -400)], "highway=primary", "tunnel=yes")  # not in the network
    drawn.way([(50, -5), (90, -5)], "highway=footway", "tunnel=yes")
    buildings_in(drawn.save(tmp_path), STREET, observer)
    assert observer.warnings == []
    tunnel = drawn.way([(100, -5), (200, -5)], "highway=primary", "tunnel=yes")
    buildings_in(drawn.save(tmp_path), STREET, observer)
    assert f"open streets: 1 (the first is way/{tunnel})" in observer.warnings[0]


@pytest.mark.parametrize(("remark", "cause"), [("timed out", "timed out"), ("", "no nodes at all")])
def test_an_answer_without_nodes_is_refused_with_its_cause(tmp_path, remark, cause):
    (tmp_path / "a.json").write_text(overpass_json(town().ways.values(), remark=remark))
    with pytest.raises(InputError, match=cause):
        buildings_in(tmp_path / "a.json", STREET)
