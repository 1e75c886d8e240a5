"""What a release stored opens whole, and the main job's answer stays what it was."""

import json
import shutil

import pytest

import cosim
from tests.released.comparing import assert_same_columns, assert_same_fields, stored_result
from tests.support import DATA

RELEASED = DATA / "released"
SWEEP = (
    *("sweep", "--scenario", "highway", "--set", "sampling.instances=10", "--seeds", "1,2"),
    *("--vary", "servers.count=2,4", "--workers", 1, "--json"),
)


def test_the_main_job_gives_the_released_answer(tmp_path):
    now = cosim.run("highway", out=tmp_path, report=False)
    assert_same_fields(now, stored_result(RELEASED / "highway"))
    assert_same_columns(tmp_path / "assignments.csv", RELEASED / "highway" / "assignments.csv.gz")


def test_a_run_opens_whole(cli, tmp_path):
    folder = shutil.copytree(DATA / "format-1", tmp_path / "stored")
    stored = stored_result(folder)
    at = list(stored["placement"].values())
    scenario = cosim.load_scenario(folder / "scenario.yaml", {"search.at": at})
    replayed = cosim.replay(folder / "trace.fcd.xml.gz", scenario)
    assert (replayed["vehicles"], replayed["assigned"]) == (stored["vehicles"], stored["assigned"])
    assert replayed.keys() >= stored.keys()
    assert cosim.explain(folder)["placement"] == stored["placement"]
    live = cli("live", "--from", folder, "--duration", 5, "--no-report", "--json")
    assert json.loads(live.out)["placement"] == stored["placement"]
    (folder / "result.json").write_text(json.dumps({**stored, "format_version": 99}))
    assert "upgrade cosim" in cli("explain", folder).refusal


def test_a_live_run_opens_and_plays_again_to_the_same_tasks(cli, tmp_path):
    outcome = cli("live", "--from", RELEASED / "live", "--no-report", "--out", "again", "--json")
    assert_same_fields(json.loads(outcome.out), stored_result(RELEASED / "live"))
    assert_same_columns(tmp_path / "again" / "tasks.csv", RELEASED / "live" / "tasks.csv")


@pytest.mark.parametrize("out", [(), ("--out", "kept")], ids=["default folder", "--out"])
def test_a_sweep_resumes(out, cli, tmp_path):
    (stored,) = RELEASED.glob("sweep-*")
    folder = shutil.copytree(stored, tmp_path / (out[1] if out else f"runs/{stored.name}"))
    result = json.loads(cli(*SWEEP, *out).out)
    assert (result["points"], result["resumed"], result["traffic_collections"]) == (4, 4, 0)
    assert_same_columns(folder / "sweep.csv", stored / "sweep.csv", exactly=True)
