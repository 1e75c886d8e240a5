"""The figures of `cosim paper`, at the width of a printed page or column."""

from matplotlib.figure import Figure

from cosim.evaluation.measurements import MeasuredSurface, column, distinct
from cosim.evaluation.protocol import Comparison
from cosim.reports import print_style
from cosim.reports.plots import draw_throughput_map
from cosim.sweeps.table import Row

_PAPER_NAMES = {
    "grid": "grid (OP)",
    "hill-climb": "hill climbing (HC)",
    "genetic": "genetic (GAP)",
    "greedy": "greedy (GOP)",
    "sum-rate": "sum rate",
}
_AXIS_LABELS = {
    "height_m": "Height (m)",
    "tilt_deg": "Tilt (°)",
    "instances": "Snapshots",
    "grid_points": "Grid points",
}


def availability_figure(rows: list[Row], along: str, fixed: str) -> Figure:
    figure, (axes,) = print_style.new_figure(7, 3.4)
    for index, value in enumerate(distinct(rows, fixed)):
        x, y = (column(rows, name, **{fixed: value}) for name in (along, "available_servers"))
        label = f"tilt {value}°" if fixed == "tilt_deg" else f"height {value} m"
        axes.plot(x, y, label=label, markevery=(3 * index, 10), **print_style.line_style(index))
    axes.set(xlabel=_AXIS_LABELS[along], ylabel="Servers that a vehicle can reach")
    axes.legend(frameon=False)
    return figure


def surface_figure(surface: MeasuredSurface) -> Figure:
    figure, (axes,) = print_style.new_figure(7, 4.6)
    grid = surface.map.heights_m, surface.map.tilts_deg, surface.map.throughput
    draw_throughput_map(axes, *grid, print_style.THROUGHPUT_LABEL)
    for name, (height_m, tilt_deg), marker, size in (
        ("our best", surface.best, "*", 14),
        ("the paper's", surface.setting.paper_optimum, "D", 6),
    ):
        label = f"{name}: {height_m:g} m, {tilt_deg:g}°"
        axes.plot(tilt_deg, height_m, marker, color="white", mec="black", ms=size, label=label)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def comparison_figure(rows: list[Row], comparison: Comparison) -> Figure:
    figure, panels = print_style.new_figure(7.5, 6, rows=2, columns=2)
    for letter, axes, panel in zip("abcd", panels, distinct(rows, "panel"), strict=True):
        for index, (method, label) in enumerate(_PAPER_NAMES.items()):
            x, y, half_width = (
                column(rows, name, panel=panel, method=method)
                for name in ("value", "throughput", "half_width")
            )
            axes.plot(x, y, label=label, **print_style.line_style(index))
            if method == "grid":
                band = y - half_width, y + half_width
                axes.fill_between(x, *band, color="#e4e4e4", lw=0, label="grid's 95% interval")
        axes.set(
            xlabel=comparison.axis_label,
            ylabel=print_style.THROUGHPUT_LABEL,
            xscale=comparison.scale,
        )
        axes.set_xticks(distinct(rows, "value"), map(str, distinct(rows, "value")))
        axes.minorticks_off()
        axes.set_title(f"({letter}) {panel}", fontsize=10)
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return figure


def time_figure(rows: list[Row], along: str) -> Figure:
    figure, panels = print_style.new_figure(7.5, 3.4, columns=2)
    measures = ("seconds", "Running time (s)"), ("evaluations", "Placements scored")
    for axes, (measure, axis_label) in zip(panels, measures, strict=True):
        for index, (method, label) in enumerate(_PAPER_NAMES.items()):
            x, y = (column(rows, name, method=method) for name in (along, measure))
            axes.plot(x, y, label=label, **print_style.line_style(index))
        axes.set(xlabel=_AXIS_LABELS[along], ylabel=axis_label, ylim=(0, None))
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=5, frameon=False, fontsize=9)
    return figure
