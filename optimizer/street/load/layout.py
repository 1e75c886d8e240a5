"""A plan as the search under a load holds it: new equipment by its mounts, and the channels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, IntArray
from optimizer.location.costs import in_units
from optimizer.street.candidates.offer import Offer
from optimizer.street.scene import Equipment, Panels

_SPREADING_ROUNDS = 3


class Panel(NamedTuple):
    mount: int
    bearing_deg: float
    tilt_deg: float
    server: int  # among all servers, of which the existing ones come first


class Layout(NamedTuple):
    """It is immutable, so that its simulated outcomes can be kept. Each change makes a copy."""

    channels: tuple[int, ...]  # of all servers
    servers: tuple[int, ...] = ()  # the mounts of the new ones
    panels: tuple[Panel, ...] = ()  # the new ones

    @property
    def new_servers(self) -> range:
        """Their numbers among all servers."""
        return range(len(self.channels) - len(self.servers), len(self.channels))

    @property
    def mounts(self) -> list[int]:
        return [*self.servers, *(panel.mount for panel in self.panels)]

    def mount_of(self, server: int) -> int:
        return self.servers[server - self.new_servers.start]

    def with_server(self, mount: int, channel: int) -> "Layout":
        return Layout((*self.channels, channel), (*self.servers, mount), self.panels)

    def with_panel(self, panel: Panel) -> "Layout":
        return self._replace(panels=(*self.panels, panel))

    def with_channel(self, server: int, channel: int) -> "Layout":
        channels = (*self.channels[:server], channel, *self.channels[server + 1 :])
        return self._replace(channels=channels)

    def moved(self, server: int, mount: int) -> "Layout":
        """The server keeps its number, its channel and its panels."""
        at = server - self.new_servers.start
        return self._replace(servers=(*self.servers[:at], mount, *self.servers[at + 1 :]))

    def without_panel(self, number: int) -> "Layout":
        return self._replace(panels=self.panels[:number] + self.panels[number + 1 :])

    def without_server(self, server: int) -> "Layout":
        return self.reordered([each for each in self.new_servers if each != server])

    def reordered(self, servers: list[int]) -> "Layout":
        """With only these new servers, in this order, and with their panels."""
        kept = [*range(self.new_servers.start), *servers]
        number = {old: new for new, old in enumerate(kept)}
        return Layout(
            tuple(self.channels[old] for old in kept),
            tuple(map(self.mount_of, servers)),
            tuple(
                each._replace(server=number[each.server])
                for each in self.panels
                if each.server in number
            ),
        )

    def equipment(self, offer: Offer) -> Equipment:
        """What exists, and then what is new."""
        existing, position_m = offer.existing, offer.mounts.position_m
        mount, bearing_deg, tilt_deg, server = np.array(self.panels, float).reshape(-1, 4).T
        new = Panels(position_m[mount.astype(int)], bearing_deg, tilt_deg, server.astype(np.int64))
        server_m = np.concatenate([existing.server_m, position_m[list(self.servers)]])
        return replace(existing, server_m=server_m, panels=existing.panels.joined(new))


class Costs:
    """Of a server and of a panel on each mount. They are in whole units, so that sums are exact."""

    def __init__(self, offer: Offer) -> None:
        prices, count = offer.prices, len(offer.mounts)
        kind_price = np.repeat([prices.server, prices.panel], count)
        units, self.unit = in_units(kind_price, np.tile(np.full(count, prices.mount), 2))
        self.server, self.panel = units.reshape(2, -1)

    def of(self, layout: Layout) -> float:
        panels = [panel.mount for panel in layout.panels]
        return float(self.server[list(layout.servers)].sum() + self.panel[panels].sum())


def spread_channels(server_m: FloatArray, channels: int, fixed: Sequence[int] = ()) -> IntArray:
    """Channels by position alone: each server takes the one whose other users are furthest away.

    The first servers keep the channels in `fixed`. A channel of −1 there is chosen too.
    """
    channel = np.full(len(server_m), -1)
    channel[: len(fixed)] = fixed
    free = np.flatnonzero(channel < 0).tolist()
    for server in free * _SPREADING_ROUNDS:
        channel[server] = -1
        others = channel >= 0
        nearness = (
            1 / np.maximum(np.linalg.norm(server_m[others] - server_m[server], axis=1), 1) ** 3
        )
        channel[server] = np.bincount(channel[others], nearness, channels).argmin()
    return channel
