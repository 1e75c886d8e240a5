"""Trees and measured laws, from the scenario's keys to plans, folders, live runs and sweeps."""

import shutil
from itertools import pairwise

import numpy as np
import pytest

import cosim
from cosim.observer import QuietObserver
from optimizer.propagation.plain import sampled_foliage_m
from tests.planning.town import NO_MOUNTS, SCORES, plan_of, problem_of, scenario_of

KEYS = {**SCORES[1]["set"], **NO_MOUNTS, "sampling.instances": 4, "search.solver": "matching"}
LOAD = {"radio.profile": "nr-v2x", "task.size_kbyte": 100, "plan.task_rate_per_s": 2}
LAWS = {"street.clear_law": [47, 22, 6], "street.blocked_law": [30, 36, 8]}
SERVERS_M = np.array(KEYS["plan.existing_servers"])
TREES = np.random.default_rng(0).uniform([0, 0, 4, 4], [600, 450, 12, 15], (300, 4)).round(2)


@pytest.fixture
def trees(tmp_path):
    np.savetxt(tmp_path / "trees.csv", TREES, "%.2f", ",", header="x,y,crown,height", comments="")
    return {"trees.files": tmp_path / "trees.csv"}


def weissberger_db(depth_m):
    return 5.9**0.284 * (0.45 * depth_m if depth_m <= 14 else 1.33 * depth_m**0.588)


def test_the_laws_replace_the_tables_rows_and_a_vehicle_adds_to_the_clear_one():
    seen = []

    def literal(legs):
        lg_d, taller = np.log10(legs.distance_m), legs.below_blocker
        seen.append((legs.blocked.any(), legs.shaded.any()))
        vehicle_db = legs.shaded * (np.where(taller, 9, 5) + np.maximum(0, 15 * lg_d - 41))
        mean_db = np.where(legs.blocked, 30 + 36 * lg_d, 47 + 22 * lg_d + vehicle_db)
        sigma_db = np.hypot(6, legs.shaded * np.where(taller, 4.5, 4))
        return mean_db, np.where(legs.blocked, 8, sigma_db)

    own, measured = problem_of(KEYS, path_loss=literal), problem_of(KEYS, LAWS)
    for found, expected in zip(measured.losses(SERVERS_M), own.losses(SERVERS_M), strict=True):
        assert found == pytest.approx(expected)
    assert np.any(seen, axis=0).all()
    result = plan_of(KEYS, LAWS)
    assert plan_of(KEYS)["assigned"] != result["assigned"]
    assert result["assigned"] == plan_of(KEYS, path_loss=literal)["assigned"]
    assert result["laws"] == {"clear": [47, 22, 6], "blocked": [30, 36, 8]}


def test_a_law_from_another_frequency_is_warned_of():
    warnings = plan_of(KEYS, LAWS, {"radio.frequency_ghz": 26})["warnings"]
    assert "street.clear_law gives 10 dB less loss at 100 m than free space" in str(warnings)


@pytest.mark.parametrize(
    ("law", "words"),
    [([47, 22], "three numbers"), ([47, -2, 3], "each decade"), ([47, 22, -1], "σ must be from 0")],
)
def test_a_bad_law_is_refused(law, words):
    with pytest.raises(cosim.InputError, match=f"street.clear_law.*{words}"):
        scenario_of({"street.clear_law": law})


