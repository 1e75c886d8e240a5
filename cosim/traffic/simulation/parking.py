"""Parking spaces, which may lie far from the lane that SUMO files their vehicles under."""

import math
from collections.abc import Iterable
from pathlib import Path

from cosim.files import xml_elements


def lanes_parked_from(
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
