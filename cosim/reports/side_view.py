"""The mast, the panel's tilt, the road and the servers, seen along the road."""

import math

import numpy as np

from cosim.placement.answer import Answer
from cosim.reports import palette, svg
from cosim.reports.chart import Axis, Chart
from optimizer.arrays import FloatArray

_HALF_LANE_M = 1.6
_IN_FRONT_M = 15.0  # to each side: traffic within this marks the road in front of the panel
_WIDEST_ROAD_M = 40.0
_ASPECTS = (1.25, 2.5)  # the narrowest and the widest drawing


def side_view(answer: Answer) -> Chart:
    height_m, tilt_deg = answer.found.search.placement.tolist()
    servers_m = answer.case.layout.servers.position_m[:, 1:]
    road_m = _road_m(answer.case.problem.instances.vehicle_uv_m)
    furthest_m = max(road_m[0] + _WIDEST_ROAD_M, 2 * height_m, servers_m[:, 0].max())
    road_m = road_m[road_m <= furthest_m]  # A street further back would shrink all else.
    chart = _framed(np.vstack([(0, height_m), (road_m[-1] + _HALF_LANE_M, 0), servers_m]))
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


def _framed(shown_m: FloatArray) -> Chart:
    near_m, (far_m, top_m) = shown_m[:, 0].min(), shown_m.max(axis=0)
    top_m = max(1.15 * top_m, 1.25 * (far_m - near_m) / _ASPECTS[1])
    width_m = max(1.25 * (far_m - near_m), _ASPECTS[0] * top_m)
    left_m = near_m - 0.4 * (width_m - (far_m - near_m))
    return Chart.to_scale(
        Axis("Distance in front of the mast (m)", left_m, left_m + width_m),
        Axis("Height (m)", -0.05 * top_m, top_m),
    )
