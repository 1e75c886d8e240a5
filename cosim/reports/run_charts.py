"""Where a run's tasks are served, by which server, and how the methods compare."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.instances.site import Site
from cosim.placement.answer import Answer
from cosim.reports import palette
from cosim.reports.chart import Axis, Chart
from optimizer.arrays import FloatArray, IntArray
from optimizer.assignment.base import UNASSIGNED

if TYPE_CHECKING:
    from cosim.city.buildings import BuildingMap

_MOST_TASKS_DRAWN = 20_000
_ASPECTS = (0.9, 3.0)  # the narrowest and the widest top view
_MOST_NUMBERED_SERVERS = 16  # on an axis; more would collide on a phone


def top_view(answer: Answer) -> Chart:
    layout, outcome = answer.case.layout, answer.outcome
    outline_m, servers_m = layout.site.outline_uv_m(), layout.servers.position_m[:, :2]
    uv_m = answer.case.problem.instances.vehicle_uv_m
    chart = _framed(np.vstack([outline_m[:2], servers_m, uv_m]))
    if layout.buildings is not None and len(layout.buildings):
        _draw_buildings(chart, layout.buildings, layout.site, blocking=layout.shadows is not None)
    if layout.streets:
        lanes_m = layout.site.to_site(layout.streets.segments_m)
        chart.lanes(lanes_m, layout.streets.width_m, palette.STREET, "road")
    chart.line(outline_m, palette.GREY, "area studied", dashed=True)
    served, linked = outcome.server != UNASSIGNED, outcome.feasible_servers > 0
    stride = 1 + len(uv_m) // _MOST_TASKS_DRAWN
    for label, chosen, colour, width in (
        ("no reliable link", ~linked, palette.GREY, 2.5),
        ("served", served, palette.GREEN, 4.5),
        ("servers full", linked & ~served & ~outcome.panel_full, palette.ORANGE, 4.5),
        ("panel's power used up", outcome.panel_full, palette.SKY, 4.5),
    ):
        if chosen.any():
            chart.dots(uv_m[chosen][::stride], colour, f"{label} ({chosen.sum():,})", width=width)
    chart.symbols(servers_m, "square", palette.BLUE, "server")
    for number, position_m in enumerate(servers_m):
        chart.text(position_m, str(number), (0, -11))
    chart.symbols((0, 0), "triangle", palette.PANEL, "panel")
    return chart


def _draw_buildings(chart: Chart, buildings: "BuildingMap", site: Site, *, blocking: bool) -> None:
    from cosim.reports.footprints import footprints_path, within

    corners_m = np.array(
        [(u, v) for u in (chart.x.low, chart.x.high) for v in (chart.y.low, chart.y.high)]
    )
    if len(shown := within(buildings.footprints, site.to_network(corners_m))):
        path = footprints_path(shown, lambda xy_m: chart.units(site.to_site(xy_m)))
        chart.fill(
            path, palette.BUILDING, "building" if blocking else "building (blocks nothing here)"
        )


def _framed(shown_m: FloatArray) -> Chart:
    size_m = np.ptp(shown_m, axis=0)
    size_m += 0.12 * size_m.max()
    size_m = np.maximum(size_m, (size_m[1] * _ASPECTS[0], size_m[0] / _ASPECTS[1]))
    low_m = (shown_m.min(axis=0) + shown_m.max(axis=0) - size_m) / 2
    return Chart.to_scale(
        Axis("To the left and right of the panel (m)", low_m[0], low_m[0] + size_m[0]),
        Axis("In front of the panel (m)", low_m[1], low_m[1] + size_m[1]),
    )


def load_chart(mean_load: FloatArray, peak_load: IntArray, capacity: IntArray | None) -> Chart:
    numbers = np.arange(len(mean_load))
    names = list(map(str, numbers)) if len(numbers) <= _MOST_NUMBERED_SERVERS else []
    most = max(1, peak_load.max(), 0 if capacity is None else capacity.max())
    chart = Chart(
        Axis("Server", -0.6, len(numbers) - 0.4, whole=True, names=names),
        Axis("Tasks at one time", 0, 1.1 * most, whole=True),
    )
    chart.bars(numbers, peak_load, 0.6, "#bfdff2", "at its busiest")
    chart.bars(numbers, mean_load, 0.6, palette.BLUE, "on average")
    if capacity is not None:
        ends = np.column_stack([numbers - 0.4, capacity, numbers + 0.4, capacity])
        chart.segments(ends.reshape(-1, 2, 2), palette.INK, "capacity")
    return chart


def methods_chart(methods: Mapping[str, Any]) -> Chart:
    rows = list(methods.values())[::-1]
    intervals = [
        [(end, at) for end in row["interval_95"]]
        for at, row in enumerate(rows)
        if row["interval_95"]
    ]
    most = max(max(row["interval_95"] or [row["throughput"]]) for row in rows)
    chart = Chart(
        Axis("Tasks served per snapshot", 0, 1.05 * most or 1),
        Axis("Method", -0.6, len(rows) - 0.4, names=list(methods)[::-1]),
    )
    bars = [[(0, at - 0.3), (row["throughput"], at + 0.3)] for at, row in enumerate(rows)]
    chart.boxes(bars, palette.SKY, "at the method's own placement")
    if intervals:
        chart.segments(intervals, palette.INK, "95% interval")
    return chart
