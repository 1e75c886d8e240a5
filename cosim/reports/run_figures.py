"""The figures of a run's report."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cosim.placement.answer import Answer
from cosim.placement.trust import NEAR_BEST, ThroughputMap
from cosim.reports import style
from optimizer.arrays import FloatArray, IntArray
from optimizer.assignment.base import UNASSIGNED

_MAX_VEHICLES_DRAWN = 20_000


def draw_surface(figure: Figure, axes: Axes, surface: ThroughputMap, best: float) -> None:
    """The throughput over tilt and height, with the outline of what is within 1% of `best`."""
    values = surface.throughput
    mesh = axes.pcolormesh(
        _edges(surface.tilts_deg),
        _edges(surface.heights_m),
        values,
        vmin=0,
        vmax=best or 1,
        rasterized=True,
    )
    figure.colorbar(mesh, ax=axes, label=style.THROUGHPUT_LABEL)
    if min(values.shape) > 1 and values.min() < NEAR_BEST * best < values.max():
        level = [NEAR_BEST * best]
        axes.contour(
            surface.tilts_deg, surface.heights_m, values, level, colors="black", linewidths=1
        )
        axes.plot([], [], color="black", linewidth=1, label="within 1% of the best")
    axes.set(xlabel="Tilt (°)", ylabel="Height (m)")


def _edges(centres: Any) -> Any:
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    return np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])


def map_figure(answer: Answer) -> Figure:
    figure, (axes,) = style.new_figure(8, 5)
    search = answer.found.search
    draw_surface(figure, axes, answer.surface, max(search.score, answer.surface.throughput.max()))
    if answer.found.name not in ("grid", "at"):
        axes.plot(*search.visited.T[::-1], ".", color="#bbb", markersize=2.5, label="scored")
        axes.plot(
            *search.path.T[::-1],
            "o-",
            color=style.RED,
            markersize=3,
            linewidth=1,
            label="path of the best so far",
        )
    star = {"markersize": 15, "color": "white", "markeredgecolor": "black", "clip_on": False}
    axes.plot(*search.placement[::-1], "*", label="this placement", **star)  # type: ignore[arg-type]
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def plan_figure(answer: Answer) -> Figure:
    layout, outcome = answer.case.layout, answer.outcome
    outline_m, servers_m = layout.site.outline_uv_m(), layout.servers.position_m[:, :2]
    uv_m = answer.case.problem.instances.vehicle_uv_m
    shown_m = np.vstack([outline_m[:2], servers_m, uv_m])
    margin_m = 0.06 * np.ptp(shown_m, axis=0).max()
    low_m, high_m = shown_m.min(axis=0) - margin_m, shown_m.max(axis=0) + margin_m
    width_m, depth_m = high_m - low_m
    figure, (axes,) = style.new_figure(9, 1.1 + min(7, 8.2 * depth_m / width_m))
    if layout.streets:
        style.draw_streets(
            axes, layout.site.to_site(layout.streets.segments_m), layout.streets.width_m
        )
    axes.plot(*outline_m.T, "--", color=style.GREY, linewidth=0.8, label="covered area")
    served, linked = outcome.server != UNASSIGNED, outcome.feasible_servers > 0
    stride = 1 + len(uv_m) // _MAX_VEHICLES_DRAWN
    for label, chosen, colour, marker in (
        ("no feasible link", ~linked, style.GREY, "x"),
        ("served", served, style.GREEN, "o"),
        ("servers full", linked & ~served, style.ORANGE, "^"),
    ):
        axes.plot(
            *uv_m[chosen][::stride].T,
            marker,
            color=colour,
            markersize=2.5,
            markeredgewidth=0.5,
            label=f"{label} ({chosen.sum():,})",
        )
    axes.plot(*servers_m.T, "s", color=style.BLUE, markersize=7, label="server")
    for number, position_m in enumerate(servers_m):
        axes.annotate(str(number), position_m, (0, 6), textcoords="offset points", ha="center")
    axes.plot(0, 0, "^", color=style.RED, markersize=11, label="RIS")
    axes.set(xlim=(low_m[0], high_m[0]), ylim=(low_m[1], high_m[1]), aspect="equal")
    axes.set(xlabel="u, along the panel (m)", ylabel="v, in front (m)")
    figure.legend(
        loc="outside lower center",
        ncols=6,
        frameon=False,
        fontsize=9,
        columnspacing=1,
        handletextpad=0.3,
    )
    return figure


def load_figure(mean_load: FloatArray, peak_load: IntArray, capacity: IntArray) -> Figure:
    figure, (axes,) = style.new_figure(8, 3)
    numbers = np.arange(len(capacity))
    axes.bar(numbers, mean_load, color=style.BLUE, label="mean load")
    axes.plot(numbers, peak_load, "D", color=style.ORANGE, label="peak load")
    axes.hlines(capacity, numbers - 0.4, numbers + 0.4, color="black", label="capacity")
    axes.set(xlabel="Server", ylabel="Tasks", xticks=numbers[:: 1 + len(numbers) // 24])
    figure.legend(loc="outside right center", frameon=False)
    return figure


def methods_figure(methods: Mapping[str, Any]) -> Figure:
    figure, (left, right) = style.new_figure(9, 3, columns=2)
    names, rows = list(methods), methods.values()
    spreads = [
        row["interval_95"][1] - row["throughput"] if row["interval_95"] else 0 for row in rows
    ]
    left.barh(names, [row["throughput"] for row in rows], xerr=spreads, color=style.SKY, capsize=3)
    right.barh(names, [row["evaluations"] for row in rows], color=style.GREY)
    left.set(xlabel=style.THROUGHPUT_LABEL)
    right.set(xlabel="Evaluations")
    for axes in (left, right):
        axes.invert_yaxis()
    return figure
