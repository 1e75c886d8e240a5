"""Plans under a load: against a literal simulation's values, and against trying every plan."""

import json
import math
import os
import pickle
import subprocess
import sys
from itertools import combinations, product
from statistics import NormalDist

import numpy as np
import pytest

import cosim
from tests.planning.town import NO_MOUNTS, TOWN, plan_of, problem_of, scenario_of, words
from tests.support import json_lines

LINES = json_lines(TOWN / "load.jsonl")
LOAD = {key: value for key, value in LINES[1]["set"].items() if "existing" not in key}
SERVERS = LINES[1]["set"]["plan.existing_servers"]


@pytest.fixture(scope="module")
def few_mounts(tmp_path_factory):
    """The keys of a load on seven of the priced mounts."""
    header, *rows = (TOWN / "priced-mounts.csv").read_text().splitlines()
    file = tmp_path_factory.mktemp("mounts") / "mounts.csv"
    file.write_text("\n".join([header, *rows[1::6]]))
    return LOAD | {"plan.mounts": file}


@pytest.fixture(scope="module")
def every_plan(few_mounts):
    """A problem whose panels are too expensive, and the result of each set of 2 or 3 servers."""
    problem = problem_of(few_mounts, {"plan.panel_price": 40})
    sets = [each for count in (2, 3) for each in combinations(range(len(problem.mounts)), count)]
    return problem, {each: problem.evaluate(problem.mounts.iloc[list(each)]) for each in sets}


@pytest.mark.parametrize("line", LINES, ids=range(len(LINES)))
def test_the_reference_values(line):
    keys = line["set"]
    result = problem_of(keys, NO_MOUNTS).evaluate(
        keys["plan.existing_servers"], keys["plan.existing_panels"]
    )
    assert result["share"] == pytest.approx(line["share"], abs=0.007)
    load = result["load"]
    assert load["latency_s"]["mean"] == pytest.approx(line["mean_latency_s"], rel=0.02)
    assert load["interval_95"][1] - load["interval_95"][0] <= 0.006
    assert load["delivered"] + sum(load["lost"].values()) == load["tasks"]


def test_the_interval_covers_the_scatter_between_seeds():
    results = [problem_of(LOAD, NO_MOUNTS, {"seed": s}).evaluate(SERVERS) for s in range(8)]
    scatter = np.std([each["share"] for each in results], ddof=1)
    claimed = np.mean([np.diff(each["load"]["interval_95"]) / 2 / 2.09 for each in results])
    assert 0.5 < scatter / claimed < 1.6  # the 95% range of χ with 7 degrees of freedom


def test_counts_come_close_to_the_best_of_all_plans(every_plan):
    problem, results = every_plan
    best = max(each["share"] for each in results.values())
    plan = problem.solve(servers=3, panels=0)
    assert best - 0.005 <= plan["share"] <= best <= plan["share_bound"] < 1
    assert problem.evaluate(plan["servers"])["share"] == plan["share"]


def test_a_budget_comes_close_to_the_best_of_all_plans(every_plan):
    problem, results = every_plan
    budget = sorted(each["cost"] for servers, each in results.items() if len(servers) == 3)[8]
    best = max(each["share"] for each in results.values() if each["cost"] <= budget)
    plan = problem.solve(budget=budget)
    assert plan["cost"] <= budget and len(plan["servers"]) <= 3
    assert best - 0.005 <= plan["share"] <= best <= plan["share_bound"]


def test_a_target_is_met_at_the_least_cost_of_all_plans(every_plan):
    problem, results = every_plan
    target = round(
        max(each["share"] for servers, each in results.items() if len(servers) == 2) + 0.02, 2
    )
    plan = problem.solve(target_share=target)
    assert plan["share"] >= target

    def least_cost(share):
        return min(each["cost"] for each in results.values() if each["share"] >= share)

    assert plan["cost_bound"] <= least_cost(target) <= plan["cost"] <= least_cost(target + 0.005)


