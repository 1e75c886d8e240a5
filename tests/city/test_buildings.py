import gzip
import json

import numpy as np
import pytest
import shapely

from cosim.city.buildings import formats
from cosim.city.buildings.formats import buildings_geojson
from cosim.errors import InputError
from cosim.observer import QuietObserver
from tests.city.maps import (
    COURTYARD,
    SQUARE,
    UTM_32,
    as_crs,
    buildings_in,
    feature,
    geojson_file,
    poly,
    polygon_file,
    street,
)

BOW_TIE = [[40, 10], [60, 30], [60, 10], [40, 30], [40, 10]]


@pytest.mark.parametrize(
    ("attribute", "params", "height_m"),
    [
        ('height="20"', {"height": "30", "building:levels": "2"}, 20),
        ('height="0"', {"height": "12.13 m", "building:levels": "2"}, 12.13),
        ("", {"height": "7,5"}, 7.5),
        ("", {"height": "50 ft"}, 15.24),
        ("", {"height": "12'6&quot;"}, 3.81),
        ("", {"height": "tall", "building:levels": "2.5"}, 8.25),
        ("", {"height": "-1", "min_height": "4"}, None),
        ("", {"height": "1e999"}, None),
        ("", {}, None),
    ],
)
def test_the_first_positive_height_counts(tmp_path, attribute, params, height_m):
    path = polygon_file(tmp_path, poly(SQUARE, f'type="building.yes" {attribute}', params))
    buildings = buildings_in(path, default_height_m=9)
    assert buildings.height_m.tolist() == pytest.approx([height_m or 9])
    assert buildings.assumed.tolist() == [height_m is None]


def test_only_buildings_with_walls_in_the_street_are_taken(tmp_path):
    kinds = "building.no", "building.roof", "amenity.school", "buildings", ""
    others = [poly(SQUARE, f'type="{kind}"', {"building": "yes"}) for kind in kinds]
    buildings = buildings_in(
        polygon_file(
            tmp_path,
            *others,
            poly(params={"location": "underground"}),
            poly([[*corner, 5] for corner in SQUARE[:-1]], params={"name": "Hall &amp; Co"}),
            '<poi id="p" x="1" y="1"><param key="height" value="99"/></poi>',
        )
    )
    assert buildings.counts() == {"count": 1, "assumed_height": 1, "repaired": 0, "left_out": 0}
    assert buildings.footprints[0].area == 400
    assert buildings.label(0) == "building 'b' (Hall & Co)"


def test_broken_outlines_are_repaired_or_left_out_and_counted(tmp_path):
    observer = QuietObserver()
    broken = [
        poly(BOW_TIE),
        poly(SQUARE[:3], 'type="building" fill="0"'),
        poly(SQUARE[:2]),
        poly([[1, 5], [2, 6], [3, 7], [1, 5]]),
        poly([[1, "nan"], *SQUARE]),
        poly([]),
    ]
    buildings = buildings_in(polygon_file(tmp_path, *broken), observer=observer)
    assert buildings.counts() == {"count": 2, "assumed_height": 2, "repaired": 2, "left_out": 4}
    assert shapely.area(buildings.footprints).tolist() == [200, 200]
    assert "repaired: 2 (the first is 'b', line 2)" in observer.warnings[0]
    assert "left out: 4 (the first is 'b', line 4)" in observer.warnings[1]

    copy = tmp_path / "copy.geojson"
    copy.write_text(buildings_geojson(buildings.as_read))
    again = buildings_in(copy)
    assert again.counts() == buildings.counts()
    assert shapely.equals_exact(again.footprints, buildings.footprints).all()


def test_a_courtyard_and_a_roof_are_outdoors(tmp_path):
    path = geojson_file(tmp_path, feature("Polygon", [SQUARE, COURTYARD], Height="8 m"))
    points_m = np.array([[12, 12, 6], [20, 20, 6], [12, 12, 8.5], [5, 5, 1]], float)
    assert buildings_in(path).containing(points_m).tolist() == [0, -1, -1, -1]


