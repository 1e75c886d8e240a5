"""Every panel that could feed each of the possible servers, for the joint search.

A panel's view of the street is the same for every server, and only the gain of the server's leg
differs. So each mount is looked from once, and the tasks of a facing are nested sets, which grow
with that gain. They are kept as bits until all mounts are done.
"""

import math
import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from optimizer.arrays import (
    BoolArray,
    FloatArray,
    IndexArray,
    IntArray,
    MaskArray,
    offsets,
)
from optimizer.compiled import helper, lean_kernel, map_on_threads
from optimizer.location.problem import NO_MOUNT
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
from optimizer.street.candidates.offer import Facings
from optimizer.street.candidates.panels import sends_in_time, snr_range
from optimizer.street.coverage import Uploads, panel_arrivals, panel_reach, uploads_of
from optimizer.street.path_loss import ROUNDING_ROOM
from optimizer.street.scene import Mounts, Scene, panel_normals
from optimizer.street.visibility import (
    Found,
    Tick,
    TooLarge,
    View,
    Viewpoint,
    distance_between,
    scan_batches,
)

MAX_JOINT_LINKS = 1_000_000_000  # At 4 bytes each. A city centre has 20 to 60 million.
_TILE_M = 500.0  # The mounts of one tile share the list of the servers that may be in range.


class Servers(NamedTuple):
    """The servers that panels may feed."""

    position_m: FloatArray
    mount: IntArray  # `NO_MOUNT` for one that exists
    first_link: IntArray  # into `link_task`
    link_task: IndexArray  # the tasks that each reaches directly


class _MountPanels(NamedTuple):
    """The panels on one mount that no other there beats, by server and then by facing."""

    server: IntArray
    facing: IntArray
    size: IntArray
    bits: MaskArray  # (panels, words), over `seen`
    seen: IndexArray  # the tasks in the mount's view


class _Batch(NamedTuple):
    """The panels of a few mounts in flat arrays, which are quick to send between machines."""

    row: IntArray  # (mounts,)
    first_panel: IntArray  # (mounts + 1,)
    first_seen: IntArray  # (mounts + 1,)
    server: IndexArray
    facing: IndexArray
    size: IndexArray
    bits: MaskArray
    seen: IndexArray

    @classmethod
    def of(cls, found: dict[int, _MountPanels]) -> "_Batch":
        server, facing, size, bits, seen = zip(*found.values(), strict=True)
        return cls(
            np.array(list(found), np.int64),
            offsets(np.array([len(each) for each in server])),
            offsets(np.array([len(each) for each in seen])),
            np.concatenate(server).astype(np.uint32),
            np.concatenate(facing).astype(np.uint32),
            np.concatenate(size).astype(np.uint32),
            np.concatenate(bits, axis=None),
            np.concatenate(seen),
        )


class AllPanels:
    """The panels that were found, with the mounts in any order.

    Their links stay packed as bits until `write_links`.
    """

    def __init__(self, batches: list[_Batch]) -> None:
        self._batches = batches
        self.link_count = sum(int(batch.size.sum()) for batch in batches)

    @classmethod
    def joined(cls, parts: Sequence["AllPanels"]) -> "AllPanels":
        return cls([batch for part in parts for batch in part._batches])

    def columns(self) -> tuple[IntArray, IntArray, IntArray, IntArray]:
        """Each panel's server, mount, facing and number of links."""

        def joined(own: Callable[[_Batch], IntArray | IndexArray]) -> IntArray:
            return np.concatenate([np.empty(0, np.int64), *map(own, self._batches)])

        return (
            joined(lambda batch: batch.server),
            joined(lambda batch: batch.row.repeat(np.diff(batch.first_panel))),
            joined(lambda batch: batch.facing),
            joined(lambda batch: batch.size),
        )

    def write_links(self, start: IntArray, link_task: IndexArray) -> None:
        """Writes each panel's tasks into `link_task`, from its `start` on."""
        first = offsets(np.array([len(batch.size) for batch in self._batches], np.int64))
        map_on_threads(
            lambda at: _expand(self._batches[at], start[first[at] :], link_task),
            range(len(self._batches)),
        )


