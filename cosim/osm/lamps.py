"""An extract's street lamps, as mounts."""

import numpy as np

from cosim.city.buildings import BuildingMap
from cosim.city.outline import length_m
from cosim.city.projection import Projection
from cosim.osm.extract import Extract

_USUAL_HEIGHT_M = 6.0
_TALLEST_MAST_M = 60.0


def lamp_rows(
    extract: Extract, projection: Projection, buildings: BuildingMap
) -> list[tuple[float, float, float, str, str]]:
    """Without those inside a footprint: in an arcade, or mapped a step too far."""
    lamps = [n for n in extract.tagged_nodes.values() if n.tags.get("highway") == "street_lamp"]
    if not lamps:
        return []
    lonlat_deg = [extract.lonlat_of[lamp.id] for lamp in lamps]
    outdoors = buildings.is_clear(projection.to_metres(np.array(lonlat_deg)))
    return [
        (
            *position,
            _height_m(lamp.tags.get("height", "")),
            lamp.tags.get("ref") or f"lamp {lamp.id}",
            lamp.id,
        )
        for lamp, position, kept in zip(lamps, lonlat_deg, outdoors, strict=True)
        if kept
    ]


def _height_m(text: str) -> float:
    height_m = length_m(text)
    return height_m if height_m and height_m <= _TALLEST_MAST_M else _USUAL_HEIGHT_M
