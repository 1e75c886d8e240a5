"""The share of tasks served against money, and against the numbers of servers and panels."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cosim.reports import palette
from cosim.reports.chart import Axis, Chart
from cosim.reports.pages import Figure
from cosim.reports.plan.buying import money, target_text
from cosim.reports.plan.equipment import servers_and_panels
from cosim.shares import percent, points_between
from optimizer.arrays import FloatArray

_MOST_STEPS_LABELLED = 8  # More labels than this collide on a phone.
_LEAST_SPAN = 1.0  # percentage points, so that a trifle does not look like a climb
_PLAIN_COSTS = 0.1, 2000  # Outside these, an axis counts in a power of a thousand.
_POWERS = {3: "thousands", 6: "millions", 9: "billions", -3: "thousandths"}

FRONTIER_COLUMNS = ("Buy", "Cost", "Served")


def frontier_chart(result: Mapping[str, Any]) -> Chart | None:
    """With and without panels. None if all its plans cost the same, as when all is free."""
    mixed, alone = _serving(result["frontier"]), _serving(result["frontier_servers_only"])
    plans = [*mixed, *alone, result]
    if len({plan["cost"] for plan in plans}) < 2:
        return None
    dearest = max(plan["cost"] for plan in plans)
    power = 0 if _PLAIN_COSTS[0] <= dearest < _PLAIN_COSTS[1] else 3 * (math.log10(dearest) // 3)
    title = "Cost" + f", in {_POWERS.get(int(power), f'units of 1e{power:.0f}')}" * bool(power)
    if result["prices"]["assumed"]:
        title += f" (a server costs {money(result['prices']['server'])})"

    def places(these: Sequence[Mapping[str, Any]]) -> FloatArray:
        return np.array([(plan["cost"] / 10**power, 100 * plan["share"]) for plan in these])

    shown = places(plans)
    low, high = shown[:, 1].min(), shown[:, 1].max()
    margin = 0.1 * max(high - low, _LEAST_SPAN)
    chart = Chart(
        Axis(title, 0, 1.05 * shown[:, 0].max()),
        Axis("Tasks served", max(0, low - margin), min(100.5, high + margin), "%"),
    )
    if target := result["target_share"]:
        level = [(x, 100 * target) for x in (chart.x.low, chart.x.high)]
        chart.line(level, palette.GREY, f"the target of {target_text(result)}", dashed=True)
    elif (budget := result["budget"] / 10**power) <= chart.x.high:
        limit = [(budget, y) for y in (chart.y.low, chart.y.high)]
        chart.line(limit, palette.GREY, "the budget", dashed=True)
    for these, others, colour, label, width in (
        (alone, [], palette.BLUE, "without panels", 10),  # wider, so that it shows where they agree
        (mixed, alone, palette.PANEL, "with panels, where they pay", 6),
    ):
        if these:
            chart.line(_steps(places([*these, *others])), colour, label)
            chart.dots(places(these), colour, width=width)
    chart.symbols(shown[-1], "diamond", palette.INK, "this plan")
    return chart


def _serving(plans: Sequence[Mapping[str, Any]] | None) -> list[Mapping[str, Any]]:
    """Nothing for nothing says little, and would flatten the curves."""
    return [plan for plan in plans or () if plan["assigned"]]


def _steps(places: FloatArray) -> FloatArray:
    """The best of these plans for each sum. A slope between two would promise too much."""
    cost, share = places[places[:, 0].argsort(kind="stable")].T
    twice = np.column_stack([cost, np.maximum.accumulate(share)]).repeat(2, axis=0)
    return np.column_stack([twice[1:, 0], twice[:-1, 1]])


def frontier_rows(result: Mapping[str, Any]) -> list[tuple[str, ...]]:
    return [
        (
            servers_and_panels(plan["servers"], plan["panels"])
            + " (this plan)" * all(plan[name] == result[name] for name in ("cost", "assigned")),
            money(plan["cost"]),
            percent(plan["share"]),
        )
        for plan in _serving(result["frontier"])
    ]


def curve_figures(result: Mapping[str, Any]) -> list[Figure]:
    """A curve of one point says nothing, and is left out."""
    figures = []
    servers, panels = (
        np.array([(step[noun], step["share"]) for step in result["curve"][noun]])
        for noun in ("servers", "panels")
    )
    if len(servers) > 1:
        chart = _curve(servers, "servers", (0, servers[:, 1].max()), palette.BLUE, "with no panel")
        _mark_plan(chart, len(result["servers"]), result["direct_only"]["share"])
        caption = "A label gives the points that one more server adds."
        figures.append(Figure("Servers", chart, caption))
    if len(panels) > 1:
        rival = result["one_more_server"]
        shown = [*panels[:, 1], rival["share"]]
        label = "with this plan's servers"
        chart = _curve(panels, "panels", (min(shown), max(shown)), palette.PANEL, label)
        if "x_m" in rival:
            level = [(x, 100 * rival["share"]) for x in (chart.x.low, chart.x.high)]
            chart.line(level, palette.BLUE, "one more server, and no panel", dashed=True)
        _mark_plan(chart, len(result["panels"]), result["share"])
        caption = "This scale starts near what the servers serve alone, and so magnifies the steps."
        figures.append(Figure("Panels", chart, caption))
    return figures


def _curve(
    steps: FloatArray, noun: str, shown: tuple[float, float], colour: str, label: str
) -> Chart:
    """`steps` are counts and their shares, and `shown` the least and the largest share."""
    low, span = 100 * shown[0], max(100 * (shown[1] - shown[0]), _LEAST_SPAN)
    chart = Chart(
        Axis(f"Number of {noun}", steps[0, 0] - 0.3, steps[-1, 0] + 0.3, whole=True),
        Axis("Tasks served", max(0, low - 0.08 * span), min(100.5, low + 1.15 * span), "%"),
    )
    places = steps * (1, 100)
    chart.line(places, colour, label)
    chart.dots(places, colour, width=7)
    if len(steps) <= _MOST_STEPS_LABELLED + 1:
        for place, before, after in zip(places[1:], steps[:-1, 1], steps[1:, 1], strict=True):
            gain = points_between(before, after, signed=True).replace("under +", "<")
            chart.text(place, gain, (-3, -12), small=True)
    return chart


def _mark_plan(chart: Chart, count: int, share: float) -> None:
    chart.symbols((count, 100 * share), "diamond", palette.INK, "this plan")
