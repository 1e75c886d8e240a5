"""A user's list of mounts: as written by hand, and as a city publishes its street lamps."""

import csv
import gzip
import io
import zipfile

import numpy as np
import pyogrio.raw
import pytest
import shapely

from cosim.city.mounts import listed as listed_module
from cosim.city.mounts.mount_list import load_mounts
from cosim.city.records import tables
from cosim.config.plan_keys import PlanKeys
from cosim.errors import InputError
from cosim.observer import QuietObserver
from tests.city.maps import as_crs, buildings_in, feature, geojson_file, poly, polygon_file, street

EXPECTED = [[50.5, 4.25, 6, np.nan], [120, -5, 7.5, 270]]


def listed(path, observer=None, range_m=1000, **keys):
    buildings = buildings_in(polygon_file(path.parent, poly()))
    keys = PlanKeys(mounts=str(path), **keys)
    observer = observer or QuietObserver()
    return load_mounts(keys, street(projected=True), buildings, (2, 2), observer, range_m=range_m)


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
        ("x,y,height\n20,21,6\n", "no mount is left; there are 1 inside a building .line 2."),
        (
            "east_west,height\n50,5\n",
            "line 1: there are no columns for a position.*plan.mount_columns",
        ),
        ("x,y,height\n,,6\n", "none of its 1 mounts has a position"),
        ("x,y,height\n50,5,tall\n", "line 2: height must be a number"),
        ("x,y,height (mm)\n50,5,8\n50,6,8000000\n", "line 3: height must be a number"),
        ('x,y,name\n50,5,"A\n60,5,B\n', "line 2: a quote is opened and never closed"),
        ("lon,lat\n-9.68,50.86\n", "at about -9.680, 50.860.*minus sign"),
        ("x_ft,y_ft\n50,5\n", "plan.mount_crs"),
        ("x,y,price\n50,5,1\n60,5,-3\n", "line 3: price '-3' is negative"),
        ("x,y,price\n50,5,on request\n", "line 2: price 'on request' is not a number"),
        ("x;y;price\n50;5;1.200\n", "line 2: price '1.200' is unclear"),
        ("x,y,height\n50,five,6\n", "line 2: y must be a number"),
        ("x,y,height\n50,5,-6\n", "height must be a number from 0 to 1000"),
        ("x,y,height\n50,5,5,25,6\n", "line 2: the row has 5 cells, but 3 headers"),
        ("x,y,height,x\n1,2,3,4\n", "two columns are named 'x'"),
        ("x,y,height,bearing (rad)\n50,5,6,1\n", "bearing, in degrees"),
        ("x,y,height\n", "lists no mounts"),
        ("50,5,6\n", "no header line"),
        ("", "is empty"),
        ('```json\n{"type": "Point", "coordinates": [50, 5]}\n```', "code fence"),
        ("x,y,height\n148050,1634005,6\n", "do not overlap the streets"),
        (
            '{"type": "LineString", "coordinates": [[1, 2], [3, 4]]}',
            "feature 1: a mount is a Point",
        ),
    ],
    ids=range(22),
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


def warned(path, **keys):
    observer = QuietObserver()
    return listed(path, observer, **keys), " | ".join(observer.warnings)


def rows_file(folder, header, rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([header.split("|"), *rows])
    return table_file(folder, text.getvalue())


LAMPS = np.array(EXPECTED)[:, :3]
LONLAT, GAUSS_KRUEGER = as_crs(LAMPS[:, :2]), as_crs(LAMPS[:, :2], "EPSG:31467")


def sexagesimal(degrees):
    return f"{int(degrees)}°{int(degrees * 60 % 60)}'{degrees * 3600 % 60:.5f}\""


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("the_geom", lambda x, y: [f"POINT ({x} {y})"]),
        ("Shape", lambda x, y: [f"SRID=4326;MULTIPOINT(({x} {y}))"]),
        ("geom", lambda x, y: [shapely.set_srid(shapely.Point(x, y), 4326).wkb_hex]),
        ("Location", lambda x, y: [f"({y}, {x})"]),
        ("Location|Location 1", lambda x, y: ["1 Main St (rear)", f"1 Main St\nTown\n({y}, {x})"]),
        ("geo_point_2d", lambda x, y: [f"{y}, {x}"]),
        ("Koordinaten", lambda x, y: [f"{x}; {y}".replace(".", ",")]),
        ("geo_shape", lambda x, y: [f'{{"coordinates": [{x}, {y}], "type": "Point"}}']),
        ("GPS", lambda x, y: [f"{sexagesimal(y)}N {sexagesimal(x)}E"]),
        ("Breitengrad|Längengrad", lambda x, y: [f"N {sexagesimal(y)}", f"{x}° E"]),
        ("POINT_X|POINT_Y", lambda x, y: [x, y]),
        ("GPS Latitude (WGS84)|GPS Longitude (WGS84)", lambda x, y: [y, x]),
        ("X_COORD|Y_COORD|Location", lambda x, y: [987_654.3, 201_234.5, f"({y}, {x})"]),
    ],
    ids=range(13),
)
def test_a_position_as_inventories_write_it(tmp_path, header, cells):
    rows = [["City", *cells(*at), lamp[2]] for at, lamp in zip(LONLAT, LAMPS, strict=True)]
    mounts, warnings = warned(rows_file(tmp_path, f"OWNER|{header}|POLE_HT", rows))
    np.testing.assert_allclose(mounts.position_m, LAMPS, atol=0.002)
    assert not warnings


