"""The buildings around a site, and warnings about what stands in one of them, a lane or a tunnel.

Shapely is imported only where there are buildings.
"""

from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from cosim.city.buildings.sumo_polygons import polygon_outlines
from cosim.city.network import Network
from cosim.config.building_keys import BuildingsKeys
from cosim.config.schema import Scenario
from cosim.config.writing import flow_text
from cosim.errors import InputError
from cosim.instances.site import Site
from cosim.observer import QuietObserver
from cosim.traffic.source import Source
from optimizer.arrays import FloatArray

if TYPE_CHECKING:
    from cosim.city.buildings.building_map import BuildingMap
    from optimizer.channel.shadows import Shadows

_KERB_M = 1.0  # between a proposed server and the nearest lane
_ROADSIDE_M = 5.0  # A place this near a lane is preferred to one in a back yard.
_FARTHEST_MOVE_M = 60
_POINTS_ON_A_PIECE = 200  # of a tunnel, which may run straight for a kilometre


class Surroundings(NamedTuple):
    buildings: "BuildingMap | None"  # never empty
    warnings: list[str]


# A source is laid out several times, and once for each point of a sweep.
_READ: WeakKeyDictionary[Source, dict[str, Surroundings]] = WeakKeyDictionary()


def surroundings_of(source: Source, scenario: Scenario) -> Surroundings:
    """Buildings that cannot be read stop only a scenario whose channel depends on them."""
    is_needed = scenario.radio.environment == "map"
    known, key = _READ.setdefault(source, {}), scenario.buildings.model_dump_json()
    if key not in known:
        try:
            known[key] = _read(source, scenario.buildings)
        except InputError as error:
            if is_needed:
                raise
            return Surroundings(None, [f"the buildings are left out: {error}"])
    if is_needed and known[key].buildings is None:
        raise InputError(
            f"radio.environment: map needs buildings, and {source.name} has none; give a file of "
            "buildings in buildings.files"
        )
    return known[key] if is_needed else known[key]._replace(warnings=[])


def _read(source: Source, keys: BuildingsKeys) -> Surroundings:
    own = source.polygon_files if keys.files is None else []
    if not keys.files and not any(any(polygon_outlines(path, None)) for path in own):
        return Surroundings(None, [])
    from cosim.city.buildings.building_map import load_buildings

    observer = QuietObserver()
    buildings = load_buildings(keys, source.network, own, observer)
    return Surroundings(buildings if len(buildings) else None, observer.warnings)


def shadows_of(buildings: "BuildingMap", site: Site) -> "Shadows":
    import shapely

    from optimizer.channel.shadows import Shadows

    footprints = shapely.transform(buildings.footprints, site.to_site)
    return Shadows(footprints, buildings.height_m, buildings.base_m)


def building_warnings(scenario: Scenario, site: Site, buildings: "BuildingMap") -> list[str]:
    if scenario.radio.environment != "map":
        return [
            f"the map has {len(buildings):,} buildings, which this run ignores; with --set "
            "radio.environment=map they block the signal"
        ]
    (around,) = buildings.containing(np.array([[site.x_m, site.y_m]]))
    if around < 0:
        return []
    base_m, roof_m = buildings.base_m[around], buildings.height_m[around]
    where, blind = ("under", f"between {base_m:g} m and") if base_m else ("in", "below")
    return [
        f"the site is {where} {buildings.label(around)}, so the panel sees nothing from {blind} "
        f"its roof at {roof_m:g} m; `cosim inspect` proposes sites outside"
    ]


def tunnel_warnings(site: Site, streets: Network | None) -> list[str]:
    if streets is None or streets.underground is None:
        return []
    start_m, end_m = streets.segments_m[streets.underground].transpose(1, 0, 2)
    if not site.covers(site.to_site(np.linspace(start_m, end_m, _POINTS_ON_A_PIECE))).any():
        return []
    return [
        "the site covers a tunnel, and the paper's model treats its vehicles as if they were in "
        "the open air; `cosim plan` takes tunnels into account"
    ]


def row_warnings(
    row_m: FloatArray, site: Site, streets: Network | None, buildings: "BuildingMap | None"
) -> list[str]:
    """For a row of servers (u, v, height) that nobody has placed by hand."""
    row_m = site.to_network_3d(row_m)
    in_lane = np.array([streets is not None and _is_in_lane(each, streets) for each in row_m])
    indoors = buildings.containing(row_m) >= 0 if buildings else np.zeros_like(in_lane)
    faults = [
        f"{_servers_text(np.flatnonzero(these).tolist())} in {where}"
        for these, where in ((in_lane & ~indoors, "a lane"), (indoors, "a building"))
        if these.any()
    ]
    if not faults:
        return []
    opening = f"in the row of servers, {' and '.join(faults)}"
    for server in np.flatnonzero(in_lane | indoors):
        free_m = _free_place_near(row_m[server, :2], site, streets, buildings)
        if free_m is None:
            return [(f"{opening}; give your own positions in servers.positions")]
        row_m[server, :2] = free_m
    positions = positions_text(row_m)
    return [
        (f"{opening}; to use the nearest free positions, add --set 'servers.positions={positions}'")
    ]


def positions_text(positions_m: FloatArray) -> str:
    """As the value of `servers.positions` on a command line."""
    return flow_text((positions_m.round(2) + 0.0).tolist()).replace(" ", "")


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
