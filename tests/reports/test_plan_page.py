"""What the page of a plan says."""

import copy

import pytest

import cosim
from cosim.reports.plan import map as plan_map
from cosim.reports.plan import wording
from tests.planning.town import NO_MOUNTS, QUICK, plan_of, rows_of, scenario_of
from tests.reports.pages import CREDIT, MOUNT, STREET


def test_it_opens_with_the_answer_and_its_doubts(opened, mapped_plan):
    def percent(scored):
        return f"{100 * scored['assigned'] / mapped_plan['vehicles']:.1f}%"

    with opened(mapped_plan.folder / "report.html") as page:
        title = f"2 servers and 3 panels serve {percent(mapped_plan)} of the tasks"
        assert page.inner_text("h1") == title
        rivals = mapped_plan["direct_only"], mapped_plan, mapped_plan["one_more_server"]
        assert page.locator(".rivals b").all_inner_texts() == list(map(percent, rivals))
        assert "The traffic is made up" in page.inner_text("header")
        assert "Proven" in page.inner_text("header")
        assert page.locator(".chart").count() == 2
        doubts = page.locator("td[data-column=Served]").all_inner_texts()
        assert doubts[1:] == list(map(percent, mapped_plan["if_wrong"].values()))
        assert len(doubts) == 6

        assert CREDIT in page.inner_text("#plan figcaption")
        assert page.locator(".label").first.text_content() == STREET
        assert STREET in page.inner_text(".lead")
        assert MOUNT[:-1] in page.inner_text(".items")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"plan.panels": 0}, "One more server would add"),
        ({"buildings.files": None}, "There are no buildings"),
        ({"plan.server_capacity": 20}, "have a link but find no room"),
        ({"plan.server_capacity": 0}, "No task can be served"),
        ({"plan.area": [0, 100, 300, 400]}, "north is its +y, and there is no GeoJSON file"),
    ],
)
def test_unusual_plans(keys, words, opened, tmp_path):
    result = plan_of(QUICK, keys, out=tmp_path)
    assert not (tmp_path / "plan.geojson").exists()
    assert any("no plan.geojson" in warning for warning in result["warnings"])
    assert wording.plan_facts(result)
    with opened(tmp_path / "report.html") as page:
        assert words in page.inner_text("body")


def test_what_exists_is_not_called_proven(mapped_plan):
    result = plan_of(QUICK, rows_of(mapped_plan), NO_MOUNTS, {"plan.mounts": None})
    text = " ".join(wording.plan_summary(result))
    assert text.startswith("Nothing is added to the 2 existing servers and 3 existing panels.")
    assert "Proven" not in text


@pytest.mark.parametrize(
    ("more_tasks", "words"), [(-20, "instead would add"), (0, "the same"), (20, "would do better")]
)
def test_it_says_when_one_more_server_wins(more_tasks, words, mapped_plan):
    result, assigned = copy.deepcopy(dict(mapped_plan)), mapped_plan["assigned"] + more_tasks
    result["one_more_server"] |= {"assigned": assigned, "share": assigned / result["vehicles"]}
    assert words in wording.plan_summary(result)[1]


def test_a_bound_is_rounded_up(mapped_plan):
    one_in_30_000 = {"vehicles": 30_000, "instances": 10, "assigned": 500, "upper_bound": 50.1}
    text = wording.plan_summary({**mapped_plan, **one_in_30_000})[2]
    assert "3 panels would gain at most 0.01 points" in text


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
        assert "Buildings are left out" not in page.inner_text("header")