def test_a_folder_keeps_its_trees_and_explains_their_loss_on_each_leg(tmp_path, trees):
    keys = trees | {"trees.loss_factor": 0.5}
    result = plan_of(KEYS, LAWS, keys, out=tmp_path / "plan", report=False)
    assert result["trees"] == {"count": 300, "assumed_height": 0, "assumed_crown": 0}
    trees["trees.files"].unlink()
    folder, tasks = shutil.move(result.folder, tmp_path / "moved"), result.assignments
    again = cosim.plan(cosim.load_result(folder), observer=QuietObserver())
    assert again["assigned"] == result["assigned"]

    depths_m = []
    for task in (*tasks[tasks.panel.isna()].dropna(subset="server")[:3].itertuples(),
                 *tasks.dropna(subset="panel")[:3].itertuples()):  # fmt: skip
        link = cosim.explain(folder, instance=task.instance, vehicle=task.vehicle)
        stay = max(link["stays"], key=lambda stay: stay["seconds"])
        panel = [] if link["panel"] is None else [KEYS["plan.existing_panels"][link["panel"]][:3]]
        ends_m = np.array([[stay["x_m"], stay["y_m"], 1.6], *panel, SERVERS_M[link["server"]]])
        legs_m = [
            sampled_foliage_m(TREES, 3, *leg, 20_000) * (not stay["blocked"])
            for leg in pairwise(ends_m)
        ]
        terms_db = [term["db"] for term in link["terms"] if "foliage" in term["term"]]
        assert link["foliage_m"] == pytest.approx(sum(legs_m), abs=0.1)
        expected_db = [-0.5 * weissberger_db(depth_m) for depth_m in legs_m if depth_m]
        assert terms_db == pytest.approx(expected_db, abs=0.05)
        assert sum(term["db"] for term in link["terms"]) == pytest.approx(link["snr_db"])
        depths_m.append(link["foliage_m"])
    assert any(depths_m[:3])
    assert any(depths_m[3:])


@pytest.mark.parametrize("load", [{}, LOAD], ids=["coverage", "load"])
def test_the_sensitivity_cases_are_plans_without_trees_and_with_three_times_the_loss(trees, load):
    result, bare = plan_of(KEYS, load, trees), plan_of(KEYS, load)
    tripled = plan_of(KEYS, load, trees, {"trees.loss_factor": 3})
    assert bare["share"] > result["share"] + 0.01 > tripled["share"] + 0.02
    for name, expected in (("no_leaves", bare), ("foliage_loss_tripled", tripled)):
        tolerance = 0.006 if load else 0
        assert result["if_wrong"][name]["share"] == pytest.approx(expected["share"], abs=tolerance)
    assert bare["trees"] is None
    assert "no_leaves" not in bare["if_wrong"]


@pytest.mark.parametrize("load", [{}, LOAD], ids=["coverage", "load"])
def test_a_live_run_has_the_trees_and_the_laws(trees, load):
    def completed(keys):
        scenario = scenario_of(KEYS, load, {"live.duration_s": 5}, keys)
        return cosim.run_live(scenario, observer=QuietObserver())["completed"]

    bare = completed({})
    assert completed(trees | {"trees.loss_factor": 0}) == bare > completed(trees)
    opaque = dict.fromkeys(LAWS, (200, 30, 3))
    assert 0 < completed(opaque) < bare  # A path by a panel keeps its own law.
    assert completed(opaque | {"plan.existing_panels": []}) == 0


def test_a_sweep_varies_the_trees_and_the_laws(tmp_path, trees):
    varied = {"trees.crown_base_m": [3, 20], "street.clear_law": [None, [47, 22, 6]]}
    scenario = scenario_of(KEYS, trees)
    rows = cosim.sweep(scenario, varied, plan=True, workers=1, out=tmp_path / "sweep")["rows"]
    expected = [
        plan_of(KEYS, keys, {"street.clear_law": law})["share"]
        for keys in (trees, {})
        for law in varied["street.clear_law"]
    ]
    assert [row["share"] for row in rows] == pytest.approx(expected)
    assert len(set(expected)) == 4


def test_the_choice_and_the_bound_under_a_load_against_every_mount(tmp_path, trees):
    mounts_m = [row[:3] for row in KEYS["plan.existing_panels"][:5]]
    np.savetxt(tmp_path / "mounts.csv", mounts_m, "%.2f", ",", header="x,y,height", comments="")
    keys = KEYS | LOAD | LAWS | trees | {"plan.existing_servers": [], "plan.existing_panels": []}
    problem = problem_of(keys, {"plan.mounts": tmp_path / "mounts.csv", "plan.servers": 1})
    chosen = problem.solve()
    best = max(problem.evaluate([mount_m])["share"] for mount_m in mounts_m)
    assert chosen["share"] == pytest.approx(best, abs=0.006)
    assert best - 0.003 <= chosen["share_bound"] < 0.9
