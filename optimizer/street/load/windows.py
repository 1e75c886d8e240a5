"""Cuts a city and its plan into windows, each of which is a small problem under the same load.

A window has a *core*, whose equipment may change, and a *halo* of neighbouring servers that stay
as they are. Its vehicles are those in the core, and those that send to any of these servers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optimizer.arrays import FloatArray, IntArray, items_of, offsets
from optimizer.instances import Instances
from optimizer.queueing.delivery import NO_PATH, Demand
from optimizer.queueing.uplink import PathLists, Rules
from optimizer.street.candidates.offer import Offer
from optimizer.street.load.layout import Layout, Panel
from optimizer.street.load.paths import PathStore
from optimizer.street.load.reach import Reach
from optimizer.street.scene import Equipment, Mounts, Scene

CORE_SERVERS = 10  # A core has about so many,
_PANEL_WEIGHT = 0.2  # where a panel counts as this part of a server.
HALO_SERVERS = 10
_CLOSE_SERVERS = 4  # of a halo. Their cores are not searched at the same time as this one.
_TURN_RAD = math.pi * (3 - math.sqrt(5))  # of the cuts, from one round to the next


@dataclass(frozen=True)
class City:
    paths: PathStore
    demand: Demand
    rules: Rules
    offer: Offer
    reach: Reach
    channels: int
    fixed_channels: int  # So many of the existing servers keep their channels.


class Part(NamedTuple):
    """The servers of one core, and the new panels that feed them.

    A server is named by its mount, or by −1 − its number if it exists. So are the panels' servers.
    """

    channels: tuple[tuple[int, int], ...]  # each server's name and channel
    panels: tuple[Panel, ...]


def _names(layout: Layout) -> list[int]:
    return [*range(-1, -1 - layout.new_servers.start, -1), *layout.servers]


def joined(parts: Sequence[Part], offer: Offer) -> Layout:
    """A panel may stand outside its core. If another core has taken that place, it is left out."""
    channel = dict(pair for part in parts for pair in part.channels)
    new = tuple(name for name in channel if name >= 0)
    names = [*range(-1, -1 - offer.existing.server_count, -1), *new]
    number, place = {name: at for at, name in enumerate(names)}, offer.mounts.place
    panels = {place[each.mount]: each for part in parts for each in part.panels}
    for mount in new:
        panels.pop(place[mount], None)
    fed = tuple(each._replace(server=number[each.server]) for each in panels.values())
    return Layout(tuple(channel[name] for name in names), new, fed)


@dataclass(frozen=True)
class Window:
    """Its offer has the core's mounts. The halo, and then the core's own old servers, exist."""

    core: int
    offer: Offer
    reach: Reach
    layout: Layout  # the present one
    halo: int  # the number of its servers
    fixed_channels: int
    vehicles: IntArray  # their numbers in the city, as are the next two
    rows: IntArray
    own_existing: IntArray

    def part(self, layout: Layout) -> Part:
        names = [*(-1 - self.own_existing).tolist(), *self.rows[list(layout.servers)].tolist()]
        panels = tuple(
            each._replace(mount=int(self.rows[each.mount]), server=names[each.server - self.halo])
            for each in layout.panels
        )
        return Part(tuple(zip(names, layout.channels[self.halo :], strict=True)), panels)


class Cores:
    """The cells of a k-d tree over a plan's servers. Each `turn` gives other borders."""

    def __init__(self, city: City, layout: Layout, turn: int) -> None:
        scene, offer, equipment = city.paths.scene, city.offer, layout.equipment(city.offer)
        weight = 1 + _PANEL_WEIGHT * np.bincount(
            equipment.panels.server, None, len(layout.channels)
        )
        points_m = equipment.server_m, offer.mounts.position_m, scene.instances.vehicle_uv_m
        ground = np.concatenate([each[:, :2] @ [1, 1j] for each in points_m])
        ground *= np.exp(1j * _TURN_RAD * turn)
        self.count = max(1, min(round(weight.sum() / CORE_SERVERS), len(weight)))
        cell = _cells(np.column_stack([ground.real, ground.imag]), weight, self.count)
        of_server, self.of_mount, self.of_vehicle = np.split(
            cell, np.cumsum([len(weight), len(offer.mounts)])
        )
        self._of_existing = of_server[: offer.existing.server_count]

    def of_servers(self, layout: Layout) -> IntArray:
        return np.concatenate([self._of_existing, self.of_mount[list(layout.servers)]])

    def parts(self, layout: Layout) -> list[Part]:
        names, core = _names(layout), self.of_servers(layout).tolist()
        channels: list[list[tuple[int, int]]] = [[] for _ in range(self.count)]
        panels: list[list[Panel]] = [[] for _ in range(self.count)]
        for server, pair in enumerate(zip(names, layout.channels, strict=True)):
            channels[core[server]].append(pair)
        for each in layout.panels:
            panels[core[each.server]].append(each._replace(server=names[each.server]))
        return [Part(tuple(one), tuple(other)) for one, other in zip(channels, panels, strict=True)]


