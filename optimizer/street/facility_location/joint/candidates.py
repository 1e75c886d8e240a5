"""Every server that the mounts offer, and every panel that could feed each of them.

A panel's view of the street is the same for every server, and only the gain of the server's leg
differs. So each mount is looked from once, and the tasks of a facing are nested sets, which grow
with that gain. They are kept as bits until all mounts are done.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from optimizer.arrays import (
    BoolArray,
    FloatArray,
    IndexArray,
    IntArray,
    MaskArray,
    items_of,
    offsets,
)
from optimizer.compiled import helper, lean_kernel, map_on_threads
from optimizer.propagation.rays import (
    NO_BUILDING,
    NO_WALL,
    Point,
    RoofGrid,
    WallGrid,
    building_entered,
    passing_share,
    point_at,
    wall_in_the_way,
)
from optimizer.propagation.vehicle_boxes import BoxIndex
from optimizer.solvers.max_flow import UNLIMITED, Flow, FlowNetwork, limit_of, max_flow
from optimizer.street.assignment import flow_network_of
from optimizer.street.coverage import (
    Uploads,
    panel_arrivals,
    panel_reach,
    server_candidates,
    uploads_of,
)
from optimizer.street.facility_location.candidate_set import (
    Selection,
    binding_capacity,
    free_mounts,
)
from optimizer.street.facility_location.candidates import Facings, dot
from optimizer.street.facility_location.staged import Progress
from optimizer.street.links import find_links
from optimizer.street.path_loss import ROUNDING_ROOM
from optimizer.street.scene import Equipment, Mounts, Scene, panel_normals
from optimizer.street.visibility import (
    Found,
    TooLarge,
    View,
    Viewpoint,
    distance_between,
    scan_mounts,
)

MAX_JOINT_LINKS = 1_000_000_000  # At 4 bytes each. A city centre has 20 to 60 million.
MAX_SERVER_TASK_PAIRS = 8_000_000_000  # At one bit each. A city centre has 70 million.
NO_MOUNT = -1


@dataclass(frozen=True)
class JointCandidates:
    """Path s is server s. The panels follow, by server and then by place.

    A selection holds only what is new. A panel has no link to a task that its server reaches
    directly, as it would add nothing.
    """

    network: FlowNetwork
    first_panel: IntArray  # (servers + 1,), into the paths
    mount: IntArray  # (paths,), `NO_MOUNT` for what exists
    facing: IntArray  # (paths,), of a panel, as `Facings.angles` numbers them
    place: IntArray  # (paths,). Paths with the same number exclude each other.
    settled: int  # tasks that are served whatever is chosen, and have no link here

    @property
    def server_count(self) -> int:
        return len(self.first_panel) - 1

    @property
    def task_count(self) -> int:
        return int(self.network.first_task[-1])

    @cached_property
    def is_capacitated(self) -> bool:
        return bool(np.any(self.network.server_limit < UNLIMITED))

    @cached_property
    def existing(self) -> Selection:
        return tuple(np.flatnonzero(self.mount == NO_MOUNT).tolist())

    @cached_property
    def is_new_panel(self) -> BoolArray:
        return np.asarray(
            (np.arange(len(self.mount)) >= self.server_count) & (self.mount != NO_MOUNT)
        )

    @cached_property
    def task_instance(self) -> IndexArray:
        counts = np.diff(self.network.first_task)
        return np.repeat(np.arange(len(counts), dtype=np.uint32), counts)

    @cached_property
    def place_count(self) -> int:
        return int(self.place.max(initial=-1)) + 1

    @cached_property
    def reachable(self) -> int:
        """The tasks that are settled or have some link."""
        bits = np.zeros(-(-self.task_count // 8), dtype=np.uint8)
        _set_bits(bits, self.network.link_task)
        return self.settled + int(np.bitwise_count(bits).sum())

    def tasks_of(self, path: int) -> IndexArray:
        first, last = self.network.first_link[path : path + 2]
        return self.network.link_task[first:last]

    def shared_tasks(self, path: int, others: IntArray) -> IntArray:
        """How many of the path's tasks each of the others reaches."""
        is_own = np.zeros(self.task_count, dtype=bool)
        is_own[self.tasks_of(path)] = True
        return np.array([np.count_nonzero(is_own[self.tasks_of(other)]) for other in others], int)

    def servers_in(self, selection: Selection) -> list[int]:
        return [path for path in selection if path < self.server_count]

    def panels_in(self, selection: Selection) -> list[int]:
        return [path for path in selection if path >= self.server_count]

    def open_servers(self, selection: Selection) -> IntArray:
        """With those that exist, rising."""
        return np.array(sorted(self.servers_in((*self.existing, *selection))), dtype=np.int64)

    def panels_of(self, servers: IntArray) -> IntArray:
        return items_of(self.first_panel, servers)[1]

    def flow(self, selection: Selection) -> Flow:
        """Its servers' multipliers are in the order of `open_servers`."""
        network, paths = self.network, np.array([*self.existing, *selection], dtype=np.int64)
        servers, server = self.open_servers(selection), network.server
        local = np.empty(len(server), dtype=np.int64)  # Only the open paths' entries are read.
        local[paths] = np.searchsorted(servers, server[paths])
        return max_flow(
            network._replace(server=local, server_limit=network.server_limit[servers]), paths
        )

    def assigned(self, selection: Selection) -> int:
        return self.settled + int(self.flow(selection).assigned.sum())

    def servers_on(self, mount: IntArray) -> Selection:
        return tuple(int((self.mount[: self.server_count] == row).argmax()) for row in mount)

    def stand_ins(
        self, scene: Scene, equipment: Equipment, server_mount: IntArray, panel_mount: IntArray
    ) -> Selection:
        """Candidates on the mounts of the equipment's new items, which have all their links."""
        selection, links = self.servers_on(server_mount), _links_of(scene, equipment)
        servers, old = (*self.servers_in(self.existing), *selection), len(self.existing)
        new = range(old + len(selection), equipment.path_count)
        for path, row in zip(new, panel_mount, strict=True):
            panels = self.panels_of(np.array([servers[equipment.path_server[path]]]))
            shared = {
                panel: np.isin(self.tasks_of(panel), links[path]).sum()
                for panel in panels[self.mount[panels] == row].tolist()
            }
            selection += (max(shared, key=shared.__getitem__),) if shared else ()
        return selection


