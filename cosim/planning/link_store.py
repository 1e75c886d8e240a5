"""Links that are computed when they are first asked for, and kept.

A path's links depend on that path alone: on where a server stands, or on how a panel is mounted
and where its server stands. So equipment of known paths is scored by one maximum flow, with no ray.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from optimizer.arrays import IndexArray, IntArray, offsets
from optimizer.solvers.max_flow import max_flow
from optimizer.street.assignment import flow_network_of
from optimizer.street.coverage import server_candidates
from optimizer.street.facility_location.candidate_set import free_mounts
from optimizer.street.facility_location.candidates import Facings, panel_candidates
from optimizer.street.links import Links, find_links
from optimizer.street.scene import Equipment, Mounts, Panels, Scene
from optimizer.street.visibility import Tick

if TYPE_CHECKING:
    from scipy.sparse import csc_array

Path = tuple[float, ...]  # a server's x, y and height; for a panel, its own five values first
PanelCandidates = tuple[IntArray, Panels, list[IndexArray]]  # their mounts, themselves, their tasks

_MOST_KEPT_LINKS = 100_000_000  # 400 MB. A search over free positions would grow without end.
_LINKS_PER_PATH = 100  # what a path's key and array take beside its links


def paths_of(equipment: Equipment) -> list[Path]:
    panels = equipment.panels
    server_m = equipment.server_m[panels.server]
    rows = np.column_stack([panels.position_m, panels.bearing_deg, panels.tilt_deg, server_m])
    return list(map(tuple, equipment.server_m.tolist() + rows.tolist()))


class LinkStore:
    def __init__(self, scene: Scene, mounts: Mounts) -> None:
        self._scene, self._mounts = scene, mounts
        self._tasks: dict[Path, IndexArray] = {}  # of each path, rising
        self._size = 0
        self._panels: tuple[object, PanelCandidates] | None = None  # for the servers last asked for

    def knows(self, equipment: Equipment) -> bool:
        return all(path in self._tasks for path in paths_of(equipment))

    def assigned(self, equipment: Equipment) -> int:
        """The most tasks that the equipment can serve, in all instances."""
        tasks = self._tasks_of(equipment)
        paths = np.arange(len(tasks))
        task = np.concatenate([np.empty(0, np.uint32), *tasks])
        links = Links(task, paths.repeat([len(own) for own in tasks]))
        return int(max_flow(flow_network_of(self._scene, equipment, links), paths).assigned.sum())

    def of_servers(self, tick: Tick) -> list[IndexArray]:
        """The tasks of a server on each mount; none where the mount takes no server."""
        mounts, none = self._mounts, np.empty(0, np.uint32)
        paths: list[Path] = list(map(tuple, mounts.position_m.tolist()))
        rows = np.flatnonzero(mounts.takes_server).tolist()
        found = {paths[row]: self._tasks[paths[row]] for row in rows if paths[row] in self._tasks}
        if new := [row for row in rows if paths[row] not in found]:
            everyone = np.arange(self._scene.task_count)
            tasks = server_candidates(self._scene, mounts, np.array(new), everyone, tick)
            found |= self._keep([paths[row] for row in new], tasks)
        takes = mounts.takes_server.tolist()
        return [found[path] if fits else none for path, fits in zip(paths, takes, strict=True)]

    def of_panels(
        self, servers: Equipment, taken: Equipment, facings: Facings, tick: Tick
    ) -> PanelCandidates:
        """The candidates for these servers on the mounts that they and `taken` leave free."""
        mounts, scene = self._mounts, self._scene
        rows = np.intersect1d(free_mounts(mounts, servers), free_mounts(mounts, taken))
        key = paths_of(servers), facings
        if self._panels is None or self._panels[0] != key:
            wanted = np.ones((scene.task_count, servers.server_count), bool)
            found = panel_candidates(scene, mounts, rows, facings, servers.server_m, wanted, tick)
            paths = paths_of(Equipment(servers.server_m, found[1], None))
            self._keep(paths[servers.server_count :], found[2])
            self._panels = key, found
        return self._panels[1]

    def _tasks_of(self, equipment: Equipment) -> list[IndexArray]:
        paths, servers = paths_of(equipment), equipment.server_count
        found = {path: self._tasks[path] for path in paths if path in self._tasks}
        if new := [number for number, path in enumerate(paths) if path not in found]:
            panels = equipment.panels.take(
                np.array([n - servers for n in new if n >= servers], int)
            )
            # A new panel needs its server beside it, known or not.
            needed = np.union1d(np.array([n for n in new if n < servers], int), panels.server)
            panels = replace(panels, server=np.searchsorted(needed, panels.server))
            some = Equipment(equipment.server_m[needed], panels, None)
            links = find_links(self._scene, some)
            borders = np.searchsorted(links.path, np.arange(1, some.path_count))
            found |= self._keep(paths_of(some), np.split(links.task.astype(np.uint32), borders))
        return [found[path] for path in paths]

    def _keep(self, paths: Sequence[Path], tasks: Sequence[IndexArray]) -> dict[Path, IndexArray]:
        found = dict(zip(paths, tasks, strict=True))
        size = sum(
            len(own) + _LINKS_PER_PATH for path, own in found.items() if path not in self._tasks
        )
        if self._size + size > _MOST_KEPT_LINKS:
            self._tasks, self._size = {}, 0
        self._tasks |= found
        self._size += size
        return found


def link_matrix(tasks: Sequence[IndexArray], task_count: int) -> "csc_array":
    """Shape (tasks, paths). Its ones have 32 bits, so that products count and do not overflow."""
    from scipy.sparse import csc_array

    first = offsets(np.array([len(own) for own in tasks], np.int64))
    task = np.concatenate([np.empty(0, np.int32), *tasks], dtype=np.int32, casting="unsafe")
    return csc_array((np.ones(len(task), np.int32), task, first), (task_count, len(tasks)))
