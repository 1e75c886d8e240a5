"""What the page of a plan shows, for each question that a plan answers."""

import numpy as np
import pytest

import cosim
from cosim.reports.chart import Chart
from cosim.reports.plan import charts, wording
from cosim.reports.plan import map as plan_map
from tests.planning.town import QUICK, plan_of, rows_of, scenario_of
from tests.reports.pages import CREDIT, MARKUP, MOUNT, STREET, fact, middle


def percent(scored, result):
    return f"{100 * scored['assigned'] / result['vehicles']:.1f}%"


def tiles(page):
    return [text.replace("\xa0", " ") for text in page.locator(".answer b").all_inner_texts()]


def test_a_staged_plan_opens_with_the_answer_and_its_doubts(opened, mapped_plan):
    with opened(mapped_plan.folder / "report.html") as page:
        share = percent(mapped_plan, mapped_plan)
        assert page.inner_text("h1") == (
            f"Coverage plan: 2 servers and 3 panels serve {share} of the tasks"
        )
        assert tiles(page) == ["2 servers and 3 panels", "2.3", share, "No overall bound"]
        rivals = mapped_plan["direct_only"], mapped_plan, mapped_plan["one_more_server"]
        shares = [percent(each, mapped_plan) for each in rivals]
        assert page.locator(".rivals b").all_inner_texts() == shares
        header = page.inner_text("header")
        for words in (
            *("Proven", "each bound covers one stage", "--joint", "The prices are assumed"),
            *("The traffic is made up", "If walls reflect", "Server failure", "5.9 GHz"),
        ):
            assert words in header
        assert "--task-rate 2" in page.locator("header code").all_inner_texts()
        assert page.locator(".chart").count() == 2
        cases = page.locator("#sensitivity ~ div td[data-column=Served]").all_inner_texts()
        expected = [percent(case, mapped_plan) for case in mapped_plan["if_wrong"].values()]
        assert sorted(cases[1:]) == sorted(expected) and len(expected) >= 8

        most = max(server["capacity_needed"] for server in mapped_plan["servers"])
        spectrum = page.inner_text("#spectrum + p")
        assert "worst case" in spectrum and f"is {20 * most:,} MHz" in spectrum
        assert "If a server has 100 MHz" in page.inner_text("#spectrum + p + p")

        assert CREDIT in page.inner_text("#plan figcaption")
        assert page.locator(".label").first.text_content() == STREET
        assert STREET in header and MOUNT[:-1] in page.inner_text(".items")


def test_a_budget_in_a_currency_of_large_numbers(opened, tmp_path):
    prices = {"plan.server_price": 25_000_000, "plan.panel_price": 1_500_000}
    result = plan_of(QUICK, prices, budget=60_000_000, out=tmp_path)
    servers, panels = len(result["servers"]), len(result["panels"])
    cost, share = f"{25_000_000 * servers + 1_500_000 * panels:,}", percent(result, result)
    with opened(tmp_path / "report.html") as page:
        things = f"{servers} servers and {panels} panels"
        assert page.inner_text("h1").startswith(
            f"Coverage plan: buy {things}, at a cost of {cost}, to serve {share}"
        )
        assert tiles(page)[:3] == [things, cost, share]
        header = page.inner_text("header")
        assert "prices are assumed" not in header and "one stage" not in header
        assert "up to a price of about" in header and "a budget of 60,000,000" in header
        assert page.inner_text(".x-title") == "Cost, in millions"
        legend = page.inner_text(".chart .legend")
        assert "with panels" in legend and "without panels" in legend
        assert page.locator(".frontier tr").count() == 1 + sum(
            plan["cost"] > 0 for plan in result["frontier"]
        )

        plot = page.get_by_label("Tasks served against cost")
        labels = plot.locator("> svg > text").all()
        millions, at_px = [float(t.text_content()) for t in labels], [middle(t)[0] for t in labels]
        drawn = np.polyval(np.polyfit(at_px, millions, 1), middle(plot.locator("> svg").last)[0])
        assert drawn == pytest.approx(result["cost"] / 1e6, rel=0.01)


