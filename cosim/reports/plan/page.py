"""A plan's two pages: the full report.html, and brief.html, which is one sheet for a decision."""

from functools import partial
from pathlib import Path
from typing import Any

from cosim.config.schema import Scenario
from cosim.config.writing import scenario_text
from cosim.planning.folder import place_name
from cosim.planning.plan import Plan
from cosim.reports import notes
from cosim.reports.pages import write_page
from cosim.reports.plan import amounts, brief, buying, charts, load, sensitivity, wording
from cosim.reports.plan.equipment import roles_of
from cosim.reports.plan.map import PlanMap, alternatives_of, plan_map
from cosim.reports.plan.requirements import requirements_headline, verdicts
from cosim.reports.wording import sentence
from cosim.result import Result
from cosim.traffic.input_files import input_files


def write_plan_report(path: Path, result: Result, plan: Plan) -> None:
    """The brief is written beside the report."""
    scenario, shown = plan.scenario, plan_map(result, plan)
    kind = "Roadside computing" if amounts.has_load(result) else "Roadside coverage"
    shared = {
        "title": wording.plan_headline(result, scenario),
        "subtitle": f"{kind} for {place_name(plan)}, at {scenario.radio.frequency_ghz:g} GHz",
        "coverage_note": "" if amounts.has_load(result) else load.coverage_note(result, scenario),
        "requirements": (requirements_headline(result), verdicts(result)),
        "key_figures": wording.key_figures(result),
        "result": result,
        "map": shown,
        "served": amounts.serve(result, "ed"),
        "credit": scenario.origin.map_credit,
    }
    write_page(path, "plan.html", **shared, **_report_parts(result, plan, shown))
    write_page(
        path.with_name("brief.html"),
        "brief.html",
        **shared,
        purchase=brief.purchase_rows(result),
        purchase_notes=brief.purchase_notes(result),
        assumptions=brief.assumptions(result, scenario),
        risks=brief.main_risks(result, scenario),
    )


def _report_parts(result: Result, plan: Plan, shown: PlanMap) -> dict[str, Any]:
    scenario, by_price = plan.scenario, amounts.is_by_price(result)
    has_load, verdict = amounts.has_load(result), sensitivity.verdict(result, scenario)
    has_frontier = by_price and result["frontier"]
    return {
        "summary": wording.plan_summary(result),
        "verdict": (sentence(verdict), sensitivity.findings(result, scenario)) if verdict else None,
        "warnings": _without_folders(result["warnings"], scenario),
        "caveats": sensitivity.plan_caveats(result, scenario),
        "alternatives": alternatives_of(shown, result, plan),
        "share_text": partial(amounts.share_text, result),
        "roles": roles_of(result),
        "money": amounts.money if result["cost"] else None,
        "currency": amounts.currency_of(result),
        "panel_sides_m": plan.case.scene.radio.panel_sides_m,
        "has_channels": has_load and scenario.radio.channels > 1,
        "losses": (load.LOSS_COLUMNS, load.loss_rows(result) if has_load else []),
        "load_figures": charts.load_figures(result) if has_load else [],
        "frontier": charts.frontier_chart(result) if has_frontier else None,
        "frontier_table": charts.frontier_table(result) if has_frontier else None,
        "rivals": buying.rival_shares(result),
        "curves": [] if by_price else charts.curve_figures(result),
        "cases": sensitivity.case_table(result),
        "spectrum": load.spectrum_paragraphs(result, scenario),
        "classes": notes.class_table(result, scenario.task),
        "facts": wording.plan_numbers(result),
        "terms": notes.of_a_plan(
            scenario.task, has_load=has_load, has_bound=buying.has_bound(result)
        ),
        "scenario": scenario_text(scenario, "Every value of this plan.", for_plan=True),
    }


def _without_folders(warnings: list[str], scenario: Scenario) -> list[str]:
    """The page is given to other people, who need only the names of the input files."""
    for path in input_files(scenario) if warnings else ():
        warnings = [warning.replace(str(path), path.name) for warning in warnings]
    return warnings
