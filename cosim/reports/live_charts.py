"""The charts of a live run's report."""

import numpy as np

from cosim.live.tally import Tally
from cosim.live.tasks import OUTCOME_COLOURS, OUTCOMES
from cosim.reports import palette
from cosim.reports.chart import Axis, Chart
from cosim.reports.live_wording import outcome_text

_LATENCY_BARS = 50


def timeline_chart(tally: Tally, duration_s: float) -> Chart:
    edges_s, rates = tally.rates_per_s(duration_s)
    edges_s, tops = tally.start_s + edges_s, rates.cumsum(axis=0)
    chart = Chart(
        Axis("Time (s)", edges_s[0], edges_s[-1]), Axis("Tasks a second", 0, 1.05 * tops.max())
    )
    for outcome, rate, top in zip(OUTCOMES, rates, tops, strict=True):
        if rate.any():
            boxes = np.column_stack([edges_s[:-1], top - rate, edges_s[1:], top])
            chart.boxes(boxes.reshape(-1, 2, 2), OUTCOME_COLOURS[outcome], outcome_text(outcome))
    return chart


def latency_chart(tally: Tally) -> Chart:
    counts, deadline_ms = tally.by_latency, tally.deadline_s * 1000
    merged = 1 + np.ptp(np.flatnonzero(counts)) // _LATENCY_BARS
    firsts = np.arange(0, len(counts), merged)
    tops = np.add.reduceat(counts, firsts)
    edges_ms = np.append(firsts, len(counts)) * deadline_ms / len(counts)
    chart = Chart(
        Axis("Time taken (ms)", 0, 1.03 * deadline_ms),
        Axis("Tasks", 0, 1.05 * tops.max(), whole=True),
    )
    boxes = np.column_stack([edges_ms[:-1], np.zeros(len(tops)), edges_ms[1:], tops])
    chart.boxes(boxes[tops > 0].reshape(-1, 2, 2), palette.GREEN, "completed tasks")
    upright = [(deadline_ms, 0), (deadline_ms, chart.y.high)]
    chart.line(upright, palette.INK, "deadline", dashed=True)
    return chart


def calibration_chart(tally: Tally) -> Chart:
    chance, realised, spread = (100 * shares for shares in tally.calibration())
    least = max(0.0, min((chance - spread).min(), realised.min()) - 2)
    chart = Chart(
        Axis("Predicted chance of finishing", max(0.0, chance.min() - 2), 101, "%"),
        Axis("Share that finished", least, 101, "%"),
    )
    ranges = np.column_stack([chance, chance - spread, chance, np.minimum(chance + spread, 100)])
    chart.segments(ranges.reshape(-1, 2, 2), "#bfdff2", "95% range of luck alone", width=6)
    chart.line([(0, 0), (100, 100)], palette.GREY, "as predicted", dashed=True)
    chart.symbols(np.column_stack([chance, realised]), "dot", palette.BLUE, "what happened")
    return chart
