"""The fixed parts of a plan: streets, buildings, mounts and existing equipment, checked."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from pathlib import Path

from cosim.city.area import Area
from cosim.city.buildings.building_map import BuildingMap, load_buildings
from cosim.city.coordinates import check_among_streets, check_not_lonlat, extent_text, near_streets
from cosim.city.mounts.mount_list import MountList, check_outdoors, load_mounts
from cosim.city.network import Network
from cosim.city.trees import TreeMap, load_trees
from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.observer import Observer
from cosim.planning.keys import existing_of, radio_of
from cosim.planning.prices import buys_nothing, total_cost
from cosim.traffic.source import Source
from optimizer.propagation.buildings import Buildings
from optimizer.street.scene import Equipment, Mounts

_WIDEST_LANE_M = 5.0


@dataclass(frozen=True)
class City:
    name: str  # of its traffic's source
    network: Network
    net_file: Path | None  # None for a built-in road or town
    buildings: BuildingMap
    area: Area
    mounts: MountList
    trees: TreeMap

    @cached_property
    def obstacles(self) -> Buildings:
        """The buildings as the optimizer takes them."""
        buildings = self.buildings
        return Buildings.of(list(buildings.footprints), buildings.height_m, buildings.base_m)

    @cached_property
    def candidate_mounts(self) -> Mounts:
        """The mounts as the optimizer takes them."""
        mounts = self.mounts
        return Mounts(mounts.position_m, mounts.bearing_deg, mounts.place, mounts.takes_server)


def load_city(source: Source, scenario: Scenario, observer: Observer) -> City:
    """A city in which the scenario's plan can be made. SUMO is not started."""
    city = read_city(source, scenario, observer)
    check_question(scenario, city)
    return city


def read_city(source: Source, scenario: Scenario, observer: Observer) -> City:
    """The source's streets with the scenario's buildings and mounts."""
    observer.progress("Reading streets")
    network, area = source.network, Area.of(scenario.plan.area)
    if network is None:
        raise InputError(
            f"a plan needs the streets of {source.name}; pass the network that it was recorded on "
            "with --net"
        )
    if not len(network.segments_m):
        raise InputError(
            f"{source.net_file}: the network has no lane that is open to motor vehicles"
        )
    _check_area(area, network)
    own_files = source.polygon_files if scenario.buildings.files is None else []
    buildings = load_buildings(scenario.buildings, network, own_files, observer)
    if not len(buildings):
        observer.warn(
            "THERE ARE NO BUILDINGS, so nothing blocks a link and this plan is far too optimistic "
            "for a town; pass --buildings FILE, or start from a map with `cosim init --osm`"
        )
    trees = load_trees(scenario.trees, network, observer)
    check_equipment(existing_of(scenario), "plan.existing_", network, buildings, observer)
    sides_m = radio_of(scenario).panel_sides_m
    range_m = 2 * scenario.street.range_m  # The path by a panel has two legs.
    mounts = load_mounts(scenario.plan, network, buildings, sides_m, observer, range_m=range_m)
    net_file = Path(source.lasting_net_file) if source.lasting_net_file else None
    return City(source.name, network, net_file, buildings, area, mounts, trees)


def _check_area(area: Area, network: Network) -> None:
    if area.corners_m is None:
        return
    check_not_lonlat(area.corners_m, network, "plan.area")
    if not area.may_reach(network.segments_m, _WIDEST_LANE_M).any():
        raise InputError(
            f"plan.area has no street and so no traffic: it is at {extent_text(area.corners_m)}, "
            f"and the streets are at {extent_text(network.bounds_m)}, in the network's metres"
        )


def check_equipment(
    existing: Equipment, prefix: str, network: Network, buildings: BuildingMap, observer: Observer
) -> None:
    """Refuses what stands in a building, or is in degrees. `prefix` starts its name in messages."""
    for key, noun, position_m in (
        (f"{prefix}servers", "server", existing.server_m),
        (f"{prefix}panels", "panel", existing.panels.position_m),
    ):
        check_not_lonlat(position_m[:, :2], network, key)
        check_among_streets(position_m[:, :2], network, f"{key}: the {noun}s")
        places = [f"{key}, {noun} {number}" for number in range(len(position_m))]
        check_outdoors(position_m, places, buildings)
        if far := list(compress(places, ~near_streets(position_m[:, :2], network))):
            others = f" (and so are {len(far) - 1:,} more)" if len(far) > 1 else ""
            observer.warn(
                f"{far[0]}: it is far from the streets{others}, which are at "
                f"{extent_text(network.bounds_m)}"
            )


def check_question(scenario: Scenario, city: City) -> None:
    """Refuses counts, a budget or a target that no traffic could give an answer to."""
    keys, mounts = scenario.plan, city.mounts
    advice = "set plan.pole_heights_m, widen plan.area, or pass --mounts FILE"
    if keys.by_price:
        if not keys.existing_servers and not mounts.takes_server.any():
            raise InputError(f"no server exists, and no pole can take one; {advice}")
        if keys.budget is not None and keys.budget < (cheapest := _cheapest(scenario, mounts)):
            if not len(mounts):
                raise InputError(f"plan.budget buys nothing, as there is no mount; {advice}")
            raise buys_nothing(keys, cheapest)
        return
    if not keys.servers and not keys.existing_servers:
        raise InputError(
            "plan.servers is 0 and plan.existing_servers is empty, so there is no server to reach"
        )
    if keys.servers and not mounts.takes_server.any():
        raise InputError(f"plan.servers is {keys.servers}, but no pole can take one; {advice}")
    if keys.panels and not len(mounts):
        raise InputError(f"plan.panels is {keys.panels}, but there is no mount; {advice}")


def _cheapest(scenario: Scenario, mounts: MountList) -> float:
    """A server, or a panel if there is a server for it to feed."""
    keys = scenario.plan
    offers = [(keys.server_price, mounts.price[mounts.takes_server])]
    offers += [(keys.panel_price, mounts.price)] if keys.existing_servers else []
    return min(total_cost([price, more.min(initial=math.inf)]) for price, more in offers)
