"""report.html of a plan.

The share of tasks served against the number of servers, and of panels.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cosim.config.schema import Scenario
from cosim.config.writing import scenario_text
from cosim.planning.plan import Plan
from cosim.reports import notes, palette
from cosim.reports.chart import Axis, Chart
from cosim.reports.pages import Figure, write_page
from cosim.reports.plan import sensitivity, wording
from cosim.reports.plan.map import SHARE_KEYS, UNITS_PER_M, plan_map
from cosim.result import Result
from cosim.traffic.input_files import input_files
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


def write_plan_report(path: Path, result: Result, plan: Plan) -> None:
    scenario, frequency_ghz = plan.scenario, plan.scenario.radio.frequency_ghz
    place = scenario.origin.name or plan.city.name
    write_page(
        path,
        "plan.html",
        title=wording.plan_headline(result),
        subtitle=f"Roadside computing for {place}, at {frequency_ghz:g} GHz",
        summary=wording.plan_summary(result),
        rivals=wording.rival_shares(result) if result["assigned"] else [],
        warnings=_without_folders(result["warnings"], scenario),
        caveats=sensitivity.plan_caveats(result, scenario),
        result=result,
        map=plan_map(result, plan),
        share_keys=SHARE_KEYS,
        units_per_m=UNITS_PER_M,
        panel_sides_m=plan.case.scene.radio.panel_sides_m,
        curves=curve_figures(result),
        doubts=sensitivity.doubt_table(result),
        facts=wording.plan_numbers(result),
        terms=notes.of_a_plan(scenario.task),
        credit=scenario.origin.map_credit,
        scenario=scenario_text(scenario, "Every value of this plan."),
    )


def _without_folders(warnings: list[str], scenario: Scenario) -> list[str]:
    """The page is for other people, to whom an input's name says enough."""
    for path in input_files(scenario) if warnings else ():
        warnings = [warning.replace(str(path), path.name) for warning in warnings]
    return warnings
