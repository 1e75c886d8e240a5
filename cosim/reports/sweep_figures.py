"""The plots of a sweep: one for each varied key."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from cosim.reports import print_style
from cosim.sweeps.labels import axis_label
from cosim.sweeps.table import Curves, Row

_MAX_LINES = 12
_ENDINGS = ("png", "pdf")
_PLACEMENT_LABELS = "Height of the panel (m)", "Tilt of the panel (°)"
_PLAN_TITLES = ("Servers and panels", "Servers alone", "One more server, and no panel")
_SHARE_LABEL = "Tasks delivered in time"
_LOAD_LABELS = "Tasks delivered without interference", "Mean latency (s)"


def write_sweep_plots(
    folder: Path, plots: Sequence[Curves], means: Sequence[Row] = (), *, plan: bool = False
) -> None:
    """`means` are over the seeds, if there are several."""
    for curves in plots:
        figure = _figure(curves, means, plan=plan)
        for ending in _ENDINGS:
            print_style.save_figure(figure, folder / f"{curves.key}.{ending}")


def _figure(curves: Curves, means: Sequence[Row], *, plan: bool) -> Figure:
    lines = len(curves.means)
    columns = 4 if curves.costs else 3
    legend_rows = (min(lines, _MAX_LINES) + 1) // 2
    figure, panels = print_style.new_figure(11 * columns / 3, 3.9 + 0.22 * legend_rows, 1, columns)
    if curves.costs:
        _draw_costs(panels.pop(), curves)
    if curves.under_load:
        panels[1].sharey(panels[0])
    elif plan:
        for axes, title in zip(panels, _PLAN_TITLES, strict=True):
            axes.set_title(title, fontsize=11)
        for axes in panels[1:]:
            axes.sharey(panels[0])
    draw_throughput(panels[0], curves, plan=plan)
    for index, (_, x, (_, _, *measures)) in enumerate(_lines(curves)):
        for axes, values in zip(panels[1:], measures, strict=True):
            axes.plot(x, values, **_look(curves, index))
    labels = (print_style.THROUGHPUT_LABEL,) * 2 if plan else _PLACEMENT_LABELS
    for axes, label in zip(panels[1:], _LOAD_LABELS if curves.under_load else labels, strict=True):
        _name_axes(axes, curves, label)
    note = "A snapshot is one moment of traffic, with a task for each vehicle. "
    main, note = ("share", "") if curves.under_load else ("throughput", note)
    if means and curves.key != "seed":
        note += "Points are means over the seeds, and bars are their 95% intervals."
    else:
        note += "Bars are 95% intervals."
    if curves.key == "seed" and len(means) == 1 and means[0][f"{main}_low"] is not None:
        (mean,) = means
        label = "mean over the seeds, with its 95% interval"
        band = mean[f"{main}_low"], mean[f"{main}_high"]
        panels[0].axhspan(*band, color="#e4e4e4", linewidth=0, zorder=0, label=label)
        panels[0].axhline(mean[main], color="grey", linewidth=1, zorder=1)
    figure.legend(loc="outside lower center", ncols=2, frameon=False, title=note)
    if lines > _MAX_LINES:
        figure.suptitle(f"The first {_MAX_LINES} of {lines} lines; sweep.csv has all")
    return figure


def draw_throughput(axes: Axes, curves: Curves, *, plan: bool) -> None:
    for index, (label, x, (throughput, half_width, *_)) in enumerate(_lines(curves)):
        name = print_style.literal(label) or f"the {'plan' if plan else 'placement'} found"
        look = _look(curves, index)
        axes.errorbar(x, throughput, half_width, capsize=3, label=name, **look)
    _name_axes(axes, curves, _SHARE_LABEL if curves.under_load else print_style.THROUGHPUT_LABEL)
    if curves.under_load:
        axes.yaxis.set_major_formatter(PercentFormatter(1))


def _draw_costs(axes: Axes, curves: Curves) -> None:
    """With a band down to the least cost, where that is proven."""
    for index, (_, x, (cost, least)) in enumerate(_lines(curves._replace(means=curves.costs))):
        look = print_style.line_style(index)
        axes.plot(x, cost, **look)
        axes.fill_between(x, least, cost, color=look["color"], alpha=0.15, linewidth=0)
    is_bounded = any(not math.isnan(c[1]) for line in curves.costs.values() for c in line.values())
    axes.set_title("Cost and its lower bound" if is_bounded else "Cost", fontsize=11)
    _name_axes(axes, curves, "Cost of the new equipment")


def _look(curves: Curves, index: int) -> dict[str, Any]:
    """Seeds have no order, so no line joins them."""
    return print_style.line_style(index) | ({"linestyle": "none"} if curves.key == "seed" else {})


def _is_scale(curves: Curves) -> bool:
    return curves.key != "seed" and all(isinstance(x, int | float) for x in curves.values.values())


def _lines(curves: Curves) -> Iterator[tuple[str, list[float], list[tuple[float, ...]]]]:
    """Each one's label, its places along the axis, and each of its measures there."""
    x_of = curves.values if _is_scale(curves) else {t: at for at, t in enumerate(curves.values)}
    for label, line in list(curves.means.items())[:_MAX_LINES]:
        texts = sorted(line, key=x_of.__getitem__)
        yield label, [x_of[t] for t in texts], list(zip(*(line[t] for t in texts), strict=True))


def _name_axes(axes: Axes, curves: Curves, label: str) -> None:
    axes.set(xlabel=print_style.literal(axis_label(curves.key)), ylabel=label)
    if not _is_scale(curves):
        ticks = [print_style.literal(text[-30:]) for text in curves.values]
        slanted: dict[str, Any] = (
            {"rotation": 20, "ha": "right"} if max(map(len, ticks)) > 4 else {}
        )
        axes.set_xticks(range(len(ticks)), ticks, **slanted)
    elif all(isinstance(x, int) for x in curves.values.values()):
        axes.locator_params("x", integer=True)
