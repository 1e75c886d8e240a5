import html
import json
from functools import partial

import numpy as np
import pytest
import yaml
from rich.console import Console

import cosim
from tests.support import (
    REFERENCE,
    REFERENCE_SAMPLING,
    TRACE_KEYS,
    TRACES,
    as_options,
    replay,
    start,
    table,
)

ANSWER = ("placement", "throughput", "expected_completions", "vehicles", "assigned", "evaluations")
SMALL = ("replay", TRACES / "plain.xml", *as_options(TRACE_KEYS))


def answer(result):
    return {name: result[name] for name in ANSWER}


def test_the_main_job(cli, tmp_path):
    outcome = cli("run", "--scenario", "highway")
    (folder,) = (tmp_path / "runs").iterdir()
    result = json.loads((folder / "result.json").read_text())
    assert (outcome.status, outcome.err) == (0, "")
    assert outcome.out.startswith(f"Best found: height {result['placement']['height_m']:g} m")
    used = {row["server"] for row in table(folder / "assignments.csv")}
    assert result["unreachable_servers"] == [0, 3] and used == {"", "1", "2"}
    low, high = result["share_interval_95"]
    assert low < result["share"] == result["assigned"] / result["vehicles"] < high
    for text in (outcome.out, html.unescape((folder / "report.html").read_text())):
        assert "2 of 4 servers are out of every vehicle's reach (servers 0 and 3)" in text
        assert f"(95% interval {low:.1%} to {high:.1%})" in text
    assert {path.name for path in folder.iterdir()} == {
        *("result.json", "scenario.yaml", "trace.fcd.xml.gz", "report.html"),
        *("assignments.csv", "throughput_map.csv", ".cosim-files.json"),
    }
    assert (result["instances"], result["seed"], result["format_version"]) == (500, 1, 1)
    assert result["traffic"]["arrival_rate_per_s"] == pytest.approx(0.7, rel=0.05)
    assert (
        80 < result["traffic"]["speed_kmh"]["mean"] < result["traffic"]["speed_kmh"]["max"] < 130.1
    )
    # Little's law: arrivals a second, times the time that 200 m take.
    on_road = 0.7 * 200 / (result["traffic"]["speed_kmh"]["mean"] / 3.6)
    assert result["vehicles"] / 500 == pytest.approx(on_road, rel=0.1)


def test_only_a_closed_gap_is_called_proven(cli):
    replay = "replay", TRACES / "plain.xml", "--no-report", "--search", "exact"
    assert cli(*replay).out.startswith("Best placement (proven): ")
    assert cli(*replay, "--set", "search.gap=0.5").out.startswith("Best found: ")


def test_the_summary_fits_one_screen_with_every_option(cli, monkeypatch):
    monkeypatch.setattr("cosim.cli.terminal._console", partial(Console, width=100, markup=False))
    classes = [{"name": f"kind {number}"} for number in range(12)]
    options = "--compare", "--validate", "--shared-phases", "--set", f"task.classes={classes}"
    coarse = as_options({"search.height_step_m": 30, "search.generations": 2, "search.gap": 0.5})
    lines = cli(*SMALL, *options, *coarse).out.splitlines()
    assert 20 <= len(lines) <= 24 and any("the report has the other" in line for line in lines)


def test_the_files_agree_with_the_result(highway_run):
    rows = table(highway_run.folder / "assignments.csv")
    served = [row for row in rows if row["status"] == "assigned"]
    chances = [float(row["completion_probability"]) for row in served]
    assert (len(rows), len(served)) == (highway_run["vehicles"], highway_run["assigned"])
    assert min(chances) >= 0.75
    assert sum(chances) / 40 == pytest.approx(highway_run["expected_completions"])
    stored = yaml.safe_load((highway_run.folder / "scenario.yaml").read_text())
    assert stored["sampling"] == {"instances": 40, "start_s": 60, "interval_s": 10}
    assert json.loads((highway_run.folder / "result.json").read_text()) == highway_run


def test_a_run_folder_replays_and_reruns_to_its_own_result(highway_run):
    scenario = highway_run.folder / "scenario.yaml"
    assert answer(cosim.replay(highway_run.folder / "trace.fcd.xml.gz", scenario)) == answer(
        highway_run
    )
    assert answer(cosim.run(scenario)) == answer(highway_run)