@pytest.mark.parametrize(
    ("header", "points", "keys", "words"),
    [
        ("Rechtswert|Hochwert", GAUSS_KRUEGER, {"mount_crs": "EPSG:31467"}, ""),
        ("Y|X", GAUSS_KRUEGER, {"mount_crs": 31467}, "swapped"),  # Surveyors' x is the northing.
        ("A|B", GAUSS_KRUEGER, {"mount_crs": 31467, "mount_columns": {"x": "a", "y": "B"}}, ""),
        ("lat|lon", LONLAT, {}, "swapped"),
        ("Y|X", LONLAT, {}, "swapped"),
        ("X|Y", as_crs(LAMPS[:, :2], "EPSG:3857"), {}, "Web Mercator"),
        ("X|Y", as_crs(LAMPS[:, :2], "EPSG:32632"), {}, "the network's projection"),
    ],
    ids=range(7),
)
def test_another_grid_or_order_is_found_though_a_placeholder_lies_on_the_streets(
    tmp_path, header, points, keys, words
):
    rows = [[0, 0, 6], *([*at, lamp[2]] for at, lamp in zip(points, LAMPS, strict=True))]
    mounts, warnings = warned(rows_file(tmp_path, f"{header}|height", rows), **keys)
    np.testing.assert_allclose(mounts.position_m, LAMPS, atol=0.005)
    assert words in warnings and "1 with no position (line 2)" in warnings
    assert warnings.count("|") == bool(words)


def test_an_unknown_grid_is_refused_with_the_ones_that_would_fit(tmp_path):
    with pytest.raises(InputError, match=r"plan\.mount_crs; they would fit .*Gauss-Kruger zone 3"):
        listed(rows_file(tmp_path, "X|Y", [[1, 1], *GAUSS_KRUEGER]))


@pytest.mark.parametrize(
    ("header", "cells", "keys", "expected_m", "words"),
    [
        ("Height (ft)", [20, "6 m"], {}, [6.096, 6], ""),
        ("PoleHeightFt|Z", ["20|210", "25|210"], {}, [6.096, 7.62], ""),
        ("Lichtpunkthöhe in cm", [600, 750], {}, [6, 7.5], ""),
        ("POLE_HEIGH", ["20'", "24'-6\""], {}, [6.096, 7.4676], ""),
        ("Mounting Height", ["20 FOOT", "7,5m"], {}, [6.096, 7.5], ""),
        ("HEIGHT|HEIGHT_UOM", ["20|FT", "8|M"], {}, [6.096, 8], ""),
        ("height", [20, "17,5"], {"mount_height_unit": "ft"}, [6.096, 5.334], ""),
        ("height", [20, 30], {}, [20, 30], "plan.mount_height_unit=ft"),
        ("height", [20, 30], {"mount_height_unit": "m"}, [20, 30], ""),
        ("Größe [ft]", [20, 25], {"mount_columns": {"height": "Größe [ft]"}}, [6.096, 7.62], ""),
        ("height", [0, 8], {}, [6, 8], "1 of the 2 mounts near the streets have no height"),
        ("height", ["Unknown", -9999], {"mount_height_m": 7}, [7, 7], "taken as 7 m high"),
        ("ARM_HEIGHT|Z", ["1|40", "1|41"], {}, [6, 6], "'ARM_HEIGHT' holds them"),
        ("POLE_HT|LAMP_HT", ["9|8", "7|6"], {}, [9, 7], "those of 'POLE_HT'"),
        ("Z", [8, 0], {}, [8, 6], "z is taken as the height above the ground"),
        ("Z", [210, 215], {}, [6, 6], "altitude above the sea"),
        ("Z", [8, 9], {"mount_columns": {"height": "none"}}, [6, 6], "no height"),
    ],
    ids=range(17),
)
def test_a_height_as_inventories_write_it(tmp_path, header, cells, keys, expected_m, words):
    rows = [[50 + 9 * n, 5, *str(cell).split("|")] for n, cell in enumerate(cells)]
    mounts, warnings = warned(rows_file(tmp_path, f"x|y|{header}", rows), **keys)
    assert mounts.position_m[:, 2].tolist() == expected_m
    assert words in warnings and bool(words) == bool(warnings)


