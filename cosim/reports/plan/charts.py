"""The share of tasks served against the cost, the numbers of servers and panels, and the load."""

import math
from collections.abc import Sequence

import numpy as np

from cosim.reports import palette
from cosim.reports.chart import Axis, Chart
from cosim.reports.pages import Figure
from cosim.reports.plan.amounts import Fields, currency_of, money, serve, share_text
from cosim.reports.plan.equipment import servers_and_panels
from cosim.shares import percent_as_given, points_between
from optimizer.arrays import FloatArray

_MOST_STEPS_LABELLED = 8  # More labels than this collide on a phone.
_LEAST_SPAN = 1.0  # percentage points, so that a tiny gain does not look like a large one
_PLAIN_COSTS = 0.1, 2000  # Outside these, an axis counts in a power of a thousand.
_POWERS = {3: "thousands", 6: "millions", 9: "billions", -3: "thousandths"}


def frontier_chart(result: Fields) -> Chart | None:
    """With and without panels. None if all its plans cost the same, as when all is free."""
    mixed, alone = _serving(result["frontier"]), _serving(result["frontier_servers_only"])
    plans = [*mixed, *alone, result]
    if len({plan["cost"] for plan in plans}) < 2:
        return None
    dearest = max(plan["cost"] for plan in plans)
    power = 0 if _PLAIN_COSTS[0] <= dearest < _PLAIN_COSTS[1] else 3 * (math.log10(dearest) // 3)
    units = [
        _POWERS.get(int(power), f"units of 1e{power:.0f}") if power else "",
        currency_of(result),
    ]
    title = f"Cost, in {' of '.join(filter(None, units))}" if any(units) else "Cost"
    if result["prices"]["assumed"]:
        title += f" (a server costs {money(result['prices']['server'])})"

    def places(these: Sequence[Fields]) -> FloatArray:
        return np.array([(plan["cost"] / 10**power, 100 * plan["share"]) for plan in these])

    shown = places(plans)
    low, high = shown[:, 1].min(), shown[:, 1].max()
    margin = 0.1 * max(high - low, _LEAST_SPAN)
    chart = Chart(
        Axis(title, 0, 1.05 * shown[:, 0].max()),
        _share_axis(result, low - margin, high + margin),
    )
    _mark_target(chart, result)
    if result["budget"] is not None and (budget := result["budget"] / 10**power) <= chart.x.high:
        limit = [(budget, y) for y in (chart.y.low, chart.y.high)]
        chart.line(limit, palette.GREY, "the budget", dashed=True)
    for these, others, colour, label, width in (
        (alone, [], palette.BLUE, "without panels", 10),  # wider, so that it shows where they agree
        (mixed, alone, palette.PANEL, "with panels where they help", 6),
    ):
        if these:
            chart.line(_steps(places([*these, *others])), colour, label)
            chart.dots(places(these), colour, width=width)
    chart.symbols(shown[-1], "diamond", palette.INK, "this plan")
    return chart


def _serving(plans: Sequence[Fields] | None) -> list[Fields]:
    """The empty plan is left out, because it would flatten the curves."""
    return [plan for plan in plans or () if plan["share"]]


def _steps(places: FloatArray) -> FloatArray:
    """The best of these plans for each cost. A sloped line would show plans that do not exist."""
    cost, share = places[places[:, 0].argsort(kind="stable")].T
    twice = np.column_stack([cost, np.maximum.accumulate(share)]).repeat(2, axis=0)
    return np.column_stack([twice[1:, 0], twice[:-1, 1]])


def frontier_table(result: Fields) -> tuple[list[str], list[list[str]]]:
    """Its columns and rows."""
    cost = f"Cost ({currency})" if (currency := currency_of(result)) else "Cost"
    rows = []
    for plan in _serving(result["frontier"]):
        things = servers_and_panels(plan["servers"], plan["panels"])
        if all(plan[name] == result[name] for name in ("cost", "share")):
            things += " (this plan)"
        rows.append([things, money(plan["cost"]), share_text(result, plan["share"])])
    return ["Buy", cost, serve(result, "ed").capitalize()], rows


def load_figures(result: Fields) -> list[Figure]:
    figures = []
    if chart := _rate_chart(result):
        caption = "The same equipment, simulated at other task rates."
        figures.append(Figure("Share against the task rate", chart, caption))
    if result["servers"]:
        caption = "A server receives one upload at a time. The busier it is, the longer tasks wait."
        figures.append(Figure("How busy each server is", _busy_chart(result), caption))
    return figures


def _rate_chart(result: Fields) -> Chart | None:
    points = sorted(
        (each["task_rate_per_s"], 100 * each["share"]) for each in result["load"]["curve"]
    )
    if len(points) < 2:
        return None
    shares = [share for _, share in points] + [100 * (result["target_share"] or result["share"])]
    margin = 0.1 * max(max(shares) - min(shares), _LEAST_SPAN)
    chart = Chart(
        Axis("Tasks a second per vehicle", 0, 1.04 * points[-1][0]),
        _share_axis(result, min(shares) - margin, max(shares) + margin),
    )
    _mark_target(chart, result)
    chart.line(points, palette.BLUE, "the same equipment")
    chart.dots(points, palette.BLUE, width=7)
    _mark_plan(chart, result["load"]["task_rate_per_s"], result["share"])
    return chart


def _busy_chart(result: Fields) -> Chart:
    """The share of the time in which each server receives."""
    busy = 100 * np.array([server["busy"] for server in result["servers"]])
    chart = Chart(
        Axis("Server", -0.7, len(busy) - 0.3, whole=True), Axis("Time spent receiving", 0, 100, "%")
    )
    chart.bars(np.arange(len(busy)), busy, 0.7, palette.BLUE, "receiving an upload")
    return chart


def _share_axis(result: Fields, low: float, high: float) -> Axis:
    return Axis(f"Tasks {serve(result, 'ed')}", max(0, low), min(100.5, high), "%")


def _mark_target(chart: Chart, result: Fields) -> None:
    if target := result["target_share"]:
        level = [(x, 100 * target) for x in (chart.x.low, chart.x.high)]
        chart.line(level, palette.GREY, f"the target of {percent_as_given(target)}", dashed=True)


def curve_figures(result: Fields) -> list[Figure]:
    """A curve with only one point is left out."""
    figures = []
    servers, panels = (
        np.array([(step[noun], step["share"]) for step in (result["curve"] or {}).get(noun) or ()])
        for noun in ("servers", "panels")
    )
    if len(servers) > 1:
        chart = _curve(result, servers, "servers", (0, servers[:, 1].max()), "without panels")
        _mark_plan(chart, len(result["servers"]), (result["direct_only"] or result)["share"])
        caption = "Each label gives the points that this server adds."
        figures.append(Figure("Servers", chart, caption))
    if len(panels) > 1:
        rival = result["one_more_server"] or {"share": result["share"]}
        shown = [*panels[:, 1], rival["share"]]
        label = "with this plan's servers"
        chart = _curve(result, panels, "panels", (min(shown), max(shown)), label)
        if "x_m" in rival:
            level = [(x, 100 * rival["share"]) for x in (chart.x.low, chart.x.high)]
            chart.line(level, palette.BLUE, "one more server and no panels", dashed=True)
        _mark_plan(chart, len(result["panels"]), result["share"])
        caption = "This axis starts near the share without panels, so the steps look larger."
        figures.append(Figure("Panels", chart, caption))
    return figures


def _curve(
    result: Fields, steps: FloatArray, noun: str, shown: tuple[float, float], label: str
) -> Chart:
    """`steps` are counts and their shares, and `shown` the least and the largest share."""
    low, span = 100 * shown[0], max(100 * (shown[1] - shown[0]), _LEAST_SPAN)
    chart = Chart(
        Axis(f"Number of {noun}", steps[0, 0] - 0.3, steps[-1, 0] + 0.3, whole=True),
        _share_axis(result, low - 0.08 * span, low + 1.15 * span),
    )
    places, colour = steps * (1, 100), palette.BLUE if noun == "servers" else palette.PANEL
    chart.line(places, colour, label)
    chart.dots(places, colour, width=7)
    if len(steps) <= _MOST_STEPS_LABELLED + 1:
        for place, before, after in zip(places[1:], steps[:-1, 1], steps[1:, 1], strict=True):
            gain = points_between(before, after, signed=True).replace("under +", "<")
            chart.text(place, gain, (-3, -12), small=True)
    return chart


def _mark_plan(chart: Chart, x: float, share: float) -> None:
    chart.symbols((x, 100 * share), "diamond", palette.INK, "this plan")
