"""What OpenStreetMap's tags say about a road: whether cars use it, and its tunnels and bridges."""

from collections.abc import Mapping, Sequence

import numpy as np

from cosim.city.buildings.outlines import Outline, layer_of
from cosim.city.buildings.prisms import footprints_of
from cosim.city.network import Network
from cosim.city.readers.extract import M_PER_DEG, Extract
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
ON_A_LANE_M = 10.0  # from a road's middle
_LEAST_OVERLAP_M = 3.0  # Less is an inaccuracy of the map, or a building at the bridge's end.


def is_tunnel(tags: Mapping[str, str], places: Sequence[LonLat]) -> bool:
    """A passage through a building is not a tunnel, as the building itself blocks the rays."""
    tunnel = tags.get("tunnel", "no").replace("culvert", "no")  # That is under the road.
    if tunnel not in ("no", "building_passage") or tags.get("location") == "underground":
        return True
    if tags.get("covered") != "yes" and tunnel == "no":
        return False
    length_m = np.hypot(*np.diff(in_plane_m(np.array(places)), axis=0).T).sum()
    return layer_of(tags) < 0 or (tunnel == "no" and length_m > _LONGEST_COVER_M)


def is_elevated(tags: Mapping[str, str]) -> bool:
    """Whether it is a bridge, a viaduct, or another road above the ground."""
    is_raised = layer_of(tags) > 0 and tags.get("tunnel", "no") == "no"
    is_on_top = tags.get("location") in ("bridge", "overhead", "roof", "rooftop")
    return tags.get("bridge", "no") != "no" or is_raised or is_on_top


def bridges_over_buildings(
    extract: Extract, outlines: Sequence[Outline], network: Network | None
) -> str:
    """A warning about the network's elevated roads that cross a building, or "" if none does.

    The outlines are in lon/lat.
    """
    import shapely

    if network is None or network.projection is None:
        return ""
    places_of = {
        way.id: np.array(places)
        for way in extract.ways.values()
        if way.tags.get("highway") in FOR_CARS and is_elevated(way.tags)
        if len(places := extract.places(way.nodes)) > 1
    }
    if not places_of:
        return ""
    standing = [
        each for each in outlines if each.has_walls and not (each.base_m or each.base_levels)
    ]
    footprints = footprints_of(standing)[0]
    index, crossing = shapely.STRtree(footprints), []
    for number, lonlat_deg in places_of.items():
        line = shapely.LineString(lonlat_deg)
        overlaps = shapely.intersection(line, footprints[index.query(line, "intersects")])
        for piece in shapely.get_parts(overlaps):
            corners_m = network.projection.to_metres(shapely.get_coordinates(piece))
            is_long = np.hypot(*np.diff(corners_m, axis=0).T).sum() >= _LEAST_OVERLAP_M
            if is_long and network.is_within(corners_m, ON_A_LANE_M).any():
                crossing.append(number)
                break
    if not crossing:
        return ""
    return (
        f"bridges or elevated roads that pass over a building: {len(crossing):,} (the first is "
        f"way/{crossing[0]}). cosim puts every road on the ground, so vehicles there count as "
        "inside the building, and may wrongly appear as not served"
    )


def in_plane_m(lonlat_deg: FloatArray) -> FloatArray:
    """East and north of the first point, roughly."""
    narrowing = np.cos(np.radians(lonlat_deg[:, 1].mean()))
    return np.asarray((lonlat_deg - lonlat_deg[0]) * (narrowing, 1) * M_PER_DEG)