def test_keys_that_do_not_fit_the_file_are_refused(tmp_path):
    path = table_file(tmp_path, "x,y,height_m\n50,5,6\n")
    with pytest.raises(InputError, match="'height_m' names another unit"):
        listed(path, mount_height_unit="ft")
    with pytest.raises(InputError, match=r"no column 'HT' for the height.*x, y, height_m"):
        listed(path, mount_columns={"height": "HT"})
    with pytest.raises(InputError, match="unknown coordinate system 'EPSG:1'"):
        listed(path, mount_crs="EPSG:1")


def test_what_cannot_be_a_mount_is_left_out_and_counted(tmp_path):
    # The third lies within 300 m of the streets' bounding box, but not of a lane.
    places = [(50, 5), (3000, 0), (480, 280), (20, 20), (50, 5), (50, 5), (190, 5)]
    heights, prices = [6, "x", 6, 6, 6, 9, 6], [2, "x", 0, 0, 1, 0, 0]
    rows = [[*at, *rest] for at, *rest in zip(as_crs(places), heights, prices, strict=True)]
    rows += [["", "", 6], ["<Null>", "<Null>", 6], [0, 0, 6], [139.7, 35.7, 6], [999, 999, 6]]
    path = rows_file(tmp_path, "X|Y|height|price", rows)
    mounts, warnings = warned(path, area=[0, -9, 60, 9], range_m=100)
    assert mounts.position_m.tolist() == [[50, 5, 6], [50, 5, 9]] and mounts.price.tolist() == [
        1,
        0,
    ]
    assert warnings.endswith(
        "of 12 mounts, these are left out: 3 with no position (first at line 9), 4 more than 300 m "
        "from the streets (first at line 3), 1 too far from plan.area for street.range_m "
        "(line 8), 1 inside a building (line 5), 1 on the same spot as another (line 2)"
    )


def test_a_plans_own_copy_comes_back_as_it_is(tmp_path):
    rows = [[0, 0, 0, "", "listed", "'=a", 1.125], [0, 0, 0, "", "listed", "", 2], [900, 0.1, 30]]
    path = rows_file(tmp_path, "x_m|y_m|height_m|bearing_deg|kind|name|price", rows)
    mounts, warnings = warned(path)
    assert mounts.position_m.tolist() == [row[:3] for row in rows] and not warnings
    assert mounts.price.tolist() == [1.125, 2, 0] and mounts.names == ["=a", "", ""]


def test_prices_in_a_table_and_as_properties(tmp_path):
    path = table_file(tmp_path, "x;y;height;Price (€)\n50,5;5;6;1.200\n60;5;6;\n")
    assert listed(path).price.tolist() == [1200, 0]
    prices = 1.125, "$40", None
    points = [feature("Point", [50 + n, 5], height=6, price=p) for n, p in enumerate(prices)]
    assert listed(geojson_file(tmp_path, *points)).price.tolist() == [1.125, 40, 0]
    mounts, warnings = warned(table_file(tmp_path, "x,y,height,Cost\n50,5,6,3\n"))
    assert mounts.price.tolist() == [0] and "no prices are read; if the column 'Cost'" in warnings


def kml_of(mode, heights=("", "")):
    marks = "".join(
        f"<Placemark><name>L{n}</name>{heights[n]}<Point><altitudeMode>{mode}</altitudeMode>"
        f"<coordinates>{lon},{lat},{LAMPS[n, 2]}</coordinates></Point></Placemark>"
        for n, (lon, lat) in enumerate(LONLAT)
    )
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{marks}</Document></kml>'


