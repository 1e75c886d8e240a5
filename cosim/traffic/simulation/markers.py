"""What cosim draws in sumo-gui."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from optimizer.arrays import FloatArray

_VIEW = "View #0"
PANEL_COLOUR, SERVER_COLOUR = (213, 94, 0, 255), (0, 114, 178, 255)
LAYER = 100


def colour_vehicles(connection: Any, colours: Mapping[str, str]) -> None:
    """By id, with colours as #RRGGBB."""
    for vehicle, colour in colours.items():
        connection.vehicle.setColor(vehicle, (*bytes.fromhex(colour[1:]), 255))


def mark_site(connection: Any, outline_m: FloatArray, servers_m: FloatArray) -> None:
    """Draw the covered area (closed, starting with the panel's side), the RIS and the servers."""

    def add(name: str, points_m: FloatArray, colour: tuple[int, ...], *, fill: bool) -> None:
        shape = [tuple(point) for point in points_m.tolist()]
        connection.polygon.add(name, shape, colour, fill=fill, layer=LAYER, lineWidth=0.4)

    site_m = outline_m[:2].mean(axis=0)
    axes = np.diff(outline_m[:3], axis=0)
    axes /= np.hypot(*axes.T)[:, None]
    add("covered area", outline_m, PANEL_COLOUR, fill=False)
    add("RIS", site_m + np.array([(-4, 0), (4, 0), (0, 5)]) @ axes, PANEL_COLOUR, fill=True)
    square_m = np.array([(-2, -2), (2, -2), (2, 2), (-2, 2)]) @ axes
    for number, server_m in enumerate(servers_m):
        add(f"server {number}", server_m + square_m, SERVER_COLOUR, fill=True)
    shown_m = np.vstack([outline_m, servers_m])
    corners = [*(shown_m.min(axis=0) - 15).tolist(), *(shown_m.max(axis=0) + 15).tolist()]
    connection.gui.setSchema(_VIEW, "real world")
    connection.gui.setBoundary(_VIEW, *corners)