def test_channels_come_close_to_the_best_of_all_choices():
    keys = {key: value for key, value in LINES[7]["set"].items() if key != "plan.existing_channels"}
    servers = keys["plan.existing_servers"][:4]
    problem = problem_of(keys, NO_MOUNTS, {"plan.existing_servers": servers})
    records = [dict(zip(("x_m", "y_m", "height_m"), each, strict=True)) for each in servers]
    shares = [
        problem.evaluate([r | {"channel": c} for r, c in zip(records, (0, *rest), strict=True)])[
            "share"
        ]
        for rest in product((0, 1), repeat=3)
    ]
    assert max(shares) - min(shares) > 0.02
    assert problem.solve()["share"] >= max(shares) - 0.005
    with pytest.raises(cosim.InputError, match="entry 0 is on channel 2, which does not exist"):
        problem.evaluate([records[0] | {"channel": 2}])


def test_a_plan_with_panels_is_stored_and_opens_with_its_share(few_mounts, tmp_path):
    keys = few_mounts | {"radio.channels": 2, "plan.mounts": TOWN / "mounts.csv"}
    plan = plan_of(keys, servers=2, panels=2, out=tmp_path / "plan", validate=True)
    assert len(plan["panels"]) == 2 and {each["channel"] for each in plan["servers"]} == {0, 1}
    assert plan["direct_only"]["share"] < plan["share"] < plan["share_bound"]
    assert sum(each["assigned"] for each in plan["servers"]) == plan["assigned"]
    assert plan["validation"]["share"] == pytest.approx(plan["share"], abs=0.1)
    shares = [each["share"] for each in plan["load"]["curve"]]
    assert shares == sorted(shares, reverse=True)
    assert plan["if_wrong"]["twice_the_load"]["share"] == pytest.approx(shares[-2], abs=0.01)
    assert plan["if_wrong"]["blocked_10_db_weaker"]["share"] < plan["share"] - 0.01
    assert json.loads((tmp_path / "plan" / "result.json").read_text())["load"] == plan["load"]

    link = cosim.explain(tmp_path / "plan", panel=0)
    assert link["assigned_panel"] == 0 and link["load"] == cosim.explain(plan, panel=0)["load"]
    assert "one of 1 beams" in str(link["terms"])


def test_a_light_load_loses_only_what_the_path_loses():
    """With one loss for all, the upload finishes with the probability Φ((SNR − needed) / σ)."""
    problem = problem_of(
        LOAD, NO_MOUNTS, {"plan.task_rate_per_s": 1e-4}, path_loss=lambda legs: (118, 5)
    )
    snr_db = 23 + 3 + 3 - 118 - (-174 + 10 * math.log10(40e6) + 9)
    needed_db = 10 * math.log10(2 ** (8e5 / (0.1 - 0.00897) / (0.4 * 40e6)) - 1)
    result = problem.evaluate([SERVERS[2]])
    assert result["share"] == pytest.approx(NormalDist().cdf((snr_db - needed_db) / 5), abs=0.003)
    mean_db, sigma_db = problem.losses(SERVERS)
    assert mean_db.shape == (1034, 3) and (mean_db == 118).all() and (sigma_db == 5).all()
    assert pickle.loads(pickle.dumps(problem_of(LOAD, NO_MOUNTS))).evaluate(SERVERS)["share"] > 0.7


def test_a_server_is_busy_for_the_air_time_of_its_tasks():
    keys = {"plan.existing_servers": [SERVERS[2]], "plan.task_rate_per_s": 0.2}
    plan = plan_of(LOAD, NO_MOUNTS, keys, path_loss=lambda legs: (60, 0))
    top_rate = 0.4 * 40e6 * math.log2(1 + 10**2.2)
    assert plan["servers"][0]["busy"] == pytest.approx(0.2 * 1034 / 12 * 8e5 / top_rate, rel=0.01)
    assert plan["share"] == 1 and plan["share_bound"] is None


