"""report.html of a plan: the answer first, then the map, what money buys, and how safe it is."""

from pathlib import Path

from cosim.config.schema import Scenario
from cosim.config.writing import scenario_text
from cosim.planning.plan import Plan
from cosim.reports import notes
from cosim.reports.pages import write_page
from cosim.reports.plan import buying, charts, sensitivity, wording
from cosim.reports.plan.equipment import roles_of
from cosim.reports.plan.map import REFLECTED, SHARE_KEYS, UNITS_PER_M, plan_map
from cosim.result import Result
from cosim.traffic.input_files import input_files


def write_plan_report(path: Path, result: Result, plan: Plan) -> None:
    scenario, mode, by_price = plan.scenario, buying.mode_of(result), buying.is_by_price(result)
    place = scenario.origin.name or plan.city.name
    write_page(
        path,
        "plan.html",
        title=wording.plan_headline(result),
        subtitle=f"Roadside computing for {place}, at {scenario.radio.frequency_ghz:g} GHz",
        key_figures=wording.key_figures(result),
        summary=wording.plan_summary(result),
        verdict=sensitivity.safety_verdict(result),
        warnings=_without_folders(result["warnings"], scenario),
        caveats=sensitivity.plan_caveats(result, scenario),
        result=result,
        map=plan_map(result, plan),
        roles=roles_of(result),
        money=None if mode == "score" else buying.money,
        share_keys=SHARE_KEYS,
        reflected_key=REFLECTED,
        units_per_m=UNITS_PER_M,
        panel_sides_m=plan.case.scene.radio.panel_sides_m,
        frontier=charts.frontier_chart(result) if by_price else None,
        frontier_table=(charts.FRONTIER_COLUMNS, charts.frontier_rows(result) if by_price else []),
        rivals=[] if by_price or not result["assigned"] else buying.rival_shares(result),
        curves=[] if by_price else charts.curve_figures(result),
        cases=sensitivity.case_table(result),
        spectrum=sensitivity.spectrum_paragraphs(result, scenario),
        classes=notes.class_table(result, scenario.task),
        facts=wording.plan_numbers(result),
        terms=notes.of_a_plan(scenario.task, mode),
        credit=scenario.origin.map_credit,
        scenario=scenario_text(scenario, "Every value of this plan."),
    )


def _without_folders(warnings: list[str], scenario: Scenario) -> list[str]:
    """The page is for other people, to whom an input's name says enough."""
    for path in input_files(scenario) if warnings else ():
        warnings = [warning.replace(str(path), path.name) for warning in warnings]
    return warnings
