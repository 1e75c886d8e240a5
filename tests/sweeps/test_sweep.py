import json
import shutil
import subprocess
import sys

import psutil
import pytest

import cosim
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
