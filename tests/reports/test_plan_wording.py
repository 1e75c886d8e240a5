"""What is said of a plan, for figures that are set by hand."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from cosim.reports import wording as run_wording
from cosim.reports.plan import buying, equipment, load, sensitivity, wording
from cosim.shares import percent
from tests.reports.test_shares import value

SCENARIO = cosim.Scenario()
TASKS = 10_000
PRINTED = r"(?:under |over )?\d+\.\d%"


def served(assigned, tasks=TASKS, **fields):
    return {"assigned": assigned, "share": assigned / tasks, **fields}


@pytest.fixture(scope="module")
def staged(mapped_plan):
    """2 servers serve 60%, and with 3 panels 70%. One more server in their place serves 68%."""
    return mapped_plan | {
        **served(7000, vehicles=TASKS, instances=10, upper_bound=700),
        "direct_only": served(6000, upper_bound=600),
        "one_more_server": served(6800, cost=1, x_m=0),
        "unserved": {"no_link": 3000, "no_room": 0},
        "servers": [each | {"share_without": 0.3} for each in mapped_plan["servers"]],
        "panels": [each | {"adds": 30} for each in mapped_plan["panels"]],
    }


@pytest.fixture(scope="module")
def budget(staged):
    return staged | {
        **{"mode": "budget", "budget": 2.5, "overall_bound": 712.3, "stopped": "gap"},
        **{"left_out": None, "upper_bound": None, "panel_break_even_price": 0.2649},
        "servers_only": served(6200, cost=2, servers=2),
    }


@pytest.fixture(scope="module")
def target(budget):
    return budget | {
        **{"mode": "target", "budget": None, "target_share": 0.699, "cost_bound": 2.19999},
        "servers_only": served(7400, cost=4, servers=4),
        "panel_break_even_price": 2 / 3,
    }


def said(result):
    """In the page's opening paragraphs."""
    return " ".join(wording.plan_summary(result)).replace("percentage ", "").lower()


def facts_of(result, scenario=SCENARIO):
    return dict(wording.plan_facts(result, scenario))


def printed(result):
    return " ".join(facts_of(result).values()).lower()


@pytest.mark.parametrize(
    ("plan", "change", "words"),
    [
        ("staged", {}, "panels add 10.0 points to the 60.0% that the servers serve alone"),
        ("staged", {}, "in their place would add 8.0 points, and cost 1 instead of 0.3"),
        ("staged", {}, "--joint"),
        ("staged", {"upper_bound": 700.1}, "3 panels would gain at most 0.01 points"),
        ("budget", {}, "plan within this budget would gain at most 1.3 points"),
        ("budget", {"overall_bound": 700}, "no other plan within this budget serves more"),
        ("budget", {}, "cost-effective: without them, this budget serves 62.0%"),
        ("budget", {}, "up to a price of about 0.26 each (yours: 0.1)"),
        ("target", {}, "any plan that reaches 69.9% costs at least 2.199"),
        ("target", {}, "without them, it takes 4 servers and costs 4."),
        ("target", {"panel_break_even_price": 0.9}, "up to a price of about 0.67 each"),
        ("target", {"frontier": None, "panel_break_even_price": None}, "and costs 4"),
        (
            "target",
            {"servers_only": None, "panel_break_even_price": None},
            "no plan without panels was found that reaches 69.9%",
        ),
    ],
)
def test_the_page_and_the_terminal_say(plan, change, words, request):
    result = request.getfixturevalue(plan) | change
    assert words in said(result) and words in printed(result)
    assert "not cost-effective" not in said(result)


def test_the_page_gives_the_limits_of_a_bound(staged, budget):
    assert "each bound covers one stage" in said(staged)
    assert "stopped at its time limit" in said(budget | {"stopped": "time"})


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
def test_where_panels_are_not_cost_effective_that_comes_first(plan, change, request):
    result = request.getfixturevalue(plan) | change
    assert said(result).startswith("panels are not cost-effective")
    assert facts_of(result)["Panels"].startswith("panels are not cost-effective")


