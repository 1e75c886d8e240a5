"""What the searches charge, refuse and check, through the public functions."""

from dataclasses import replace

import pytest

import cosim
from cosim.planning import plan
from optimizer.location.solution import InternalError
from tests.planning.town import QUICK, plan_of, problem_of


@pytest.mark.parametrize("question", [{}, {"joint": True}, {"budget": 9}], ids=str)
def test_a_point_on_two_rows_is_charged_the_cheaper_row_that_fits(question, tmp_path):
    """A server has no bearing. A panel fits only the row with its bearing."""
    first = plan_of(QUICK, servers=1, panels=1)
    (server,), (panel,) = first["servers"], first["panels"]
    bearing = panel["bearing_deg"]
    rows = [(server, 90, 0.8), (server, 180, 0.2), (panel, bearing, 0.5)]
    rows += [(panel, bearing, 0.3), (panel, (bearing + 180) % 360, 0.1)]
    lines = [f"{at['x_m']},{at['y_m']},{at['height_m']},{turn},{price}" for at, turn, price in rows]
    (tmp_path / "lamps.csv").write_text("\n".join(["x,y,height,bearing,price", *lines]))
    problem = problem_of(QUICK, {"plan.mounts": tmp_path / "lamps.csv", "plan.servers": 1})
    result = problem.solve(**question)
    costs = {(server["x_m"], "servers"): 1.2, (panel["x_m"], "servers"): 1.1}
    costs[panel["x_m"], "panels"] = 0.4
    items = [(kind, item) for kind in ("servers", "panels") for item in result[kind]]
    assert len(items) == 2
    assert [item["cost"] for _, item in items] == [costs[item["x_m"], kind] for kind, item in items]
    assert problem.evaluate(result["servers"], result["panels"])["cost"] == result["cost"]


def test_a_target_that_is_missed_for_lack_of_time_names_the_time_limit(monkeypatch):
    def greedy_misses_it(store, question, deadline, *_, **__):
        assert deadline.left_s < 1
        raise plan.Unreachable(question.target - 1, question.target + 5, "time")

    monkeypatch.setattr(plan, "choose", greedy_misses_it)
    with pytest.raises(cosim.InputError, match=r"within plan\.time_limit_s \(0\.5 s\)") as refusal:
        plan_of(QUICK, {"plan.time_limit_s": 0.5}, target_share=0.8)
    assert "more mounts" not in str(refusal.value)


def test_a_plan_without_the_frontier_has_null_for_it_and_still_has_a_page(tmp_path):
    result = plan_of(QUICK, {"plan.frontier": False}, budget=2.5, out=tmp_path / "plan")
    for field in ("frontier", "frontier_servers_only", "panel_break_even_price"):
        assert result[field] is None
    assert result["servers_only"]["assigned"] < result["assigned"]
    assert (tmp_path / "plan" / "report.html").exists()


def test_an_assignment_that_differs_from_the_searchs_count_is_an_internal_error(monkeypatch):
    def one_too_many(*arguments, score=plan.score):
        found = score(*arguments)
        return replace(found, assigned_by_instance=found.assigned_by_instance + 1)

    monkeypatch.setattr(plan, "score", one_too_many)
    with pytest.raises(InternalError, match="but the assignment serves"):
        plan_of(QUICK)
