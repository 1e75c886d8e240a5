"""What is said of a plan, for figures that are set by hand."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim.reports import wording as run_wording
from cosim.reports.plan import buying, sensitivity, wording
from tests.reports.test_shares import value

TASKS = 10_000
PRINTED = r"(?:under |over )?\d+\.\d%"


def served(assigned, tasks=TASKS, **fields):
    return {"assigned": assigned, "share": assigned / tasks, **fields}


@pytest.fixture
def staged(mapped_plan):
    """2 servers serve 60%, and with 3 panels 70%. One more server in their place serves 68%."""
    return mapped_plan | {
        **served(7000, vehicles=TASKS, instances=10, upper_bound=700),
        "direct_only": served(6000, upper_bound=600),
        "one_more_server": served(6800, cost=1, x_m=0),
        "unserved": {"no_link": 3000, "no_room": 0},
    }


@pytest.fixture
def budget(staged):
    return staged | {
        **{"mode": "budget", "budget": 2.5, "overall_bound": 712.3, "stopped": "gap"},
        **{"left_out": None, "upper_bound": None, "panel_break_even_price": 0.2649},
        "servers_only": served(6200, cost=2, servers=2),
    }


@pytest.fixture
def target(budget):
    return budget | {
        **{"mode": "target", "budget": None, "target_share": 0.699, "cost_bound": 2.19999},
        "servers_only": served(7400, cost=4, servers=4),
        "panel_break_even_price": 2 / 3,
    }


def said(result):
    """On the page's opening, which the terminal has to say too."""
    return " ".join(wording.plan_summary(result)).replace("percentage ", "")


def printed(result):
    return " ".join(text for _, text in wording.plan_facts(result))


@pytest.mark.parametrize(
    ("plan", "change", "words"),
    [
        ("staged", {}, "panels add 10.0 points to the 60.0% served without"),
        ("staged", {}, "instead would add 8.0 points, at a cost of 1 against 0.3"),
        ("staged", {}, "bound covers one stage"),
        ("staged", {}, "--joint"),
        ("staged", {"upper_bound": 700.1}, "3 panels would gain at most 0.01 points"),
        ("staged", {"one_more_server": served(7000, cost=1, x_m=0)}, "add about the same"),
        ("staged", {"one_more_server": served(7200, cost=1, x_m=0)}, "would do better"),
        ("budget", {}, "plan for 2.5 or less would gain at most 1.3 points"),
        ("budget", {"overall_bound": 700}, "no other plan for 2.5 or less does better"),
        ("budget", {"stopped": "time"}, "stopped at its time limit"),
        (
            "budget",
            {},
            "the budget buys 2 servers, and the plan serves 62.0%, or 8.0 points less",
        ),
        ("budget", {}, "stop paying at about 0.26 each"),
        ("target", {}, "no plan that reaches 69.9% costs less than 2.199"),
        ("target", {}, "reaching 69.9% takes 4 servers and costs 4, or 1.7 more"),
        (
            "target",
            {"panel_break_even_price": 0.9},
            "0.67 each, and a plan with fewer at about 0.9",
        ),
        (
            "target",
            {"servers_only": None, "panel_break_even_price": None},
            "no plan without them was found to reach 69.9%",
        ),
    ],
)
def test_the_page_and_the_terminal_say(plan, change, words, request):
    result = request.getfixturevalue(plan) | change
    assert words in said(result) and words in printed(result)
    assert "do not pay" not in said(result) + wording.plan_headline(result)


@pytest.mark.parametrize(
    ("plan", "change"),
    [
        ("staged", {"one_more_server": served(6800, cost=0.2, x_m=0)}),
        ("staged", {"panels": [], "left_out": {"servers": 0, "panels": 3}}),
        ("budget", {"panels": [], "panel_break_even_price": 0.04}),
        ("budget", {"servers_only": served(7000, cost=2, servers=2)}),
        ("target", {"panels": [], "panel_break_even_price": 0}),
    ],
)
def test_where_panels_do_not_pay_that_comes_first(plan, change, request):
    result = request.getfixturevalue(plan) | change
    assert said(result).startswith("Panels do not pay")
    assert wording.plan_facts(result)[0][1].startswith("panels do not pay")
    assert wording.plan_headline(result).startswith("Panels do not pay") == (plan != "staged")


def test_a_target_that_other_traffic_misses_is_said_to_be_missed(target):
    for assigned, is_missed in ((6989, True), (6990, False)):
        rivals = dict.fromkeys(("direct_only", "one_more_server"), served(6000))
        unseen = served(assigned, traffic="a later hour", **rivals)
        facts = dict(wording.plan_facts(target | {"validation": unseen}))
        assert ("misses the target" in facts["On other traffic"]) == is_missed


