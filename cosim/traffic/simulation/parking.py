"""Parking spaces, which may lie far from the lane that SUMO files their vehicles under."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cosim.files import xml_elements

_SLACK_M = 1.0


def reach_m(
    files: Iterable[Path], lane: Any, centre_m: tuple[float, float], radius_m: float
) -> float:
    """How far to search for all that is parked in the circle. `lane` is TraCI's domain."""
    nearest_m = [
        min(math.dist(point_m, centre_m) for point_m in lane.getShape(name))
        for name in _lanes_parked_from(files, centre_m, radius_m)
    ]
    return max(radius_m, max(nearest_m, default=0) + _SLACK_M)


def _lanes_parked_from(
    files: Iterable[Path], centre_m: tuple[float, float], radius_m: float
) -> set[str]:
    """The lanes of the parking areas that have a space within the circle."""
    lanes, lane = set(), ""
    for file in files:
        for tag, attributes, _ in xml_elements(file):
            if tag == "parkingArea":
                lane = attributes.get("lane", "")
            elif tag == "space" and lane:
                place_m = float(attributes["x"]), float(attributes["y"])
                if math.dist(place_m, centre_m) <= radius_m:
                    lanes.add(lane)
    return lanes
