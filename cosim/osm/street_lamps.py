"""An extract's street lamps, as a list of mounts."""

import numpy as np

from cosim.city.buildings.building_map import BuildingMap
from cosim.city.buildings.outlines import length_m
from cosim.city.projection import Projection
from cosim.city.readers.extract import Extract
from cosim.city.readers.opening import plain_name

_USUAL_HEIGHT_M = 6.0
_TALLEST_MAST_M = 60.0


def lamp_rows(
    extract: Extract, projection: Projection, buildings: BuildingMap
) -> list[tuple[float, float, float, str, int]]:
    """Without those inside a footprint: in an arcade, or mapped a step too far."""
    rows = [
        (*lonlat, _height_m(tags), plain_name(tags.get("ref")) or f"lamp {node}", node)
        for node, tags in extract.tags_of.items()
        if tags.get("highway") == "street_lamp"
        if (lonlat := extract.lonlat_of.get(node)) and extract.meets_cut([lonlat])
    ]
    if not rows:
        return []
    outdoors = buildings.is_clear(projection.to_metres(np.array([row[:2] for row in rows])))
    return [row for row, kept in zip(rows, outdoors, strict=True) if kept]


def _height_m(tags: dict[str, str]) -> float:
    height_m = length_m(tags.get("height") or tags.get("light:height", ""))
    return height_m if height_m and height_m <= _TALLEST_MAST_M else _USUAL_HEIGHT_M