def _cells(points_m: FloatArray, weight: FloatArray, count: int) -> IntArray:
    """The cell of each point. The first points have a `weight`, of which each cell gets as much."""
    cell, waiting = np.zeros(len(points_m), np.int64), [(np.arange(len(points_m)), 0, count)]
    while waiting:
        points, first, cells = waiting.pop()
        cell[points], weighted = first, points[points < len(weight)]
        if cells > 1 and len(weighted) > 1:
            along_m = points_m[:, np.ptp(points_m[weighted], axis=0).argmax()]
            order, low = weighted[np.argsort(along_m[weighted], kind="stable")], cells // 2
            running = np.cumsum(weight[order])
            last = np.abs(running[:-1] - running[-1] * low / cells).argmin()
            is_low = along_m[points] < along_m[order[last : last + 2]].mean()
            waiting += [(points[is_low], first, low), (points[~is_low], first + low, cells - low)]
    return cell


class Cut:
    """The windows of these cores, for one plan of the whole city."""

    def __init__(self, city: City, cores: Cores, layout: Layout) -> None:
        self._city, self._cores, self._layout = city, cores, layout
        self._equipment, self._core = layout.equipment(city.offer), cores.of_servers(layout)
        channel = np.array(layout.channels, np.int64)
        network = city.paths.network(self._equipment, channel, city.rules, listed=True)
        assert isinstance(network.paths, PathLists)
        self._lists, best = network.paths, network.best_paths()
        self._server = np.append(network.path_server, NO_PATH)[best]  # of each vehicle

    @cached_property
    def groups(self) -> list[list[int]]:
        """Of cores that hardly affect each other, so that they can be searched at the same time."""
        close = [
            set(self._core[self._halo(core)[:_CLOSE_SERVERS]].tolist())
            for core in range(self._cores.count)
        ]
        groups: list[list[int]] = []
        for core, own in enumerate(close):
            fitting = [
                group
                for group in groups
                if not any(other in own or core in close[other] for other in group)
            ]
            if fitting:
                min(fitting, key=len).append(core)
            else:
                groups.append([core])
        return groups

    def _halo(self, core: int) -> IntArray:
        """The other servers that hear the core's vehicles best, beside those vehicles' own."""
        lists, is_own = self._lists, np.append(self._core == core, False)
        vehicles = np.flatnonzero(is_own[self._server] | (self._cores.of_vehicle == core))
        vehicle, entries = items_of(lists.first, vehicles)
        level, best = lists.level[entries], np.full(len(vehicles), -np.inf, np.float32)
        np.maximum.at(best, vehicle, level)
        server = self._equipment.path_server[lists.path[entries]]
        heard = np.bincount(server, np.exp((level - best[vehicle]) / 2), len(self._core))
        heard[is_own[:-1]] = 0
        return np.argsort(-heard, kind="stable")[: min(HALO_SERVERS, np.count_nonzero(heard))]

    def window(self, core: int, *, with_panels: bool) -> Window:
        city, layout, equipment = self._city, self._layout, self._equipment
        halo, own = np.sort(self._halo(core)), np.flatnonzero(self._core == core)
        own_existing, own_new = np.split(own, [np.searchsorted(own, layout.new_servers.start)])
        servers = np.concatenate([halo, own])
        number = np.full(len(self._core) + 1, -1)
        number[servers] = np.arange(len(servers))
        vehicles = np.flatnonzero((number[self._server] >= 0) | (self._cores.of_vehicle == core))

        fed = number[equipment.panels.server]
        is_own = (fed >= len(halo)) & (np.arange(len(fed)) >= len(city.offer.existing.panels))
        panels = replace(equipment.panels, server=fed).take(np.flatnonzero((fed >= 0) & ~is_own))
        fixed_m = equipment.server_m[np.concatenate([halo, own_existing])]
        own_panels = [each for each in layout.panels if self._core[each.server] == core]
        own_servers = [layout.mount_of(server) for server in own_new.tolist()]
        own_mounts = [*own_servers, *(each.mount for each in own_panels)]
        rows = self._rows(core, own_mounts, with_panels)
        row = dict(zip(own_mounts, np.searchsorted(rows, own_mounts).tolist(), strict=True))
        return Window(
            core,
            self._offer(core, rows, Equipment(fixed_m, panels, equipment.capacity)),
            city.reach.part(rows, vehicles, city.demand.vehicle_count),
            Layout(
                tuple(layout.channels[server] for server in servers.tolist()),
                tuple(row[mount] for mount in own_servers),
                tuple(
                    each._replace(mount=row[each.mount], server=int(number[each.server]))
                    for each in own_panels
                ),
            ),
            len(halo),
            len(halo) + int((own_existing < city.fixed_channels).sum()),
            vehicles,
            rows,
            own_existing,
        )

    def _rows(self, core: int, own_mounts: list[int], with_panels: bool) -> IntArray:
        """The core's mounts that no other core uses, and all that it uses itself."""
        offer = self._city.offer
        rows = offer.rows_beside(np.setdiff1d(self._layout.mounts, own_mounts).astype(np.int64))
        rows = rows[self._cores.of_mount[rows] == core]
        rows = rows if with_panels else rows[offer.mounts.takes_server[rows]]
        return np.union1d(rows, np.array(own_mounts, np.int64))

    def _offer(self, core: int, rows: IntArray, existing: Equipment) -> Offer:
        offer, mounts = self._city.offer, self._city.offer.mounts
        own = Mounts(
            mounts.position_m[rows],
            mounts.bearing_deg[rows],
            np.unique(mounts.place[rows], return_inverse=True)[1],
            mounts.takes_server[rows] & (self._cores.of_mount[rows] == core),
        )
        prices = offer.prices._replace(mount=np.full(len(mounts), offer.prices.mount)[rows])
        return Offer(own, existing, offer.facings, prices)


def scene_of(scene: Scene, vehicles: IntArray) -> Scene:
    """With only these vehicles' tasks. All other vehicles still block paths."""
    whole = scene.instances
    _, stays = items_of(whole.first_stay, vehicles)
    cells, stay_cell = np.unique(whole.stay_cell[stays], return_inverse=True)
    instances = Instances(
        whole.cell_uv_m[cells],
        stay_cell,
        whole.stay_s[stays],
        offsets(np.diff(whole.first_stay)[vehicles]),
        np.searchsorted(vehicles, whole.first_vehicle),
        whole.vehicle_uv_m[vehicles],
    )
    return replace(
        scene,
        instances=instances,
        boxes=scene.boxes and replace(scene.boxes, task_box=scene.boxes.task_box[vehicles]),
        task_bits=np.broadcast_to(scene.task_bits, scene.task_count)[vehicles],
        min_probability=scene.task_min_probability[vehicles],
    )


def demand_of(demand: Demand, vehicles: IntArray) -> Demand:
    first = np.searchsorted(vehicles, demand.first_vehicle)
    return replace(demand, first_vehicle=first, vehicle_kind=demand.vehicle_kind[vehicles])
