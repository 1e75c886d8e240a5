"""A tender's requirements, through the keys, the command and `PlanningProblem`."""

import json
import re
from itertools import combinations

import numpy as np
import pytest

import cosim
from cosim.planning.folder import open_plan
from tests.planning.test_load import LOAD
from tests.planning.town import PRICED, QUICK, TOWN, plan_of, problem_of, scenario_of, words
from tests.support import json_lines, table

LINES = json_lines(TOWN / "requirements.jsonl")
CLASSES = [{"name": "camera", "share": 3}, {"name": "map", "size_bits": 1e6}]
TENDER = [
    {"share": "70%"},
    {"name": "lorries", "vehicle_types": "lorry", "share": 0.8},
    {"share": 0.5, "failures": 1},
]


@pytest.fixture(scope="module")
def named(tmp_path_factory):
    """Quick keys on the town with street names: each road is named by where it ends."""
    net = tmp_path_factory.mktemp("named") / "town.net.xml"
    text = (TOWN / "town.net.xml").read_text()
    net.write_text(re.sub(r'(<edge id="[^:][^>]* to="(.)[^"]*")', r'\1 name="Väg \2"', text))
    return QUICK | PRICED | {"traffic.net": net, "plan.gap": 0.2}


@pytest.fixture(scope="module")
def bought(named, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tender") / "plan"
    return plan_of(named, {"plan.requirements": TENDER}, out=folder, validate=True)


def refusal(*settings, **options):
    with pytest.raises(cosim.InputError) as error:
        plan_of(*settings, **options)
    return str(error.value)


@pytest.mark.parametrize("line", LINES, ids=range(len(LINES)))
def test_the_reference_costs_are_proven(line):
    result = plan_of(line["set"], PRICED, {"plan.gap": 0, "search.solver": "matching"})
    assert (result["cost"], result["cost_bound"]) == (line["cost"], line["cost"])
    assert [each["tasks"] for each in result["requirements"]] == line["tasks"]
    assert all(each["met"] for each in result["requirements"])


def test_requirements_alone_ask_for_the_least_cost(bought):
    assert (bought["mode"], bought["target_share"]) == ("target", None)
    assert 0 < bought["cost_bound"] <= bought["cost"]
    everyone, lorries, failure = bought["requirements"]
    assert everyone == {
        **{"name": "all tasks", "tasks": bought["vehicles"], "share": 0.7},
        **{"reached": bought["share"], "met": True, "worst_street": None, "worst_server": None},
    }
    assert (lorries["name"], lorries["met"]) == ("lorries", True)
    without = [server["share_without"] for server in bought["servers"]]
    assert (failure["reached"], failure["worst_server"]) == (min(without), np.argmin(without))


def test_unseen_traffic_is_judged_too(bought):
    unseen = bought["validation"]
    assert [each["name"] for each in unseen["requirements"]] == [
        each["name"] for each in bought["requirements"]
    ]
    assert unseen["requirements"][0]["reached"] == unseen["share"] != bought["share"]


def test_a_stored_plan_is_only_judged(bought):
    again = cosim.plan(cosim.load_scenario(open_plan(bought.folder)))
    assert (again["mode"], again["requirements"]) == ("score", bought["requirements"])
    higher = {"plan.requirements": [{"share": 0.75, "failures": 1}]}
    scenario = cosim.load_scenario(open_plan(bought.folder), higher)
    assert [each["met"] for each in cosim.plan(scenario)["requirements"]] == [False]

    extended = cosim.plan(cosim.load_scenario(scenario, {"plan.meet_requirements": True}))
    assert extended["cost"] > 0
    assert min(server["share_without"] for server in extended["servers"]) >= 0.75


def test_given_counts_are_only_judged(named, cli):
    counts = {"plan.requirements": json.dumps(TENDER), "plan.gap": 0.2}
    command = *words(), *(f"--set={key}={value}" for key, value in counts.items())
    result = json.loads(cli(*command, "--servers", 1, "--json").out)
    assert (result["mode"], len(result["servers"])) == ("staged", 1)
    assert result["requirements"][2] | {"reached": 0, "met": False} == result["requirements"][2]
    problem = problem_of(named, {"plan.requirements": TENDER})
    one = problem.solve(servers=1, panels=2)
    assert one["servers"] == problem_of(named).solve(servers=1, panels=2)["servers"]
    assert problem.evaluate(one["servers"], one["panels"])["requirements"] == one["requirements"]


def test_a_budget_buys_the_most_among_the_plans_that_meet_all(named):
    problem = problem_of(
        named, {"plan.requirements": TENDER, "plan.panel_price": 50, "plan.gap": 0}
    )
    least = problem.solve()["cost"]
    result = problem.solve(budget=least + 1)
    assert (result["mode"], result["stopped"]) == ("budget", "proven")
    assert all(each["met"] for each in result["requirements"])
    with pytest.raises(
        cosim.InputError, match=f"cannot be met for 2; a plan that costs {least:g} "
    ):
        problem.solve(budget=2)


def test_each_filter_covers_the_tasks_that_the_table_of_tasks_gives(named, bought):
    box = [300, -50, 700, 250]
    filters = [{"classes": "map"}, {"area": box}, {"time_s": [110, 130]}]
    filters.append({"vehicle_types": ["van", "lorry"], "classes": ["camera"], "time_s": [0, 140]})
    requirements = [each | {"share": 0.5} for each in filters]
    keys = {"plan.requirements": requirements, "task.classes": CLASSES}
    problem = problem_of(named, keys)
    tasks, mounts = problem.tasks, [3, 17]
    is_served = problem.server_links()[:, mounts].sum(axis=1) > 0
    covered = [
        tasks["class"] == "map",
        tasks.x_m.between(300, 700) & tasks.y_m.between(-50, 250),
        tasks.time_s.between(110, 130),
        (tasks.type != "car") & (tasks["class"] == "camera") & (tasks.time_s <= 140),
    ]
    verdicts = problem.evaluate(problem.mounts.iloc[mounts])["requirements"]
    assert [(each["tasks"], each["reached"]) for each in verdicts] == [
        (own.sum(), is_served[own].mean()) for own in covered
    ]


def test_each_street_agrees_with_the_table_of_streets(named, tmp_path):
    requirements = [{"each_street": True, "share": 0.6}, {"streets": "VÄG 3", "share": 0.9}]
    keys = {"plan.requirements": requirements, "street.panel_beams": 1000}
    result = plan_of(named, keys, out=tmp_path / "plan")
    rows = {row["street"]: row for row in table(result.folder / "streets.csv")}
    shares = {
        name: int(row["served"]) / int(row["tasks"])
        for name, row in rows.items()
        if int(row["tasks"]) >= 20
    }
    each, one = result["requirements"]
    assert len(shares) > 2
    assert each["reached"] == shares[each["worst_street"]] == min(shares.values()) >= 0.6
    assert (one["tasks"], one["reached"]) == (int(rows["Väg 3"]["tasks"]), shares["Väg 3"])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (
            {"vehicle_types": "lory"},
            "unknown vehicle type 'lory'; the nearest in the traffic: 'lorry'",
        ),
        (
            {"streets": ["Väg 3", "Vag 4"]},
            "unknown street 'Vag 4'; the nearest in the network: 'Väg 4'",
        ),
        ({"classes": "maps"}, "unknown class 'maps'; the nearest in task.classes: 'map'"),
        ({"time_s": [0, 50]}, "covers no task: no snapshot is in its time_s; they are from 100 to"),
        ({"area": [-90, -90, -80, -80]}, "covers no task: none is in its area"),
        ({"area": [[0, 0], [9, 9], [0, 9], [9, 0]]}, "area: not a simple polygon"),
        ({"vehicle_types": "lorry", "each_street": True}, "no named street has 20 of its tasks"),
    ],
)
def test_a_requirement_without_tasks_is_refused_by_its_name(named, keys, cause):
    requirements = [{"share": 0.5}, {"name": "mine", "share": 0.5} | keys]
    text = refusal(named, {"plan.requirements": requirements, "task.classes": CLASSES})
    assert text.startswith("plan.requirements: the requirement 'mine'")
    assert cause in text


