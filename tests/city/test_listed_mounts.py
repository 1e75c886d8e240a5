import numpy as np
import pytest

from cosim.city.mounts.mount_list import load_mounts
from cosim.config.plan_keys import PlanKeys
from cosim.errors import InputError
from cosim.observer import QuietObserver
from tests.city.maps import as_crs, buildings_in, feature, geojson_file, poly, polygon_file, street

EXPECTED = [[50.5, 4.25, 6, np.nan], [120, -5, 7.5, 270]]


def listed(path, observer=None, **keys):
    buildings = buildings_in(polygon_file(path.parent, poly()))
    keys = PlanKeys(mounts=str(path), **keys)
    return load_mounts(keys, street(projected=True), buildings, (2, 2), observer or QuietObserver())


def table_file(folder, text, encoding="utf-8"):
    (folder / "m.csv").write_bytes(text.encode(encoding))
    return folder / "m.csv"


def assert_expected(mounts):
    rows = np.column_stack([mounts.position_m, mounts.bearing_deg])
    np.testing.assert_allclose(rows, EXPECTED, atol=0.002)
    assert mounts.takes_server.all()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("x,y,height,bearing\n50.5,4.25,6,\n120,-5,7.5,270", "utf-8"),
        ("X;Y;Height (m);Bearing [°]\r\n50,5;4,25;6\r\n;;;\r\n120;−5;7,5;-90\r\n", "utf-8-sig"),
        (
            "Maste, Süd\n\nbearing\theight\ty\tx\nN/A\t6 m\t4.25\t50.5\n270°\t7.5\t-5\t120\n",
            "cp1252",
        ),
        ('sep=,\r"x", "y", "height", "azimuth"\r"50,5", "4,25", 6,\r120, -5, "7,5", 270', "utf-16"),
        ("# x y height bearing\n50.5   4.25 6\n# leased\n120 -5 7.5 270\n", "utf-8"),
    ],
    ids=range(5),
)
def test_a_table_as_people_save_it(tmp_path, text, encoding):
    assert_expected(listed(table_file(tmp_path, text, encoding)))


def test_lon_lat_in_a_table_and_in_geojson(tmp_path):
    first, second = as_crs(row[:2] for row in EXPECTED)
    for header in ("lon,lat", "X,Y"):
        rows = "{},{},6,,#1\n{},{},7.5,270,=A1".format(*first, *second)
        mounts = listed(table_file(tmp_path, f"{header},height,bearing,name\n{rows}"))
        assert_expected(mounts)
        assert mounts.names == ["#1", "=A1"]
    points = feature("Point", [*first, 6]), feature("Point", second, height="7.5", bearing=270)
    assert_expected(listed(geojson_file(tmp_path, *points)))


def test_names_survive_a_stray_byte_and_a_total_is_no_mount(tmp_path):
    path = tmp_path / "m.csv"
    rows = 'name,x,y,height\n"Süd\r\n1",50,5,6\nCaf@,60,5,6\nTotal,110,10,12\n'
    path.write_bytes(rows.encode().replace(b"@", b"\xe9"))
    assert listed(path).names == ["Süd 1", "Café"]


def test_an_unclear_comma_is_asked_about(tmp_path):
    path = table_file(tmp_path, "x;y;height\n100,125;5;6\n")
    with pytest.raises(InputError, match=r"plan\.mounts_decimal_mark"):
        listed(path)
    assert listed(path, mounts_decimal_mark="comma").position_m.tolist() == [[100.125, 5, 6]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y,height\n50,5,6\n20,20,6\n", "line 3: x 20.00, y 20.00 at 6 m is inside building 'b'"),
        ("x,y\n50,5\n", "line 1: no column for height"),
        ("x,y,height\n50,5,\n", "line 2: this mount has no height"),
        ("x,y,height\n50,five,6\n", "line 2: y must be a number"),
        ("x,y,height\n50,5,-6\n", "height must be a number from 0 to 1000"),
        ("x,y,height\n50,5,5,25,6\n", "line 2: 5 cells, but 3 headers"),
        ("x,y,height,x\n1,2,3,4\n", "two columns are named 'x'"),
        ("x,y,height,bearing (rad)\n50,5,6,1\n", "bearing, in degrees"),
        ("X,Y,Z,Height (ft)\n50,5,210,20\n", "'Height .ft.' height, in metres"),
        ("x,y,height\n", "lists no mounts"),
        ("50,5,6\n", "no header line"),
        ("x,y,height\n548050,5634005,6\n", "do not overlap the streets"),
        (
            '{"type": "LineString", "coordinates": [[1, 2], [3, 4]]}',
            "feature 1: a mount is a Point",
        ),
    ],
    ids=range(13),
)
def test_a_fault_is_named_with_its_place(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"m\.csv.*{cause}"):
        listed(table_file(tmp_path, text))


def test_a_mount_on_a_roof_is_outdoors(tmp_path):
    assert len(listed(table_file(tmp_path, "x,y,height\n20,20,13\n"))) == 1


def test_lon_lat_count_before_the_x_and_y_of_some_grid(tmp_path):
    first, second = as_crs(row[:2] for row in EXPECTED)
    rows = "90,9,{},{},6,\n160,0,{},{},7.5,270".format(*first, *second)
    assert_expected(listed(table_file(tmp_path, f"X,Y,lon,lat,height,bearing\n{rows}")))


def test_z_may_be_an_altitude_and_is_not_taken_in_silence(tmp_path):
    observer = QuietObserver()
    mounts = listed(table_file(tmp_path, "X,Y,Z\n50,5,210\n"), observer)
    assert mounts.position_m.tolist() == [[50, 5, 210]]
    assert "z is taken as the height above the ground" in observer.warnings[0]