class _MountPanels(NamedTuple):
    """The panels on one mount that no other there beats."""

    server: IntArray
    facing: IntArray
    size: IntArray
    bits: MaskArray  # (panels, words), over the tasks in the mount's view


def find_candidates(
    scene: Scene,
    mounts: Mounts,
    existing: Equipment,
    facings: Facings,
    progress: Progress,
    new_servers: bool = True,
    new_panels: bool = True,
) -> JointCandidates:
    """Raises `TooLarge` early if they would not fit in memory."""
    free, capacity = free_mounts(mounts, existing), binding_capacity(scene, existing)
    server_rows = free[mounts.takes_server[free] & new_servers]
    old_servers, servers = existing.server_count, existing.server_count + len(server_rows)
    if servers * scene.task_count > MAX_SERVER_TASK_PAIRS:
        raise TooLarge(
            f"choosing together among {servers:,} servers for {scene.task_count:,} tasks is past "
            f"the limit of {MAX_SERVER_TASK_PAIRS:,} such pairs"
        )
    built, is_open = _links_of(scene, existing), np.ones(scene.task_count, dtype=bool)
    for tasks in built[:old_servers] if capacity is None else ():
        is_open[tasks] = False
    built, open_tasks = [tasks[is_open[tasks]] for tasks in built], np.flatnonzero(is_open)
    tick = partial(progress, "Finding what servers would reach")
    direct = built[:old_servers] + server_candidates(scene, mounts, server_rows, open_tasks, tick)
    old_panels = [
        np.setdiff1d(tasks, direct[server])
        for tasks, server in zip(built[old_servers:], existing.panels.server, strict=True)
    ]

    server_mount = np.concatenate([np.full(old_servers, NO_MOUNT), server_rows])
    server_m = np.concatenate([existing.server_m, mounts.position_m[server_rows]])
    scanner = _Scanner(scene, mounts, facings, server_m, server_mount, direct)
    tick = partial(scanner.tick, partial(progress, "Finding what panels would reach"))
    views = scan_mounts(scene, open_tasks, free if new_panels else free[:0], scanner.scan, tick)
    found = [scanner.found[row] for row in views.number.tolist()]

    listed = [*direct, *old_panels]
    counts = [len(panels.server) for panels in found]
    server = np.concatenate(
        [np.arange(servers), existing.panels.server, *(p.server for p in found)]
    )
    mount = np.concatenate([server_mount, np.full(len(old_panels), NO_MOUNT)])
    mount = np.concatenate([mount, np.repeat(views.number, counts)])
    facing = np.concatenate([np.zeros(len(listed), np.int64), *(p.facing for p in found)])
    size = np.concatenate([[len(tasks) for tasks in listed], *(p.size for p in found)])
    place, is_old = np.empty(len(mount), dtype=np.int64), mount == NO_MOUNT
    place[~is_old] = mounts.place[mount[~is_old]]
    place[is_old] = mounts.place.max(initial=-1) + 1 + np.arange(is_old.sum())

    order = np.lexsort((place, server, np.arange(len(server)) >= servers))
    first_link, start = offsets(size[order].astype(np.int64)), np.empty(len(order), np.int64)
    start[order] = first_link[:-1]
    link_task = np.empty(first_link[-1], dtype=np.uint32)
    for first, tasks in zip(start.tolist(), listed, strict=False):
        link_task[first : first + len(tasks)] = tasks
    starts = np.split(start[len(listed) :], offsets(np.array(counts, dtype=np.int64))[1:-1])

    def expand(some: range) -> None:
        for each in some:
            _expand(found[each].bits, views.tasks[each], starts[each], link_task)

    map_on_threads(expand, [range(part, len(found), 16) for part in range(16)])
    network = FlowNetwork(
        first_link,
        link_task,
        np.repeat([UNLIMITED, scene.radio.panel_beams], [servers, len(order) - servers]),
        server[order],
        np.full(servers, limit_of(capacity)),
        scene.instances.first_vehicle,
    )
    first_panel = servers + offsets(np.bincount(server[servers:], minlength=servers))
    settled = scene.task_count - len(open_tasks)
    return JointCandidates(network, first_panel, mount[order], facing[order], place[order], settled)