@pytest.fixture(scope="module")
def few_mounts(tmp_path_factory):
    header, *rows = PRICED["plan.mounts"].read_text().splitlines()
    file = tmp_path_factory.mktemp("mounts") / "mounts.csv"
    file.write_text("\n".join([header, *rows[1::6]]))
    return {"plan.mounts": file}


def test_the_share_that_a_refusal_gives_can_be_met(named, few_mounts):
    asked = {"name": "robust", "share": 1, "failures": 1}
    text = refusal(named, few_mounts, {"plan.requirements": [{"share": 0.2}, asked]})
    found = re.search(r"'robust' \(100% after any one failure\) cannot be met; .*? is (\S+%)", text)
    result = plan_of(named, few_mounts, {"plan.requirements": [asked | {"share": found[1]}]})
    assert result["requirements"][0]["met"]


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("{name: a}", "the requirement 'a' has no share"),
        ("{shares: 90%}", "entry 1 has the unknown key 'shares'; did you mean share?"),
        ("{share: 95}", "entry 1: share is a share of the tasks, at most 1, but is 95"),
        ("{share: 90%, failures: 2}", "entry 1: failures must be 0, or 1 for the failure of any"),
        ("{share: 90%, time_s: [9, 3]}", "entry 1: time_s the range is reversed"),
        ("{share: 90%, time_s: 9}", "entry 1: time_s must be [first, last] in seconds"),
        ("{share: 90%, area: [1, 2, x, 4]}", "entry 1: area must be a number"),
        ("{share: 90%, streets: []}", "entry 1: streets must not be empty"),
        ("90%", "entry 1 must be keys, as in {share: 90%}"),
    ],
)
def test_a_wrong_key_is_refused_with_its_line(tmp_path, entry, cause):
    file = tmp_path / "tender.yaml"
    file.write_text(f"plan:\n  requirements:\n    - {{Share: 80%}}\n    - {entry}\n")
    with pytest.raises(cosim.InputError) as error:
        cosim.load_scenario(file)
    assert str(error.value).startswith(f"{file}, line 4: plan.requirements: {cause}")