@given(
    st.sampled_from([0, 0.04, 0.1, 0.102, 0.104, 0.3]) | st.floats(0, 2),
    st.sampled_from([0, 0.1, 0.102, 0.5]),
    st.sampled_from([6200, 7000, 7400]),
    st.sampled_from([2, 2.3, 4]),
    st.sampled_from(["budget", "target"]),
    st.booleans(),
)
@settings(max_examples=300)
def test_no_verdict_on_panels_contradicts_its_price(
    target, break_even, price, rival, rival_cost, mode, has_panels
):
    result = target | {
        **{"mode": mode, "panel_break_even_price": break_even},
        "prices": {"server": 1, "panel": price, "assumed": False},
        "servers_only": served(rival, cost=rival_cost, servers=2),
        "panels": target["panels"] if has_panels else [],
    }
    text = " ".join(buying.value_of_panels(result))
    limits = [float(each) for each in re.findall(r"about ([\d.e-]+) each", text)]
    if text.startswith("Panels are cost-effective"):
        assert break_even > 0 and all(limit >= price for limit in limits)
    elif text.startswith("Panels are not"):
        assert all(limit <= price for limit in limits)
    else:
        assert (break_even, limits) == (0, [])


def test_a_share_just_below_the_target_never_reads_as_the_target(target):
    rivals = dict.fromkeys(("direct_only", "one_more_server"), served(6000))
    for assigned, text in ((6989, "69.89% on unseen traffic (a later hour)"), (6990, "69.9% on")):
        result = target | {"validation": served(assigned, traffic="a later hour", **rivals)}
        assert text in facts_of(result)["Validation"]
        assert ("misses" in facts_of(result)["Validation"]) == (assigned == 6989)
    weaker = {"links_3_db_weaker": served(6988, direct_only=served(5000))}
    assert "falls to 69.88%" in facts_of(target | {"if_wrong": weaker})["Worst case"]


def test_a_share_is_not_rounded_up_to_a_usual_target(budget):
    assert "94.99% of the tasks" in wording.plan_headline(budget | served(9499), SCENARIO)


def test_an_item_that_adds_almost_nothing_is_named(budget, target):
    def with_last_server(result, without):
        shares = 0.3, without
        servers = zip(result["servers"], shares, strict=True)
        return result | {"servers": [each | {"share_without": share} for each, share in servers]}

    words = "server 1 adds only 1 of the 10,000 sampled tasks, at a cost of 1"
    assert words in said(with_last_server(budget, 0.6999))
    assert words in printed(with_last_server(budget, 0.6999))
    assert "lower target would cost less" in said(with_last_server(target, 0.6999))
    assert "adds only" not in said(with_last_server(budget, 0.65))
    as_a_reserve = with_last_server(budget, 0.6999) | {"requirements": [{"share": 0.3}]}
    assert "adds only" not in said(as_a_reserve)


@pytest.mark.parametrize(
    ("server", "panel", "heading"),
    [
        (1, 0.1, "The prices are assumed."),
        (30_000, 0.1, "The price of a panel is assumed."),
        (1, 2000, "The price of a server is assumed."),
        (30_000, 2000, "Only the given prices are counted."),
    ],
)
def test_a_default_price_is_called_assumed(server, panel, heading, budget):
    prices = {"server": server, "panel": panel, "assumed": (server, panel) == (1, 0.1)}
    assert buying.price_note(budget | {"prices": prices})[0] == heading


