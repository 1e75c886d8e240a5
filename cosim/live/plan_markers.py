"""A plan's servers and panels in sumo-gui."""

from typing import Any

import numpy as np

from cosim.traffic.simulation.markers import LAYER, PANEL_COLOUR, SERVER_COLOUR
from optimizer.arrays import FloatArray

_SQUARE_M = np.array([(-5, -5), (5, -5), (5, 5), (-5, 5)])
_ARROW_M = np.array([(-6, 0), (6, 0), (0, 12)])


def mark_plan(connection: Any, servers_m: FloatArray, panels: FloatArray) -> None:
    """A square for each server, and for each panel (x, y, bearing) an arrow that faces its way."""
    shapes = [(f"server {n}", at_m + _SQUARE_M, SERVER_COLOUR) for n, at_m in enumerate(servers_m)]
    for number, (x_m, y_m, bearing_deg) in enumerate(panels):
        cos, sin = np.cos(np.radians(bearing_deg)), np.sin(np.radians(bearing_deg))
        arrow_m = _ARROW_M @ [(cos, -sin), (sin, cos)] + (x_m, y_m)
        shapes.append((f"panel {number}", arrow_m, PANEL_COLOUR))
    for name, points_m, colour in shapes:
        shape = [tuple(point) for point in points_m.tolist()]
        connection.polygon.add(f"cosim {name}", shape, colour, fill=True, layer=LAYER)
