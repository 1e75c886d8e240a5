"""Lists of records in each format, and exports that are easy to misread. Mounts are the example."""

import json
from datetime import datetime

import numpy as np
import openpyxl
import pyogrio.raw
import pytest
import shapely

from cosim.errors import InputError
from tests.city.maps import OFFSET_M, UTM_32, as_crs, feature, geojson_file, polygon_file
from tests.city.test_listed_mounts import listed, rows_file, table_file, warned

LAMPS = np.array([(40 + 23.7 * n, (-1) ** n * 7, h) for n, h in enumerate((5, 8, 4.5, 10, 7, 9))])
ROWS = [[*at, h] for at, h in zip(as_crs(LAMPS[:, :2]), LAMPS[:, 2].tolist(), strict=True)]
RECORDS = [dict(zip(("lng", "lat", "height"), row, strict=True)) for row in ROWS]


def warnings_of_the_lamps(path, lamps=LAMPS, **keys):
    mounts, warnings = warned(path, **keys)
    np.testing.assert_allclose(mounts.position_m, lamps, atol=0.005)
    return warnings


@pytest.mark.parametrize(
    "cells", [["Y", "N"], ["X", "X"], ["X", "Y"], ["Location", "Height"], ["East", "North"]]
)
@pytest.mark.parametrize("title", ["", "Location\nName:,Lamps\n"])
def test_a_row_of_data_is_never_the_header(tmp_path, cells, title):
    lines = [f"{n},a,b,POINT ({lon} {lat})" for n, (lon, lat, _) in enumerate(ROWS)]
    lines[2] = lines[2].replace("a,b", ",".join(cells))
    text = "\n".join([f"{title},metered,side,shape", *lines, f"P7,{','.join(cells)},"])
    mounts, warnings = warned(table_file(tmp_path, text))
    np.testing.assert_allclose(mounts.position_m[:, :2], LAMPS[:, :2], atol=0.005)
    assert "1 with no position" in warnings


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        (lambda n, at: at if n in (1, 4) else ["", ""], "4 rows have no position in 'LON'"),
        (lambda n, at: at if n else [0, 0], "1 rows have no position in 'LON'"),
        (lambda n, at: [round(each, 3) for each in at], "more precise ones in 'X' and 'Y'"),
        (lambda n, at: [round(each, 4) for each in at], "more precise ones in 'X' and 'Y'"),
        (lambda n, at: [-at[0], at[1]], "do not reach the streets, so those in 'X' and 'Y'"),
        (lambda n, at: at, ""),
    ],
    ids=range(6),
)
def test_of_two_sets_of_positions_the_complete_and_precise_one_counts(tmp_path, typed, words):
    rows = [[*row, *typed(n, row[:2])] for n, row in enumerate(ROWS)]
    warnings = warnings_of_the_lamps(rows_file(tmp_path, "X|Y|HEIGHT|LON|LAT", rows))
    assert words in warnings and bool(words) == bool(warnings)


def test_two_sets_of_positions_that_disagree_are_both_named(tmp_path):
    moved = as_crs([(x + 30 * (n == 2), y) for n, (x, y, _) in enumerate(LAMPS)])
    rows = [[*row, *at] for row, at in zip(ROWS, moved, strict=True)]
    warnings = warnings_of_the_lamps(rows_file(tmp_path, "lon|lat|h|GPS_LON|GPS_LAT", rows))
    assert "'GPS_LON' and 'GPS_LAT' disagree in 1 rows, by up to 30 m (first at line 4)" in warnings
    points = [feature("Point", row[:2], height=row[2], lon=row[3], lat=row[4]) for row in rows]
    assert "the geometry and those in 'lon'" in warnings_of_the_lamps(
        geojson_file(tmp_path, *points)
    )


