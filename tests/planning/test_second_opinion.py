"""Reflections, margins and spectrum, each against the same equipment scored with other keys."""

from fractions import Fraction
from itertools import combinations
from math import factorial

import numpy as np
import pytest
from scipy.optimize import brentq

from cosim.errors import InputError
from cosim.planning.spectrum import erlang_b
from cosim.reports.plan.sensitivity import findings
from optimizer.propagation import reflections, wedges
from tests.planning.town import (
    LISTED,
    NO_MOUNTS,
    PRICED,
    QUICK,
    SCORES,
    plan_of,
    problem_of,
    rows_of,
    scenario_of,
)

KEYS = SCORES[1]["set"] | NO_MOUNTS | {"sampling.instances": 6, "search.solver": "matching"}
SERVERS, PANELS = KEYS["plan.existing_servers"], KEYS["plan.existing_panels"]
BOUNCING = {"street.reflections": 2}


@pytest.fixture(scope="module")
def result():
    return plan_of(KEYS)


def counts(case):
    return case["assigned"], case["direct_only"]["assigned"]


def test_walls_that_reflect_or_absorb(result):
    bouncing = plan_of(KEYS, BOUNCING)
    assert counts(result["if_wrong"]["walls_reflect"]) == counts(bouncing)
    assert counts(bouncing["if_wrong"]["walls_absorb"]) == counts(result)
    assert bouncing["assigned"] > result["assigned"]
    assert "walls_reflect" not in bouncing["if_wrong"]
    assert "walls_absorb" not in result["if_wrong"]


def test_weaker_links(result):
    weaker = plan_of(KEYS, {"radio.noise_dbm": scenario_of(KEYS).radio.noise_dbm + 3})
    assert counts(result["if_wrong"]["links_3_db_weaker"]) == counts(weaker) != counts(result)


def test_the_worst_server_fails_with_its_panels(result):
    without = []
    for lost in range(len(SERVERS)):
        servers = SERVERS[:lost] + SERVERS[lost + 1 :]
        panels = [[*place, fed - (fed > lost)] for *place, fed in PANELS if fed != lost]
        keys = {"plan.existing_servers": servers, "plan.existing_panels": panels}
        without.append(counts(plan_of(KEYS, keys)))
    case = result["if_wrong"]["one_server_fails"]
    assert counts(case) == without[case["server"]] == min(without)


def test_a_plan_chosen_with_reflections_scores_as_it_says():
    plain, chosen = plan_of(QUICK, {"plan.panels": 0}), plan_of(QUICK, BOUNCING, {"plan.gap": 0})
    assert plan_of(QUICK, BOUNCING, rows_of(chosen))["assigned"] == chosen["assigned"]
    assert chosen["direct_only"]["assigned"] >= plain["if_wrong"]["walls_reflect"]["assigned"]


def test_both_searches_find_and_prove_the_best_servers_among_reflections():
    problem = problem_of(QUICK, PRICED, BOUNCING, {"plan.gap": 0})
    mounts = problem.mounts[["x_m", "y_m", "height_m"]].to_numpy().tolist()
    best = max(problem.evaluate(pair)["assigned"] for pair in combinations(mounts, 2))
    staged, joint = (problem.solve(servers=2, panels=0, joint=way) for way in (False, True))
    assert staged["assigned"] == joint["assigned"] == best
    assert staged["direct_only"]["upper_bound"] == joint["overall_bound"] == best / 6
    assert best > plan_of(QUICK, PRICED, servers=2, panels=0)["assigned"]