@pytest.mark.parametrize("form", ["lon/lat", "national grid", "geo polygon", "lines", "utf-16"])
def test_every_form_gives_the_same_footprint(tmp_path, form):
    in_degrees = feature("MultiPolygon", [[as_crs(SQUARE)]], height=8)
    path = geojson_file(tmp_path, in_degrees)
    if form == "national grid":
        crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}
        path = geojson_file(tmp_path, feature("Polygon", [as_crs(SQUARE, "EPSG:3857")]), crs=crs)
    elif form == "geo polygon":
        path = polygon_file(tmp_path, poly(as_crs(SQUARE), 'type="building" geo="1"'))
    elif form == "lines":
        lamp = feature("Point", as_crs(SQUARE)[0])
        path.write_bytes(gzip.compress(f"{json.dumps(lamp)}\n{json.dumps(in_degrees)}\n".encode()))
    elif form == "utf-16":
        path.write_text(path.read_text(), encoding="utf-16")
    (footprint,) = buildings_in(path, street(projected=True)).footprints
    assert footprint.symmetric_difference(shapely.Polygon(SQUARE)).area < 0.01


def test_small_metres_are_not_taken_for_degrees(tmp_path):
    path = geojson_file(tmp_path, feature("Polygon", [SQUARE]))
    assert buildings_in(path, street(projected=True)).footprints[0].bounds == (10, 10, 30, 30)


def test_a_park_in_a_whole_map_is_no_building(tmp_path):
    path = geojson_file(
        tmp_path,
        feature("Polygon", [SQUARE], building="yes", amenity="school"),
        feature("Polygon", [SQUARE], building="roof"),
        feature("Polygon", [SQUARE], leisure="park"),
        feature("Polygon", [SQUARE], man_made="bridge", building=None),
        feature("Polygon", [SQUARE], building=None, other_tags='"waterway"=>"dock"'),
        feature("Polygon", [SQUARE], building=False),
        feature("Polygon", [SQUARE], is_underground=True),
        feature("Polygon", [SQUARE], height=4, is_underground=False),
    )
    assert buildings_in(path).height_m.tolist() == [12, 4]


def test_the_tags_that_qgis_packs_into_one_text_are_read(tmp_path):
    packed = (
        r'"note"=>"a \"b\", c","height"=>"21.5 m"',
        '"roof:height"=>"2","building:levels"=>"10"',
        '"location"=>"underground"',
    )
    features = (
        feature("MultiPolygon", [[SQUARE]], building="yes", height=None, other_tags=text)
        for text in packed
    )
    assert buildings_in(geojson_file(tmp_path, *features)).height_m.tolist() == [21.5, 35]


def test_buildings_elsewhere_are_refused_with_both_places(tmp_path):
    far = polygon_file(tmp_path, poly([[x + 5000, y] for x, y in SQUARE]))
    with pytest.raises(InputError, match=r"map\.poly\.xml.*x 5010 to 5030.*streets at x 0 to 200"):
        buildings_in(far)
    degrees = geojson_file(tmp_path, feature("Polygon", [as_crs(SQUARE)]))
    with pytest.raises(InputError, match="lon/lat, but there is no network with a map projection"):
        buildings_in(degrees)


def test_a_small_shift_does_not_pass_unnoticed(tmp_path):
    location = f'<location netOffset="-548030,-5634040" projParameter="{UTM_32}"/>'
    with pytest.raises(InputError, match=r"line 2: .* 50 m off the streets"):
        buildings_in(polygon_file(tmp_path, location, poly()), street(projected=True))
    observer = QuietObserver()
    on_the_street = poly([[50, -5], [150, -5], [150, 5], [50, 5]])
    buildings_in(polygon_file(tmp_path, on_the_street), observer=observer)
    assert "of the lanes run inside buildings" in observer.warnings[-1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("x,y\n1,2", "neither a SUMO polygon file nor GeoJSON"),
        ('{"features": [\n{]}', "line 2: not valid JSON"),
        ('{"features": [{"geometry": null}, 7]}', "feature 2: this is not a GeoJSON feature"),
        ("[" * 100_000, "nested too deeply"),
        ("<additional><poly>", "not valid XML"),
    ],
    ids=range(6),
)
def test_other_files_are_refused(tmp_path, text, cause):
    (tmp_path / "b").write_text(text)
    with pytest.raises(InputError, match=cause):
        buildings_in(tmp_path / "b")


def test_reading_stops_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "MAX_BUILDINGS", 2)
    with pytest.raises(InputError, match=r"limit of 2 buildings.*buildings\.files"):
        buildings_in(polygon_file(tmp_path, poly(), poly(), poly()))
