"""What OpenStreetMap's tags say about a road: whether cars use it, and whether it is a tunnel."""

from collections.abc import Mapping, Sequence

import numpy as np

from cosim.city.buildings.outlines import layer_of
from cosim.city.readers.extract import M_PER_DEG
from cosim.city.readers.openstreetmap import LonLat
from optimizer.arrays import FloatArray

# Values of the tag `highway`.
FOR_CARS = {
    *("unclassified", "residential", "living_street"),
    *(
        f"{rank}{link}"
        for rank in ("motorway", "trunk", "primary", "secondary", "tertiary")
        for link in ("", "_link")
    ),
}
NO_ROADS = {  # Nobody would miss these in a network for cars.
    *("footway", "path", "steps", "cycleway", "bridleway", "corridor", "trail", "via_ferrata"),
    *("platform", "bus_stop", "elevator", "crossing", "traffic_island", "proposed", "no"),
}
_LONGEST_COVER_M = 50.0  # A road that is covered for less passes under a bridge or a canopy.


def is_tunnel(tags: Mapping[str, str], places: Sequence[LonLat]) -> bool:
    """A passage is none: its building is on the map, and blocks what it blocks."""
    tunnel = tags.get("tunnel", "no").replace("culvert", "no")  # That is under the road.
    if tunnel not in ("no", "building_passage") or tags.get("location") == "underground":
        return True
    if tags.get("covered") != "yes" and tunnel == "no":
        return False
    length_m = np.hypot(*np.diff(in_plane_m(np.array(places)), axis=0).T).sum()
    return layer_of(tags) < 0 or (tunnel == "no" and length_m > _LONGEST_COVER_M)


def in_plane_m(lonlat_deg: FloatArray) -> FloatArray:
    """East and north of the first point, roughly."""
    narrowing = np.cos(np.radians(lonlat_deg[:, 1].mean()))
    return np.asarray((lonlat_deg - lonlat_deg[0]) * (narrowing, 1) * M_PER_DEG)
