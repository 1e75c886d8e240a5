"""report.html of a plan."""

from pathlib import Path

from cosim.config.schema import Scenario
from cosim.config.writing import scenario_text
from cosim.planning.plan import Plan
from cosim.reports import glossary, plan_doubts, plan_wording
from cosim.reports.pages import write_page
from cosim.reports.plan_curves import curve_figures
from cosim.reports.plan_map import SHARE_KEYS, UNITS_PER_M, plan_map
from cosim.result import Result
from cosim.traffic.input_files import input_files


def write_plan_report(path: Path, result: Result, plan: Plan) -> None:
    scenario, frequency_ghz = plan.scenario, plan.scenario.radio.frequency_ghz
    place = scenario.origin.name or plan.city.name
    write_page(
        path,
        "plan.html",
        title=plan_wording.plan_headline(result),
        subtitle=f"Roadside computing for {place}, at {frequency_ghz:g} GHz",
        summary=plan_wording.plan_summary(result),
        rivals=plan_wording.rival_shares(result) if result["assigned"] else [],
        warnings=_without_folders(result["warnings"], scenario),
        caveats=plan_doubts.plan_caveats(result, scenario),
        result=result,
        map=plan_map(result, plan),
        share_keys=SHARE_KEYS,
        units_per_m=UNITS_PER_M,
        panel_sides_m=plan.case.scene.radio.panel_sides_m,
        curves=curve_figures(result),
        doubts=plan_doubts.doubt_table(result),
        facts=plan_wording.plan_numbers(result),
        terms=glossary.of_a_plan(scenario.task),
        credit=scenario.origin.map_credit,
        scenario=scenario_text(scenario, "Every value of this plan."),
    )


def _without_folders(warnings: list[str], scenario: Scenario) -> list[str]:
    """The page is for other people, to whom an input's name says enough."""
    for path in input_files(scenario) if warnings else ():
        warnings = [warning.replace(str(path), path.name) for warning in warnings]
    return warnings