def test_pairs_of_other_numbers_are_no_second_set_of_positions(tmp_path):
    rows = [[*row, f"1.5/{n}.5"] for n, row in enumerate(ROWS)]
    assert not warnings_of_the_lamps(rows_file(tmp_path, "lon|lat|height|arms", rows))


def test_a_second_set_in_an_unknown_grid_is_named_where_it_would_help(tmp_path):
    grid = as_crs(LAMPS[:, :2], "EPSG:31467")
    rows = [
        [*at, *(row[:2] if row[2] > 6 else ["", ""]), row[2]]
        for at, row in zip(grid, ROWS, strict=True)
    ]
    path = rows_file(tmp_path, "X|Y|lon|lat|height", rows)
    assert "Those in 'X' and 'Y' are not used" in warned(path)[1]
    assert not warnings_of_the_lamps(path, mount_crs=31467)


@pytest.mark.parametrize("first", [[46.2, 45, 47, 46, 48, 47], [1, 4, 1, 7, 2, 3]])
def test_of_two_heights_the_one_that_fits_lamps_counts_in_every_format(tmp_path, first):
    rows = [[*row, other] for row, other in zip(ROWS, first, strict=True)]
    points = [feature("Point", row[:2], HEIGHT=row[3], POLE_HEIGHT=row[2]) for row in rows]
    for path in (
        rows_file(tmp_path, "lon|lat|POLE_HEIGHT|HEIGHT", rows),
        geojson_file(tmp_path, *points),
    ):
        assert "those of 'pole_height', but 'height' differs" in warnings_of_the_lamps(path).lower()


@pytest.mark.parametrize(
    ("header", "values", "words"),
    [
        ("Pole_Height", [1, 4, 1, 7, 2, 3], "3 of 6 heights (first at line 2) are below 2.5 m"),
        ("Höhe (m)", [46.2, 45, 47, 46, 48, 47], "codes or altitudes"),
        ("height", [6, 8, 6, 88, 6, 8], "1 of 6 heights (first at line 5) are above 40 m"),
        ("Z", [46.2, 45, 47, 46, 48, 47], "taken as an altitude"),
    ],
)
def test_codes_and_altitudes_are_not_taken_for_heights_in_silence(tmp_path, header, values, words):
    rows = [[*row[:2], value] for row, value in zip(ROWS, values, strict=True)]
    assert words in warned(rows_file(tmp_path, f"lon|lat|{header}", rows))[1]


@pytest.mark.parametrize("z", [[46, 47, 48, 47, 46, 47], [3.21, 3.9, 4.47, 5.02, 5.6, 6.13]])
def test_the_third_coordinate_of_a_map_is_an_altitude(tmp_path, z):
    points = [feature("Point", [*row[:2], own]) for row, own in zip(ROWS, z, strict=True)]
    assert listed(geojson_file(tmp_path, *points)).position_m[:, 2].tolist() == [6] * 6


@pytest.mark.parametrize(
    ("encoding", "headers", "name"),
    [
        ("cp949", "번호,동경,북위,지상고", "중앙로"),
        ("cp932", "番号,東経,北緯,地上高", "ポール表示"),
        ("euc_jp", "番号,東経,北緯,地上高", "中央通り"),
        ("gbk", "编号,东经,北纬,杆高", "人民路"),
        ("big5", "編號,東經,北緯,桿高", "中山路"),
        ("cp1251", "Номер,Восток,Север,Опора", "Тверская"),
    ],
)
def test_named_columns_are_found_in_a_national_code_page(tmp_path, encoding, headers, name):
    text = "\n".join([headers, *(",".join(map(str, [name, *row])) for row in ROWS)])
    own = dict(zip(("name", "lon", "lat", "height"), headers.split(","), strict=True))
    path = table_file(tmp_path, text, encoding)
    assert "not UTF-8" in warnings_of_the_lamps(path, mount_columns=own)
    assert listed(path, mount_columns=own).names == [name] * 6


