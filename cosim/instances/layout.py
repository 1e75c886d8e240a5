"""The layout of a scenario: its site and servers, in metres and with a bearing, on their map."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cosim.city.network import Network
from cosim.city.projection import Projection
from cosim.config.placement_keys import ServersKeys
from cosim.config.schema import Scenario
from cosim.errors import InputError, quoted
from cosim.instances.site import Site, bearing_to_street, bearing_to_traffic
from cosim.instances.surroundings import (
    building_warnings,
    row_warnings,
    shadows_of,
    surroundings_of,
    tunnel_warnings,
)
from cosim.traffic.simulation.controller import Controller
from cosim.traffic.simulation.markers import mark_site
from cosim.traffic.snapshot import Frame
from cosim.traffic.source import Source
from optimizer.arrays import FloatArray
from optimizer.problem import Servers

if TYPE_CHECKING:
    from cosim.city.buildings.building_map import BuildingMap
    from optimizer.channel.radio import LegGain
    from optimizer.channel.shadows import Shadows


@dataclass(frozen=True)
class Layout:
    scenario: Scenario  # with the site and servers resolved
    site: Site
    servers: Servers
    streets: Network | None  # near the site
    projection: Projection | None
    buildings: "BuildingMap | None"  # of the whole map, whether or not the channel uses them
    shadows: "Shadows | None"  # under `radio.environment: map`
    warnings: tuple[str, ...]  # for the caller to show
    leg_gain: "LegGain | None" = None  # a user's, in place of the paper's law

    def show_in(self, sumo: Controller) -> None:
        """Mark the site in sumo-gui."""
        outline_m = self.site.to_network(self.site.outline_uv_m())
        mark_site(sumo.connection, outline_m, self.site.to_network(self.servers.position_m[:, :2]))


def row_of_servers_m(row: ServersKeys) -> FloatArray:
    """Each server's (u, v, height), at the centres of equal parts of the span."""
    u_m = (2 * np.arange(row.count) + 1 - row.count) * row.span_m / (2 * row.count)
    return np.array([(u, row.distance_m, row.height_m) for u in u_m])


def lay_out(source: Source, scenario: Scenario, frames: Sequence[Frame] = ()) -> Layout:
    """`frames` tell the bearing where it is not given and there is no network."""
    if name := scenario.radio.own_leg_gain:  # A function cannot be stored in a folder.
        raise InputError(
            f"radio.own_leg_gain: this run was made with the Python function {quoted(name)}, and "
            "the paper's law would give other links; pass that function again, as in "
            "cosim.PlacementProblem(scenario, leg_gain=...), or set radio.own_leg_gain to null to "
            "use the paper's law"
        )
    keys, site_m, network = scenario.site, source.site_m(scenario), source.network
    bearing_deg = keys.bearing_deg
    if bearing_deg is None:
        if network:
            bearing_deg = bearing_to_street(site_m, network) or 0.0
        else:
            bearing_deg = bearing_to_traffic(site_m, keys.reach_m, frames) or 0.0
    site = Site(float(site_m[0]), float(site_m[1]), bearing_deg, keys.half_length_m, keys.depth_m)
    scenario = scenario.replaced("site", bearing_deg=bearing_deg)

    row = scenario.servers
    own = np.array(row.positions or row.positions_lonlat or [], dtype=float)
    if row.positions_lonlat:
        own[:, :2] = source.to_metres(own[:, :2], "servers.positions_lonlat")
    if len(own):
        position_m = np.column_stack([site.to_site(own[:, :2]), own[:, 2]])
    else:
        position_m = row_of_servers_m(row)

    if network is not None:
        # In metres, the scenario replays without the network that its lon/lat needed.
        scenario = scenario.replaced("site", x_m=site.x_m, y_m=site.y_m, lon_deg=None, lat_deg=None)
        scenario = scenario.replaced("traffic", net=source.lasting_net_file)
        if row.positions_lonlat:
            positions = [tuple(server) for server in own.tolist()]
            scenario = scenario.replaced("servers", positions=positions, positions_lonlat=None)
    reach_m = 2 * max(keys.reach_m, float(np.hypot(*position_m[:, :2].T).max()))
    streets = network.around(site_m, reach_m) if network else None
    servers = Servers(position_m, np.array(row.capacities))
    buildings, flaws = surroundings_of(source, scenario)
    warnings = (
        *flaws,
        *tunnel_warnings(site, streets),
        *(building_warnings(scenario, site, buildings) if buildings else []),
        *([] if len(own) else row_warnings(position_m, site, streets, buildings)),
    )
    is_mapped = scenario.radio.environment == "map"
    shadows = shadows_of(buildings, site) if buildings and is_mapped else None
    return Layout(scenario, site, servers, streets, source.projection, buildings, shadows, warnings)
