"""What the header and the data do not settle is said, with the key that does."""

import re
from datetime import UTC, datetime

import pyproj
import pytest

import cosim
from tests.support import SAME, TRACES, replay, totals
from tests.traffic.traces.tables import EVE, Read, dated, retimed, road, write

ROWS = road()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "trace.csv"


def in_degrees(rows):
    utm = pyproj.Proj(proj="utm", zone=32, datum="WGS84")
    return [(t, name, *utm(x + 500_000, y + 5_334_000, inverse=True)) for t, name, x, y in rows]


def test_frames_ask_for_their_length(path):
    rows = road(duration_s=10, step_s=1 / 30)
    write(path, retimed(rows, lambda t: round(t * 30)), "Frame_ID,id,x,y")
    keys = {"trace.columns.time": "Frame_ID"}
    with pytest.raises(cosim.InputError, match=r"counts frames.*trace.time_unit_s"):
        Read(path, keys)
    read = Read(path, {**keys, "trace.time_unit_s": 1 / 30})
    assert read.shows(rows) and not read.warnings

    read = Read(write(path, ROWS, "Frame_ID,id,x,y"), keys)  # One a second is possible.
    assert read.shows(ROWS) and "counts frames" in read.warnings[0]


@pytest.mark.parametrize(
    ("time_factor", "length_factor", "words"),
    [
        (1000, 1, "almost no vehicle"),
        (10, 1, "almost no vehicle"),
        (1, 100, "half of the vehicles"),
    ],
)
def test_speeds_that_no_road_has(time_factor, length_factor, words, path):
    rows = [(t * time_factor, name, x * length_factor, y) for t, name, x, y in ROWS]
    (warning,) = Read(write(path, rows), {"sampling.instances": 9}).warnings
    assert all(each in warning for each in (words, "trace.time_unit_s", "trace.length_unit_m"))


def test_a_speed_in_its_headers_unit(path):
    rows = [(t, "a", 10.0 * t + 0.5, 0, 37.8) for t in range(20)]
    read = Read(write(path, rows, "time,id,x,y,v [km/h]"), {"trace.columns.speed": "v [km/h]"})
    assert set(read.numbers[:, 3]) == {10.5} and not read.warnings


def test_the_unit_keys_hold_for_xml_but_not_for_the_runs_own_trace(tmp_path):
    def scaled(match):
        return f' {match[1]}="{float(match[2]) * (1000 if match[1] == "time" else 100):.0f}"'

    text = re.sub(r' (time|x|y|speed)="([-\d.]+)"', scaled, (TRACES / "plain.xml").read_text())
    (path := tmp_path / "cm.xml").write_text(text)
    keys = {"trace.time_unit_s": 0.001, "trace.length_unit_m": 0.01}
    result = replay(path, keys, out=tmp_path / "run", report=False)
    again = cosim.replay(result.folder / "trace.fcd.xml.gz", result.folder / "scenario.yaml")
    assert (totals(result), totals(again), result["warnings"] + again["warnings"]) == (
        SAME,
        SAME,
        [],
    )


def test_packed_clock_times_are_told_from_seconds(path):
    read = Read(write(path, retimed(ROWS, dated("%H%M%S"))))
    assert read.shows(ROWS) and read.first_s == 29_720 and "HHMMSS" in read.warnings[0]
    assert Read(path, {"trace.time_unit_s": 1}).first_s == 81_520
    for seconds in ([0, 1, 2, 100, 101, 102], [0, 50, 100, 150, 200], range(10_020, 10_090)):
        read = Read(write(path, [(t, "a", 9.5 * t, 0) for t in seconds]))
        assert (read.first_s, read.traffic.last_s) == (seconds[0], seconds[-1])


def test_a_date_that_reads_both_ways(path):
    eve = datetime(2026, 4, 3, 23, 59, 30, tzinfo=UTC)
    for pattern, order in (("%d/%m/%Y %X", "day"), ("%m/%d/%Y %X", "month")):
        read = Read(write(path, retimed(ROWS, dated(pattern, eve))))
        assert read.shows(ROWS) and read.first_s == eve.timestamp()
        assert f"read with the {order} first" in read.warnings[0]
    write(path, [(f"{day}/04/2026 08:00:0{s}", day, 9.5 * s, 0) for day in (3, 9) for s in (0, 1)])
    with pytest.raises(cosim.InputError, match=r"'3/04/2026' may have .*trace.date_order"):
        Read(path)
    march = Read(path, {"trace.date_order": "month-first"})
    assert march.first_s == datetime(2026, 3, 4, 8, tzinfo=UTC).timestamp()