@pytest.mark.parametrize(
    ("weaker", "alone", "verdict", "left"),
    [
        (6995, 6400, "is robust", "add 8.0 points instead of 10.0."),
        (6900, 6400, "is robust, but it can fall below the target", "instead of 10.0."),
        (6500, 6760, "fairly robust, but it can fall below the target", "44% of their gain"),
        (6000, 7200, "is at risk", "is 0% of their gain, so it is uncertain."),
        (6000, 6100, "is at risk", "still add 11.0 points."),
    ],
)
def test_the_verdict_of_the_sensitivity_analysis(weaker, alone, verdict, left, target):
    result = target | {
        "if_wrong": {
            "walls_reflect": served(7200, direct_only=served(alone)),
            "links_3_db_weaker": served(weaker, direct_only=served(5000)),
            "one_server_fails": served(3000, server=1, direct_only=served(2500)),
        }
    }
    wide = cosim.load_scenario(None, {"plan.spectrum_mhz": 10_000})
    worst, walls, failure = dict(sensitivity.findings(result, wide)).values()
    assert sensitivity.verdict(result, wide).endswith(verdict) and left in walls
    assert f"falls to {weaker / 100}%" in worst and "3 dB weaker" in worst
    assert ("misses the target" in worst) == (weaker < 6990)
    assert failure == "The share is 30.0% if server 1, the most critical one, fails."


def test_a_coverage_plan_is_at_risk_while_it_lacks_spectrum(staged):
    needed = max(server["spectrum_mhz"] for server in staged["servers"])
    result = staged | {"if_wrong": {"links_3_db_weaker": served(7000)}}
    for given_mhz, words in ((needed, "is robust"), (needed - 1, "is at risk")):
        scenario = cosim.load_scenario(None, {"plan.spectrum_mhz": given_mhz})
        assert words in facts_of(result, scenario)["Sensitivity"]
    spectrum, offer, *_ = facts_of(result).values()
    assert f"{needed:,g} MHz" in spectrum and "--task-rate" in offer
    assert wording.plan_headline(result, SCENARIO).startswith("Coverage plan: ")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "5.9 GHz, 20 MHz, 19 dB better than 3GPP's; tasks of 2.5 MB within 100 ms"),
        (
            {"radio.profile": "nr-v2x", "task.size_kbyte": 100},
            "nr-v2x, 5.9 GHz, 40 MHz; tasks of 100",
        ),
        ({"radio.tx_power_dbm": 10}, "link budget 130 dB"),
    ],
)
def test_the_radio_is_stated(keys, words, staged):
    assert words in facts_of(staged, cosim.load_scenario(None, keys))["Radio"]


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
def test_the_sustainable_rate_is_rounded_down(rate, words, staged):
    result = staged | {"sustainable_task_rate_per_s": rate}
    assert f"can send {words}" in load.spectrum_shortage(result, SCENARIO)


def test_tunnels_are_counted(staged):
    unserved = {"no_link": 3000, "no_room": 0, "in_tunnel": 1200}
    assert "(including 1,200 tasks in tunnels)" in printed(staged | {"unserved": unserved})


def test_a_panel_faces_its_true_bearing(staged):
    mirrored = staged["panels"][0] | {"bearing_deg": 0, "true_bearing_deg": 88.3}
    assert "facing east (88°)" in equipment.Item("panel", 0, mirrored).mounting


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
    facts = facts_of(result)
    (share,) = map(value, re.findall(r"[\d.]+%", wording.plan_headline(result, SCENARIO)))
    assert (share == 100) == (assigned == tasks) and share > 0
    rounded = value(percent(assigned / tasks))  # Just below a target, the share has more digits.
    assert abs(rounded - share) < 0.1
    assert rounded + sum(map(value, re.findall(PRINTED, facts["Not served"]))) == 100
    assert sum(map(value, re.findall(PRINTED, str(equipment.roles_of(result))))) == rounded
    parts = re.search(r"add ([\w .]+) points to the (\S+)", facts["Panels"]).groups()
    assert value(parts[0]) + round(value(parts[1]), 1) == rounded


@given(st.tuples(COUNT.filter(bool), COUNT, COUNT, COUNT))
def test_a_run_s_share_and_its_parts_add_up(highway_run, counts):
    causes = dict(
        zip(("no_feasible_server", "servers_full", "panel_full"), counts[1:], strict=True)
    )
    change = {"vehicles": sum(counts), "assigned": counts[0], "share_interval_95": None}
    facts = dict(
        run_wording.run_facts(highway_run | change | {"bottleneck": causes | {"limit": "radio"}})
    )
    assert sum(map(value, re.findall(PRINTED, facts["Served"] + facts["Limited by"]))) == 100
