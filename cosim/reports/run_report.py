"""report.html of a run."""

from pathlib import Path

from cosim.config.writing import scenario_text
from cosim.reports import run_figures, wording
from cosim.reports.pages import Panel, write_page
from cosim.reports.style import data_uri
from cosim.studies.analysis import Analysis
from cosim.studies.result import Result
from optimizer.outcome import server_load


def write_run_report(path: Path, result: Result, analysis: Analysis, source_name: str) -> None:
    site = analysis.case.layout.site
    panels = [
        Panel(
            "Where vehicles are served",
            data_uri(run_figures.plan_figure(analysis)),
            f"The vehicles of all instances, seen from above. The RIS stands at ({site.x_m:.12g}, "
            f"{site.y_m:.12g}) and faces {site.bearing_deg:g}°, which is up in this plan.",
        )
    ]
    if result["near_best"]:
        caption = "Tilt 0° is an upright panel; at 90° it faces the ground."
        image = data_uri(run_figures.map_figure(analysis))
        panels.insert(0, Panel("Throughput over height and tilt", image, caption))
    if result["assigned"]:
        problem = analysis.case.problem
        load = server_load(problem, analysis.outcome.server)
        figure = run_figures.load_figure(
            load.mean(axis=0), load.max(axis=0), problem.servers.capacity
        )
        caption = "Tasks on each server in an instance."
        panels.append(Panel("Load on each server", data_uri(figure), caption))
    methods = result.get("methods")
    write_page(
        path,
        "run.html",
        title=wording.headline(result),
        subtitle=f"RIS placement on {source_name}, seed {result['seed']}",
        facts=wording.run_facts(result),
        warnings=result["warnings"],
        panels=panels,
        method_columns=wording.METHOD_COLUMNS,
        method_rows=methods and wording.method_rows(methods),
        method_image=methods and data_uri(run_figures.methods_figure(methods)),
        scenario=scenario_text(analysis.case.scenario, "Every value of this run."),
    )