def test_a_column_of_dates_keeps_days_apart(path):
    rows = [(f"{day}.03.2026", *row) for day in (15, 14) for row in retimed(ROWS, dated("%X"))]
    read = Read(write(path, rows, "Date,Time,id,x,y"))
    assert (read.first_s, read.traffic.last_s) == (29_720, 29_720 + 86_400 + 69)


@pytest.mark.parametrize(("second_day_s", "last_s"), [(0, 86_400 + 69), (70, 139)])
def test_seconds_beside_dates_count_from_midnight_if_they_restart(second_day_s, last_s, path):
    rows = [(46_095, *row) for row in ROWS] + [(46_096, *row) for row in road(from_s=second_day_s)]
    assert Read(write(path, rows, "date,time,id,x,y")).traffic.last_s == last_s


@pytest.mark.parametrize("form", ["201{}-01-05", "batch {}"])
def test_a_date_column_about_the_vehicles_leaves_the_clock_alone(form, path):
    names = sorted({row[1] for row in ROWS})
    rows = [(*row, form.format(names.index(row[1]) % 10)) for row in ROWS]
    read = Read(write(path, sorted(rows), "time,id,x,y,date"))
    assert read.shows(ROWS) and "on the road together" in read.warnings[0]
    by_vehicle = write(path, sorted(rows, key=lambda row: row[1]), "time,id,x,y,date")
    read = Read(by_vehicle, {"trace.columns": {"date": "none"}})
    assert read.shows(ROWS) and not read.warnings


def test_dates_may_be_repeated_and_carry_a_midnight(path):
    rows = [(*row, *[f"2026-03-{day} 00:00:00"] * 2) for day in (14, 15) for row in ROWS]
    read = Read(write(path, rows, "time,id,x,y,date,date"))
    assert read.traffic.last_s == 86_400 + max(row[0] for row in ROWS)
    assert "each date's midnight" in read.warnings[0]
    write(path, [(*ROWS[0], "", ""), *rows], "time,id,x,y,date,class")
    with pytest.raises(cosim.InputError, match="line 2: has no date"):
        Read(path)
    assert Read(write(path, [(*row, 1, 2) for row in ROWS], "time,id,x,y,class,class")).shows(ROWS)


def test_durations_as_a_data_frame_writes_them(path):
    rows = [(f"1 days 00:{row[0] // 60:02.0f}:{row[0] % 60:09.6f}", *row[1:]) for row in ROWS]
    read = Read(write(path, rows))
    assert read.shows(ROWS) and read.first_s == 86_400 + ROWS[0][0]


@pytest.mark.parametrize(("step_s", "decimals"), [(1, 6), (0.1, 10)])
def test_a_spreadsheets_days(step_s, decimals, path):
    rows = road(duration_s=20, step_s=step_s)
    read = Read(write(path, retimed(rows, lambda t: round(46_095.25 + t / 86_400, decimals))))
    assert read.shows(rows) and read.first_s == datetime(2026, 3, 14, 6, tzinfo=UTC).timestamp()
    assert "a spreadsheet's days" in read.warnings[0]
    assert Read(write(path, retimed(rows, lambda t: 46_095.25 + t))).first_s == 46_095.25


def test_a_run_on_thirty_frames_a_second_replays_exactly(path, tmp_path):
    write(path, retimed(road(duration_s=20, step_s=1 / 30), lambda t: round(t * 30)))
    keys = {"trace.time_unit_s": 1 / 30, "sampling.instances": 12}
    result = replay(path, keys, out=tmp_path / "run", report=False)
    again = cosim.replay(result.folder / "trace.fcd.xml.gz", result.folder / "scenario.yaml")
    assert again["expected_completions"] == result["expected_completions"] > 0
    assert result["warnings"] + again["warnings"] == []


