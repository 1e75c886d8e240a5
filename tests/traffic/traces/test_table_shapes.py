"""Tables without a header or of another shape, and formats that are not read."""

import bz2
import json

import pytest

import cosim
from tests.support import SAME, TRACE_KEYS, TRACES, as_options
from tests.traffic.traces.tables import Read, dated, retimed, road, write

ROWS = road(duration_s=20)
BY_POSITION = {"trace.columns": {"time": 1, "id": 2, "x": 3, "y": 4}}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "trace"


def test_sumos_table_without_a_header_from_the_command_line(cli, path):
    path.write_text((TRACES / "plain.csv").read_text().partition("\n")[2])
    columns = "--columns", "time=1,id=2,x=3,y=4"
    words = "replay", path, *columns, *as_options(TRACE_KEYS)
    result = json.loads(cli(*words, "--no-report", "--json").out)
    assert (result["vehicles"], result["assigned"]) == SAME


@pytest.mark.parametrize("header", ["", "a,b,c,d", "Run of Monday", "0,1,2,3", "x,y,time,id"])
def test_columns_by_position(header, path):
    assert Read(write(path, ROWS, header), BY_POSITION).shows(ROWS)


def test_positions_with_other_delimiters_and_with_names(path):
    path.write_text("".join(f"{t:6} {name:>8} {x:9} {y:9}\n" for t, name, x, y in ROWS))
    assert Read(path, BY_POSITION).shows(ROWS)
    text = write(path, retimed(ROWS, dated("%F %X")), "").read_text()
    path.write_text(text.replace(",", ";").replace(".", ","))
    assert Read(path, BY_POSITION).shows(ROWS)
    assert Read(write(path, ROWS, "time,who,x,y"), {"trace.columns.id": 2}).shows(ROWS)


def test_headers_that_are_numbers_are_names(path):
    keys = {"trace.columns": {"time": "0", "id": "1", "x": "2", "y": "3"}}
    assert Read(write(path, ROWS, "0,1,2,3"), keys).shows(ROWS)


def test_a_bad_first_row_is_not_taken_for_a_header(path):
    with pytest.raises(cosim.InputError, match="line 1: x is 'abc'"):
        Read(write(path, [(0, "a", "abc", 1), *ROWS], ""), BY_POSITION)
    with pytest.raises(cosim.InputError, match="columns 1, 2, 3, 9; --columns counts from 1"):
        Read(path, {**BY_POSITION, "trace.columns.y": 9})


def test_points_as_wkt(path):
    rows = [(t, name, f"POINT ({x} {y})") for t, name, x, y in ROWS]
    assert Read(write(path, rows, "time,id,geometry")).shows(ROWS)
    keys = {"trace.columns": {"x": "place", "y": "place"}}
    assert Read(write(path, rows, "time,id,place"), keys).shows(ROWS)
    with pytest.raises(cosim.InputError, match=r"line 2: .*'LINESTRING EMPTY', not a WKT"):
        Read(write(path, [(0, "a", "LINESTRING EMPTY")], "time,id,geometry"))


@pytest.mark.parametrize(
    "header", ["time,id,x,y,id_2,x_2,y_2", "time,id,x,y,id,x,y", "t,id1,x1,y1,id2,x2,y2"]
)
def test_a_wide_table_is_refused(header, path):
    with pytest.raises(cosim.InputError, match=r"columns repeat.*wide table"):
        Read(write(path, [(*row, "other", 1, 1) for row in ROWS], header))


def test_a_second_point_of_one_vehicle_is_no_wide_table(path):
    assert Read(write(path, [(*row, 1, 1) for row in ROWS], "time,id,x,y,x2,y2")).shows(ROWS)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b'$node_(0) set X_ 1\n$ns_ at 0.0 "$node_(0) setdest 1 2 3"\n', "ns-2"),
        (b"$GPRMC,081559,A,4807.038,N,01131.000,E,022.4,084.4,140326,003.1,W*6A\n", "NMEA"),
        (b'[{"time": 0, "id": "a", "x": 1, "y": 2}]', "JSON"),
        (b'{\n "type": "FeatureCollection",\n "features": []\n}', "GeoJSON"),
        (b'<?xml version="1.0"?><gpx version="1.1"><trk/></gpx>', "GPX"),
        (b'<netstate><timestep time="0.00"/><timestep time="1.00"/></netstate>', "netstate dump"),
        (b"SQLite format 3\0", "SQLite"),
        (bz2.compress(b"time,id,x,y\n"), "unpack it"),
    ],
    ids=range(8),
)
def test_another_format_is_named(content, name, path):
    path.write_bytes(content)
    with pytest.raises(cosim.InputError, match=name):
        Read(path)
