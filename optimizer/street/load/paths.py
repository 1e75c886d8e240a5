"""The mean SNR and its σ on the paths of standing vehicles, computed when first needed and kept."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IntArray, offsets
from optimizer.compiled import map_on_threads
from optimizer.instances import Instances
from optimizer.propagation.vehicle_boxes import blockers
from optimizer.queueing.delivery import Network
from optimizer.queueing.uplink import (
    NEPERS_PER_DB,
    Interference,
    Levels,
    PathLists,
    Rules,
    server_keys,
)
from optimizer.street.links import stay_budgets
from optimizer.street.path_loss import NLOS, DirectLegs, StateArray, direct_loss
from optimizer.street.scene import Equipment, Scene
from optimizer.street.visibility import Viewpoint, cell_tree

_MOST_SERVERS_IN_A_TABLE = 64  # With more, `PathLists` are faster than a full table.
_MOST_KEPT_BYTES = 400 << 20

PathKey = tuple[float, ...]
Found = TypeVar("Found")


def standing(scene: Scene, cell_m: float, has_path: BoolArray) -> Scene:
    """The scene of a load: each vehicle stands in its first cell, and a panel has one beam.

    `cell_m` is the side of a cell. A vehicle without `has_path`, as in a tunnel, has no stay.
    """
    moving = scene.instances
    centre_m = np.floor(moving.vehicle_uv_m / cell_m + 0.5) * cell_m
    has_stay = np.diff(moving.first_stay) > 0
    centre_m[has_stay] = moving.cell_uv_m[moving.stay_cell[moving.first_stay[:-1][has_stay]]]
    cells, stay_cell = np.unique(centre_m[has_path] @ [1, 1j], return_inverse=True)
    instances = Instances(
        np.column_stack([cells.real, cells.imag]),
        stay_cell,
        np.ones(len(stay_cell)),
        offsets(has_path.astype(np.int64)),
        moving.first_vehicle,
        moving.vehicle_uv_m,
    )
    return replace(scene, instances=instances).with_radio(panel_beams=1)


def direct_losses(scene: Scene, servers: Equipment) -> tuple[FloatArray, FloatArray]:
    """The mean loss and σ in dB for a scene from `standing`, each of shape (vehicles, servers)."""
    shape, vehicle = (scene.task_count, servers.server_count), scene.instances.stay_vehicle
    mean_db, sigma_db = np.full(shape, np.inf), np.zeros(shape)
    for server in range(servers.server_count):
        stays = stay_budgets(scene, servers, vehicle, np.full(len(vehicle), server))
        mean_db[vehicle, server] = stays.path_loss_db + stays.blockage_db
        sigma_db[vehicle, server] = stays.sigma_db
    return mean_db, sigma_db


class DirectPaths(NamedTuple):
    """From some vehicles to one point. Each array has the shape (vehicles,)."""

    vehicle: IntArray  # rising
    state: StateArray
    distance_m: FloatArray
    snr_db: FloatArray  # at the mean loss
    sigma_db: FloatArray
    foliage_db: FloatArray  # `snr_db` includes it.


class PathStore:
    """For a scene from `standing`. A path depends on nothing but its own ends."""

    def __init__(self, scene: Scene) -> None:
        self.scene, self._tree = scene, cell_tree(scene, np.arange(scene.task_count))
        self._rows: dict[PathKey, Levels] = {}  # (level/spread, vehicles)
        self._lists: dict[PathKey, tuple[IntArray, Levels]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_rows": {}, "_lists": {}}

    def viewpoint(self) -> Viewpoint:
        return Viewpoint(self.scene, self._tree)

    def direct(self, viewpoint: Viewpoint, end_m: FloatArray, blocked_m: float) -> DirectPaths:
        """Of the vehicles in line of sight of `end_m`, and of the others within `blocked_m`."""
        scene, ends_m = self.scene, end_m[None]
        x, y, z = end_m.tolist()
        outdoors = not scene.buildings.indoors(ends_m)[0]
        view = viewpoint.look((x, y, z), outdoors, float(scene.radio.range_m), float(blocked_m))
        vehicle = view.task.astype(np.int64)
        cell = scene.instances.stay_cell.take(scene.instances.first_stay.take(vehicle))
        clear = np.flatnonzero(view.cell_seen.take(cell) == view.look)
        state = np.full(len(vehicle), NLOS, np.uint8)
        in_sight_m = ends_m.repeat(len(clear), axis=0)
        state[clear], _ = blockers(scene.box_index(ends_m), vehicle[clear], in_sight_m)
        offset_m = scene.cell_m.take(cell, axis=0) - end_m
        distance_m = np.sqrt(np.einsum("ij,ij->i", offset_m, offset_m))
        legs = DirectLegs(ends_m, scene.cell_m, np.zeros_like(cell), cell, distance_m, state)
        loss = direct_loss(scene.radio, scene.buildings, scene.crowns, legs)
        snr_db = scene.radio.lossless_snr_db - loss.path_db - loss.blockage_db
        return DirectPaths(vehicle, state, distance_m, snr_db, loss.sigma_db, loss.foliage_db)

    def network(
        self, equipment: Equipment, channel: IntArray, rules: Rules, *, listed: bool | None = None
    ) -> Network:
        """By default, the paths are `listed` if there are many servers."""
        if listed is None:
            listed = equipment.server_count > _MOST_SERVERS_IN_A_TABLE
        paths = self.lists(equipment) if listed else self.paths(equipment)
        return Network(
            rules, paths, equipment.path_server, channel, server_keys(equipment.server_m)
        )

    def paths(self, equipment: Equipment) -> Interference:
        """With a row for each path of the equipment."""

        def as_row(path: int) -> Levels:
            vehicle, own = self._levels(equipment, path)
            levels = np.zeros((2, self.scene.task_count), np.float32)
            levels[0], levels[:, vehicle] = -np.inf, own
            return levels

        if len(self._rows) * 8 * self.scene.task_count > _MOST_KEPT_BYTES:
            self._rows = {}
        both = np.empty((2, equipment.path_count, self.scene.task_count), np.float32)
        for path, levels in enumerate(_by_path(equipment, self._rows, as_row)):
            both[:, path] = levels
        return Interference(*both)

    def lists(self, equipment: Equipment) -> PathLists:
        """With an entry for each vehicle that a path reaches."""
        if sum(16 * len(vehicle) for vehicle, _ in self._lists.values()) > _MOST_KEPT_BYTES:
            self._lists = {}
        found = _by_path(equipment, self._lists, partial(self._levels, equipment))
        columns = [vehicle for vehicle, _ in found], [levels for _, levels in found]
        return PathLists.of_paths(*columns, self.scene.task_count)

    def _levels(self, equipment: Equipment, path: int) -> tuple[IntArray, Levels]:
        """The vehicles that the path reaches, and their level and spread in two rows."""
        scene, end_m = self.scene, equipment.path_end_m[path]
        is_direct = path < equipment.server_count
        vehicle, _, _, snr_db, sigma_db, _ = self.direct(
            self.viewpoint(), end_m, scene.radio.range_m if is_direct else -1
        )
        if not is_direct:
            stays = stay_budgets(scene, equipment, vehicle, np.full(len(vehicle), path))
            snr_db, sigma_db = stays.snr_db, stays.sigma_db
        levels = (np.array([snr_db, sigma_db]) * NEPERS_PER_DB).astype(np.float32)
        reached = levels[0] > -np.inf
        return vehicle[reached], levels[:, reached]


def _by_path(
    equipment: Equipment, kept: dict[PathKey, Found], compute: Callable[[int], Found]
) -> list[Found]:
    """What is `kept` for each path. What is missing there is computed and added."""
    keys = equipment.path_keys()
    new = {key: path for path, key in enumerate(keys) if key not in kept}
    kept.update(zip(new, map_on_threads(compute, list(new.values())), strict=True))
    return [kept[key] for key in keys]
