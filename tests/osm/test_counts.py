"""`init --counts`: reading counts, matching them to roads, and meeting them in SUMO."""

import subprocess
from collections import Counter
from xml.etree import ElementTree

import pytest

import cosim
from cosim.city.network import read_network
from cosim.errors import InputError
from cosim.observer import QuietObserver
from cosim.osm import fitting
from cosim.osm.counts import hour_of, matched_counts, read_counts
from cosim.osm.fitting import geh
from cosim.traffic.simulation.programs import find_program
from tests.osm.drawing import Map, lonlat, square
from tests.support import table

STREETS_M = (0, 200, 400, 600)
# OpenStreetMap's ways, which SUMO's edges are named after. A minus sign is the opposite direction.
SOUTH, NORTH, EASTBOUND, WESTBOUND = "1", "7", "9", "10"


def town():
    """A grid of two-way streets, and north of it a road with two carriageways."""
    drawn = Map()
    for at_m in STREETS_M:
        drawn.way([(x, at_m) for x in STREETS_M], "highway=secondary", f"name=Row {at_m}")
        drawn.way([(at_m, y) for y in (*STREETS_M, 780, 800)], "highway=secondary")
    for y_m, order in ((780, 1), (800, -1)):
        drawn.way([(x, y_m) for x in STREETS_M[::order]], "highway=primary", "oneway=yes", "name=A")
    drawn.way(square(20, 20, 100), "building=yes")
    return drawn


def counts_file(folder, header, *rows):
    """Each row starts with x and y in metres."""
    lines = [",".join(map(str, [*lonlat(x_m, y_m), *rest])) for x_m, y_m, *rest in rows]
    (folder / "counts.csv").write_text("\n".join([f"lon,lat,{header}", *lines]), encoding="utf-8")
    return folder / "counts.csv"


def way_of(edge):
    return edge.partition("#")[0]


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder, observer = tmp_path_factory.mktemp("counts"), QuietObserver()
    rows = [
        (300, -2, "east", 90, 8, 500),
        (300, 2, "west", 270, 8, 100),
        (300, 600, "both", "", 8, 400),
    ]
    rows += [
        (300, -2, "east", 90, 6, 40),
        (300, 600, "both", "", 6, 0),
        (100, 100, "park", "", 8, 9),
    ]
    counts = counts_file(folder, "name,bearing,hour,vehicles_per_hour", *rows)
    cosim.init(folder / "s.yaml", osm=town().save(folder), counts=counts, observer=observer)
    return folder, observer.warnings