def test_a_code_page_is_recognised_by_usual_headers_or_by_its_letters(tmp_path):
    names = ["중앙로 가로등", "시청 앞", "대전역 광장", "한밭대로", "둔산동 공원", "은행동 사거리"]
    lines = [",".join(map(str, [name, *row])) for name, row in zip(names, ROWS, strict=True)]
    for header in ("name,경도,위도,높이", "name,lon,lat,height"):
        path = table_file(tmp_path, "\n".join([header, *lines]), "cp949")
        assert "Korean" in warnings_of_the_lamps(path) and listed(path).names == names
    fields = [np.array(names, object), LAMPS[:, 2]], ["name", "높이"]
    points = shapely.to_wkb(shapely.points(np.array(ROWS)[:, :2]))
    layer = {"geometry_type": "Point", "crs": "EPSG:4326", "encoding": "cp949"}
    pyogrio.raw.write(str(tmp_path / "m.shp"), points, *fields, **layer)
    (tmp_path / "m.cpg").unlink(missing_ok=True)
    warnings_of_the_lamps(tmp_path / "m.shp")
    assert listed(tmp_path / "m.shp").names == names


NAMES = list(RECORDS[0])
MERCATOR = as_crs(LAMPS[:, :2], "EPSG:3857")
JSON_FORMS = {
    "list": RECORDS,
    "texts": [{name: str(value) for name, value in each.items()} for each in RECORDS],
    "CKAN": {"success": True, "result": {"fields": [{"id": n} for n in NAMES], "records": RECORDS}},
    "CKAN dump": {"fields": [{"id": name} for name in NAMES], "records": ROWS},
    "Opendatasoft": {
        "nhits": 6,
        "records": [{"fields": {"geo_point_2d": [y, x], "hauteur": h}} for x, y, h in ROWS],
    },
    "nested": {"data": [{"location": {"latitude": y, "longitude": x}, "h": h} for x, y, h in ROWS]},
    "Socrata": [{"the_geom": {"type": "Point", "coordinates": r[:2]}, "ht": r[2]} for r in ROWS],
    "Socrata rows": {"meta": {"view": {"columns": [{"name": n} for n in NAMES]}}, "data": ROWS},
    "pandas": {n: {str(i): each[n] for i, each in enumerate(RECORDS)} for n in NAMES},
    "pandas split": {"columns": NAMES, "index": list(range(6)), "data": ROWS},
    "lists": {name: [each[name] for each in RECORDS] for name in NAMES},
    "rows": [NAMES, *ROWS],
    "by name": {f"L{n}": each for n, each in enumerate(RECORDS)},
    "Esri": {
        "spatialReference": {"wkid": 102100},
        "features": [
            {"attributes": {"POLE_HT": row[2]}, "geometry": {"x": x, "y": y}}
            for row, (x, y) in zip(ROWS, MERCATOR, strict=True)
        ],
    },
}


@pytest.mark.parametrize("form", JSON_FORMS)
def test_json_records_as_portals_write_them(tmp_path, form):
    assert not warnings_of_the_lamps(table_file(tmp_path, json.dumps(JSON_FORMS[form])))


def test_json_lines_one_page_of_an_answer_and_other_json(tmp_path):
    assert not warnings_of_the_lamps(table_file(tmp_path, "\n".join(map(json.dumps, RECORDS))))
    page = json.dumps({"total_count": 900, "results": RECORDS})
    assert "6 of the server's 900" in warnings_of_the_lamps(table_file(tmp_path, page))
    for text, cause in (("[[1, 2], [3, 4]]", "CSV"), ('[{"x": 50, "y": 5}, 7]', "record 2: 7")):
        with pytest.raises(InputError, match=cause):
            listed(table_file(tmp_path, text))


