"""The charts of a run's page: the throughput map, the side and top views, and the loads."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.instances.site import Site
from cosim.placement.answer import Answer
from cosim.placement.sensitivity import NEAR_BEST
from cosim.reports import palette, svg
from cosim.reports.chart import Axis, Chart
from optimizer.arrays import BoolArray, FloatArray, IntArray
from optimizer.instances import UNASSIGNED

if TYPE_CHECKING:
    from cosim.city.buildings.building_map import BuildingMap

_RAMP = ("#f7f9f4", "#d9efd0", "#9ad5bd", "#52b3cb", "#2b7fb8", "#1f4a8f")
_SHADES = 20
_MOST_CELLS_ACROSS = 300  # A finer grid is thinned: a cell would be under two pixels.
_MOST_TRIES_DRAWN = 3000

_HALF_LANE_M = 1.6
_IN_FRONT_M = 15.0  # to each side: traffic within this marks the road in front of the panel
_WIDEST_ROAD_M = 40.0
_SIDE_ASPECTS = (1.25, 2.5)  # the narrowest and the widest drawing

_MOST_TASKS_DRAWN = 20_000
_ASPECTS = (0.9, 3.0)  # the narrowest and the widest top view
_MOST_NUMBERED_SERVERS = 16  # on an axis; more would collide on a phone


def heat_map(answer: Answer) -> Chart:
    surface, search = answer.surface, answer.found.search
    rows, columns = map(_thinned, surface.throughput.shape)
    values = surface.throughput[np.ix_(rows, columns)]
    x, y = cell_edges(surface.tilts_deg[columns]), cell_edges(surface.heights_m[rows])
    height_m, tilt_deg = search.placement
    chart = Chart(
        Axis("Tilt: 0° is upright, 90° faces the ground", *_reaching(x, tilt_deg), "°"),
        Axis("Height of the panel (m)", *_reaching(y, height_m)),
    )
    best = max(search.scores.max(), surface.throughput.max()) or 1
    shade = np.minimum(values / best * _SHADES, _SHADES - 1).astype(int)
    colours = _shades()
    for index in set(shade.ravel().tolist()):
        chart.boxes(_runs(shade == index, x, y), colours[index])
    chart.ramp = Axis(_scale_title(answer), 0, best), colours
    if answer.found.name not in ("grid", "at"):
        tried = search.visited[:: 1 + len(search.visited) // _MOST_TRIES_DRAWN, ::-1]
        chart.dots(tried, palette.PALE_GREY, "tried by the search", width=2.5)
    if (near := values >= NEAR_BEST * best).any():
        chart.segments(_border(near, x, y), palette.ORANGE, "within 1% of the best")
    chart.symbols((tilt_deg, height_m), "star", palette.WHITE, "this placement")
    return chart


def _scale_title(answer: Answer) -> str:
    goal, title = answer.found.goal, "Tasks served per snapshot"
    if goal.tolerance:
        title += ", worst case of a {:g} m and {:g}° error".format(*goal.tolerance)
    return f"{title} (estimated)" if goal.shared else title


def cell_edges(centres: FloatArray) -> FloatArray:
    if len(centres) == 1:
        return np.asarray(centres[0] + np.array([-0.5, 0.5]))
    return np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])


def _thinned(count: int) -> IntArray:
    return np.linspace(0, count - 1, min(count, _MOST_CELLS_ACROSS)).round().astype(np.int64)


def _reaching(edges: FloatArray, value: float) -> tuple[float, float]:
    """A given placement may lie outside the range."""
    return min(edges[0], value), max(edges[-1], value)


def _shades() -> list[str]:
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in _RAMP])
    at = np.linspace(0, len(stops) - 1, _SHADES)
    channels = [np.interp(at, range(len(stops)), channel).astype(int) for channel in stops.T]
    return [f"#{r:02x}{g:02x}{b:02x}" for r, g, b in zip(*channels, strict=True)]


def _runs(chosen: BoolArray, x: FloatArray, y: FloatArray) -> FloatArray:
    """The chosen cells as boxes, with neighbours in a row joined."""
    row, edge = np.nonzero(np.diff(chosen, axis=1, prepend=False, append=False))
    corners = [x[edge[::2]], y[row[::2]], x[edge[1::2]], y[row[::2] + 1]]
    return np.column_stack(corners).reshape(-1, 2, 2)


def _border(chosen: BoolArray, x: FloatArray, y: FloatArray) -> FloatArray:
    """The sides between chosen cells and the rest, as segments."""
    row, edge = np.nonzero(np.diff(chosen, axis=1, prepend=False, append=False))
    upright = np.column_stack([x[edge], y[row], x[edge], y[row + 1]])
    edge, column = np.nonzero(np.diff(chosen, axis=0, prepend=False, append=False))
    level = np.column_stack([x[column], y[edge], x[column + 1], y[edge]])
    return np.vstack([upright, level]).reshape(-1, 2, 2)


def side_view(answer: Answer) -> Chart:
    height_m, tilt_deg = answer.found.search.placement.tolist()
    servers_m = answer.case.layout.servers.position_m[:, 1:]
    road_m = _road_m(answer.case.problem.instances.vehicle_uv_m)
    furthest_m = max(road_m[0] + _WIDEST_ROAD_M, 2 * height_m, servers_m[:, 0].max())
    road_m = road_m[road_m <= furthest_m]  # A street further back would shrink all else.
    chart = _side_frame(np.vstack([(0, height_m), (road_m[-1] + _HALF_LANE_M, 0), servers_m]))
    panel_m = np.array([0, height_m])

    chart.boxes([[(chart.x.low, chart.y.low), (chart.x.high, 0)]], "#efece5")
    lanes = [[(v_m - _HALF_LANE_M, 0), (v_m + _HALF_LANE_M, chart.y.low / 2)] for v_m in road_m]
    chart.boxes(lanes, palette.INK, "road")
    antenna_m = float(road_m[len(road_m) // 2]), answer.case.scenario.radio.vehicle_antenna_m
    server_m = servers_m[np.argmax(answer.mean_load)]
    chart.line(np.array([antenna_m, panel_m, server_m]), palette.GREEN, "a task's path")
    tilt = math.radians(tilt_deg)
    reach_m = min(height_m / max(math.sin(tilt), 1e-9), 2 * chart.x.span)
    aim_m = panel_m + reach_m * np.array([math.cos(tilt), -math.sin(tilt)])
    chart.line([panel_m, aim_m], palette.PANEL, "where the panel faces", dashed=True)

    posts = [[(v_m, 0), (v_m, top_m)] for v_m, top_m in (panel_m, *servers_m)]
    chart.segments(posts, palette.GREY, width=3)
    chart.symbols(servers_m, "square", palette.BLUE, "server")
    face = svg.element("g", svg.symbol("band", palette.PANEL), transform=f"rotate({tilt_deg - 90})")
    chart.pin(panel_m, face)
    chart.legend.insert(0, svg.Key("band", palette.PANEL, "panel (not to scale)"))
    chart.text(panel_m, f"{height_m:.4g} m up, tilted {tilt_deg:.4g}°", (16, -10), "start")
    return chart


def _road_m(uv_m: FloatArray) -> FloatArray:
    """The distances at which vehicles pass, to the metre and in order."""
    aside_m = np.abs(uv_m[:, 0])
    passing_m = uv_m[aside_m <= aside_m.min() + _IN_FRONT_M, 1]
    return np.array(sorted(set(passing_m.round().tolist())))


def _side_frame(shown_m: FloatArray) -> Chart:
    near_m, (far_m, top_m) = shown_m[:, 0].min(), shown_m.max(axis=0)
    top_m = max(1.15 * top_m, 1.25 * (far_m - near_m) / _SIDE_ASPECTS[1])
    width_m = max(1.25 * (far_m - near_m), _SIDE_ASPECTS[0] * top_m)
    left_m = near_m - 0.4 * (width_m - (far_m - near_m))
    return Chart.to_scale(
        Axis("Distance in front of the mast (m)", left_m, left_m + width_m),
        Axis("Height (m)", -0.05 * top_m, top_m),
    )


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
    chart.line(outline_m, palette.GREY, "covered area", dashed=True)
    served, linked = outcome.server != UNASSIGNED, outcome.feasible_servers > 0
    stride = 1 + len(uv_m) // _MOST_TASKS_DRAWN
    for label, chosen, colour, width in (
        ("no reliable link", ~linked, palette.GREY, 2.5),
        ("served", served, palette.GREEN, 4.5),
        ("servers are full", linked & ~served & ~outcome.panel_full, palette.ORANGE, 4.5),
        ("too little of the panel's power", outcome.panel_full, palette.SKY, 4.5),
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
            path, palette.BUILDING, "building" if blocking else "building (ignored in this run)"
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
    chart.bars(numbers, peak_load, 0.6, "#bfdff2", "peak")
    chart.bars(numbers, mean_load, 0.6, palette.BLUE, "mean")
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
