"""What `Result.plot` draws, on Matplotlib axes that the caller may bring."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from cosim.errors import InputError
from cosim.placement.sensitivity import NEAR_BEST
from cosim.reports import palette, print_style
from cosim.reports.run.charts import cell_edges
from cosim.reports.wording import headline
from cosim.sweeps.table import Row, curves_of
from optimizer.arrays import FloatArray

if TYPE_CHECKING:
    from pandas import DataFrame

    from cosim.city.buildings.building_map import BuildingMap
    from cosim.city.network import Network

_MOST_TASKS_DRAWN = 30_000
_MOST_NUMBERED = 30  # servers, or panels
_ARROW: dict[str, Any] = {"units": "inches", "scale": 4, "width": 0.018, "color": palette.INK}
_NUMBER: dict[str, Any] = {"ha": "center", "va": "center", "color": "white", "size": 7}


class Ground(NamedTuple):
    """What lies under the tasks of a map."""

    streets: "Network | None"
    buildings: "BuildingMap | None"
    credit: str | None


def _axes(ax: Axes | None, width_in: float, height_in: float) -> Axes:
    """A new figure is pyplot's, so that a notebook and `pyplot.show()` show it."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(width_in, height_in), layout="constrained")[1]
    return ax


def plot_run(result: Mapping[str, Any], surface: "DataFrame", ax: Axes | None) -> Axes:
    """`surface` has the columns of throughput_map.csv."""
    ax, measure = _axes(ax, 6.5, 4.5), surface.columns[2]
    grid = surface.pivot(index="height_m", columns="tilt_deg", values=measure)
    label = print_style.THROUGHPUT_LABEL + ", in the worst case" * ("worst" in measure)
    label += " (estimated)" * ("estimated" in measure)
    draw_throughput_map(ax, grid.index.to_numpy(), grid.columns.to_numpy(), grid.to_numpy(), label)
    if placement := result["placement"]:
        at = placement["tilt_deg"], placement["height_m"]
        ax.plot(*at, "*", color="white", mec="black", ms=14, label="this placement")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower right", fontsize="small")
    ax.set_title(headline(result))
    return ax


def draw_throughput_map(
    ax: Axes, heights_m: FloatArray, tilts_deg: FloatArray, values: FloatArray, label: str
) -> None:
    edges = cell_edges(tilts_deg), cell_edges(heights_m)
    mesh = ax.pcolormesh(*edges, values, vmin=0, vmax=values.max() or 1, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=label)
    if values.min() < (level := NEAR_BEST * values.max()) and min(values.shape) > 1:
        ax.contour(tilts_deg, heights_m, values, [level], colors="black", linewidths=1)
        ax.plot([], [], color="black", linewidth=1, label="within 1% of the best")
    ax.set(xlabel="Tilt (°)", ylabel="Height (m)")


