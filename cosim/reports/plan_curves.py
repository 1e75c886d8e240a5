"""The share of tasks served against the number of servers, and of panels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim.reports import palette
from cosim.reports.chart import Axis, Chart
from cosim.reports.pages import Figure
from optimizer.arrays import FloatArray

_MOST_STEPS_LABELLED = 8  # More labels than this collide on a phone.
_LEAST_SPAN = 1.0  # percentage points, so that a trifle does not look like a climb


def curve_figures(result: Mapping[str, Any]) -> list[Figure]:
    """A curve of one point says nothing, and is left out."""
    figures = []
    servers, panels = (
        np.array([(step[noun], 100 * step["share"]) for step in result["curve"][noun]])
        for noun in ("servers", "panels")
    )
    if len(servers) > 1:
        chart = _curve(servers, "Servers", (0, servers[:, 1].max()), palette.BLUE, "with no panel")
        _mark_plan(chart, len(result["servers"]), result["direct_only"]["share"])
        caption = "A label gives the points that one more server adds."
        figures.append(Figure("Servers", chart, caption))
    if len(panels) > 1:
        rival = result["one_more_server"]
        shown = [*panels[:, 1], 100 * rival["share"]]
        label = "with this plan's servers"
        chart = _curve(panels, "Panels", (min(shown), max(shown)), palette.PANEL, label)
        if "x_m" in rival:
            level = [(x, shown[-1]) for x in (chart.x.low, chart.x.high)]
            chart.line(level, palette.BLUE, "one more server, and no panel", dashed=True)
        _mark_plan(chart, len(result["panels"]), result["share"])
        caption = "This scale starts near what the servers serve alone, and so magnifies the steps."
        figures.append(Figure("Panels", chart, caption))
    return figures


def _curve(
    steps: FloatArray, noun: str, shown: tuple[float, float], colour: str, label: str
) -> Chart:
    low, span = shown[0], max(shown[1] - shown[0], _LEAST_SPAN)
    chart = Chart(
        Axis(f"Number of {noun.lower()}", steps[0, 0] - 0.3, steps[-1, 0] + 0.3, whole=True),
        Axis("Tasks served", max(0, low - 0.08 * span), min(100.5, low + 1.15 * span), "%"),
    )
    chart.line(steps, colour, label)
    chart.dots(steps, colour, width=7)
    if len(steps) <= _MOST_STEPS_LABELLED + 1:
        for step, gain in zip(steps[1:], np.diff(steps[:, 1]), strict=True):
            chart.text(step, f"{gain:+.1f}", (-3, -12), small=True)
    return chart


def _mark_plan(chart: Chart, count: int, share: float) -> None:
    chart.symbols((count, 100 * share), "diamond", palette.INK, "this plan")
