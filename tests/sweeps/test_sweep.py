import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from scipy import stats

import cosim
from cosim.config.faults import all_keys
from cosim.sweeps.labels import axis_label, legend_label
from tests.support import (
    REFERENCE,
    REFERENCE_SAMPLING,
    TOWN,
    as_options,
    is_gone,
    json_lines,
    start,
    table,
    town_keys,
    wait_for,
)

SWEEP = (
    *("sweep", "--scenario", "highway", "--set", "sampling.instances=30", "--seeds", "1,2"),
    *("--vary", "servers.count=2,3,4", "--vary", "traffic.speed_kmh=[40,72],[80,130]", "--json"),
)
TRACE_SWEEP = (
    *(*as_options(REFERENCE_SAMPLING), "--at", "62,72", "--json"),
    *("--vary", "ris.phases=steered,uniform"),
)


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    result = json.loads(start(*SWEEP, "--workers", 1, "--out", ".", cwd=folder).communicate()[0])
    return result, folder


def test_traffic_is_shared_and_a_row_equals_a_run(local):
    result, folder = local
    assert (result["points"], result["traffic_collections"], result["failed"]) == (12, 4, 0)
    row = table(folder / "sweep.csv")[-1]
    assert (row["servers.count"], row["traffic.speed_kmh"], row["seed"]) == ("4", "[80, 130]", "2")
    alone = cosim.run(cosim.load_scenario("highway", {"sampling.instances": 30, "seed": 2}))
    assert float(row["throughput"]) == alone["throughput"]
    assert float(row["height_m"]) == alone["placement"]["height_m"]
    assert (folder / "servers.count.png").exists() and (folder / "traffic.speed_kmh.pdf").exists()


