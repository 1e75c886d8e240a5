"""report.html of a run."""

from pathlib import Path

from cosim.config.writing import scenario_text
from cosim.placement.answer import Answer
from cosim.reports import notes, wording
from cosim.reports.pages import Figure, load_templates, write_page
from cosim.reports.run import charts
from cosim.result import Result


def prepare_run_report() -> None:
    """The part of the work that needs no result."""
    load_templates("run.html")


def write_run_report(path: Path, result: Result, answer: Answer, source_name: str) -> None:
    scenario, methods = answer.case.scenario, result.get("methods")
    write_page(
        path,
        "run.html",
        title=wording.headline(result),
        subtitle=f"One reflecting panel on {source_name}, seed {result['seed']}",
        summary=wording.run_summary(result),
        warnings=result["warnings"],
        caveats=notes.of_one_panel(scenario),
        mounting=_mounting_figures(result, answer),
        classes=notes.class_table(result, scenario.task),
        facts=wording.run_facts(result, with_classes=False),
        figures=_service_figures(result, answer),
        method_columns=wording.METHOD_COLUMNS,
        method_rows=methods and wording.method_rows(methods),
        method_chart=methods and charts.methods_chart(methods),
        terms=notes.of_snapshots(scenario.task),
        credit=scenario.origin.map_credit,
        scenario=scenario_text(scenario, "Every value of this run."),
    )


def _mounting_figures(result: Result, answer: Answer) -> list[Figure]:
    figures = []
    if result["placement"]:
        caption = "The view is along the road, so servers may overlap. Distances are to scale."
        figures.append(Figure("Seen from the side", charts.side_view(answer), caption))
    if result["near_best"]:
        caption = "Darker is better. A wide dark area means that a mounting error matters little."
        figures.append(Figure("Other heights and tilts", charts.heat_map(answer), caption))
    return figures


def _service_figures(result: Result, answer: Answer) -> list[Figure]:
    site = answer.case.layout.site
    caption = (
        f"Seen from above, with a dot for each task of every snapshot. The panel stands at x "
        f"{site.x_m:.12g} m, y {site.y_m:.12g} m and faces {site.bearing_deg:g}°, which is upward "
        "in this figure."
    )
    figures = [Figure("Where tasks are served", charts.top_view(answer), caption)]
    if result["assigned"]:
        capacity = answer.case.problem.servers.capacity
        chart = charts.load_chart(answer.mean_load, answer.peak_load, capacity)
        caption = "A server that never reaches its capacity could be smaller."
        if result["unreachable_servers"]:
            caption += " A server that no vehicle can reach could be moved or left out."
        figures.append(Figure("Load of the servers", chart, caption))
    return figures