def check_links(links: int, done: int, total: int) -> None:
    """Raises `TooLarge` if all mounts would have too many, judged by those that are done."""
    if (expected := links * total // max(done, 1)) > MAX_JOINT_LINKS:
        raise TooLarge(
            f"the panels for all possible servers have about {expected:,} links, and the "
            f"limit is {MAX_JOINT_LINKS:,}"
        )


def find_all_panels(
    scene: Scene,
    mounts: Mounts,
    rows: IntArray,
    facings: Facings,
    servers: Servers,
    tasks: IntArray,
    tick: Tick,
) -> AllPanels:
    """The panels on these rows, with their links to `tasks`, less each server's direct ones.

    Raises `TooLarge` early if they would not fit in memory.
    """
    scanner = _Scanner(scene, mounts, facings, servers)
    scan_batches(scene, tasks, rows, scanner.scan, partial(scanner.tick, tick))
    return AllPanels(scanner.batches)


class _Scanner:
    def __init__(self, scene: Scene, mounts: Mounts, facings: Facings, servers: Servers) -> None:
        self._scene, self._mounts, self._facings = scene, mounts, facings
        self._server_m = servers.position_m
        self._server_place = np.append(mounts.place, NO_MOUNT)[servers.mount]
        self._uploads, self._boxes = uploads_of(scene), scene.box_index(mounts.position_m)
        self._reach_m = panel_reach(scene, self._uploads)
        self._all_round = panel_normals(*facings.of_mount(math.nan))
        self._servers, self._near_tile = servers, dict[tuple[float, float], IntArray]()
        self._own = threading.local()
        self._links = [0]  # found so far; threads only append
        self.batches: list[_Batch] = []

    def _normals(self, bearing_deg: float) -> FloatArray:
        if math.isnan(bearing_deg):
            return self._all_round
        return panel_normals(*self._facings.of_mount(bearing_deg))

    def _servers_near(self, eye: Point) -> IntArray:
        tile = eye[0] // _TILE_M, eye[1] // _TILE_M
        if tile not in self._near_tile:
            apart_m = np.abs(self._server_m[:, :2] - (np.array(tile) + 0.5) * _TILE_M) - _TILE_M / 2
            distance_m = np.linalg.norm(np.maximum(apart_m, 0), axis=1)
            self._near_tile[tile] = np.flatnonzero(distance_m <= self._uploads.range_m + 1)
        return self._near_tile[tile]

    def tick(self, tick: Tick, done: int, total: int) -> None:
        self._links = [sum(self._links)]
        check_links(self._links[0], done, total)
        tick(done, total)

    def scan(self, viewpoint: Viewpoint, rows: IntArray) -> Found:
        """Keeps the panels of these mounts in `batches`, so it returns nothing."""
        if found := {row: own for row in rows.tolist() if (own := self._panels(viewpoint, row))}:
            self.batches.append(batch := _Batch.of(found))
            self._links.append(int(batch.size.sum()))
        return []

    def _panels(self, viewpoint: Viewpoint, row: int) -> _MountPanels | None:
        scene, buildings, mounts = self._scene, self._scene.buildings, self._mounts
        x, y, z = eye_m = mounts.position_m[row]
        eye, range_m = (float(x), float(y), float(z)), self._uploads.range_m
        server = self._servers_near(eye).copy()
        seen = _in_sight(buildings.walls, buildings.roofs, eye, range_m, self._server_m, server)
        server = server[:seen][self._server_place[server[:seen]] != mounts.place[row]]
        if not len(server):
            return None
        offset_m, normal = self._server_m[server] - eye_m, self._normals(mounts.bearing_deg[row])
        distance_m = np.sqrt(np.einsum("ij,ij->i", offset_m, offset_m))
        gain = scene.radio.panel_leg_gain(
            distance_m, np.einsum("fk,sk->fs", normal, offset_m) / distance_m
        )
        if scene.crowns:
            gain *= scene.foliage_gain(eye_m, self._server_m[server])
        view = viewpoint.look_from_panel(eye, self._reach_m(gain.max()))
        order = np.argsort(-gain, axis=1, kind="stable")
        by_strength, words = np.take_along_axis(gain, order, axis=1), -(-len(view.task) // 64)

        bits = np.zeros((len(server), len(normal), words), dtype=np.uint64)
        arrival = np.empty((scene.instances.most_stays, 3))
        _mark(self._uploads, self._boxes, view, normal, by_strength, order, arrival, bits)
        size = np.empty(bits.shape[:2], dtype=np.int64)
        if not hasattr(self._own, "task_bit"):
            self._own.task_bit = np.zeros(scene.task_count, np.uint32)
        is_direct = np.empty(64 * words + 1, bool)
        _reduce(bits, view.task, server, self._servers, self._own.task_bit, is_direct, size)
        column, facing = np.nonzero(size)
        if not len(column):
            return None
        kept = size[column, facing], bits[column, facing]
        return _MountPanels(server[column], facing, *kept, view.task)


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
        needed = uploads.needed_snr[task]
        for facing in range(len(normal)):
            least, most = snr_range(normal, facing, arrival, stays)
            if not most * gain[facing, 0] * ROUNDING_ROOM >= needed:
                continue
            low = high = _count_reaching(gain, facing, least, needed * ROUNDING_ROOM)
            if low < gain.shape[1] and most * gain[facing, low] * ROUNDING_ROOM >= needed:
                high = _count_reaching(gain, facing, most * ROUNDING_ROOM, needed)
            while low < high:  # With these servers, only some of the stays are strong enough.
                middle = (low + high) // 2
                if sends_in_time(uploads, task, normal, facing, arrival, gain[facing, middle]):
                    low = middle + 1
                else:
                    high = middle
            if low:
                bits[order[facing, low - 1], facing, row >> 6] |= np.uint64(1) << np.uint64(
                    row & 63
                )
    for facing in range(len(normal)):
        for rank in range(gain.shape[1] - 1, 0, -1):
            weaker, stronger = order[facing, rank], order[facing, rank - 1]
            for word in range(bits.shape[2] if gain[facing, rank] > 0 else 0):
                bits[stronger, facing, word] |= bits[weaker, facing, word]


@helper
def _count_reaching(gain: FloatArray, facing: int, snr: float, needed: float) -> int:
    """How many of the falling gains raise `snr` to `needed`. This bisection has no branch."""
    first, size = np.uint64(0), np.uint64(gain.shape[1])
    while size > 1:
        half = size >> np.uint64(1)
        first += half * np.uint64(snr * gain[facing, first + half] >= needed)
        size -= half
    return int(np.int64(first) + (snr * gain[facing, first] >= needed))


@lean_kernel
def _reduce(
    bits: MaskArray,
    tasks: IndexArray,
    server: IntArray,
    servers: Servers,
    task_bit: IndexArray,
    is_direct: BoolArray,
    size: IntArray,
) -> None:
    """Clears each server's direct tasks, and counts the rest: 0 if another facing has them all.

    `task_bit` is 0 between calls. So `is_direct[0]` takes the tasks outside the view.
    """
    facings, words = bits.shape[1], bits.shape[2]
    for row in range(len(tasks)):
        task_bit[tasks[row]] = 1 + row
    for column in range(len(server)):
        is_direct[:] = False
        first, last = servers.first_link[server[column]], servers.first_link[server[column] + 1]
        for link in range(np.uint64(first), np.uint64(last)):
            is_direct[task_bit[servers.link_task[link]]] = True
        size[column] = 0
        for word in range(words):
            direct = np.uint64(0)
            for bit in range(np.uint64(64)):
                direct |= np.uint64(is_direct[np.uint64(64 * word + 1) + bit]) << bit
            for facing in range(facings):
                bits[column, facing, word] &= ~direct
                size[column, facing] += _bit_count(bits[column, facing, word])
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
    for task in tasks:
        task_bit[task] = 0


@lean_kernel
def _expand(batch: _Batch, start: IntArray, link_task: IndexArray) -> None:
    word = 0
    for mount in range(len(batch.row)):
        first, last = batch.first_seen[mount], batch.first_seen[mount + 1]
        for panel in range(batch.first_panel[mount], batch.first_panel[mount + 1]):
            link = np.uint64(start[panel])
            for seen in range(first, last, 64):
                left, word = batch.bits[word], word + 1
                while left:
                    link_task[link] = batch.seen[np.uint64(seen) + _lowest_bit(left)]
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