def test_kml_and_kmz(tmp_path):
    (tmp_path / "m.kml").write_text(kml_of("relativeToGround"))
    data = '<ExtendedData><Data name="POLE_HT"><value>{}</value></Data></ExtendedData>'
    with zipfile.ZipFile(tmp_path / "m.kmz", "w") as archive:
        archive.writestr("doc.kml", kml_of("absolute", [data.format(h) for h in LAMPS[:, 2]]))
    for name in ("m.kml", "m.kmz"):
        mounts, warnings = warned(tmp_path / name)
        np.testing.assert_allclose(mounts.position_m, LAMPS, atol=0.002)
        assert mounts.names == ["L0", "L1"] and not warnings
    (tmp_path / "m.kml").write_text(kml_of("absolute"))
    assert listed(tmp_path / "m.kml").position_m[:, 2].tolist() == [6, 6]


@pytest.mark.parametrize("name", ["m.shp", "m.gpkg"])
def test_a_gis_layer_in_a_national_grid_with_altitudes(tmp_path, name):
    points = [*shapely.to_wkb(shapely.points(np.column_stack([GAUSS_KRUEGER, [40, 41]]))), None]
    fields = [np.array([20, np.nan, 20]), np.array([7, 8, 9])], ["POLE_HT_FT", "OBJECTID"]
    layer = {"geometry_type": "Point Z", "crs": "EPSG:31467"}
    pyogrio.raw.write(str(tmp_path / name), np.array(points, object), *fields, **layer)
    mounts, warnings = warned(tmp_path / name)
    np.testing.assert_allclose(mounts.position_m, [[50.5, 4.25, 6.096], [120, -5, 6]], atol=0.005)
    assert mounts.names == ["7", "8"] and "1 with no position (feature 3)" in warnings
    pyogrio.raw.write(str(tmp_path / name), np.array(points, object), [], [], **layer)
    assert listed(tmp_path / name).position_m[:, 2].tolist() == [6, 6]


def test_limits_stop_the_reading(tmp_path, monkeypatch):
    """What follows the limit is damaged, and would give another message if it were read."""
    path = tmp_path / "m.csv.gz"
    for piece, limit in (("50,5,6,", "line 2: longer than the limit"), ("50,5\n", "1,000 lines")):
        monkeypatch.setattr(tables, "MAX_LISTED_MOUNTS", 1000)
        path.write_bytes(gzip.compress(f"x,y,height\n{piece * 400_000}".encode())[:-8] + bytes(8))
        with pytest.raises(InputError, match=limit):
            listed(path)
    monkeypatch.setattr(listed_module, "MAX_MOUNTS", 1)
    assert len(listed(table_file(tmp_path, "x,y\n50,5\n5000,5\n"))) == 1
    with pytest.raises(InputError, match="limit of 1 mounts are near the streets"):
        listed(table_file(tmp_path, "x,y\n50,5\n60,5\n"))


def test_a_damaged_workbook_is_refused_with_a_way_to_convert_it(tmp_path):
    with zipfile.ZipFile(tmp_path / "m.xlsx", "w") as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
        archive.writestr("xl/workbook.xml", "<workbook/>")
    with pytest.raises(InputError, match=r"m\.xlsx.*workbook.*CSV"):
        listed(tmp_path / "m.xlsx")


@pytest.mark.parametrize(
    ("slip", "count", "words"),
    [("5O.5,4,7", 100, "x must be a number, but is '5O.5'"), ("150,4,8-10", 101, "'8-10'")],
)
def test_a_slip_in_a_long_list_is_counted_and_many_are_refused(tmp_path, slip, count, words):
    rows, observer = ["x,y,height", *(f"{40 + n},5,7" for n in range(100))], QuietObserver()
    mounts = listed(table_file(tmp_path, "\n".join([*rows, slip])), observer)
    assert mounts.position_m[:, 2].tolist() == ([7] * 100 + [6])[:count]
    assert "line 102" in observer.warnings[0] and words in observer.warnings[0]
    with pytest.raises(InputError, match=f"line 102: .*{words}"):
        listed(table_file(tmp_path, "\n".join(rows + [slip] * 3)))


def test_a_portals_locations_with_an_address_that_it_could_not_find(tmp_path):
    ((lon, lat),), observer = as_crs([(50.5, 4.25)]), QuietObserver()
    found = f"\"{{'latitude': '{lat}', 'longitude': '{lon}'}}\""
    text = f'Location,height\n{found},7\n"12 Main St\nSpringfield, IL",8\n'
    mounts = listed(table_file(tmp_path, text), observer)
    np.testing.assert_allclose(mounts.position_m, [[50.5, 4.25, 7]], atol=0.002)
    assert "1 with no position" in observer.warnings[0]