def test_each_task_draws_its_class():
    classes = [
        {"name": "small", "share": 3, "size_kbyte": 10},
        {"name": "huge", "size_bits": 1e9},
        {"name": "map", "vehicle_types": ["lorry"], "share": 4, "deadline_s": 1},
    ]
    plan = plan_of(LOAD, NO_MOUNTS, {"task.classes": classes, "plan.existing_servers": SERVERS})
    counts = {name: each["vehicles"] for name, each in plan["classes"].items()}
    assert counts == {"small": round(978 * 3 / 4 + 56 * 3 / 8), "huge": 252, "map": 28}
    assert plan["classes"]["huge"]["share"] == 0 < 0.85 < plan["classes"]["small"]["share"]
    assert any("'huge'" in each and "top rate" in each for each in plan["warnings"])


def test_the_plan_is_the_same_on_one_thread(few_mounts, tmp_path):
    keys = LOAD | {
        "plan.servers": 2,
        "plan.panels": 1,
        "plan.mounts": str(few_mounts["plan.mounts"]),
    }
    command = [sys.executable, "-m", "cosim", *map(str, words(settings=keys)), "--json"]
    results = [
        subprocess.check_output(
            command, cwd=tmp_path, env=os.environ | {"NUMBA_NUM_THREADS": count}
        )
        for count in "13"
    ]
    assert results[0] == results[1] and json.loads(results[0])["panels"]


def test_a_time_limit_gives_a_plan_or_is_named(every_plan, few_mounts):
    problem = problem_of(few_mounts, {"plan.time_limit_s": 1e-9})
    plan = problem.solve(servers=3, panels=0)
    assert plan["stopped"] == "time" and len(plan["servers"]) == 3
    assert max(each["share"] for each in every_plan[1].values()) <= plan["share_bound"]


def test_a_target_beyond_the_air_time_is_refused_with_what_was_found(few_mounts):
    problem = problem_of(few_mounts, {"plan.task_rate_per_s": 30})
    with pytest.raises(
        cosim.InputError, match=r"90% .* cannot be reached; the best plan .* delivers"
    ):
        problem.solve(target_share=0.9)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--task-rate 0", "plan.task_rate_per_s: must be above 0"),
        ("--task-rate=-2", "must be above 0"),
        ("--task-rate fast", "must be a number"),
        ("--task-size 100", "it has no unit"),
        ("--task-size 100kb", "unknown or ambiguous"),
        ("--task-size 1,5MB", "positive size"),
        ("--radio nr-v2", "did you mean nr-v2x"),
        ("--set radio.sinr_range_db=[22,-10]", "the range is reversed"),
        ("--set plan.existing_channels=[0]", "one channel for each of the 0"),
        (
            "--set plan.existing_servers=[[238,340.7,6]] --set plan.existing_channels=[1]",
            "server 0 is on channel 1, which does not exist",
        ),
        (
            "--radio nr-v2x",
            "takes 167.9 ms at this radio's top rate of 117.1 Mbit/s, but its deadline "
            "leaves 91.03 ms",
        ),
        ("--task-rate 1e5", "simulated tasks, and the limit is 30,000,000"),
    ],
)
def test_bad_input_is_refused(options, cause, cli):
    assert cause in cli(*words(), *options.split()).refusal


def test_a_sweep_over_the_rate_gives_each_rates_share():
    scenario = scenario_of(LOAD, NO_MOUNTS, {"plan.existing_servers": SERVERS})
    swept = cosim.sweep(scenario, {"plan.task_rate_per_s": [0.2, 2]}, plan=True, workers=1)
    shares = [row["share"] for row in swept["rows"]]
    assert shares == pytest.approx([LINES[0]["share"], LINES[1]["share"]], abs=0.007)
