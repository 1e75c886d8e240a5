"""The whole function against values that an independent implementation computed."""

import json
import math

import numpy as np
import pytest

from cosim.observer import QuietObserver
from cosim.planning.case import prepare_case
from cosim.planning.city import load_city
from cosim.planning.keys import existing_of
from cosim.planning.traffic import collect_traffic, plan_source
from cosim.traffic.simulation.controller import Launch
from optimizer.street.links import link_probabilities
from tests.planning.town import (
    BEST,
    JOINT,
    LISTED,
    NO_MOUNTS,
    SCORES,
    TOWN,
    plan_of,
    problem_of,
    scenario_of,
    words,
)
from tests.support import json_lines, totals


@pytest.mark.parametrize("line", range(len(SCORES)))
def test_scores(line):
    # Both solvers meet every line in the optimizer's tests.
    keys, solver = SCORES[line]["set"], {"search.solver": "lp" if line % 4 < 2 else "matching"}
    problem = problem_of(keys, NO_MOUNTS, solver)
    equipment = keys["plan.existing_servers"], keys.get("plan.existing_panels", [])
    assert problem.evaluate(*equipment)["assigned"] == SCORES[line]["assigned"]
    assert totals(problem.solve()) == totals(SCORES[line])


def test_links():
    scenario, observer = scenario_of(SCORES[1]["set"], NO_MOUNTS), QuietObserver()
    source = plan_source(scenario, observer)
    city, traffic = load_city(source, scenario, observer), collect_traffic(source, Launch())
    _, case = prepare_case(scenario, city, traffic, observer)
    expected = json_lines(TOWN / "links.jsonl")
    assert case.covered[0].ids == [link["vehicle"] for link in expected]
    np.testing.assert_allclose(
        link_probabilities(case.scene, existing_of(scenario))[: len(expected)],
        [link["direct"] + link["by_panel"] for link in expected],
        atol=1e-5,
    )


@pytest.mark.parametrize("best", BEST[:2], ids=["servers", "panels"])
def test_the_best_choice(best):
    result = plan_of(best["set"], LISTED, {"plan.gap": 0})
    assert result["assigned"] == best["assigned"]
    assert result["upper_bound"] == result["throughput"] == best["assigned"] / 30


@pytest.mark.parametrize("line", range(len(JOINT)))
def test_the_best_joint_choice(line, cli):
    best, keys = JOINT[line], JOINT[line]["set"]
    options = {"plan.budget": "--budget", "plan.target_share": "--target"}
    options |= {"plan.servers": "--servers", "plan.panels": "--panels"}
    asked = [word for key, option in options.items() if key in keys for word in (option, keys[key])]
    asked += ["--joint"] * ("plan.joint" in keys) + ["--mounts", TOWN / keys["plan.mounts"]]
    others = {key: value for key, value in keys.items() if key not in (*options, "plan.joint")}
    result = json.loads(cli(*words(settings=others | {"plan.gap": 0}), *asked, "--json").out)
    assert (result["vehicles"], result["stopped"]) == (best["vehicles"], "proven")
    if "cost" in best:
        assert result["cost"] == result["cost_bound"] == best["cost"]
        assert result["share"] >= keys["plan.target_share"]
    else:
        assert (result["assigned"], result["overall_gap"]) == (best["assigned"], 0)
        assert result["overall_bound"] == result["throughput"]
        assert result["cost"] <= keys.get("plan.budget", math.inf)