def test_after_a_kill_the_same_command_resumes_to_the_same_table(local, tmp_path):
    words = *SWEEP, "--workers", 2
    with start(*words, cwd=tmp_path) as first:
        wait_for(lambda: len(list(tmp_path.glob("runs/*/points/[0-9a-f]*.json"))) >= 2)
        children = psutil.Process(first.pid).children(recursive=True)
        first.kill()
    wait_for(lambda: all(map(is_gone, children)), 20)
    assert 2 <= json.loads(start(*words, cwd=tmp_path).communicate()[0])["resumed"] < 12
    (resumed,) = tmp_path.glob("runs/*/sweep.csv")
    assert resumed.read_bytes() == (local[1] / "sweep.csv").read_bytes()


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler and two worker processes on loopback, in a folder of their own."""
    home, processes = tmp_path_factory.mktemp("cluster"), []

    def launch(role, *words):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *words]
        loopback = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"
        processes.append(
            subprocess.Popen([*command, *loopback], cwd=home, stderr=subprocess.DEVNULL)
        )

    try:
        launch("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        file = home / "scheduler.json"
        address = json.loads(wait_for(lambda: file.exists() and file.read_text()))["address"]
        for _ in range(2):
            launch("worker", address, "--nthreads", "1", "--no-nanny")
        yield address
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_dask_gives_the_same_table(local, cluster, cli, tmp_path):
    from distributed import Client, get_task_stream

    with Client(cluster) as client:
        client.wait_for_workers(2)
        with get_task_stream(client) as stream:
            assert cli(*SWEEP, "--scheduler", cluster, "--out", "road").status == 0
        assert len({task["worker"] for task in stream.data}) == 2
        assert (tmp_path / "road/sweep.csv").read_bytes() == (local[1] / "sweep.csv").read_bytes()

        def hide(folder):  # From now on a worker fails if it opens anything in that folder.
            def refuse(event, arguments):
                if event == "open" and str(arguments[0]).startswith(folder):
                    raise FileNotFoundError(arguments[0])

            sys.addaudithook(refuse)

        client.run(hide, str(tmp_path))
    trace = shutil.copy(REFERENCE / "urban.fcd.xml.gz", tmp_path)
    outcome = cli("sweep", "--trace", trace, *TRACE_SWEEP, "--scheduler", cluster)
    assert [row["assigned"] for row in json.loads(outcome.out)["rows"]] == [328, 3]

    town = shutil.copytree(TOWN, tmp_path / "town")
    keys = {
        k: v.replace(str(TOWN), str(town)) if isinstance(v, str) else v
        for k, v in town_keys(1).items()
    }
    vary = {"street.vehicle_shading": [True]}
    plans = cosim.sweep(cosim.load_scenario(None, keys), vary, plan=True, scheduler=cluster)
    assert plans["rows"][0]["assigned"] == json_lines(TOWN / "scores.jsonl")[1]["assigned"]


def test_a_failed_point_does_not_lose_the_others(cli, tmp_path):
    words = "sweep", "--trace", REFERENCE / "urban.fcd.xml.gz", *TRACE_SWEEP, "--workers", 1
    outcome = cli(*words, "--set", "site.bearing_deg=0", "--vary", "site.y_m=-12,500", "--out", "s")
    rows = table(tmp_path / "s" / "sweep.csv")
    assert outcome.status == 1 and "2 of 4 points failed" in outcome.err
    assert [row["assigned"] for row in rows] == ["328", "", "3", ""]
    assert "sees no vehicle" in rows[1]["error"]
    assert "other settings" in cli(*words, "--out", "s").refusal


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("", "nothing to sweep"),
        ("--vary servers.cuont=1,2", "did you mean servers.count?"),
        ("--vary servers.count=1,-2", "servers.count: must be at least 1"),
        ("--vary servers.count=1,1", "listed twice"),
        ("--seeds 1,2 --workers 0", "--workers must be at least 1"),
    ],
)
def test_bad_input_is_refused_before_any_point_runs(options, words, cli, tmp_path):
    assert words in cli("sweep", *options.split()).refusal
    assert not list(tmp_path.iterdir())


def test_the_means_over_seeds_have_students_interval(local):
    result, folder = local
    rows = [row for row in result["rows"] if row["servers.count"] == 3]
    for speeds, mean in zip(([40, 72], [80, 130]), table(folder / "means.csv")[2:4], strict=True):
        values = [row["throughput"] for row in rows if row["traffic.speed_kmh"] == speeds]
        expected = stats.ttest_1samp(values, 0).confidence_interval()
        assert (mean["servers.count"], mean["seeds"]) == ("3", "2")
        assert float(mean["throughput"]) == pytest.approx(sum(values) / 2)
        assert float(mean["throughput_low"]) == pytest.approx(max(0, expected.low))
        assert float(mean["throughput_high"]) == pytest.approx(expected.high)


def test_seeds_on_one_trace_keep_the_interval_of_its_snapshots(cli):
    trace = "--trace", REFERENCE / "urban.fcd.xml.gz", *as_options(REFERENCE_SAMPLING)
    outcome = cli("sweep", *trace, "--at", "62,72", "--seeds", "1,2", "--workers", 1, "--out", "s")
    (mean,), (row, _) = table(Path("s/means.csv")), table(Path("s/sweep.csv"))
    assert float(mean["throughput_high"]) == pytest.approx(float(row["throughput_high"]))
    assert f"to {float(mean['throughput_high']):.3f}" in outcome.out
    assert "seed has no effect" in outcome.err


def test_plots_are_labelled_in_words_and_units():
    assert axis_label("radio.tx_power_dbm") == "Transmit power (dBm)"
    assert axis_label("servers.height_m") == "Server height (m)"
    assert axis_label("task.classes.alert.deadline_s") == "Deadline of class alert (s)"
    assert legend_label({"traffic.speed_kmh": [40, 72]}) == "speed: [40, 72] km/h"
    assert not any({"_", "."} & set(axis_label(key)) for key in all_keys())


def test_the_advice_for_a_moving_site_holds_the_servers_and_the_road_fixed(cli, monkeypatch):
    monkeypatch.setattr("cosim.reports.sweep_figures.write_sweep_plots", lambda *_, **__: None)
    trace = "--trace", REFERENCE / "urban.fcd.xml.gz", *as_options(REFERENCE_SAMPLING)
    sweep = "sweep", *trace, "--at", "62,72", "--vary", "site.x_m=0,40", "--workers", 1, "--json"
    moving = json.loads(cli(*sweep).out)
    assert len({row["vehicles"] for row in moving["rows"]}) == 2
    advice = re.findall(r"--set '?([^' ]*[^', ])", " ".join(moving["warnings"]))
    assert advice[0] == "servers.positions=[[-75,12,6],[-25,12,6],[25,12,6],[75,12,6]]"
    fixed = json.loads(cli(*sweep, *(word for each in advice for word in ("--set", each))).out)
    assert len({row["vehicles"] for row in fixed["rows"]}) == 1
    assert not any("moves with the site" in text for text in fixed["warnings"])


def test_a_set_key_overrides_a_varied_profile(cli, monkeypatch):
    monkeypatch.setattr("cosim.reports.sweep_figures.write_sweep_plots", lambda *_, **__: None)
    keys = REFERENCE_SAMPLING | {"radio.tx_power_dbm": 45, "search.at": [62, 72]}
    trace = REFERENCE / "urban.fcd.xml.gz"
    options = "--task-size", "500kB", "--vary", "radio.profile=nr-v2x", "--workers", 1, "--json"
    (row,) = json.loads(cli("sweep", "--trace", trace, *as_options(keys), *options).out)["rows"]
    # The same radio in the paper's keys: 3 + 3 dBi, and -174 dBm/Hz in 40 MHz plus 9 dB.
    same = {"bandwidth_mhz": 40, "antenna_gain": 10**0.6, "noise_dbm": -88.9794}
    same = keys | {"radio": same, "task.size_bits": 4e6}
    assert 0 < row["assigned"] == cosim.replay(trace, cosim.load_scenario(None, same))["assigned"]
