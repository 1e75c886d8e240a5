"""Each figure of a result, against a plan that scores just that case."""

import pickle

import numpy as np
import pytest

from cosim.observer import QuietObserver
from cosim.planning.city import load_city
from cosim.planning.plan import make_plan
from cosim.planning.stretches import stretches_of
from cosim.planning.traffic import collect_traffic, plan_source
from cosim.traffic.simulation.controller import Launch
from tests.planning.town import QUICK, plan_of, rows_of, scenario_of
from tests.support import table


@pytest.fixture(scope="module")
def result():
    return plan_of(QUICK)


def assigned(result, settings=()):
    return plan_of(QUICK, rows_of(result), dict(settings))["assigned"]


def test_the_rivals_are_what_they_are_said_to_be(result):
    servers = rows_of(result)["plan.existing_servers"]
    one_more = [result["one_more_server"][name] for name in ("x_m", "y_m", "height_m")]
    alone = {"plan.existing_panels": []}
    assert assigned(result) == result["assigned"] > result["direct_only"]["assigned"]
    assert assigned(result, alone) == result["direct_only"]["assigned"]
    with_one_more = assigned(result, alone | {"plan.existing_servers": [*servers, one_more]})
    assert with_one_more == result["one_more_server"]["assigned"]
    assert result["curve"]["servers"][3] | result["one_more_server"] == {
        "servers": 3,
        **result["one_more_server"],
    }
    assert [point["panels"] for point in result["curve"]["panels"]] == [0, 1, 2, 3]
    assert result["curve"]["panels"][-1]["assigned"] == result["assigned"]


def test_a_panel_adds_what_is_lost_without_it(result):
    without = assigned(
        result, {"plan.existing_panels": rows_of(result)["plan.existing_panels"][1:]}
    )
    assert result["panels"][0]["adds"] == pytest.approx((result["assigned"] - without) / 6)


def test_if_we_are_wrong(result):
    wrong = {name: case["assigned"] for name, case in result["if_wrong"].items()}
    worse = assigned(result, {"street.panel_efficiency": 0.5 / 10**1.1})
    assert wrong["panels_11_db_worse"] == worse < wrong["panels_6_db_worse"] < result["assigned"]
    low = plan_of(QUICK, rows_of(result), {"buildings.default_height_m": 6})
    assert wrong["assumed_heights_halved"] == low["assigned"]
    lower = assigned(result, {"buildings.default_height_m": 3})
    assert low["if_wrong"]["assumed_heights_halved"]["assigned"] == lower > low["assigned"]
    assert low["if_wrong"]["assumed_heights_doubled"]["assigned"] == result["assigned"]


def test_a_turned_panel_is_turned_to_its_worse_side(result):
    x_m, y_m, height_m, bearing_deg, *rest = rows_of(result)["plan.existing_panels"][0]

    def turned(turn_deg):
        panel = [x_m, y_m, height_m, (bearing_deg + turn_deg) % 360, *rest]
        return plan_of(QUICK, rows_of(result), {"plan.existing_panels": [panel]})

    sides = turned(25)["assigned"], turned(35)["assigned"]
    assert sides[0] != sides[1]
    assert turned(30)["if_wrong"]["panels_turned_5_deg"]["assigned"] == min(sides)


def test_the_unserved_have_no_link_or_no_room(result):
    tight = plan_of(QUICK, rows_of(result), {"plan.server_capacity": 5})
    assert tight["assigned"] == 5 * 2 * 6
    assert tight["unserved"]["no_link"] == result["unserved"]["no_link"] > 0
    no_room = tight["vehicles"] - tight["assigned"] - tight["unserved"]["no_link"]
    assert tight["unserved"]["no_room"] == no_room > 0
    assert [server["capacity_needed"] for server in tight["servers"]] == [5, 5]


def test_what_adds_nothing_is_left_out_and_said():
    result = plan_of(QUICK, {"plan.server_capacity": 1})
    assert result["panels"] == [] and result["left_out"] == {"servers": 0, "panels": 3}
    assert "3 of the 3 panels would add nothing, and are left out" in result["warnings"]
    nothing = plan_of(QUICK, {"task.deadline_s": 0.001})
    assert (nothing["assigned"], nothing["servers"]) == (0, [])
    assert any("all of task.deadline_s" in warning for warning in nothing["warnings"])


def test_too_few_mounts_are_not_blamed_on_the_panels(tmp_path):
    (tmp_path / "m.csv").write_text("x,y,height\n23.09,6.38,6\n244.78,89.15,6\n")
    warnings = plan_of(QUICK, {"plan.mounts": tmp_path / "m.csv", "plan.servers": 3})["warnings"]
    assert warnings == [
        "1 of the 3 servers find no free mount, and are left out",
        "3 of the 3 panels find no free mount, and are left out",
    ]


def test_vehicles_without_a_task_still_shade(result, tmp_path):
    shaded = {**rows_of(result), "radio.tx_power_dbm": 0}
    plan_of(QUICK, shaded, {"plan.existing_panels": []}, out=tmp_path / "all", report=False)
    some = {"traffic.vehicle_types": ["car"], "plan.area": [100, 100, 400, 400]}
    plan_of(QUICK, shaded, {"plan.existing_panels": []}, some, out=tmp_path / "some", report=False)
    everyone, few = (table(tmp_path / name / "assignments.csv") for name in ("all", "some"))
    assert 0 < len(few) < len(everyone) / 2
    assert all(row in everyone for row in few)
    assert all(100 <= float(row[axis]) <= 400 for row in few for axis in ("x_m", "y_m"))


def test_validation_scores_the_later_traffic(result):
    unseen = plan_of(QUICK, validate=True)["validation"]
    later = plan_of(QUICK, rows_of(result), {"sampling.start_s": 124})
    assert (unseen["vehicles"], unseen["assigned"]) == (later["vehicles"], later["assigned"])
    assert unseen["direct_only"]["assigned"] == later["direct_only"]["assigned"]


def test_stretches_show_where_panels_help():
    scenario, observer = scenario_of(QUICK), QuietObserver()
    source = plan_source(scenario, observer)
    city, traffic = load_city(source, scenario, observer), collect_traffic(source, Launch())
    plan = make_plan(scenario, *pickle.loads(pickle.dumps((city, traffic))), observer)
    stretches, service = stretches_of(city.network, plan.case.task_xy_m), plan.service
    tasks = stretches.totals(service.whole.tasks)
    length_m = np.hypot(*np.diff(stretches.segments_m, axis=1)[:, 0].T)
    assert length_m.max() <= 12 and length_m.sum() == pytest.approx(city.network.length_m.sum())
    apart_m = np.linalg.norm(
        stretches.segments_m.mean(axis=1)[:, None] - plan.case.task_xy_m, axis=2
    )
    assert ((apart_m < 6.8).sum(axis=1) <= tasks).all()
    assert ((apart_m < 11.2).sum(axis=1) >= tasks).all()
    better = stretches.shares(service.whole) > stretches.shares(service.without_panels())
    assert better.any() and stretches.totals(plan.score.panel >= 0)[better].all()
