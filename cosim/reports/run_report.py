"""report.html of a run."""

from pathlib import Path

from cosim.config.writing import scenario_text
from cosim.placement.answer import Answer
from cosim.reports import run_figures, wording
from cosim.reports.pages import Panel, write_page
from cosim.reports.style import data_uri
from cosim.result import Result


def write_run_report(path: Path, result: Result, answer: Answer, source_name: str) -> None:
    site = answer.case.layout.site
    panels = [
        Panel(
            "Where vehicles are served",
            data_uri(run_figures.plan_figure(answer)),
            f"The vehicles of all instances, seen from above. The RIS stands at ({site.x_m:.12g}, "
            f"{site.y_m:.12g}) and faces {site.bearing_deg:g}°, which is up in this plan.",
        )
    ]
    if result["near_best"]:
        caption = "Tilt 0° is an upright panel; at 90° it faces the ground."
        image = data_uri(run_figures.map_figure(answer))
        panels.insert(0, Panel("Throughput over height and tilt", image, caption))
    if result["assigned"]:
        capacity = answer.case.problem.servers.capacity
        figure = run_figures.load_figure(answer.mean_load, answer.peak_load, capacity)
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
        scenario=scenario_text(answer.case.scenario, "Every value of this run."),
    )