def test_sumos_own_edge_counts_meet_each_hour_and_equal_the_report(fitted):
    folder, warnings = fitted
    detector = (
        '<additional><edgeData id="e" file="e.xml" begin="21600" period="3600"/></additional>'
    )
    (folder / "e.add.xml").write_text(detector)
    sumo = find_program("sumo")
    command = [sumo.path, "-c", "s.sumocfg", "-a", "e.add.xml"]
    subprocess.run(command, cwd=folder, env=sumo.environment, check=True, capture_output=True)
    flows = {
        (int(float(hour.get("begin"))) // 3600, edge.get("id")): int(edge.get("entered"))
        + int(edge.get("departed"))
        for hour in ElementTree.parse(folder / "e.xml").getroot()
        for edge in hour
    }
    simulated = [
        flows[8, f"{SOUTH}#1"],
        flows[8, f"-{SOUTH}#1"],
        flows[8, f"{NORTH}#1"] + flows[8, f"-{NORTH}#1"],
        flows[6, f"{SOUTH}#1"],
        flows[6, f"{NORTH}#1"] + flows[6, f"-{NORTH}#1"],
    ]
    assert simulated == pytest.approx([500, 100, 400, 40, 0], rel=0.06, abs=2)
    report = table(folder / "s.geh.csv")
    assert [int(row["simulated_per_hour"]) for row in report[:5]] == simulated
    assert [row["verdict"] for row in report] == ["met"] * 5 + ["no road"]
    assert any("match no road" in text and "'park' (line 7)" in text for text in warnings)
    far = Counter()
    for (hour, edge), flow in flows.items():
        far[hour] += flow * (way_of(edge) in (EASTBOUND, WESTBOUND))
    assert far[8] > 3 * far[6] > 0


def test_a_plan_samples_both_hours_and_records_the_fit(fitted, tmp_path):
    keys = {
        "plan.servers": 1,
        "plan.panels": 0,
        "plan.facade_heights_m": [],
        "plan.mount_spacing_m": 200,
    }
    result = cosim.plan(cosim.load_scenario(fitted[0] / "s.yaml", keys), out=tmp_path / "p")
    hours = Counter(
        float(row["time_s"]) // 3600 for row in table(tmp_path / "p" / "assignments.csv")
    )
    assert hours[8] > hours[6] > 0
    origin = result["origin"]
    assert origin["made_up_traffic"]
    assert cosim.load_scenario(tmp_path / "p" / "scenario.yaml").origin.traffic_counts_met == 5


def matched(fitted, folder, header, *rows):
    observer, net_file = QuietObserver(), fitted[0] / "s.net.xml"
    records = read_counts(counts_file(folder, header, *rows), {}, None, observer)
    return matched_counts(records, read_network(net_file), net_file), str(observer.warnings)


@pytest.mark.parametrize(
    ("place", "ways"),
    [
        ((300, 5, "EB"), {SOUTH}),
        ((300, -5, "west"), {f"-{SOUTH}"}),
        ((300, 12, "both"), {SOUTH, f"-{SOUTH}"}),
        ((203, 6, 80), {SOUTH}),  # The bearing decides at a junction.
        ((300, 779, ""), {EASTBOUND, WESTBOUND}),
        ((300, 779, 270), {WESTBOUND}),
        ((300, 0, 0), set()),
        ((300, 60, ""), set()),
        ((9000, 0, ""), set()),
    ],
)
def test_a_count_is_matched_by_its_position_and_direction(fitted, tmp_path, place, ways):
    counts, _ = matched(fitted, tmp_path, "Direction,Volume", (*place, 50), (500, 400, "", 1))
    assert set(map(way_of, counts[0].edges)) == ways


def test_days_are_averaged_and_a_row_without_an_hour_holds_in_each(fitted, tmp_path):
    rows = (
        (300, 0, "08:00", '"1,200"'),
        (310, 0, "08:00", 800),
        (300, 0, "22:00", 9),
        (300, 600, "", 70),
    )
    counts, warnings = matched(fitted, tmp_path, "Start time,Traffic (veh/h)", *rows)
    assert [(c.hour, c.vehicles_per_hour) for c in counts] == [
        (8, 1000),
        (22, 9),
        (8, 70),
        (22, 70),
    ]
    assert "their mean is used" in warnings


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("AADT", (300, 0, 9000), "'AADT' does not seem to hold vehicles per hour"),
        ("Q", (300, 0, 90), "--count-columns 'vehicles_per_hour=HEADER'"),
        ("count", (300, 0, -5), "line 2: vehicles_per_hour must be a number from 0"),
        ("count,hour", (300, 0, 5, "08:15"), "line 2: hour must be the start of a whole hour"),
        ("count", (100, 100, 5), "no count matches a road"),
    ],
)
def test_a_table_that_cannot_be_used_is_refused(fitted, tmp_path, header, row, cause):
    with pytest.raises(InputError, match=cause):
        matched(fitted, tmp_path, header, row)


def test_hours_as_people_write_them():
    spellings = 17, 17.0, "17:00", "17:00:00", "5 PM", "5:00 pm", "17h", "17h00", "17.00", "17 Uhr"
    spans = "17-18", "17:00 - 18:00", "17:00–17:59", "5-6 pm", "2026-05-14T17:00:00+02:00"
    assert {hour_of(cell) for cell in (*spellings, *spans, "1700", "14.05.2026 17:00")} == {17}
    assert [hour_of(cell) for cell in ("12 AM", "12 pm", "23-24", "23:00-00:00", "")] == [
        0,
        12,
        23,
        23,
        None,
    ]
    for cell in (24, "7-9", "07:30", 0.25, "peak", "2026-05-14"):
        with pytest.raises(ValueError):
            hour_of(cell)


def test_geh():
    assert (geh(150, 50), geh(50, 150), geh(0, 0)) == (10, 10, 0)


def test_the_command_names_a_count_that_cannot_be_met_and_repeats_itself(
    cli, tmp_path, monkeypatch
):
    monkeypatch.setattr(fitting, "LANE_VEHICLES_PER_HOUR", 100)
    monkeypatch.setattr(fitting, "_LEAST_CANDIDATES", 100)
    drawn = Map()
    drawn.way([(x, 0) for x in range(0, 901, 300)], "highway=primary", "oneway=yes", "lanes=1")
    counts = counts_file(tmp_path, "ID,Q", (450, 0, "main", 300))
    command = "init", "--osm", drawn.save(tmp_path), "--counts", counts, "--overwrite"
    outcome = cli(*command, "--count-columns", "vehicles_per_hour=Q")
    assert "SUMO meets 0 of 1 counts" in outcome.out and "missed" in outcome.out
    assert all(
        words in " ".join(outcome.err.split()) for words in ("fit badly", "'main'", "totals")
    )
    routes = (tmp_path / "scenario.rou.xml").read_bytes()
    cli(*command, "--count-columns", "vehicles_per_hour=Q")
    assert (tmp_path / "scenario.rou.xml").read_bytes() == routes
    assert "needs --osm" in cli("init", "--counts", counts, "other.yaml").refusal
