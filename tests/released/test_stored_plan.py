"""The plans and sweeps of plans that a release stored open whole, with their inputs moved."""

import json
import shutil

import pytest

import cosim
from tests.released.comparing import assert_same_columns, assert_same_fields, stored_result
from tests.released.interface import PLAN_SWEEPS, STORED
from tests.released.programs import PROGRAMS
from tests.support import TOWN

ANSWERS = {
    release: json.loads((STORED[release] / "answers.json").read_text()) for release in PLAN_SWEEPS
}
EACH_RELEASE = pytest.mark.parametrize("release", PLAN_SWEEPS)
TRAFFIC = "--set", f"trace.file={TOWN / 'town.fcd.xml.gz'}"


def copied(release, name, tmp_path):
    return shutil.copytree(STORED[release] / name, tmp_path / "stored")


@EACH_RELEASE
def test_a_plan_is_explained_as_it_was(release, tmp_path):
    plan = copied(release, "plan", tmp_path)
    assert_same_fields(cosim.explain(plan), ANSWERS[release]["explain"])


@EACH_RELEASE
def test_a_plan_opens_in_python(release, tmp_path):
    result = cosim.load_result(copied(release, "plan", tmp_path))
    assert len(result.assignments) == result["vehicles"]
    assert len(result.equipment) == len(result["servers"]) + len(result["panels"])
    assert f"{result['assigned']:,} of {result['vehicles']:,}" in result._repr_html_()


@EACH_RELEASE
def test_a_plan_plays_live_as_it_did(release, cli, tmp_path):
    plan = copied(release, "plan", tmp_path)
    outcome = cli("live", "--from", plan, *TRAFFIC, "--duration", 3, "--no-report", "--json")
    assert_same_fields(json.loads(outcome.out), ANSWERS[release]["live"])


@pytest.mark.parametrize(
    ("release", "name"), [("9298443", "plan"), ("7b7ede9", "plan"), ("7b7ede9", "target")]
)
def test_a_plan_is_made_again_from_its_folder(release, name, cli, tmp_path):
    plan = copied(release, name, tmp_path)
    inputs = "--scenario", plan / "scenario.yaml", "--trace", plan / "trace.fcd.xml.gz"
    outcome = cli("plan", *inputs, "--no-report", "--out", "again", "--json")
    then = stored_result(plan)
    # The folder keeps the vehicle sizes, so none is assumed a second time.
    then["warnings"] = [text for text in then["warnings"] if "no known size" not in text]
    then["origin"].pop("name")  # which a release left empty
    assert_same_fields(json.loads(outcome.out), then)
    for table in ("plan.csv", "assignments.csv", "used-mounts.csv"):
        assert_same_columns(tmp_path / "again" / table, plan / table)


@EACH_RELEASE
@pytest.mark.parametrize("out", [(), ("--out", "kept")], ids=["default folder", "--out"])
def test_a_sweep_of_plans_resumes(release, out, cli, tmp_path):
    (stored,) = STORED[release].glob("sweep-*")
    folder = shutil.copytree(stored, tmp_path / (out[1] if out else f"runs/{stored.name}"))
    outcome = cli("sweep", "--plan", *PLAN_SWEEPS[release], "--workers", 1, "--json", *out)
    result = json.loads(outcome.out)
    assert (result["points"], result["resumed"], result["traffic_collections"]) == (2, 2, 0)
    assert_same_columns(folder / "sweep.csv", stored / "sweep.csv", exactly=True)


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_program_gets_the_released_answers(name):
    assert_same_fields(json.loads(json.dumps(PROGRAMS[name]())), ANSWERS["7b7ede9"][name])
