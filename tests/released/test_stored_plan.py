"""A plan and a sweep of plans that a release stored open whole, with their inputs moved."""

import json
import shutil

import pytest

import cosim
from tests.released.comparing import assert_same_columns, assert_same_fields, stored_result
from tests.released.interface import PLAN_SWEEP, STORED
from tests.support import TOWN

RELEASED = STORED["9298443"]
ANSWERS = json.loads((RELEASED / "answers.json").read_text())


@pytest.fixture
def plan(tmp_path):
    return shutil.copytree(RELEASED / "plan", tmp_path / "stored")


def test_a_plan_is_explained_as_it_was(plan):
    assert_same_fields(cosim.explain(plan), ANSWERS["explain"])


def test_a_plan_plays_live_as_it_did(plan, cli):
    source = f"trace.file={TOWN / 'town.fcd.xml.gz'}"
    outcome = cli("live", "--from", plan, "--set", source, "--duration", 3, "--no-report", "--json")
    assert_same_fields(json.loads(outcome.out), ANSWERS["live"])


def test_a_plan_is_made_again_from_its_folder(plan, cli, tmp_path):
    inputs = "--scenario", plan / "scenario.yaml", "--trace", plan / "trace.fcd.xml.gz"
    outcome = cli("plan", *inputs, "--no-report", "--out", "again", "--json")
    then = stored_result(plan)
    # The folder keeps the vehicle sizes, so none is assumed a second time.
    then["warnings"] = [text for text in then["warnings"] if "no known size" not in text]
    assert_same_fields(json.loads(outcome.out), then)
    for name in ("plan.csv", "assignments.csv", "used-mounts.csv"):
        assert_same_columns(tmp_path / "again" / name, plan / name)


@pytest.mark.parametrize("out", [(), ("--out", "kept")], ids=["default folder", "--out"])
def test_a_sweep_of_plans_resumes(out, cli, tmp_path):
    (stored,) = RELEASED.glob("sweep-*")
    folder = shutil.copytree(stored, tmp_path / (out[1] if out else f"runs/{stored.name}"))
    result = json.loads(cli(*PLAN_SWEEP, *out).out)
    assert (result["points"], result["resumed"], result["traffic_collections"]) == (2, 2, 0)
    assert_same_columns(folder / "sweep.csv", stored / "sweep.csv", exactly=True)
