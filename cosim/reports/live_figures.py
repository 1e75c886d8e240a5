"""The figures of a live run's report."""

import numpy as np
from matplotlib.figure import Figure

from cosim.live.tally import Tally
from cosim.live.tasks import OUTCOME_COLOURS, OUTCOMES
from cosim.reports import style

_LATENCY_BARS = 50


def timeline_figure(tally: Tally, duration_s: float) -> Figure:
    edges_s, rates = tally.rates_per_s(duration_s)
    figure, (axes,) = style.new_figure(9, 3.4)
    for outcome, rate, top in zip(OUTCOMES, rates, rates.cumsum(axis=0), strict=True):
        if rate.any():
            colour, label = OUTCOME_COLOURS[outcome], outcome.replace("_", " ")
            axes.stairs(
                top, tally.start_s + edges_s, baseline=top - rate, fill=True, fc=colour, label=label
            )
    axes.set(xlabel="Time (s)", ylabel="Tasks a second", xmargin=0, ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=len(OUTCOMES), frameon=False)
    return figure


def latency_figure(tally: Tally) -> Figure:
    counts, deadline_ms = tally.by_latency, tally.deadline_s * 1000
    edges_ms = np.linspace(0, deadline_ms, len(counts) + 1)
    used = np.flatnonzero(counts)
    merged = 1 + np.ptp(used) // _LATENCY_BARS
    figure, (axes,) = style.new_figure(9, 3)
    bars_ms = np.arange(0, len(counts) + merged, merged) * edges_ms[1]
    centres_ms = edges_ms[:-1] + edges_ms[1] / 2
    axes.hist(centres_ms, np.minimum(bars_ms, deadline_ms).tolist(), weights=counts, fc=style.GREEN)
    axes.axvline(deadline_ms, color="black", linestyle="--", label="deadline")
    axes.set(xlabel="Latency (ms)", ylabel="Completed tasks", xlim=(0, 1.03 * deadline_ms))
    axes.legend(frameon=False)
    return figure


def calibration_figure(tally: Tally) -> Figure:
    chance, realised, spread = tally.calibration()
    figure, (axes,) = style.new_figure(9, 3.6)
    ends = [max(0.0, chance.min() - 0.02), 1]
    axes.plot(ends, ends, "--", color=style.GREY, label="as predicted")
    axes.errorbar(chance, realised, spread, fmt="o", color=style.BLUE, label="realised")
    axes.set(xlabel="Predicted completion probability", ylabel="Share completed")
    axes.set_ylim(top=1.01)
    axes.legend(frameon=False, loc="lower right")
    return figure
