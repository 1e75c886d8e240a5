from pathlib import Path

import pytest

import cosim
from tests.support import TOWN, as_options, json_lines, table, town_keys

VARY = {"street.vehicle_shading": [True, False]}


def test_points_equal_the_reference_and_resume(tmp_path):
    scenario = cosim.load_scenario(None, town_keys(1))
    result = cosim.sweep(scenario, VARY, plan=True, out=tmp_path, workers=1)
    scores = [line["assigned"] for line in json_lines(TOWN / "scores.jsonl")]
    assert [row["assigned"] for row in result["rows"]] == [scores[1], scores[3]]
    assert result["rows"][0]["direct_only_throughput"] == scores[0] / 30
    assert result["traffic_collections"] == 1 and (tmp_path / "street.vehicle_shading.png").exists()
    again = cosim.sweep(scenario, VARY, plan=True, out=tmp_path, workers=1)
    assert (again["resumed"], again["rows"]) == (2, result["rows"])


def test_a_point_fails_alone_and_a_key_without_effect_is_named(tmp_path):
    vary = {"plan.area": [None, [9000, 9000, 9100, 9100]], "servers.count": [3]}
    scenario = cosim.load_scenario(None, town_keys(0))
    result = cosim.sweep(scenario, vary, plan=True, out=tmp_path, workers=1)
    assert [row["status"] for row in result["rows"]] == ["ok", "failed"]
    assert any(text.startswith("servers.count has no effect") for text in result["warnings"])


SMALL = {**town_keys(0), "plan.existing_servers": [], "plan.mounts": str(TOWN / "mounts.csv")}
SMALL |= {"sampling.instances": 3, "plan.servers": 2, "plan.panels": 2, "search.solver": "matching"}


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("cosim.reports.sweep_figures.write_sweep_plots", lambda *_, **__: None)


@pytest.mark.usefixtures("no_plots")
@pytest.mark.parametrize(
    ("keys", "vary", "bounds"),
    [
        ({}, {"plan.joint": [False, True]}, ["upper_bound", "overall_bound"]),
        ({"plan.budget": 2}, {"plan.panel_price": [0.1, 3]}, ["overall_bound"] * 2),
        ({"plan.target_share": 0.5}, {"street.reflections": [0, 2]}, ["cost_bound"] * 2),
    ],
)
def test_a_row_has_its_plans_cost_and_the_bound_of_its_question(keys, vary, bounds, tmp_path):
    scenario = cosim.load_scenario(None, SMALL | keys)
    first, last = cosim.sweep(scenario, vary, plan=True, out=tmp_path, workers=1)["rows"]
    for row, bound in zip((first, last), bounds, strict=True):
        assert [n for n in ("upper_bound", "overall_bound", "cost_bound") if row[n]] == [bound]
    alone = cosim.plan(cosim.load_scenario(scenario, {key: last[key] for key in vary}))
    names = "assigned", "cost", "overall_gap", bounds[-1], "sustainable_task_rate_per_s"
    assert [last[name] for name in names] == [alone[name] for name in names]


def test_a_target_out_of_reach_or_a_budget_too_small_fails_alone(cli, tmp_path):
    keys = {key: value for key, value in SMALL.items() if key != "plan.existing_servers"}
    keys["task.classes"] = "[{name: no time, deadline_s: 0.001}, {name: usual, share: 3}]"
    words = "sweep", "--plan", *as_options(keys), "--workers", 1
    outcome = cli(*words, "--vary", "plan.target_share=100%,20%", "--out", "targets")
    out_of_reach, reached = table(tmp_path / "targets" / "sweep.csv")
    assert outcome.status == 1 and "cost_bound" in outcome.out
    assert (out_of_reach["status"], reached["status"]) == ("failed", "ok")
    assert "plan.target_share" in out_of_reach["error"] and float(reached["share"]) >= 0.2
    assert reached["plan.target_share"] == "0.2"
    assert (tmp_path / "targets" / "plan.target_share.png").exists()
    cli(*words, "--vary", "plan.budget=1,0.5", "--out", "budgets")
    enough, too_small = table(tmp_path / "budgets" / "sweep.csv")
    assert enough["cost"] == "1.0" and "buys nothing" in too_small["error"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--plan --budget 3 --vary plan.panels=1,2", "plan.panels changes nothing under a budget"),
        ("--plan --servers 2 --vary plan.budget=1,2", "--servers cannot be given with a budget"),
        ("--plan --vary plan.budget=1 --vary plan.target_share=0.5", "exclude each other"),
        ("--plan --vary plan.target_share=0.5,80", "write 80% or 0.8"),
        ("--budget 3 --seeds 1,2", "are for a sweep with --plan"),
        ("--plan --vary street.vehicle_sizes_m.a/b=[5,2,2]", "cannot contain a slash"),
    ],
)
def test_what_cannot_be_swept_is_refused_at_once(options, words, cli, tmp_path):
    assert words in cli("sweep", *options.split()).refusal
    assert not list(tmp_path.iterdir())


def test_a_task_rate_makes_a_sweep_of_plans_under_a_load(cli):
    keys = town_keys(1) | {"sampling.instances": 3, "plan.existing_panels": []}
    load = {"radio.profile": "nr-v2x", "task.size_kbyte": 100, "plan.task_rate_per_s": 4}
    options = "--radio", "nr-v2x", "--task-size", "100kB", "--workers", 1, "--out", "s"
    outcome = cli("sweep", *as_options(keys), *options, "--vary", "plan.task_rate_per_s=1,4")
    light, heavy = table(Path("s/sweep.csv"))
    alone = cosim.plan(cosim.load_scenario(None, keys | load))
    assert float(light["share"]) > float(heavy["share"]) == alone["share"]
    assert [float(heavy["share_low"]), float(heavy["share_high"])] == alone["load"]["interval_95"]
    assert float(heavy["latency_p95_s"]) == alone["load"]["latency_s"]["p95"]
    assert "latency_p95_s" in outcome.out and Path("s/plan.task_rate_per_s.png").exists()
