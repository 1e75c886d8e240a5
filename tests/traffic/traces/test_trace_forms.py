"""One simulation in every form that SUMO writes."""

import gzip
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyproj
import pytest

from cosim.traffic.arrow_arrays import floats
from tests.support import ROOT, SAME, TRACE_KEYS, TRACES, as_options, replay, totals


@pytest.mark.parametrize(
    "name",
    [
        *("plain.xml", "plain.xml.gz", "plain.csv", "plain.parquet", "header_plain.csv"),
        *("sep_comma.csv", "xml2csv.csv", "hms.csv", "period1.xml"),
        *("skip_empty.xml", "skip_empty.csv", "csv_named.dat", "old_1.24.0.parquet"),
        *("attrs_xy.xml", "persons.xml", "persons.csv", "geo_unprojected.xml"),
    ],
)
def test_the_same_result_without_a_warning(name):
    result = replay(TRACES / name)
    assert (totals(result), result["instances"], result["warnings"]) == (SAME, 45, [])


@pytest.mark.parametrize("name", ["plain.csv", "plain.parquet"])
def test_gzipped_tables(name, tmp_path):
    (path := tmp_path / "trace").write_bytes(gzip.compress((TRACES / name).read_bytes()))
    assert totals(replay(path)) == SAME


def test_a_sloping_road_gets_a_warning():
    result = replay(TRACES / "z.xml")
    assert totals(result) == SAME
    assert "not level" in result["warnings"][0]


def test_teleports():
    assert totals(replay(TRACES / "teleport.xml")) == (185, 133)


@pytest.mark.parametrize("name", ["geo.xml", "geo.csv"])
def test_lonlat(name, cli):
    utm = pyproj.Proj(proj="utm", zone=32, datum="WGS84")

    def lonlat(x_m, y_m):
        return utm(x_m + 691_000, y_m + 5_334_000, inverse=True)

    site = dict(zip(("lon_deg", "lat_deg"), lonlat(0, -12), strict=True), bearing_deg=0)
    servers = [[*lonlat(x_m, 12), 6] for x_m in (-75, -25, 25, 75)]
    net = {"traffic.net": TRACES / "geo.net.xml"}
    for keys in (net, {"site": site}, {**net, "site": site, "servers.positions_lonlat": servers}):
        assert totals(replay(TRACES / name, keys)) == pytest.approx(SAME, abs=2)
    message = cli("replay", TRACES / name, *as_options(TRACE_KEYS)).refusal
    assert all(words in message for words in (name, "lon/lat", "--net", "--site-lonlat"))


@pytest.mark.parametrize("name", ["killed.xml", "cut_by_hand.xml.gz"])
def test_a_cut_file_is_used_up_to_its_last_whole_step(name):
    result = replay(TRACES / name, {"sampling.instances": 5000})
    (warning,) = result["warnings"]
    assert "cut off after its last whole step at" in warning
    assert f"there are {result['instances']} instances" in warning
    whole = replay(TRACES / "plain.xml", {"sampling.instances": min(45, result["instances"])})
    assert totals(replay(TRACES / name)) == totals(whole)


def test_a_cut_table_loses_its_last_step(tmp_path):
    text = (TRACES / "plain.csv").read_text()
    (path := tmp_path / "cut.csv").write_text(text[: text.rindex("\n20.00;") + 14])
    result = replay(path)
    assert "at 19.9 s, so there are 15 instances" in result["warnings"][0]
    assert totals(result) == totals(replay(TRACES / "plain.csv", {"sampling.instances": 15}))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("cut_by_hand.parquet", "cut off"),
        ("killed.parquet", "--fcd-output"),
        ("header_none.csv", "--output.column-header"),
        ("attrs_no_xy.xml", "--fcd-output.attributes"),
        ("no_vehicles.csv", "no vehicles"),
        ("precision0.xml", "--precision"),
    ],
)
def test_an_unusable_file_is_refused_with_its_cause(name, words, cli, tmp_path):
    message = cli("replay", TRACES / name, *as_options(TRACE_KEYS)).refusal
    assert name in message and words in message
    assert not list(tmp_path.iterdir())


def test_a_coarse_recording_gets_a_warning(tmp_path):
    header, *lines = (TRACES / "plain.csv").read_text().splitlines()
    kept = [line for line in lines if float(line.split(";")[0]) % 5 == 0]
    (path := tmp_path / "coarse.csv").write_text("\n".join([header, *kept]))
    assert (
        "too coarse"
        in replay(path, {"sampling.interval_s": 5, "sampling.instances": 9})["warnings"][0]
    )


def test_arrow_s_numbers_with_nulls_and_an_offset():
    for kind in (pa.int8(), pa.uint64(), pa.float32(), pa.float64()):
        numbers = pa.array([1, None, 3] * 5, kind)
        np.testing.assert_array_equal(floats(numbers[8:12]), [3, 1, np.nan, 3])
        assert not len(floats(numbers[9:9]))


def test_reading_a_table_does_not_import_pandas():
    program = """
import sys
from tests.traffic.simulation.small_road import collected
for name in sys.argv[1:]:
    assert collected("urban", {"trace.file": name})[0].snapshots
print("pandas" in sys.modules)
"""
    command = [sys.executable, "-c", program, TRACES / "plain.csv", TRACES / "plain.parquet"]
    assert subprocess.check_output(command, cwd=ROOT, text=True) == "False\n"