def test_times_of_day_over_several_midnights(path):
    rows = [(t, name, 9.5 * t, 0) for t in range(0, 3 * 86_400, 3600) for name in "ab"]
    read = Read(write(path, retimed(rows, dated("%X", EVE))))
    assert read.shows(rows)
    whole_days = [(t, name, 9.5 * t, 0) for name in "ab" for t in range(0, 86_400, 300)]
    assert Read(write(path, whole_days)).shows(sorted(whole_days))  # The second is not a day later.


@pytest.mark.parametrize("place", [0, 100, len(ROWS)])
@pytest.mark.parametrize("stamp", ["1970-01-01 00:00:00", "2080-01-06 00:00:00.5"])
def test_a_stray_time_is_left_out(stamp, place, path):
    rows = retimed(ROWS, dated("%F %X"))
    rows[place:place] = [(stamp, "car0", 1, 1), (stamp, "car0", 2, 2)]
    read = Read(write(path, rows))
    (warning,) = read.warnings
    assert read.shows(ROWS) and "far from all others" in warning and "2026-03-14" in warning


@pytest.mark.parametrize("header", ["time,id,lon,lat", "time,id,x,y"])
@pytest.mark.parametrize("no_fix", [(0, 0), (181, 91)])
def test_a_row_without_a_fix_is_left_out(header, no_fix, path):
    rows = in_degrees(ROWS)
    clean = Read(write(path, rows, header))
    read = Read(write(path, [(0, "late", *no_fix), (1, "late", *no_fix), *rows], header))
    assert read.who == clean.who and (read.numbers == clean.numbers).all()
    assert not clean.warnings and "no position" in read.warnings[0]
    assert clean.numbers[:, 3].min() > 7  # metres a second


def test_lonlat_headers_over_values_that_are_no_degrees(path):
    rows = [(t, name, round(x * 1e5), round(y * 1e5)) for t, name, x, y in in_degrees(ROWS)]
    assert "not degrees" in Read(write(path, rows, "time,id,lon,lat")).warnings[0]


def test_repeated_rows_of_vehicles_on_their_own_clocks(path):
    rows = [row for row in ROWS if row[0] % 3 == int(row[1][-1]) % 3]
    clean, read = Read(write(path, rows)), Read(write(path, rows + rows[:9]))
    assert read.who == clean.who and (read.numbers == clean.numbers).all()
    with pytest.raises(cosim.InputError, match="'car0' appears twice at 0 s, in different places"):
        Read(write(path, [*rows, (0, "car0", 5, 5)]))


@pytest.mark.parametrize(
    ("rows", "header", "keys", "words"),
    [
        (ROWS, "time,id,x_px,y_px", {"x": "x_px", "y": "y_px"}, "pixels.*trace.length_unit_m"),
        (ROWS, "time,id,lat,lon", {"x": "lat", "y": "lon"}, "swap them"),
        (retimed(ROWS, dated("%M:%S")), "time,id,x,y", {}, "line 2: '15:20' is not a time"),
        (retimed(ROWS, lambda t: 5e12 + t), "time,id,x,y", {}, "line 2: .*trace.time_unit_s"),
    ],
)
def test_what_cannot_be_settled_is_refused(rows, header, keys, words, path):
    with pytest.raises(cosim.InputError, match=words):
        Read(write(path, rows, header), {"trace.columns": keys})


def test_the_time_of_a_frame_is_in_seconds(path):
    read = Read(write(path, ROWS, "frame_time,id,x,y"), {"trace.columns": {"time": "frame_time"}})
    assert read.shows(ROWS) and not read.warnings


def test_a_position_past_the_limit_names_the_unit_key(path):
    with pytest.raises(cosim.InputError, match=r"line 2: y is 445233100, above .*length_unit_m"):
        Read(write(path, [(0, "a", 90_000_000, 445_233_100)]))


def test_swapped_longitude_and_latitude_are_not_offered_as_a_site(path):
    write(path, [(t, name, 44.5 + y / 111e3, 9 + x / 79e3) for t, name, x, y in ROWS])
    site = cosim.load_scenario(None, {"site.lon_deg": 9, "site.lat_deg": 44.5})
    with pytest.raises(cosim.InputError, match=r"longitude 44\.5000, latitude .* are swapped"):
        cosim.replay(path, site)