def without_new_panels(candidates: JointCandidates) -> JointCandidates:
    """The servers keep their numbers."""
    network, servers = candidates.network, candidates.server_count
    kept = np.union1d(np.arange(servers), candidates.existing).astype(np.int64)
    owner, link = items_of(network.first_link, kept)
    server = network.server[kept]
    return replace(
        candidates,
        network=network._replace(
            first_link=offsets(np.bincount(owner, minlength=len(kept))),
            link_task=network.link_task[link],
            limit=network.limit[kept],
            server=server,
        ),
        first_panel=servers + offsets(np.bincount(server[servers:], minlength=servers)),
        mount=candidates.mount[kept],
        facing=candidates.facing[kept],
        place=candidates.place[kept],
    )


def _links_of(scene: Scene, equipment: Equipment) -> list[IndexArray]:
    """The tasks of each path."""
    network = flow_network_of(scene, equipment, find_links(scene, equipment))
    return np.split(network.link_task, network.first_link[1:])[:-1]


class _Scanner:
    def __init__(
        self,
        scene: Scene,
        mounts: Mounts,
        facings: Facings,
        server_m: FloatArray,
        server_mount: IntArray,
        direct: Sequence[IndexArray],
    ) -> None:
        self._scene, self._mounts, self._facings, self._server_m = scene, mounts, facings, server_m
        self._server_place = np.append(mounts.place, NO_MOUNT)[server_mount]
        self._uploads, self._boxes = uploads_of(scene), scene.box_index(mounts.position_m)
        self._reach_m = panel_reach(scene, self._uploads)
        self._all_round = panel_normals(*facings.of_mount(math.nan))
        self._is_direct = np.zeros((len(direct), -(-scene.task_count // 8)), dtype=np.uint8)
        for bits, tasks in zip(self._is_direct, direct, strict=True):
            _set_bits(bits, tasks)
        self.found: dict[int, _MountPanels] = {}

    def _normals(self, bearing_deg: float) -> FloatArray:
        if math.isnan(bearing_deg):
            return self._all_round
        return panel_normals(*self._facings.of_mount(bearing_deg))

    def tick(self, tick: "partial[None]", done: int, total: int) -> None:
        links = sum(int(panels.size.sum()) for panels in self.found.values())
        if (expected := links * total // max(done, 1)) > MAX_JOINT_LINKS:
            raise TooLarge(
                f"the panels for all possible servers have about {expected:,} links, and the "
                f"limit is {MAX_JOINT_LINKS:,}"
            )
        tick(done, total)

    def scan(self, viewpoint: Viewpoint, row: int) -> Found:
        """Keeps the mount's panels, and returns the tasks over which their bits run."""
        scene, buildings, mounts = self._scene, self._scene.buildings, self._mounts
        x, y, z = eye_m = mounts.position_m[row]
        eye, range_m = (float(x), float(y), float(z)), self._uploads.range_m
        server = np.flatnonzero(self._server_place != mounts.place[row])
        server = server[
            : _in_sight(buildings.walls, buildings.roofs, eye, range_m, self._server_m, server)
        ]
        if not len(server):
            return []
        offset_m, normal = self._server_m[server] - eye_m, self._normals(mounts.bearing_deg[row])
        distance_m = np.sqrt(np.einsum("ij,ij->i", offset_m, offset_m))
        gain = scene.radio.panel_leg_gain(
            distance_m, np.einsum("fk,sk->fs", normal, offset_m) / distance_m
        )
        view = viewpoint.look(eye, True, self._reach_m(gain.max()), -1.0)
        order = np.argsort(-gain, axis=1, kind="stable")
        by_strength, words = np.take_along_axis(gain, order, axis=1), -(-len(view.task) // 64)

        bits = np.zeros((len(server), len(normal), words), dtype=np.uint64)
        arrival = np.empty((scene.instances.most_stays, 3))
        _mark(self._uploads, self._boxes, view, normal, by_strength, order, arrival, bits)
        size = np.empty(bits.shape[:2], dtype=np.int64)
        _reduce(bits, view.task, server, self._is_direct, size)
        column, facing = np.nonzero(size)
        if not len(column):
            return []
        kept = _MountPanels(server[column], facing, size[column, facing], bits[column, facing])
        self.found[row] = kept
        return [(row, view.task)]


@lean_kernel
def _set_bits(bits: NDArray[np.uint8], tasks: IndexArray) -> None:
    for task in tasks:
        bits[task >> 3] |= 1 << (task & 7)


@lean_kernel
def _in_sight(
    grid: WallGrid,
    roofs: RoofGrid,
    eye: Point,
    range_m: float,
    server_m: FloatArray,
    server: IntArray,
) -> int:
    """Moves the servers that the eye sees to the front, and counts them."""
    count, wall = 0, NO_WALL
    for each in server:
        end = point_at(server_m, each)
        if 0 < distance_between(eye, end) <= range_m:
            if wall == NO_WALL or passing_share(grid.wall_m, wall, eye, end) > 1:
                wall, _ = wall_in_the_way(grid, eye, end)
            server[count] = each
            count += wall == NO_WALL and building_entered(grid, roofs, eye, end) == NO_BUILDING
    return count


@lean_kernel
def _mark(
    uploads: Uploads,
    boxes: BoxIndex,
    view: View,
    normal: FloatArray,
    gain: FloatArray,
    order: IntArray,
    arrival: FloatArray,
    bits: MaskArray,
) -> None:
    """Sets `bits[server, facing]` for the tasks that finish.

    Each facing has the servers in `order`, and their gains, falling, in `gain`. A task that
    finishes to one server does so to all before it, so a bisection finds the last.
    """
    for row in range(len(view.task)):
        task = view.task[row]
        stays = panel_arrivals(uploads, boxes, view, task, arrival)
        needed, first_stay = uploads.needed_snr[task], uploads.first_stay[task]
        for facing in range(len(normal)):
            least, most = np.inf, 0.0
            for stay in range(stays):
                snr = dot(normal, facing, arrival, stay)
                least, most = min(least, snr), max(most, snr)
            if not most * gain[facing, 0] * ROUNDING_ROOM >= needed:
                continue
            low, high = 0, gain.shape[1]
            while low < high:
                middle = (low + high) // 2
                leg = gain[facing, middle]
                finishes = least * leg >= needed * ROUNDING_ROOM
                if not finishes and most * leg * ROUNDING_ROOM >= needed:
                    sent = 0.0
                    for stay in range(stays):
                        snr = leg * max(dot(normal, facing, arrival, stay), 0.0)
                        sent += uploads.stay_s[first_stay + stay] * math.log1p(snr)
                    finishes = sent >= uploads.nats_per_hz[task]
                low, high = (middle + 1, high) if finishes else (low, middle)
            if low:
                bits[order[facing, low - 1], facing, row >> 6] |= np.uint64(1) << np.uint64(
                    row & 63
                )
    for facing in range(len(normal)):
        for rank in range(gain.shape[1] - 1, 0, -1):
            weaker, stronger = order[facing, rank], order[facing, rank - 1]
            for word in range(bits.shape[2] if gain[facing, rank] > 0 else 0):
                bits[stronger, facing, word] |= bits[weaker, facing, word]


@lean_kernel
def _reduce(
    bits: MaskArray,
    tasks: IndexArray,
    server: IntArray,
    is_direct: NDArray[np.uint8],
    size: IntArray,
) -> None:
    """Clears each server's direct tasks, and counts the rest: 0 if another facing has them all."""
    facings, words = bits.shape[1], bits.shape[2]
    for column in range(len(server)):
        for facing in range(facings):
            size[column, facing] = 0
        for word in range(words):
            left = direct = np.uint64(0)
            for facing in range(facings):
                left |= bits[column, facing, word]
            if not left:
                continue
            while left:
                bit = _lowest_bit(left)
                task = tasks[np.uint64(64 * word) + bit]
                direct |= np.uint64(is_direct[server[column], task >> 3] >> (task & 7) & 1) << bit
                left &= left - np.uint64(1)
            for facing in range(facings):
                bits[column, facing, word] &= ~direct
                size[column, facing] += np.int64(_bit_count(bits[column, facing, word]))
        for facing in range(facings - 1, -1, -1):  # Of equals, the first stays.
            for other in range(facings):
                if other != facing and 0 < size[column, facing] <= size[column, other]:
                    word = 0
                    while (
                        word < words and not bits[column, facing, word] & ~bits[column, other, word]
                    ):
                        word += 1
                    if word == words:
                        size[column, facing] = 0


@lean_kernel
def _expand(bits: MaskArray, tasks: IndexArray, start: IntArray, link_task: IndexArray) -> None:
    for panel in range(len(bits)):
        link = np.uint64(start[panel])
        for word in range(bits.shape[1]):
            left = bits[panel, word]
            while left:
                link_task[link] = tasks[np.uint64(64 * word) + _lowest_bit(left)]
                link += np.uint64(1)
                left &= left - np.uint64(1)


@helper
def _bit_count(word: np.uint64) -> np.uint64:
    """LLVM knows this sum, and makes one instruction of it."""
    word -= (word >> np.uint64(1)) & np.uint64(0x5555555555555555)
    pairs = np.uint64(0x3333333333333333)
    word = (word & pairs) + ((word >> np.uint64(2)) & pairs)
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return (word * np.uint64(0x0101010101010101)) >> np.uint64(56)


@helper
def _lowest_bit(word: np.uint64) -> np.uint64:
    return _bit_count(~word & (word - np.uint64(1)))
