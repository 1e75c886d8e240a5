"""Warnings about what stands where on the map."""

from typing import TYPE_CHECKING

import numpy as np

from cosim.city.network import Network
from cosim.config.schema import Scenario
from cosim.config.writing import flow_text
from cosim.instances.site import Site
from optimizer.arrays import FloatArray

if TYPE_CHECKING:
    from cosim.city.buildings import BuildingMap

_KERB_M = 1.0  # between a proposed server and the nearest lane
_ROADSIDE_M = 5.0  # A place this near a lane is preferred to one in a back yard.
_FARTHEST_MOVE_M = 60


def building_warnings(scenario: Scenario, site: Site, buildings: "BuildingMap") -> list[str]:
    if scenario.radio.environment != "map":
        return [
            f"the map has {len(buildings):,} buildings, which this run takes no notice of; "
            "--set radio.environment=map lets them block the signal"
        ]
    (around,) = buildings.containing(np.array([[site.x_m, site.y_m]]))
    if around < 0:
        return []
    return [
        f"the site is in {buildings.label(around)}, so the panel sees nothing from below its roof "
        f"at {buildings.height_m[around]:g} m; `cosim inspect` proposes sites outside"
    ]


def row_warnings(
    row_m: FloatArray, site: Site, streets: Network | None, buildings: "BuildingMap | None"
) -> list[str]:
    """For a row of servers (u, v, height) that nobody has placed by hand."""
    row_m = np.column_stack([site.to_network(row_m[:, :2]), row_m[:, 2]])
    in_lane = np.array([streets is not None and _is_in_lane(each, streets) for each in row_m])
    indoors = buildings.containing(row_m) >= 0 if buildings else np.zeros_like(in_lane)
    faults = [
        f"{_servers_text(np.flatnonzero(these).tolist())} in {where}"
        for these, where in ((in_lane & ~indoors, "a lane"), (indoors, "a building"))
        if these.any()
    ]
    if not faults:
        return []
    opening = f"of the row of servers, {' and '.join(faults)}"
    for server in np.flatnonzero(in_lane | indoors):
        free_m = _free_place_near(row_m[server, :2], site, streets, buildings)
        if free_m is None:
            return [f"{opening}; give places of your own in servers.positions"]
        row_m[server, :2] = free_m
    positions = flow_text((row_m.round(2) + 0.0).tolist()).replace(" ", "")
    return [f"{opening}; for the nearest free places, add --set 'servers.positions={positions}'"]


def _servers_text(numbers: list[int]) -> str:
    listed = ", ".join(map(str, numbers))
    return f"number {listed} stands" if len(numbers) == 1 else f"numbers {listed} stand"


def _is_in_lane(point_m: FloatArray, streets: Network) -> bool:
    return bool((np.hypot(*streets.offsets_from(point_m[:2]).T) < streets.width_m / 2).any())


def _free_place_near(
    point_m: FloatArray, site: Site, streets: Network | None, buildings: "BuildingMap | None"
) -> FloatArray | None:
    """In front of the panel, off the carriageway and outside every building."""
    from cosim.city.carriageway import Carriageway

    road = Carriageway(streets) if streets else None
    for reach_m in (_FARTHEST_MOVE_M // 4, _FARTHEST_MOVE_M):  # The nearer square mostly has one.
        moves_m = np.indices((2 * reach_m + 1,) * 2).reshape(2, -1).T - reach_m
        places_m = (point_m + moves_m[np.argsort(np.hypot(*moves_m.T), kind="stable")]).round(1)
        places_m = places_m[site.to_site(places_m)[:, 1] > 0]
        if buildings:
            places_m = places_m[buildings.is_clear(places_m)]
        if road:
            places_m = places_m[road.is_clear(places_m, _KERB_M)]
        if len(places_m):
            roadside = road.is_near_motor_lane(places_m, _ROADSIDE_M).argmax() if road else 0
            return np.asarray(places_m[roadside])
    return None
