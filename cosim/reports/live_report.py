"""report.html of a live run."""

from pathlib import Path

from cosim.config.writing import scenario_text
from cosim.live.record import LiveRecord
from cosim.live.tasks import OUTCOME_COLOURS, OUTCOMES
from cosim.reports import caveats, glossary, live_charts, live_wording, palette
from cosim.reports.pages import Figure, write_page
from cosim.reports.run_charts import load_chart
from cosim.reports.svg import Key


def write_live_report(path: Path, record: LiveRecord) -> None:
    result, scenario = record.result, record.scenario
    scene = record.playback.scene()
    write_page(
        path,
        "live.html",
        title=live_wording.live_headline(result),
        subtitle=f"Live offloading on {record.source_name}, seed {result['seed']}",
        summary=live_wording.live_summary(result),
        warnings=result["warnings"],
        caveats=(caveats.of_one_panel if "placement" in result else caveats.of_a_played_plan)(
            scenario
        ),
        facts=live_wording.live_facts(result),
        figures=_figures(record),
        playback={
            **scene,
            "step_s": record.step_s,
            "colours": [OUTCOME_COLOURS[name] for name in OUTCOMES],
        },
        playback_legend=[
            *(
                Key("dot", OUTCOME_COLOURS[name], live_wording.outcome_text(name))
                for name in OUTCOMES
            ),
            Key("square", palette.BLUE, "server"),
            *[Key("triangle", palette.PANEL, "panel, pointing as it faces")]
            * bool(scene["panels"]),
            *[Key("patch", palette.BUILDING, "building")] * bool(scene["buildings"]),
        ],
        terms=glossary.of_a_stream(scenario.task),
        credit=scenario.origin.map_credit,
        scenario=scenario_text(scenario, "Every value of this run."),
    )


def _figures(record: LiveRecord) -> list[Figure]:
    result, tally = record.result, record.tally
    duration_s, figures = result["duration_s"], []
    if result["tasks"]:
        chart = live_charts.timeline_chart(tally, duration_s)
        caption = f"Tasks by the time at which they arose, in steps of {tally.bin_s:g} s."
        figures.append(Figure("What became of the tasks", chart, caption))
    if result["completed"]:
        chart = live_charts.latency_chart(tally)
        figures.append(Figure("How long they took", chart, "Upload and computing together."))
    if result["assigned"]:
        chart = load_chart(tally.mean_load(duration_s), tally.peak_load, tally.capacity)
        caption = "A task keeps its place on a server until it finishes or its deadline passes."
        figures.append(Figure("How busy the servers were", chart, caption))
        caption = (
            "The tasks that were sent, grouped by their predicted chance. If the prediction is "
            "right, about 19 dots in 20 lie on their bars."
        )
        chart = live_charts.calibration_chart(tally)
        figures.append(Figure("Did the prediction hold?", chart, caption))
    return figures
