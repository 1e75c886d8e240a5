"""report.html of a live run."""

from pathlib import Path

from cosim.config.writing import scenario_text
from cosim.live.record import LiveRecord
from cosim.live.tasks import OUTCOME_COLOURS, OUTCOMES
from cosim.reports import live_figures, wording
from cosim.reports.pages import Panel, write_page
from cosim.reports.run_figures import load_figure
from cosim.reports.style import data_uri


def write_live_report(path: Path, record: LiveRecord) -> None:
    result, tally = record.result, record.tally
    duration_s, panels = result["duration_s"], []
    if result["tasks"]:
        image = data_uri(live_figures.timeline_figure(tally, duration_s))
        caption = f"Tasks by outcome and the time they were raised, in bins of {tally.bin_s:g} s."
        panels.append(Panel("Throughput over time", image, caption))
    if result["completed"]:
        image = data_uri(live_figures.latency_figure(tally))
        panels.append(Panel("Latency", image, "Upload and computing together."))
    if result["assigned"]:
        image = data_uri(load_figure(tally.mean_load(duration_s), tally.peak_load, tally.capacity))
        caption = "Slots in use. A task holds one until it finishes or its deadline passes."
        panels.append(Panel("Server use", image, caption))
        image = data_uri(live_figures.calibration_figure(tally))
        caption = "Assigned tasks, grouped by prediction. A bar is the 95% range of chance alone."
        panels.append(Panel("Predicted against realised completion", image, caption))
    write_page(
        path,
        "live.html",
        title=wording.live_headline(result),
        subtitle=f"Live offloading on {record.source_name}, seed {result['seed']}",
        facts=wording.live_facts(result),
        warnings=result["warnings"],
        panels=panels,
        playback={
            **record.playback.scene(),
            "step_s": record.step_s,
            "outcomes": [(name.replace("_", " "), OUTCOME_COLOURS[name]) for name in OUTCOMES],
        },
        scenario=scenario_text(record.scenario, "Every value of this run."),
    )
