"""Gaps, empty spans, a run's own trace, and persons."""

import pytest

import cosim
from cosim.observer import QuietObserver
from tests.support import DATA, QUICK_KEYS, SAME, TRACE_KEYS, TRACES, replay, totals
from tests.traffic.traces.tables import Read, road, write

UNSET = dict.fromkeys(("sampling.start_s", "sampling.interval_s", "sampling.instances"))
ROWS = road(duration_s=40)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "trace.csv"


def test_a_gap_is_named_if_it_is_sampled(path):
    write(path, ROWS + road(2, duration_s=40, from_s=10_000))
    (warning,) = Read(path).warnings
    assert "no row from 39 s to 10000 s, so 99% of the instances" in warning
    assert not Read(path, {"sampling.start_s": 10_000}).warnings
    assert not Read(path, {"sampling.interval_s": 1, "sampling.instances": 40}).warnings


def test_every_command_names_a_gap(path, tmp_path):
    write(path, ROWS + road(2, duration_s=40, from_s=1000))
    keys = {**TRACE_KEYS, **QUICK_KEYS, **UNSET, "trace.file": path, "sampling.instances": 30}
    scenario = cosim.load_scenario(None, keys)
    cosim.sweep(
        scenario,
        vary={"servers.count": [2]},
        out=tmp_path / "sweep",
        workers=1,
        observer=(swept := QuietObserver()),
    )
    for warnings in (
        cosim.run(scenario)["warnings"],
        cosim.inspect(scenario)["warnings"],
        cosim.run_live(scenario)["warnings"],
        swept.warnings,
    ):
        assert any("has no row from 39 s to 1000 s" in warning for warning in warnings)
    for span in ({"live.duration_s": 20}, {"sampling.start_s": 1000}):
        assert "no row" not in str(cosim.run_live(cosim.load_scenario(scenario, span))["warnings"])


def test_a_site_that_is_mostly_empty_names_its_busy_time(path):
    far = [(t, "far", 5000 + 9.5 * t, 900) for t in range(1000)]
    write(path, far + road(duration_s=10, from_s=600))
    (warning,) = replay(path, {**UNSET, "sampling.interval_s": 2})["warnings"]
    assert "495 of 500 instances have no vehicle at the site" in warning
    assert "from 600 s to 608 s" in warning and "sampling.start_s" in warning
    assert not replay(path, {"sampling.start_s": 600, "sampling.instances": 10})["warnings"]


def test_a_map_that_is_mostly_empty_and_one_that_is_only_quiet(path):
    empty = [(t, "", "", "") for t in range(1000)]
    assert "460 of 500 instances have no vehicle on the map" in "".join(
        Read(write(path, empty + road(duration_s=80)), {"sampling.interval_s": 2}).warnings
    )
    steady = [(t, f"car{t // 60}", 9.5 * (t % 60), 0) for t in range(1000) if t % 60 < 15]
    assert not Read(write(path, steady)).warnings


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    out = tmp_path_factory.mktemp("saved") / "run"
    replay(TRACES / "plain.xml", out=out, report=False)
    return out / "trace.fcd.xml.gz"


def test_a_runs_trace_brings_its_sampling(saved):
    result = replay(saved, UNSET)
    assert (totals(result), result["instances"], result["warnings"]) == (SAME, 45, [])
    fewer = {"sampling.start_s": 10, "sampling.interval_s": 2}
    result = replay(saved, {**UNSET, **fewer, "site.half_length_m": 50})
    whole = replay(
        TRACES / "plain.xml", {**fewer, "sampling.instances": 20, "site.half_length_m": 50}
    )
    assert (totals(result), result["warnings"]) == (totals(whole), [])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sampling.interval_s": 0.5}, "22 of these 45 snapshots fall between them"),
        ({"task.deadline_s": 0.5}, "which end before these uploads do"),
        ({"site.x_m": 60, "site.bearing_deg": 0}, "within 141 m of its site at (0, -12)"),
        ({"site.half_length_m": 300}, "within 141 m of its site at (0, -12)"),
    ],
)
def test_a_runs_trace_says_what_it_lacks(keys, words, saved):
    assert any(words in warning for warning in replay(saved, keys)["warnings"])


def test_a_runs_trace_says_which_types_it_kept(tmp_path):
    keys = {"traffic.vehicle_types": ["car", "a--b"]}
    own = replay(TRACES / "plain.xml", keys, out=tmp_path / "run", report=False).folder
    (warning,) = replay(own / "trace.fcd.xml.gz")["warnings"]
    assert "only vehicles of the types ['car', 'a--b']" in warning
    assert not replay(own / "trace.fcd.xml.gz", {"traffic.vehicle_types": ["car"]})["warnings"]


def test_a_runs_trace_that_does_not_say_what_it_holds():
    scenario = cosim.load_scenario(None, {**QUICK_KEYS, "search.at": [62, 72]})
    result = cosim.replay(DATA / "format-1" / "trace.fcd.xml.gz", scenario)
    assert "Keep the sampling of that run's scenario.yaml" in result["warnings"][0]


def sumo_columns(name, kept, path):
    """SUMO's table as it is with fewer attributes and a vehicle in the first row."""
    lines = (TRACES / name).read_text().replace("person_", "vehicle_").splitlines()
    text = "\n".join(";".join(line.split(";")[column] for column in kept) for line in lines)
    path.write_text(text.replace("DEFAULT_", "OWN_").replace("walker", "p7"))
    return path


@pytest.mark.parametrize("kept", [(0, 1, 2, 3), (0, 1, 2, 3, 4, 6), (0, 1, 2, 3, 5)])
def test_persons_that_no_column_shows_get_a_warning(kept, path):
    (warning,) = Read(sumo_columns("persons.csv", kept, path)).warnings
    assert "seems to hold persons" in warning and "'p7'" in warning
    assert not Read(sumo_columns("plain.csv", kept, path)).warnings


def test_a_person_who_comes_after_the_first_steps(path, monkeypatch):
    monkeypatch.setattr("cosim.traffic.traces.opening._PROBE_ROWS", 20)
    walker = [(t, "17", 1.3 * t, -6) for t in range(20, 40)]
    read = Read(write(path, ROWS + walker))
    assert "'17' never moves faster than a walk" in read.warnings[0] and read.shows(ROWS + walker)


def test_a_passenger_gets_a_warning(path):
    lines = sumo_columns("persons.csv", (0, 1, 2, 3, 4, 6), path).read_text().splitlines()
    path.write_text("\n".join(line for line in lines if ";p7;" not in line))
    assert "'rider' never moves faster than a walk, or is inside" in Read(path).warnings[0]


def test_a_type_that_names_persons_is_left_out(path):
    rows = [(*row, "car") for row in ROWS] + [(t, "17", t, -6, "PEDESTRIAN_2") for t in range(40)]
    read = Read(write(path, rows, "time,id,x,y,type"))
    assert read.shows(ROWS) and "holds persons" in read.warnings[0]
    assert len(Read(path, {"traffic.vehicle_types": ["PEDESTRIAN_2"]}).who) == 40


@pytest.mark.parametrize("header", ["agent_type", "Class"])
def test_a_person_who_stands_is_known_by_other_headers_for_the_type(header, path):
    standing = [(time_s, "waiting", 3.0, 5.0, "pedestrian/bicycle") for time_s in range(40)]
    read = Read(write(path, [(*row, "car") for row in ROWS] + standing, f"time,id,x,y,{header}"))
    assert read.shows(ROWS) and "holds persons" in read.warnings[0]
