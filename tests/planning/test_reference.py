"""The whole function against values that an independent implementation computed."""

import numpy as np
import pytest

from cosim.observer import QuietObserver
from cosim.planning.city import load_city
from cosim.planning.keys import existing_of
from cosim.planning.plan import prepare_case
from cosim.planning.traffic import collect_traffic, plan_source
from cosim.traffic.simulation.controller import Launch
from optimizer.street.links import link_probabilities
from tests.planning.town import BEST, LISTED, NO_MOUNTS, SCORES, TOWN, plan_of, scenario_of
from tests.support import json_lines, totals


@pytest.mark.parametrize("line", range(len(SCORES)))
def test_scores(line):
    # Both solvers meet every line in the optimizer's tests.
    solver = {"search.solver": "lp" if line % 4 < 2 else "matching"}
    result = plan_of(SCORES[line]["set"], NO_MOUNTS, solver)
    assert totals(result) == totals(SCORES[line])
    assert result["upper_bound"] == result["throughput"]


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