@pytest.mark.parametrize(
    ("server", "panel", "heading"),
    [
        (1, 0.1, "The prices are our assumption."),
        (30_000, 0.1, "A panel's price is our assumption."),
        (1, 2000, "A server's price is our assumption."),
        (30_000, 2000, "The prices are yours."),
    ],
)
def test_a_default_price_is_called_ours(server, panel, heading, budget):
    prices = {"server": server, "panel": panel, "assumed": (server, panel) == (1, 0.1)}
    assert buying.price_note(budget | {"prices": prices})[0] == heading


@pytest.mark.parametrize(
    ("weaker", "alone", "verdict", "left"),
    [
        (6900, 6400, "is safe.", "add 8.0 points, not 10.0: 80% of their gain is left"),
        (6500, 6760, "is fairly safe, but the panels' gain is in doubt.", "44% of their gain"),
        (6000, 7200, "is at risk, and the panels' gain is in doubt.", ": 0% of their gain"),
        (6000, 6100, "is at risk.", "add 11.0 points, so all of their gain is left"),
        (6000, 6203, "is at risk.", "add 10.0 points, so nearly all of their gain is left"),
    ],
)
def test_the_verdict_on_safety(weaker, alone, verdict, left, target):
    cases = {
        "walls_reflect": served(7200, direct_only=served(alone)),
        "links_3_db_weaker": served(weaker, direct_only=served(5000)),
        "one_server_fails": served(3000, server=1, direct_only=served(2500)),
    }
    heading, findings = sensitivity.safety_verdict(target | {"if_wrong": cases})
    worst, walls, failure = dict(findings).values()
    assert heading.endswith(verdict) and left in walls
    assert f"serves {weaker / 100}%" in worst and "3 dB weaker" in worst and "the target" in worst
    assert failure.startswith("Without server 1") and failure.endswith("30.0%.")


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        (12.39, "12.3 tasks a second"),
        (1, "1 task a second"),
        (0.3, "one task every 3.4 s"),
        (0.25, "one task every 4 s"),
        (0, "no task"),
    ],
)
def test_the_sustainable_rate_is_rounded_to_the_safe_side(rate, words, staged):
    assert f"can send {words}" in printed(staged | {"sustainable_task_rate_per_s": rate})


def test_tunnels_are_counted(staged):
    unserved = {"no_link": 3000, "no_room": 0, "in_tunnel": 1200}
    assert "(among them 1,200 tasks in tunnels)" in printed(staged | {"unserved": unserved})


def test_a_panel_faces_its_true_bearing(staged):
    mirrored = staged["panels"][0] | {"bearing_deg": 0, "true_bearing_deg": 88.3}
    row = wording.item_rows(staged | {"panels": [mirrored]})[-1]
    assert "facing 0° (east, 88° from true north)" in row[3]


COUNT = st.integers(0, 2) | st.integers(0, 50_000)


@given(st.tuples(COUNT, COUNT.filter(bool), COUNT, COUNT), st.floats(0, 1))
def test_a_plan_s_share_and_its_parts_add_up(mapped_plan, counts, direct):
    *taken, no_link, no_room = counts
    tasks, assigned = sum(counts), sum(taken)
    result = mapped_plan | {
        **served(assigned, tasks, vehicles=tasks, expected_completions=0),
        "servers": [
            s | {"assigned": n} for s, n in zip(mapped_plan["servers"], taken, strict=True)
        ],
        "direct_only": mapped_plan["direct_only"] | served(int(direct * assigned), tasks),
        "unserved": {"no_link": no_link, "no_room": no_room},
    }
    facts = dict(wording.plan_facts(result))
    (share,) = map(value, re.findall(PRINTED, wording.plan_headline(result)))
    assert (share == 100) == (assigned == tasks) and share > 0
    assert share + sum(map(value, re.findall(PRINTED, facts["Not served"]))) == 100
    assert sum(map(value, re.findall(PRINTED, str(wording.item_rows(result))))) == share
    parts = re.search(r"add ([\w .]+) points to the (\S+)", facts["Panels or servers"]).groups()
    assert sum(map(value, parts)) == share


@given(st.tuples(COUNT.filter(bool), COUNT, COUNT, COUNT))
def test_a_run_s_share_and_its_parts_add_up(highway_run, counts):
    causes = dict(
        zip(("no_feasible_server", "servers_full", "panel_full"), counts[1:], strict=True)
    )
    change = {"vehicles": sum(counts), "assigned": counts[0]}
    facts = dict(
        run_wording.run_facts(highway_run | change | {"bottleneck": causes | {"limit": "radio"}})
    )
    assert sum(map(value, re.findall(PRINTED, facts["Served"] + facts["Limited by"]))) == 100