def plot_map(
    title: str, tasks: "DataFrame", equipment: "DataFrame", ground: Ground, ax: Axes | None
) -> Axes:
    """From above, in the network's metres."""
    shown_m = np.vstack([table[["x_m", "y_m"]].to_numpy() for table in (tasks, equipment)])
    margin_m = 15 + 0.03 * np.ptp(shown_m, axis=0).max()
    low_m, high_m = shown_m.min(axis=0) - margin_m, shown_m.max(axis=0) + margin_m
    width_m, height_m = high_m - low_m
    ax = _axes(ax, 7.5, 1.5 + np.clip(6.5 * height_m / width_m, 1.5, 8))
    _draw_ground(ax, ground)
    _draw_tasks(ax, tasks.iloc[:: 1 + len(tasks) // _MOST_TASKS_DRAWN])
    _draw_equipment(ax, equipment)
    ax.set(xlim=(low_m[0], high_m[0]), ylim=(low_m[1], high_m[1]), aspect="equal")
    ax.set(xlabel="x (m)", ylabel="y (m)")
    ax.set_title(print_style.literal(title), wrap=True)
    ax.ticklabel_format(useOffset=False, style="plain")
    legend = ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4.2,
        ncols=3,
        frameon=False,
        fontsize="small",
    )
    for handle in legend.legend_handles:
        if hasattr(handle, "set_sizes"):
            handle.set_sizes([36])  # type: ignore[union-attr,unused-ignore]
    return ax


def _draw_ground(ax: Axes, ground: Ground) -> None:
    if ground.buildings:
        parts = shapely.orient_polygons(shapely.get_parts(ground.buildings.footprints))
        rings = (Path(shapely.get_coordinates(r), closed=True) for r in shapely.get_rings(parts))
        look = {"facecolor": palette.BUILDING, "edgecolor": palette.WALL, "linewidth": 0.3}
        # `add_patch` would walk every corner to widen the limits, which are set anyway.
        ax.add_artist(PathPatch(Path.make_compound_path(*rings), zorder=0.5, **look))
    if ground.streets:
        print_style.draw_streets(ax, ground.streets.segments_m, ground.streets.width_m)
    if ground.credit:
        credit = print_style.literal(ground.credit)
        ax.text(0.995, 0.005, credit, transform=ax.transAxes, ha="right", va="bottom", size=6)


def _draw_tasks(ax: Axes, tasks: "DataFrame") -> None:
    if "outcome" in tasks:
        word, served = "completed", tasks["outcome"] == "completed"
    else:
        word, served = "served", tasks["status"] == "assigned"
    by_panel = served & (tasks["panel"].notna() if "panel" in tasks else False)
    for label, chosen, colour in (
        (word + " directly" * bool(by_panel.any()), served & ~by_panel, palette.SKY),
        (f"not {word}", ~served, palette.RED),
        (f"{word} by a panel", by_panel, palette.GREEN),
    ):
        if chosen.any():
            x_m, y_m = tasks.loc[chosen, ["x_m", "y_m"]].to_numpy().T
            ax.scatter(x_m, y_m, 4, colour, linewidths=0, label=label, rasterized=True)


def _draw_equipment(ax: Axes, equipment: "DataFrame") -> None:
    servers, panels = (equipment[equipment["kind"] == kind] for kind in ("server", "panel"))
    server_m, panel_m = (items[["x_m", "y_m"]].to_numpy() for items in (servers, panels))
    if "server" in panels:
        feeds = np.stack([panel_m, server_m[panels["server"].to_numpy(int)]], axis=1)
        lines = LineCollection(list(feeds), colors=palette.PANEL, linestyles="--", linewidths=0.7)
        ax.add_collection(lines, autolim=False)
    if len(panels):
        bearing = np.radians(panels["bearing_deg"].to_numpy())
        ax.quiver(*panel_m.T, np.sin(bearing), np.cos(bearing), **_ARROW)
    for label, places_m, marker, colour, z in (
        ("panel and its facing", panel_m, "o", palette.PANEL, 4),
        ("server", server_m, "s", palette.INK, 4.5),
    ):
        if len(places_m):
            x_m, y_m = places_m.T
            ax.scatter(x_m, y_m, 110, colour, marker=marker, ec="white", zorder=z, label=label)
        for number, place_m in enumerate(places_m if len(places_m) <= _MOST_NUMBERED else ()):
            ax.annotate(str(number), place_m, zorder=z + 0.1, **_NUMBER)


def plot_sweep(rows: Sequence[Row], ax: Axes | None) -> Axes:
    from cosim.reports.sweep_figures import draw_throughput

    columns = list(rows[0])
    keys = columns[: columns.index("seed")] or ["seed"]
    # Without the scenario, seeds cannot be taken as independent, which gives the wider interval.
    if not (curves := curves_of(rows, keys, independent_seeds=False)):
        raise InputError("every point of this sweep has failed, so there is nothing to plot")
    ax = _axes(ax, 6.5, 4)
    draw_throughput(ax, curves[0], plan="panels" in columns)
    ax.legend(frameon=False, fontsize="small")
    return ax
