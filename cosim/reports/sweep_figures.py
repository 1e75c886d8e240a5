"""The plots of a sweep: one for each varied key."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from cosim.reports import print_style
from cosim.sweeps.table import Curves

_MAX_LINES = 12
_ENDINGS = ("png", "pdf")
_PLACEMENT_LABELS = (
    print_style.THROUGHPUT_LABEL,
    "Height of the panel (m)",
    "Tilt of the panel (°)",
)
_PLAN_TITLES = ("Servers and panels", "Servers alone", "One more server, and no panel")


def write_sweep_plots(folder: Path, plots: Sequence[Curves], *, plan: bool = False) -> None:
    for curves in plots:
        figure = _figure(curves, plan=plan)
        for ending in _ENDINGS:
            print_style.save_figure(figure, folder / f"{curves.key}.{ending}")


def _figure(curves: Curves, *, plan: bool) -> Figure:
    key, x_of, lines = curves
    is_scale = key != "seed" and all(isinstance(x, int | float) for x in x_of.values())
    if not is_scale:
        x_of = {text: index for index, text in enumerate(x_of)}

    legend_rows = (min(len(lines), _MAX_LINES) + 1) // 2
    figure, panels = print_style.new_figure(11, 3.9 + 0.22 * legend_rows, columns=3)
    if plan:
        for axes, title in zip(panels, _PLAN_TITLES, strict=True):
            axes.set_title(title, fontsize=11)
        for axes in panels[1:]:
            axes.sharey(panels[0])
    for index, (label, line) in enumerate(list(lines.items())[:_MAX_LINES]):
        texts = sorted(line, key=x_of.__getitem__)
        throughput, half_width, *measures = zip(*(line[text] for text in texts), strict=True)
        x, look = [x_of[text] for text in texts], print_style.line_style(index)
        name = print_style.literal(label) or f"the {'plan' if plan else 'placement'} found"
        panels[0].errorbar(x, throughput, half_width, capsize=3, label=name, **look)
        for axes, values in zip(panels[1:], measures, strict=True):
            axes.plot(x, values, **look)
    labels = (print_style.THROUGHPUT_LABEL,) * 3 if plan else _PLACEMENT_LABELS
    for axes, label in zip(panels, labels, strict=True):
        axes.set(xlabel=key, ylabel=label)
        if not is_scale:
            ticks = [print_style.literal(text[-30:]) for text in x_of]
            axes.set_xticks(list(x_of.values()), ticks, rotation=20, ha="right")
        elif all(isinstance(x, int) for x in x_of.values()):
            axes.locator_params("x", integer=True)
    note = "A snapshot is one moment of traffic, with a task for each vehicle. Bars: 95% interval."
    figure.legend(loc="outside lower center", ncols=2, frameon=False, title=note)
    if len(lines) > _MAX_LINES:
        figure.suptitle(f"The first {_MAX_LINES} of {len(lines)} lines; sweep.csv has all")
    return figure
