"""Budgets, targets and joint counts, through the command and the public function."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import cosim
from cosim.planning.folder import open_plan
from cosim.planning.keys import tasks_for_share
from cosim.reports.plan.buying import panels_do_not_pay
from tests.planning.town import PRICED, QUICK, TOWN, plan_of, problem_of, rows_of, words
from tests.support import table

EXACT = QUICK | PRICED | {"plan.gap": 0}
MOUNTS = "--mounts", PRICED["plan.mounts"]
BOUNDS = "upper_bound", "gap", "stopped", "overall_bound", "overall_gap", "cost_bound"
BY_PRICE = "frontier", "frontier_servers_only", "servers_only", "panel_break_even_price"


@pytest.fixture(scope="module")
def problem():
    return problem_of(EXACT)


@pytest.fixture(scope="module")
def bought(problem, tmp_path_factory):
    return problem.solve(budget=3.5, out=tmp_path_factory.mktemp("budget") / "plan")


def places(result):
    return rows_of(result)["plan.existing_servers"], rows_of(result)["plan.existing_panels"]


@pytest.mark.parametrize(
    ("question", "mode", "fields"),
    [
        ({}, "staged", {"upper_bound", "gap", "stopped", "left_out"}),
        ({"joint": True}, "joint", {"stopped", "overall_bound", "overall_gap", "left_out"}),
        ({"budget": 2}, "budget", {"stopped", "overall_bound", "overall_gap", *BY_PRICE}),
        ({"target_share": "50%"}, "target", {"stopped", "cost_bound", *BY_PRICE}),
    ],
)
def test_a_field_is_null_where_it_means_nothing(problem, question, mode, fields):
    result = problem.solve(**question)
    assert result["mode"] == mode
    assert {name for name in (*BOUNDS, *BY_PRICE, "left_out") if result[name] is not None} == fields
    assert (result["direct_only"]["upper_bound"] is not None) == (mode == "staged")
    scored = problem.evaluate(result["servers"], result["panels"])
    assert scored == {name: result[name] for name in scored}
    assert problem.evaluate(result["servers"])["assigned"] == result["direct_only"]["assigned"]
    rival = problem.evaluate([*result["servers"], result["one_more_server"]])
    assert rival["assigned"] == result["one_more_server"]["assigned"]


def test_a_plan_that_only_scores_has_no_gap_and_costs_nothing(bought):
    scored = cosim.plan(cosim.load_scenario(open_plan(bought.folder)))
    assert (scored["mode"], scored["cost"], scored["assigned"]) == ("score", 0, bought["assigned"])
    assert places(scored) == places(bought)
    assert {scored[name] for name in BOUNDS} == {None}
    assert {scored["direct_only"][name] for name in BOUNDS[:3]} == {None}


def test_an_item_costs_its_price_and_its_mounts(bought):
    price_at = {(r["x"], r["y"]): float(r["price"]) for r in table(PRICED["plan.mounts"])}
    rows = table(bought.folder / "plan.csv")
    for row in rows:
        own = {"server": 1, "panel": 0.1}[row["kind"]]
        assert float(row["cost"]) == round(own + price_at[row["x_m"], row["y_m"]], 9)
    assert bought["cost"] == round(sum(float(row["cost"]) for row in rows), 9) <= 3.5
    assert bought["panels"]
    assert bought["prices"] == {"server": 1, "panel": 0.1, "assumed": True, "currency": None}


def test_the_alternatives_are_what_they_are_said_to_be(bought):
    frontier = bought["frontier"]
    assert len(frontier) >= 5
    for name in ("cost", "assigned"):
        values = [option[name] for option in frontier]
        assert values == sorted(set(values)) and bought[name] in values
    no_panels = plan_of(EXACT, {"plan.panel_price": 100}, budget=3.5)
    assert no_panels["panels"] == [] and no_panels["assigned"] < bought["assigned"]
    assert bought["servers_only"]["assigned"] == no_panels["assigned"]
    assert {option["panels"] for option in bought["frontier_servers_only"]} == {0}


@pytest.mark.parametrize("question", [{"budget": 2.8}, {"budget": 3}, {"target_share": 0.7}])
def test_panels_pay_below_their_break_even_price(problem, question):
    """It is an estimate, held here to proven plans at other prices."""
    price = problem.solve(**question)["panel_break_even_price"]
    for times, do_not_pay in ((0.95, False), (1.3, True)):
        result = plan_of(EXACT, {"plan.panel_price": round(times * price, 3)}, **question)
        assert panels_do_not_pay(result) == do_not_pay


def test_a_budget_beats_each_staged_split_and_its_share_is_bought_again():
    problem = problem_of(QUICK, {"plan.panel_price": 0.25})
    result = problem.solve(budget=3)
    for servers in (1, 2, 3):
        staged = problem.solve(servers=servers, panels=4 * (3 - servers))
        assert staged["cost"] <= 3 and staged["assigned"] <= result["assigned"]
    back = problem.solve(target_share=result["share"])
    assert back["assigned"] >= result["assigned"] and back["cost"] <= result["cost"] + 0.25


@given(st.integers(1, 10**6), st.floats(1e-9, 1))
def test_a_target_asks_for_the_fewest_tasks_that_reach_it(tasks, share):
    count = tasks_for_share(share, tasks)
    assert (count - 1) / tasks < share <= count / tasks
    assert tasks_for_share(count / tasks, tasks) == count


@pytest.mark.parametrize("exponent", [-9, 4, 15])
def test_prices_may_be_of_any_size(bought, exponent, tmp_path):
    header, *rows = PRICED["plan.mounts"].read_text().splitlines()
    (tmp_path / "m.csv").write_text("\n".join([header, *(f"{row}e{exponent}" for row in rows)]))
    prices = {"plan.server_price": f"1e{exponent}", "plan.panel_price": f"0.1e{exponent}"}
    keys = {"plan.mounts": tmp_path / "m.csv", "plan.budget": f"3.5e{exponent}", **prices}
    result = plan_of(EXACT, keys, out=tmp_path / "plan", report=False)
    assert (result["assigned"], result["overall_gap"]) == (bought["assigned"], 0)
    assert result["cost"] <= result["budget"] and not result["prices"]["assumed"]
    assert cosim.plan(result.folder / "scenario.yaml")["cost"] == result["cost"]


def test_our_price_beside_one_in_a_currency_is_warned_of():
    (warning,) = plan_of(QUICK, {"plan.server_price": 8000})["warnings"]
    assert "plan.server_price is 8,000, but plan.panel_price is still 0.1" in warning


def test_a_budget_that_serves_all_is_warned_of_and_its_panels_still_pay():
    result = plan_of(QUICK, budget=50_000)
    *_, warning = result["warnings"]
    assert "plan.budget is 50,000, but plan.server_price is still 1 and" in warning
    alone = result["servers_only"]
    assert alone["assigned"] == result["assigned"] and alone["cost"] > result["cost"]
    assert result["panels"] and not panels_do_not_pay(result)


def test_what_exists_is_free_and_keeps_to_area_and_capacity(bought):
    limits = {"plan.server_capacity": 12, "plan.area": [-50, -50, 400, 500]}
    existing = {"plan.existing_servers": bought["servers"][:1]}
    problem = problem_of(EXACT, limits, existing)
    before = problem.evaluate(bought["servers"][:1])
    met = problem.solve(target_share=before["share"])
    assert (met["cost"], met["assigned"], len(met["servers"])) == (0, before["assigned"], 1)
    more = problem.solve(budget=1.5, validate=True)
    assert [item["cost"] > 0 for item in more["servers"]] == [False, True]
    assert more["vehicles"] < bought["vehicles"]
    assert {server["capacity_needed"] for server in more["servers"]} == {12}
    later = plan_of(EXACT, limits, rows_of(more), {"sampling.start_s": 124})
    assert more["validation"]["assigned"] == later["assigned"]


def test_a_budgets_folder_is_explained_played_and_planned_again(bought, cli):
    folder = bought.folder
    assert json.loads(cli("explain", folder, "--panel", 0, "--json").out)["panel"] == 0
    live = json.loads(cli("live", "--from", folder, "--duration", 2, "--no-report", "--json").out)
    assert (len(live["servers"]), len(live["panels"])) == tuple(map(len, places(bought)))
    again = cosim.plan(folder / "scenario.yaml", out="again", report=False)
    assert again | {"warnings": []} == bought | {"warnings": []}


def test_the_options_ask_as_the_keywords_do(cli, problem):
    for options, question in (
        (("--target", "50%"), {"target_share": 0.5}),
        (("--joint", "--servers", 1, "--panels", 2), {"joint": True, "servers": 1, "panels": 2}),
    ):
        result = json.loads(cli(*words(settings={"plan.gap": 0}), *MOUNTS, *options, "--json").out)
        assert result | {"warnings": []} == problem.solve(**question) | {"warnings": []}


def test_an_option_replaces_the_files_question_but_counts_do_not(bought, cli):
    stored = "plan", "--scenario", bought.folder / "scenario.yaml", "--no-report"
    result = json.loads(cli(*stored, "--target", 0.3, "--json").out)
    assert (result["budget"], result["target_share"]) == (None, 0.3)
    assert "--panels cannot be given with a budget" in cli(*stored, "--panels", 2).refusal


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--budget 3 --target 0.5", "--budget and --target exclude each other"),
        ("--budget 3 --set plan.target_share=0.5", "exclude each other"),
        ("--budget 3 --servers 4", "--servers cannot be given with a budget"),
        ("--target 0.5 --servers 0 --panels 8", "--servers and --panels cannot be given with a"),
        ("--target 80", "write 80% or 0.8"),
        ("--target 120%", "at most 100%"),
        ("--target 0", "must be above 0"),
        ("--target 0,8", "such as 0.8 or 80%"),
        ("--budget -1", "plan.budget: must be at least 0"),
        ("--budget 50,000", "plan.budget: must be a number"),
        ("--budget .inf", "plan.budget: must be finite"),
        (
            "--budget 0.99",
            "0.99 buys nothing, as the cheapest thing that could serve a task costs 1",
        ),
        ("--budget 3 --set plan.panel_price=-0.1", "plan.panel_price: must be at least 0"),
        ("--set plan.server_price=€900", "plan.server_price: must be a number"),
        ("--target 50% --set task.deadline_s=0.001", "all of task.deadline_s"),
    ],
)
def test_a_bad_question_is_refused_and_leaves_nothing(cli, tmp_path, options, cause):
    assert cause in cli(*words(), *MOUNTS, *options.split()).refusal
    assert not any(tmp_path.iterdir())


def test_bad_keywords_are_refused(problem):
    with pytest.raises(cosim.InputError, match="exclude each other"):
        problem.solve(budget=3, target_share=0.5)
    with pytest.raises(cosim.InputError, match="servers cannot be given with a target"):
        problem.solve(target_share=0.5, servers=2)


def test_a_budget_that_buys_nothing_is_refused_before_the_traffic_is_read(cli, tmp_path):
    (tmp_path / "t.csv").write_text("time,id,x,y\n0,a,1,1\n1,a,1,1\n")  # too short to sample
    assert "buys nothing" in cli(*words(), "--trace", "t.csv", "--budget", 0.5).refusal


def test_a_target_out_of_reach_is_refused_with_the_most_that_can_be(tmp_path):
    rows = (TOWN / "mounts.csv").read_text().splitlines()[:4]
    (tmp_path / "m.csv").write_text("\n".join(rows))
    problem = problem_of(EXACT, {"plan.mounts": tmp_path / "m.csv"})
    most = problem.solve(budget=10)
    with pytest.raises(
        cosim.InputError, match=f"{most['assigned']} of {most['vehicles']} "
    ) as refusal:
        problem.solve(target_share=1)
    offered = str(refusal.value).partition("serves is ")[2].split()[0]
    assert problem.solve(target_share=offered)["assigned"] == most["assigned"]