def test_the_methods_rank_as_they_must(highway_run):
    score = {name: method["throughput"] for name, method in highway_run["methods"].items()}
    assert list(score) == ["grid", "hill-climb", "genetic", "greedy", "sum-rate", "exact"]
    assert highway_run["methods"]["exact"]["upper_bound"] == score["exact"] == max(score.values())
    assert score["grid"] >= max(score["greedy"], score["sum-rate"]) and min(score.values()) > 0
    assert score["hill-climb"] == highway_run["throughput"]


def test_the_trust_figures_equal_separate_runs(highway_run):
    height_m, tilt_deg = highway_run["placement"].values()
    low, high = highway_run["interval_95"]
    assert low < highway_run["throughput"] < high

    def throughput(at, **keys):
        scenario = cosim.load_scenario(
            highway_run.folder / "scenario.yaml", {"search.at": at, **keys}
        )
        return cosim.run(scenario)["throughput"]

    tilted = min(throughput([height_m, tilt_deg + error]) for error in (-2, 2))
    assert highway_run["mounting_loss"]["tilt_2_deg"] == pytest.approx(
        highway_run["throughput"] - tilted
    )
    unseen = highway_run["validation"]
    seed = int(unseen["traffic"].split()[-1])
    assert seed != 1 and unseen["throughput"] == throughput([height_m, tilt_deg], seed=seed)
    region, best = highway_run["near_best"], highway_run["near_best"]["best_throughput"]
    for point in table(highway_run.folder / "throughput_map.csv"):
        if float(point["throughput"]) >= 0.99 * best:
            assert region["height_m"][0] <= float(point["height_m"]) <= region["height_m"][1]


def test_exported_phases(highway_run):
    assert np.load(highway_run.folder / "phases.npy").shape == (40, 200, 200)
    links = table(highway_run.folder / "shared_links.csv")
    assert (
        0
        < len(links) / 40
        == highway_run["shared_phases"]["throughput"]
        < highway_run["throughput"]
    )


def test_validating_a_trace_holds_instances_back():
    scenario = cosim.load_scenario(None, {**REFERENCE_SAMPLING, "search.at": [62, 72]})
    result = cosim.replay(REFERENCE / "urban.fcd.xml.gz", scenario, validate=True)
    assert (result["instances"], result["validation"]["instances"]) == (42, 18)
    assert result["vehicles"] + result["validation"]["vehicles"] == 562


def test_a_search_that_falls_short_of_the_map_says_so():
    feeble = {**REFERENCE_SAMPLING, "search": {"particles": 2, "max_rounds": 1}}
    result = cosim.replay(REFERENCE / "urban.fcd.xml.gz", cosim.load_scenario(None, feeble))
    assert result["near_best"]["best_throughput"] > 1.01 * result["throughput"]
    assert "--search exact" in result["warnings"][0]


def test_a_long_deadline():
    keys = {"sampling.instances": 20, "task.deadline_s": 1, "task.size_bits": 2e8}
    result = cosim.run(cosim.load_scenario("highway", keys))
    assert 0.75 * result["throughput"] <= result["expected_completions"] <= result["throughput"]
    assert 0 < result["assigned"] < result["vehicles"]


@pytest.mark.parametrize(
    ("keys", "limit"),
    [
        ({}, "radio"),
        ({"radio.tx_power_dbm": 60, "servers": {"count": 1, "capacity": 1}}, "capacity"),
    ],
)
def test_what_limits_the_site(keys, limit):
    assert replay(TRACES / "plain.xml", keys)["bottleneck"]["limit"] == limit


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"task.deadline_s": 0.005}, "computing takes 0.00897 s"),
        ({"servers.capacity": 0}, "capacity 0"),
        ({"radio.tx_power_dbm": -60}, "raise radio.tx_power_dbm"),
        ({"road_grid": {"rule": "whole-cells", "cell_m": 50}}, "whole cell"),
    ],
)
def test_when_nothing_is_served_no_placement_is_named(keys, cause, tmp_path):
    result = replay(TRACES / "plain.xml", {**keys, "search.at": None}, out=tmp_path / "run")
    assert result["placement"] is None and cause in result["nothing_served"]
    assert "No placement serves any task" in (tmp_path / "run" / "report.html").read_text()


def test_the_number_of_threads_changes_nothing(tmp_path):
    words = "replay", REFERENCE / "urban.fcd.xml.gz", *as_options(REFERENCE_SAMPLING), "--json"
    options = "--search", "exact", "--shared-phases", "--no-report"
    runs = [start(*words, *options, cwd=tmp_path, env={"NUMBA_NUM_THREADS": n}) for n in "13"]
    one, three = (json.loads(run.communicate()[0]) for run in runs)
    assert one == three and one["upper_bound"] == one["throughput"]