def test_too_many_walls_stop_only_a_plan_that_asks_for_reflections(result, monkeypatch):
    monkeypatch.setattr(reflections, "MAX_TOTAL_STEPS", 1000)
    with pytest.raises(InputError, match=r"too many walls .* mounts"):
        plan_of(QUICK, LISTED, BOUNCING)
    monkeypatch.setattr(wedges, "MAX_STEPS", 10)
    with pytest.raises(InputError, match=r"too many walls .* street\.reflections"):
        plan_of(KEYS, BOUNCING)
    spared = plan_of(KEYS)
    assert set(result["if_wrong"]) - set(spared["if_wrong"]) == {"walls_reflect"}
    assert any("no walls_reflect: too many walls" in text for text in spared["warnings"])


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *(("street.reflections", value) for value in (3, -1, 1.5, True, "many")),
        *(("street.wall_permittivity", value) for value in (0.5, float("nan"), float("inf"))),
        ("street.wall_loss_db", -1),
        *(("plan.spectrum_mhz", value) for value in (0, -20, float("inf"), "wide")),
    ],
)
def test_bad_values_are_refused(key, value):
    with pytest.raises(InputError, match=key):
        scenario_of({key: value})


def blocking(channels, load):
    terms = [Fraction(load) ** busy / factorial(busy) for busy in range(channels + 1)]
    return float(terms[-1] / sum(terms))


@pytest.mark.parametrize("channels", [1, 5, 200])
def test_erlangs_formula(channels):
    loads = [0, 0.01, 1.36, 180, 5000]
    expected = [blocking(channels, load) for load in loads]
    assert erlang_b(channels, np.array(loads)) == pytest.approx(expected, rel=1e-4, abs=1e-12)


def standing(folder, cars, keys):
    """So many cars in each of two snapshots, in sight of the first of two servers."""
    steps = "".join(
        f'<timestep time="{time}">'
        + "".join(
            f'<vehicle id="{car}" x="{5 * car}" y="0" angle="90" speed="0" type="car"/>'
            for car in range(cars[min(time, 1)])
        )
        + "</timestep>"
        for time in range(3)
    )
    (trace := folder / "standing.xml").write_text(f"<fcd-export>{steps}</fcd-export>")
    sampling = {"sampling.start_s": 0, "sampling.interval_s": 1, "sampling.instances": 2}
    equipment = {"plan.existing_servers": [[0, -8, 6], [480, 320, 6]], "plan.existing_panels": []}
    scene = {"trace.file": trace, "buildings.files": [], "street.range_m": 200}
    return plan_of(KEYS, sampling, equipment, scene, keys)


@pytest.mark.parametrize(
    ("keys", "channels"),
    [({}, 5), ({"plan.spectrum_mhz": 59}, 2), ({"plan.server_capacity": 3}, 3)],
)
def test_the_sustainable_rate(keys, channels, tmp_path):
    def excess(rate):
        return sum(cars * (blocking(channels, rate * cars * 0.1) - 0.01) for cars in (10, 30))

    plan = standing(tmp_path, (10, 30), keys)
    assert plan["sustainable_task_rate_per_s"] == pytest.approx(brentq(excess, 0, 9), rel=1e-5)
    busiest = keys.get("plan.server_capacity", 30)
    assert [server["spectrum_mhz"] for server in plan["servers"]] == [20 * busiest, 0]


def test_the_page_warns_only_of_spectrum_that_is_short(tmp_path):
    plan = standing(tmp_path, (10, 30), {})
    warnings = [
        dict(findings(plan, scenario_of({"plan.spectrum_mhz": mhz}))).get("Spectrum")
        for mhz in (100, 600)
    ]
    assert (
        "server 0 needs 600 MHz. With 100 MHz (plan.spectrum_mhz), each vehicle can" in warnings[0]
    )
    assert warnings[1] is None


def test_the_rate_with_no_channel_or_no_link(tmp_path):
    assert standing(tmp_path, (5, 5), {"plan.spectrum_mhz": 19})["sustainable_task_rate_per_s"] == 0
    assert standing(tmp_path, (5, 5), {"street.range_m": 1})["sustainable_task_rate_per_s"] is None


def test_panels_with_fewer_beams_than_channels_lower_the_rate(result):
    rate = plan_of(KEYS, {"street.panel_beams": 1})["sustainable_task_rate_per_s"]
    assert 0 < rate < 0.9 * result["sustainable_task_rate_per_s"]
