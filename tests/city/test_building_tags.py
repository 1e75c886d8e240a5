"""What tags and parts make of a building, in each form that can hold them."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import cosim
from cosim.city.buildings.formats import buildings_geojson
from cosim.errors import InputError
from cosim.observer import QuietObserver
from tests.city.maps import (
    SQUARE,
    buildings_in,
    feature,
    geojson_file,
    poly,
    polygon_file,
    prisms_in,
)
from tests.support import town_keys


def tags_of(text):
    return dict(tag.split("=") for tag in text.split())


def strip(west_m, east_m, text):
    ring = [[west_m, 10], [east_m, 10], [east_m, 20], [west_m, 20], [west_m, 10]]
    return feature("Polygon", [ring], **tags_of(text))


@pytest.mark.parametrize("form", ["GeoJSON", "SUMO"])
@pytest.mark.parametrize(
    ("text", "span_m"),
    [
        ("height=20 min_height=10", (10, 20)),
        ("height=20 min_height=30ft", (9.144, 20)),
        ("building:levels=6 building:min_level=3", (9.9, 19.8)),
        ("height=12 building:levels=3 building:min_level=2", (8, 12)),
        ("building:levels=1 building:min_level=2", (6.6, 9.9)),
        ("min_height=18", (18, 21.3)),
        ("min_height=-3 building:min_level=-1 height=9", (0, 9)),
        ("building=bridge layer=1", (6.5, 12)),
        ("building=bridge min_height=4 height=8", (4, 8)),
        ("bridge=yes layer=1 building:levels=1", (6.5, 9.8)),
        ("layer=1 min_level=1", (0, 12)),
        ("building=house building:levels=1 roof:levels=2", (0, 9.9)),
        ("building=house building:levels=1 roof:levels=0", (0, 3.3)),
        ("building=house building:levels=2 roof:levels=1 roof:height=5", (0, 11.6)),
        ("building=house building:levels=1 roof:height=10ft", (0, 6.348)),
        ("building=house height=8 building:levels=1 roof:height=5", (0, 8)),
        ("building=yes height=14 roof:height=5 building:levels=3 building:min_level=1", (3, 14)),
        ("num_floors=2 roof_height=3", (0, 9.6)),
        ("est_height=7", (0, 7)),
        ("layer=-1 building:levels=4", (0, 13.2)),
        ("layer=-1 parking=multi-storey", (0, 12)),
        ("building:levels:underground=2", (0, 12)),
        ("building:levels=0", (0, 12)),
        ("building:levels=0 building:levels:underground=1 roof:levels=1", (0, 12)),
        ("layer=-1", None),
        ("building:levels=0 building:levels:underground=2", None),
        ("building=parking parking=underground", None),
        ("location=underground height=9", None),
        ("building=carport", None),
        ("building=roof min_height=4 height=5", None),
        ("wall=no", None),
        ("building=demolished", None),
        ("building=shelter", None),
        ("underground=yes", None),
        ("level=-3;-1", None),
        ("level=-1;0", (0, 12)),
        ("height=0 building:underground:levels=2", None),
        ("man_made=bridge layer=1", (6.5, 12)),
    ],
)
def test_a_building_stands_as_its_tags_say(tmp_path, form, text, span_m):
    tags = {"building": "yes"} | tags_of(text)
    path = geojson_file(tmp_path, feature("Polygon", [SQUARE], **tags))
    if form == "SUMO":
        path = polygon_file(tmp_path, poly(SQUARE, 'type="building" layer="-1"', tags))
    assert prisms_in(buildings_in(path)).ravel() == pytest.approx([400, *span_m] if span_m else [])


@pytest.mark.parametrize(
    ("text", "span_m"),
    [
        ("class=roof height=7", None),
        ("class=carport", None),
        ("is_undergr=T", None),
        ("fclass=building type=roof", None),
        ("num_floors=5 min_floor=2", (6.6, 16.5)),
        ("class=office height=14 min_height=5", (5, 14)),
        ("building_levels=2", (0, 6.6)),
        ("building:l=6 building:m=3", (9.9, 19.8)),
        ("level=-1", None),
        ("building=bridge min_height=nan height=None", (6.5, 12)),
        ("building=yes bridge=nan layer=1", (0, 12)),
        ("HEIGHT=15 MIN_HEIGHT=212.4", (0, 15)),
        ("HEIGHT=15 MIN_HEIGHT=11 MAX_HEIGHT=17", (0, 15)),
    ],
)
def test_the_fields_of_overture_and_of_surveys(tmp_path, text, span_m):
    prisms = prisms_in(buildings_in(geojson_file(tmp_path, strip(0, 10, text))))
    assert prisms.ravel() == pytest.approx([100, *span_m] if span_m else [])


PART = "building:part=yes "


@pytest.mark.parametrize(
    ("outline", "parts", "prisms", "assumed"),
    [
        ("", [(0, 60, "height=2"), (60.1, 100, "height=5")], [(600, 0, 2), (399, 0, 5)], 0),
        (
            "height=80",
            [(0, 20, "height=80"), (20, 100, "height=6")],
            [(200, 0, 80), (800, 0, 6)],
            0,
        ),
        ("", [(0, 20, "height=40")], [(800, 0, 12), (200, 0, 40)], 1),
        ("height=9", [(0, 50, ""), (50, 100, "")], [(1000, 0, 9)], 0),
        ("height=20", [(0, 100, "min_height=8")], [(1000, 8, 20)], 0),
        ("height=20", [(40, 60, "min_height=5")], [(800, 0, 20), (200, 5, 20)], 0),
        ("height=9", [(0, 100, "min_height=9 height=12")], [(1000, 0, 9), (1000, 9, 12)], 0),
        ("height=20", [(0, 80, "min_height=6")], [(1000, 0, 20), (800, 6, 20)], 0),
        ("", [(40, 60, "min_height=18 height=25")], [(1000, 0, 12), (200, 18, 25)], 1),
        (
            "height=50",
            [(0, 80, ""), (80, 100, "min_height=30")],
            [(800, 0, 50), (200, 30, 50)],
            0,
        ),
        (
            "height=99",
            [(0, 30, "height=16"), (30, 100, "min_height=20")],
            [(700, 0, 20), (300, 0, 16), (700, 20, 99)],
            0,
        ),
        ("height=9", [(0, 70, ""), (70, 100, "building:part=roof")], [(700, 0, 9)], 0),
        ("height=9", [(0, 100, "building:part=roof")], [(1000, 0, 9)], 0),
    ],
    ids=[
        *("halves", "podium", "tower", "nothing new", "stilts", "passage", "attic"),
        *("upper storeys", "dome", "skybridge", "tower on no podium", "canopy", "roof shape"),
    ],
)
def test_parts_take_the_place_of_their_outline(tmp_path, outline, parts, prisms, assumed):
    features = [strip(west_m, east_m, PART + text) for west_m, east_m, text in parts]
    buildings = buildings_in(
        geojson_file(tmp_path, *features, strip(0, 100, f"building=yes name=Hall {outline}"))
    )
    assert prisms_in(buildings) == pytest.approx(np.array(prisms))
    assert (buildings.counts()["count"], buildings.counts()["assumed_height"]) == (1, assumed)
    assert buildings.label(len(prisms) - 1).endswith("(Hall)")


def test_overtures_parts_may_be_in_a_file_of_their_own(tmp_path):
    parts = geojson_file(tmp_path, strip(0, 10, "building_id=a height=30")).rename(tmp_path / "p")
    observer = QuietObserver()
    whole = geojson_file(tmp_path, strip(0, 10, "id=a has_parts=true"))
    assert prisms_in(buildings_in([whole, parts], None, observer)).tolist() == [[100, 0, 30]]
    assert not observer.warnings


def test_under_a_raised_building_is_outdoors(tmp_path):
    buildings = buildings_in(geojson_file(tmp_path, strip(0, 10, "height=20 min_height=8")))
    points_m = np.array([[5, 15, up_m] for up_m in (0, 7.9, 8.1, 20.1)])
    assert buildings.containing(points_m).tolist() == [-1, -1, 0, -1]


@pytest.mark.parametrize(
    ("text", "keys", "span_m"),
    [
        ("ROOF_HT=20 height=230", {"height_field": "roof_ht"}, (0, 20)),
        ("height=100 min_height=10", {"height_unit": "ft"}, (3.048, 30.48)),
        ("height=1400", {"height_unit": "ft"}, (0, 426.72)),
        ("height=10m", {"height_unit": "ft"}, (0, 10)),
        ("GESCHOSSE=4", {"height_field": "GESCHOSSE", "height_unit": "levels"}, (0, 13.2)),
    ],
)
def test_keys_say_where_the_heights_are(tmp_path, text, keys, span_m):
    buildings = buildings_in(geojson_file(tmp_path, strip(0, 10, text)), **keys)
    assert prisms_in(buildings).ravel() == pytest.approx([100, *span_m])


@pytest.mark.parametrize(
    ("text", "keys", "warning"),
    [
        (
            "OBJECTID=3 AREA=90 BLD_Z=14",
            {},
            "look like a height: 'bld_z'; name the field",
        ),
        ("OBJECTID=3 q7=14", {}, "fields with numbers are 'q7'"),
        ("height=-1", {}, "no building has a height or levels, so all are taken as 12 m"),
        ("height=44 levels=4", {}, "a typical level is then 11 m high; if they are in feet"),
        ("h_ft=44", {"height_field": "h_ft"}, "'h_ft' is read as metres"),
    ],
)
def test_heights_that_may_be_misread_get_a_warning(tmp_path, text, keys, warning):
    observer = QuietObserver()
    buildings_in(geojson_file(tmp_path, strip(0, 10, text)), None, observer, **keys)
    assert len(observer.warnings) == 1 and warning in observer.warnings[0]


def test_a_misspelt_height_field_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"height_field is 'ROOF_H'.*did you mean roof_ht"):
        buildings_in(geojson_file(tmp_path, strip(0, 10, "ROOF_HT=9")), height_field="ROOF_H")


_rings = st.lists(st.tuples(st.integers(0, 40), st.integers(10, 40)), min_size=2, max_size=6)
_tags = st.fixed_dictionaries(
    {},
    optional={
        "building:part": st.sampled_from(["yes", "roof"]),
        "height": st.sampled_from([30, 100, "tall"]),
        "min_height": st.sampled_from([10, 60]),
        "building:levels": st.sampled_from([3, 300]),
        "building:min_level": st.sampled_from([1, 5]),
    },
)


@given(st.lists(st.tuples(_rings, _tags), min_size=1, max_size=5))
def test_a_folders_copy_reads_back_the_same_under_the_same_keys(tmp_path, drawn):
    features = [feature("Polygon", [ring], **tags) for ring, tags in [(SQUARE, {}), *drawn]]
    first = buildings_in(geojson_file(tmp_path, *features), height_unit="ft")
    (tmp_path / "copy").write_text(buildings_geojson(first.as_read))
    again = buildings_in(tmp_path / "copy", height_unit="ft", height_field="x", crs="EPSG:2263")
    assert again.counts() == first.counts()
    assert prisms_in(again) == pytest.approx(prisms_in(first), abs=1e-9)
    oriented = (shapely.orient_polygons(each.footprints) for each in (again, first))
    assert shapely.equals_exact(*oriented, 1e-9).all()
    assert (first.base_m < first.height_m).all()


def test_rays_pass_under_raised_buildings_in_a_plan_and_in_its_folder(tmp_path):
    keys = town_keys(1)
    town = cosim.load_scenario(None, keys).buildings.files
    outlines = buildings_in(town).as_read
    for outline in outlines:
        outline.base_m, outline.height_m = 60, 70
    (tmp_path / "aloft.geojson").write_text(buildings_geojson(outlines))

    def served(files, out=None):
        scenario = cosim.load_scenario(None, keys | {"buildings.files": files})
        return cosim.plan(scenario, out=out, report=False)["assigned"]

    aloft = served([tmp_path / "aloft.geojson"], tmp_path / "plan")
    assert aloft == served([]) == served([tmp_path / "plan" / "used-buildings.geojson.gz"])
    assert aloft > served(town)


def tile(folder, roof, ground, grounds_m):
    """Three buildings that are 15, 2 and 21.5 m high, with the altitudes of roof and ground."""
    spans = zip((10, 40, 70), grounds_m, (15, 2, 21.5), strict=True)
    shapes = [strip(x, x + 9, f"{ground}={low} {roof}={low + up}") for x, low, up in spans]
    return geojson_file(folder, *shapes)


@pytest.mark.parametrize(
    ("roof", "ground", "grounds_m"),
    [
        ("h_roof", "h_ground", [46.2, 45.7, 46.9]),
        ("b3_h_dak_70p", "b3_h_maaiveld", [-4.5, -4, -5]),
        ("ALTITUDE_MAXIMALE_TOIT", "ALTITUDE_MINIMALE_SOL", [6, 7, 8]),
        ("height", "GND_ELEV", [1600, 1610, 1620]),
    ],
)
def test_altitudes_are_noticed_and_the_ground_can_be_subtracted(tmp_path, roof, ground, grounds_m):
    path, observer = tile(tmp_path, roof, ground, grounds_m), QuietObserver()
    buildings_in(path, observer=observer, height_field=roof)
    assert any("altitude" in text and ground.lower() in text for text in observer.warnings)
    observer = QuietObserver()
    buildings = buildings_in(path, observer=observer, height_field=roof, ground_field=ground)
    assert buildings.height_m.tolist() == [15, 2, 21.5] and not observer.warnings


def test_the_ground_is_not_offered_as_a_height_and_true_heights_get_no_warning(tmp_path):
    observer = QuietObserver()
    buildings_in(tile(tmp_path, "h_roof", "h_ground", [46, 45, 47]), observer=observer)
    assert "look like a height: 'h_roof';" in observer.warnings[0]
    shapes = [strip(10 * n, 10 * n + 9, f"height={4 * n} ground_elev=9") for n in (1, 2, 3)]
    buildings_in(geojson_file(tmp_path, *shapes), observer=(observer := QuietObserver()))
    assert not observer.warnings


def test_a_surveys_roof_height_is_not_added_to_its_levels(tmp_path):
    path = geojson_file(tmp_path, strip(10, 20, "levels=3 roof_height=11"))
    assert buildings_in(path).height_m == pytest.approx([9.9])