def test_the_curve_with_panels_never_falls_below_that_without(monkeypatch):
    def plans(*pairs):
        return [{"cost": cost, "share": share, "assigned": 1} for cost, share in pairs]

    lines = {}
    monkeypatch.setattr(Chart, "line", lambda _, xy, __, label, **___: lines.update({label: xy}))
    result = plans((3.5, 0.75))[0] | {"prices": {"assumed": False}, "budget": 3.5}
    result["frontier"] = plans((1.5, 0.375), (3.5, 0.75))
    result["frontier_servers_only"] = plans((1, 0.125), (2, 0.25), (3, 0.5))
    charts.frontier_chart(result | {"target_share": None})
    corners = [[1.5, 12.5], [2, 37.5], [3, 37.5], [3.5, 50]]
    assert lines["with panels where they help"][1::2].tolist()[:4] == corners


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"plan.panels": 0}, "One more server would add"),
        ({"buildings.files": None}, "There are no buildings"),
        ({"plan.server_capacity": 20}, "only to a server or panel that is full"),
        ({"plan.server_capacity": 0}, "No task can be served"),
        ({"plan.area": [0, 100, 300, 400]}, "north is its +y, and there is no GeoJSON file"),
        ({"street.reflections": 1}, "Walls reflect nothing"),
        ({"plan.joint": True}, "choice of 2 servers and 3 panels"),
        ({"plan.target_share": 0.7}, "plan reaches 70%"),
        ({"plan.budget": 2, "plan.panel_price": 0.9}, "Panels are not cost-effective"),
        ({"plan.budget": 2, "plan.server_capacity": 0}, "No task can be served"),
        ({"plan.budget": 0, "plan.server_price": 0, "plan.panel_price": 0}, "at a cost of 0,"),
    ],
)
def test_unusual_plans(keys, words, opened, tmp_path):
    result = plan_of(QUICK, keys, out=tmp_path)
    assert not (tmp_path / "plan.geojson").exists()
    assert any("no plan.geojson" in warning for warning in result["warnings"])
    with opened(tmp_path / "report.html") as page:
        assert words in page.inner_text("body")
        assert (
            fact(page, "Served") == dict(wording.plan_facts(result, scenario_of(QUICK)))["Served"]
        )


def test_a_plan_that_only_scores_claims_no_proof(opened, mapped_plan, tmp_path):
    result = plan_of(QUICK, rows_of(mapped_plan), out=tmp_path)
    with opened(tmp_path / "report.html") as page:
        assert "Nothing is added to the 2 existing servers and 3" in page.inner_text("header")
        assert "proven" not in f"{page.inner_text('body')} {result._repr_html_()}".lower()
        assert tiles(page) == []


def test_classes_have_their_rows(opened, tmp_path):
    classes = [
        {"name": MARKUP, "vehicle_types": ["car"], "size_bits": 8e5, "deadline_s": 0.05},
        {"name": "none", "vehicle_types": ["hovercraft"]},
    ]
    result = plan_of(QUICK, {"task.classes": classes}, out=tmp_path)
    own, rest = (
        result["classes"][MARKUP],
        result["vehicles"] - result["classes"][MARKUP]["vehicles"],
    )
    with opened(tmp_path / "report.html") as page:
        rows = [row.split("\t") for row in page.locator("#classes + div tr").all_inner_texts()]
        assert rows[1] == [MARKUP, "100\xa0kB", "50\xa0ms", str(own["vehicles"]), percent(own, own)]
        assert (rows[2][3:], rows[3][0], rows[3][3]) == (["0", "–"], "(no class)", str(rest))
        assert "50\xa0ms to 100\xa0ms, depending on its class" in fact(page, "Task")
    assert "none no tasks" in dict(wording.plan_facts(result, scenario_of(QUICK)))["Classes"]


def test_a_map_too_large_for_the_page_is_thinned(monkeypatch, tmp_path, mapped_plan):
    monkeypatch.setattr(plan_map, "_MOST_CORNERS", 20)
    monkeypatch.setattr(plan_map, "_MOST_STRETCHES", 20)
    plan_of(QUICK, out=tmp_path)
    thinned, whole = ((at / "report.html").read_text() for at in (tmp_path, mapped_plan.folder))
    assert "are not drawn" in thinned and "are not drawn" not in whole
    assert thinned.count("M") < whole.count("M") / 2


def test_a_plan_played_live(opened, mapped_plan, tmp_path):
    scenario = scenario_of(QUICK, rows_of(mapped_plan), {"live.duration_s": 5})
    result = cosim.run_live(scenario, out=tmp_path)
    with opened(tmp_path / "report.html") as page:
        assert page.inner_text("h1").endswith("tasks completed with 2 servers and 3 panels")
        assert f"{result['completed']:,} completed" in page.inner_text("main")
        assert "Buildings are not modelled" not in page.inner_text("header")
