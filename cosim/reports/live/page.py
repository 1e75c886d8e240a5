"""report.html of a live run, and its charts."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from cosim.config.task_keys import TaskKeys
from cosim.config.writing import scenario_text
from cosim.live.record import LiveRecord
from cosim.live.tally import Tally
from cosim.live.tasks import COLOURS
from cosim.reports import notes, palette
from cosim.reports.chart import Axis, Chart
from cosim.reports.live import wording
from cosim.reports.live.wording import outcome_text
from cosim.reports.pages import Figure, write_page
from cosim.reports.run.charts import load_chart
from cosim.reports.svg import Key
from cosim.shares import percent
from optimizer.arrays import FloatArray

_LATENCY_BARS = 50
_LEAST_SPAN = 1 / 8  # of the deadline, that the bars cover; less would make them too thin to see
_CLASS_COLOURS = (palette.BLUE, palette.ORANGE, palette.PURPLE, palette.SKY, palette.RED)


def timeline_chart(tally: Tally, duration_s: float) -> Chart:
    edges_s, rates = tally.rates_per_s(duration_s)
    edges_s, tops = tally.start_s + edges_s, rates.cumsum(axis=0)
    chart = Chart(
        Axis("Time (s)", edges_s[0], edges_s[-1]), Axis("Tasks per second", 0, 1.05 * tops.max())
    )
    for outcome, rate, top in zip(tally.categories, rates, tops, strict=True):
        if rate.any():
            boxes = np.column_stack([edges_s[:-1], top - rate, edges_s[1:], top])
            chart.boxes(boxes.reshape(-1, 2, 2), COLOURS[outcome], outcome_text(outcome))
    return chart


def latency_chart(tally: Tally, task: TaskKeys) -> Chart:
    """Stacked by class, with a line at each deadline."""
    latencies_s, counts = tally.latencies.histogram()
    deadlines_ms = sorted({1000 * kind.deadline_s for kind in task.kinds})
    least_span_ms = deadlines_ms[-1] * _LEAST_SPAN
    low_ms = max(0.0, min(1000 * latencies_s[0], 1000 * latencies_s[-1] - least_span_ms))
    high_ms = max(1000 * latencies_s[-1], least_span_ms)
    edges_ms = np.linspace(low_ms, high_ms, _LATENCY_BARS + 1)

    def bars(latencies_s: FloatArray, counts: FloatArray) -> FloatArray:
        return np.histogram(np.clip(1000 * latencies_s, low_ms, high_ms), edges_ms, weights=counts)[
            0
        ]

    total = bars(latencies_s, counts)
    chart = Chart(
        Axis("Latency (ms)", 0, 1.03 * deadlines_ms[-1]),
        Axis("Tasks", 0, 1.05 * total.max(), whole=True),
    )
    shown = list(tally.by_class.items())[: len(_CLASS_COLOURS)]
    layers = [(name, bars(*own.latencies.histogram())) for name, own in shown]
    rest = total - sum(heights for _, heights in layers)
    layers.append(("other tasks" if shown else "completed tasks", rest))
    tops, colours = np.zeros(_LATENCY_BARS), [*_CLASS_COLOURS[: len(shown)], palette.GREEN]
    for (label, heights), colour in zip(layers, colours, strict=True):
        boxes = np.column_stack([edges_ms[:-1], tops, edges_ms[1:], tops := tops + heights])
        if heights.any():
            chart.boxes(boxes[heights > 0].reshape(-1, 2, 2), colour, label)
    for deadline_ms in deadlines_ms:
        upright = [(deadline_ms, 0), (deadline_ms, chart.y.high)]
        chart.line(upright, palette.INK, "deadline" * (deadline_ms == deadlines_ms[0]), dashed=True)
    return chart


def calibration_chart(tally: Tally) -> Chart:
    chance, realised, spread = (100 * shares for shares in tally.calibration())
    least = max(0.0, min((chance - spread).min(), realised.min()) - 2)
    chart = Chart(
        Axis("Predicted completion probability", max(0.0, chance.min() - 2), 101, "%"),
        Axis("Share of tasks completed", least, 101, "%"),
    )
    ranges = np.column_stack([chance, chance - spread, chance, np.minimum(chance + spread, 100)])
    chart.segments(ranges.reshape(-1, 2, 2), "#bfdff2", "95% range of random variation", width=6)
    chart.line([(0, 0), (100, 100)], palette.GREY, "as predicted", dashed=True)
    chart.symbols(np.column_stack([chance, realised]), "dot", palette.BLUE, "simulated")
    return chart


def losses_chart(lost: Mapping[str, int], tasks: int) -> Chart:
    shares = {cause: 100 * count / tasks for cause, count in lost.items() if count}
    names = [percent(share / 100) for share in shares.values()]
    chart = Chart(
        Axis("Share lost by each cause", -0.6, len(shares) - 0.4, names=names),
        Axis("Share of all tasks", 0, 1.1 * max(shares.values()), "%"),
    )
    for number, (cause, share) in enumerate(shares.items()):
        chart.bars([number], [share], 0.6, COLOURS[cause], outcome_text(cause))
    return chart


def airtime_chart(busy: Sequence[float]) -> Chart:
    chart = Chart(
        Axis("Server", -0.6, len(busy) - 0.4, whole=True), Axis("Share of the time", 0, 100, "%")
    )
    chart.bars(np.arange(len(busy)), 100 * np.array(busy), 0.6, palette.BLUE, "receiving")
    return chart


def write_live_report(path: Path, record: LiveRecord) -> None:
    result, scenario = record.result, record.scenario
    scene, categories = record.playback.scene(), record.tally.categories
    place = scenario.origin.name or record.source_name
    terms = notes.of_a_stream(scenario.task)
    if result["load"]:  # The threshold of a reliable link is not used there.
        terms = [term for term in terms if term[0] != "Reliable link"]
    write_page(
        path,
        "live.html",
        title=wording.live_headline(result),
        subtitle=f"Live offloading on {place}, seed {result['seed']}",
        summary=wording.live_summary(result),
        warnings=result["warnings"],
        caveats=(notes.of_one_panel if "placement" in result else notes.of_a_played_plan)(scenario),
        facts=wording.live_facts(result),
        figures=_figures(record),
        playback={
            **scene,
            "step_s": record.step_s,
            "colours": [COLOURS[name] for name in categories],
        },
        playback_legend=[
            *(Key("dot", COLOURS[name], outcome_text(name)) for name in categories),
            Key("square", palette.BLUE, "server"),
            *[Key("triangle", palette.PANEL, "panel (the arrow shows where it faces)")]
            * bool(scene["panels"]),
            *[Key("patch", palette.BUILDING, "building")] * bool(scene["buildings"]),
        ],
        terms=terms,
        credit=scenario.origin.map_credit,
        scenario=scenario_text(scenario, "All settings of this run."),
    )


def _figures(record: LiveRecord) -> list[Figure]:
    result, tally = record.result, record.tally
    duration_s, figures = result["duration_s"], []
    if result["tasks"]:
        chart = timeline_chart(tally, duration_s)
        caption = f"Tasks by their time of arrival, in intervals of {tally.bin_s:g} s."
        figures.append(Figure("Outcomes over time", chart, caption))
    if result["completed"]:
        chart = latency_chart(tally, record.scenario.task)
        caption = "The latency is the time from the arrival of a task to its result."
        caption += " Tasks that were computed on board are included." * bool(result["local"])
        figures.append(Figure("Latency of the completed tasks", chart, caption))
    if result["load"] and result["tasks"]:
        if result["completed"] < result["tasks"]:
            chart = losses_chart(result["load"]["lost"], result["tasks"])
            caption = (
                "On a weak link, the upload is too slow even with no other traffic. A task is lost "
                "by waiting if its turn comes too late, even with no interference."
            )
            figures.append(Figure("Why tasks were lost", chart, caption))
        chart = airtime_chart([server["busy"] for server in result["servers"]])
        caption = "A server receives one upload at a time, so a busy server makes tasks wait."
        figures.append(Figure("Server airtime", chart, caption))
    elif any(tally.peak_load):
        chart = load_chart(tally.mean_load(duration_s), np.array(tally.peak_load), tally.capacity)
        caption = "A task occupies a server's slot until it completes or its deadline passes."
        figures.append(Figure("Server load", chart, caption))
        caption = (
            "The sent tasks are grouped by their predicted completion probability. If the "
            "prediction is correct, about 95% of the dots lie on their bars."
        )
        chart = calibration_chart(tally)
        figures.append(Figure("Predicted and simulated completion", chart, caption))
    return figures