def test_a_sweep_has_a_column_for_each_requirement(named):
    scenario = scenario_of(named, {"plan.requirements": TENDER})
    rows = cosim.sweep(scenario, {"plan.servers": [1, 6]}, plan=True, workers=1)["rows"]
    assert [row["requirements_met"] for row in rows] == [False, True]
    assert [row["reached.all tasks"] for row in rows] == [row["share"] for row in rows]


def test_under_a_load_the_plan_is_the_cheapest_of_all_that_meet_the_requirements(few_mounts):
    requirements = [{"share": 0.6}, {"vehicle_types": "van", "share": 0.6}]
    requirements.append({"share": 0.5, "failures": 1})
    problem = problem_of(
        LOAD, few_mounts, {"plan.requirements": requirements, "plan.panel_price": 40}
    )
    result = problem.solve()
    assert all(each["met"] for each in result["requirements"])
    without = [server["share_without"] for server in result["servers"]]
    assert result["requirements"][2]["reached"] == min(without)
    prices = 1 + problem.mounts.price.to_numpy()
    sets = (list(each) for count in (2, 3, 4) for each in combinations(range(len(prices)), count))
    for cheaper in (each for each in sets if prices[each].sum() < result["cost"] - 1e-9):
        verdicts = problem.evaluate(problem.mounts.iloc[cheaper])["requirements"]
        assert min(each["reached"] - each["share"] for each in verdicts) < 0.02
    with pytest.raises(cosim.InputError, match=r"met for 1.5; a plan that costs \S+ meets them"):
        problem.solve(budget=1.5)