def test_sumo_pois_in_metres_in_degrees_and_in_the_frame_of_another_network(tmp_path):
    def poi(n, place):
        height = f'<param key="height" value="{LAMPS[n, 2]}"/>'
        return f'<poi id="s{n}" angle="90" height="1" {place}>{height}</poi>'

    metres = [poi(n, f'x="{x}" y="{y}"') for n, (x, y, _) in enumerate(LAMPS)]
    degrees = [poi(n, f'lon="{lon}" lat="{lat}"') for n, (lon, lat, _) in enumerate(ROWS)]
    shifted = [poi(n, f'x="{x + 25}" y="{y}"') for n, (x, y, _) in enumerate(LAMPS)]
    frame = f'<location netOffset="{OFFSET_M[0] + 25},{OFFSET_M[1]}" projParameter="{UTM_32}"/>'
    for elements in (metres, degrees, metres[:3] + degrees[3:], [frame, *shifted]):
        path = polygon_file(tmp_path, *elements).rename(tmp_path / "sites.add.xml")
        warnings_of_the_lamps(path)
        assert listed(path).names[0] == "s0" and np.isnan(listed(path).bearing_deg).all()
    for element, cause in (
        (poi(0, 'lane="a_0" pos="5"'), "lane and pos"),
        ("<a/>", "no SUMO <poi>"),
    ):
        with pytest.raises(InputError, match=cause):
            listed(polygon_file(tmp_path, element).rename(tmp_path / "sites.add.xml"))


def test_a_workbook_with_a_cover_sheet_a_title_and_numbers_as_text(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Name", "Street lamps of the city"])
    sheet = book.create_sheet("Lamps")
    rows = [[None, 1000 + n, *row] for n, row in enumerate(ROWS)]
    rows[1][2:] = (str(cell).replace(".", ",") for cell in rows[1][2:])
    header = [None, "ID", "Longitude", "Latitude", "Height\n(m)"]
    for row in (["Exported", datetime(2026, 1, 5)], [], header, *rows[:3], [], *rows[3:]):
        sheet.append(row)
    book.save(path := tmp_path / "lamps.dat")
    assert not warnings_of_the_lamps(path) and listed(path).names[0] == "1000"
    book.copy_worksheet(sheet)
    sheet.row_dimensions[5].hidden = True
    sheet["F4"] = "=E4*2"
    book.save(path)
    warnings = warnings_of_the_lamps(path)
    assert all(words in warnings for words in ("'Lamps Copy'", "hidden", "no stored value"))
    sheet["E5"] = datetime(2026, 5, 6)
    book.save(path)
    with pytest.raises(InputError, match="row 5 of sheet 'Lamps': height must be"):
        listed(path)


def test_a_filter_keeps_rows_and_unused_filter_columns_are_named(tmp_path):
    states = "Active", " active.", "Removed", "Planned", "", "ＡCTIVE"
    more = zip(states, ["yes"] * 5 + ["no"], [1.0, 1, 1, 2, 1, 1], strict=True)
    rows = [[*row, *own] for row, own in zip(ROWS, more, strict=True)]
    path = rows_file(tmp_path, "lon|lat|height|Status|allowed|zone", rows)
    warnings = warnings_of_the_lamps(path)
    assert "'Status' has" in warnings and "'allowed' has 'yes' (5), 'no' (1)" in warnings
    for accepted, kept in (
        ({"status": "active"}, [0, 1, 5]),
        ({"status": ["active", "planned"], "allowed": True}, [0, 1, 3]),
        ({"zone": 1, "status": ["", "Removed"]}, [2, 4]),
    ):
        warnings = warnings_of_the_lamps(path, LAMPS[kept], mount_filter=accepted)
        assert "is not in plan.mount_filter" in warnings and "'Status' has" not in warnings
    assert "did you mean planned" in warned(path, mount_filter={"status": ["active", "planed"]})[1]
    for accepted, cause in (({"state": "a"}, "no column 'state'"), ({"zone": 3}, "no row has")):
        with pytest.raises(InputError, match=cause):
            listed(path, mount_filter=accepted)
