"""The links of one scene's candidates. They are computed when first needed, and then kept.

A path's links depend on that path alone: on where a server stands, or on how a panel is mounted
and where its server stands. So equipment of known paths is scored by one maximum flow, with no ray.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from optimizer.arrays import BoolArray, IndexArray, IntArray, offsets
from optimizer.location.districts.workers import THREADS, Workers
from optimizer.location.problem import NO_MOUNT, CoverageProblem, Selection, packed
from optimizer.location.staged.stage import settled_by
from optimizer.solvers.max_flow import UNLIMITED, FlowNetwork, limit_of, max_flow
from optimizer.stopping import Progress, silent
from optimizer.street.assignment import flow_network_of
from optimizer.street.candidates.offer import Offer, free_mounts
from optimizer.street.candidates.panels import PanelCandidates, panel_candidates
from optimizer.street.districts import panels_on, servers_on
from optimizer.street.links import Links
from optimizer.street.quick_links import links_of
from optimizer.street.scene import Equipment, Scene

if TYPE_CHECKING:
    from scipy.sparse import csc_array

Path = tuple[float, ...]  # a server's x, y and height; for a panel, its own five values first

_MOST_KEPT_LINKS = 100_000_000  # 400 MB. A search over free positions would grow without end.
_LINKS_PER_PATH = 100  # what a path's key and array take beside its links
_KEPT_SERVER_SETS = 4  # The panels of so many staged plans are kept.
_SERVERS, _PANELS = "Finding what servers would reach", "Finding what panels would reach"


class _NewPanels(NamedTuple):
    server: IntArray
    mount: IntArray
    facing: IntArray
    size: IntArray  # in links
    write_links: Callable[[IntArray, IndexArray], None]  # takes each one's start, and `link_task`


class CandidateStore:
    """Builds the `CoverageProblem` of a scene and an offer, and scores any equipment.

    In all of its problems, the new servers are those of `offer.server_rows`, in that order.
    """

    def __init__(self, scene: Scene, offer: Offer, *, settles: bool = True) -> None:
        """With `settles`, the problems have no links to the tasks that existing servers serve."""
        self.scene, self.offer, self._settles = scene, offer, settles
        self._tasks: dict[Path, IndexArray] = {}  # of each path, ascending
        self._size = 0
        self._panels: tuple[object, PanelCandidates] | None = None  # for the servers last asked for
        self._servers: CoverageProblem | None = None
        self._staged: dict[Selection, CoverageProblem] = {}
        self._joint: dict[bool, CoverageProblem] = {}  # by whether it has new servers

    def __getstate__(self) -> dict[str, Any]:
        """The problems with panels can take gigabytes, which a pool would copy for each call."""
        return self.__dict__ | {"_staged": {}, "_joint": {}}

    @cached_property
    def with_all_links(self) -> "CandidateStore":
        """A store in which no task is settled, as is needed if an existing server may fail."""
        return CandidateStore(self.scene, self.offer, settles=False)

    def fixed_problem(self, equipment: Equipment) -> CoverageProblem:
        """The problem in which this equipment exists, in its order, and nothing can be added."""
        tasks, paths = self._tasks_of(equipment), np.arange(equipment.path_count)
        is_panel, nothing = paths >= equipment.server_count, np.zeros(len(paths), np.int64)
        network = FlowNetwork(
            *packed(tasks),
            np.where(is_panel, self.scene.radio.panel_beams, UNLIMITED),
            equipment.path_server,
            np.full(equipment.server_count, limit_of(equipment.capacity)),
            self.scene.instances.first_vehicle,
        )
        mount, is_settled = nothing + NO_MOUNT, np.zeros(self.scene.task_count, bool)
        return CoverageProblem(
            network, paths, mount, nothing, nothing.astype(float), Fraction(1), is_settled
        )

    def server_problem(
        self, progress: Progress = silent, workers: Workers = THREADS
    ) -> CoverageProblem:
        """What exists, and a server on each free mount that takes one."""
        if self._servers is None:
            rows, is_settled = self.offer.server_rows, self._settled_by_existing()
            paths = self._server_paths(rows)
            if is_settled.any() and not all(path in self._tasks for path in paths):
                tasks, tick = np.flatnonzero(~is_settled), partial(progress, _SERVERS)
                direct = servers_on(self.scene, self.offer.mounts, rows, tasks, tick, workers)
            else:
                direct = self._server_tasks(rows, progress, workers)
            self._servers = self._problem(rows, direct)
            if not is_settled.any():  # The problem's copy replaces ours, which saves memory.
                first = self.offer.existing.server_count
                self._keep(paths, [self._servers.tasks_of(first + at) for at in range(len(rows))])
        return self._servers

    def problem_for(self, servers: Selection, progress: Progress = silent) -> CoverageProblem:
        """The server problem, with panels that feed these new servers or the existing ones.

        It holds only for plans that open all of these servers: the panels have no links to the
        tasks that those servers are sure to serve.
        """
        if servers in self._staged:
            return self._staged[servers]
        problem, offer = self.server_problem(progress), self.offer
        fed = np.array([*range(offer.existing.server_count), *servers], dtype=np.int64)
        wanted = np.repeat(~settled_by(problem, servers)[:, None], len(fed), axis=1)
        for column, server in enumerate(fed.tolist()):
            wanted[problem.tasks_of(server), column] = False
        rows = offer.rows_beside(problem.mount[list(servers)])
        server_m, tick = offer.equipment(problem, servers).server_m, partial(progress, _PANELS)
        found = panel_candidates(
            self.scene, offer.mounts, rows, offer.facings, server_m, wanted, tick
        )
        size = np.array([len(tasks) for tasks in found.tasks], dtype=np.int64)
        write = partial(_write_links, found.tasks)
        panels = _NewPanels(fed[found.panels.server], found.mount, found.facing, size, write)
        if len(self._staged) == _KEPT_SERVER_SETS:
            del self._staged[next(iter(self._staged))]
        self._staged[servers] = self._problem(offer.server_rows, self._direct(problem), panels)
        return self._staged[servers]

    def joint_problem(
        self,
        progress: Progress = silent,
        workers: Workers = THREADS,
        *,
        new_servers: bool = True,
        new_panels: bool = True,
    ) -> CoverageProblem:
        """Every server, and every panel for each. Raises `TooLarge` if they would not fit."""
        from optimizer.street.candidates.all_panels import Servers

        scene, offer, old = self.scene, self.offer, self.offer.existing.server_count
        if new_panels and new_servers in self._joint:
            return self._joint[new_servers]
        if new_panels and (whole := self._joint.get(True)):
            return whole.subset(whole.panels_of(np.arange(old)))
        rows = offer.server_rows if new_servers else offer.server_rows[:0]
        direct = self._direct(self.server_problem(progress, workers)) if new_servers else []
        servers = self._problem(rows, direct, for_joint_search=True)
        if not new_panels:
            return servers
        fed = Servers(
            np.concatenate([offer.existing.server_m, offer.mounts.position_m[rows]]),
            servers.mount[: servers.server_count],
            servers.network.first_link,
            servers.network.link_task,
        )
        tasks = np.flatnonzero(~servers.is_settled)
        found = panels_on(scene, offer, fed, tasks, partial(progress, _PANELS), workers)
        panels = _NewPanels(*found.columns(), found.write_links)
        self._joint[new_servers] = self._problem(rows, direct, panels, for_joint_search=True)
        return self._joint[new_servers]

    def _direct(self, problem: CoverageProblem) -> list[IndexArray]:
        return [problem.tasks_of(path) for path in np.flatnonzero(problem.is_new_server).tolist()]

    def _binding_capacity(self) -> int | None:
        """It is None also if no instance has enough tasks to fill a server."""
        capacity = self.offer.existing.capacity
        largest = np.diff(self.scene.instances.first_vehicle).max(initial=0)
        return capacity if limit_of(capacity) < largest else None

    def _settled_by_existing(self) -> BoolArray:
        existing, is_settled = self.offer.existing, np.zeros(self.scene.task_count, dtype=bool)
        if self._settles and self._binding_capacity() is None:
            for tasks in self._tasks_of(existing)[: existing.server_count]:
                is_settled[tasks] = True
        return is_settled

    def _problem(
        self,
        rows: IntArray,
        direct: list[IndexArray],
        panels: _NewPanels | None = None,
        *,
        for_joint_search: bool = False,
    ) -> CoverageProblem:
        """What exists, new servers on these rows with their `direct` tasks, and new panels."""
        scene, mounts, existing = self.scene, self.offer.mounts, self.offer.existing
        old, is_settled = existing.server_count, self._settled_by_existing()
        built, servers, none = self._tasks_of(existing), old + len(rows), rows[:0]
        listed = [*built[:old], *direct, *built[old:]]
        if is_settled.any():
            listed = [tasks[~is_settled[tasks]] for tasks in listed]
        if for_joint_search:  # It needs panels without their server's direct links.
            for path, fed in enumerate(existing.panels.server.tolist(), servers):
                listed[path] = np.setdiff1d(listed[path], listed[fed])
        panels = panels or _NewPanels(none, none, none, none, partial(_write_links, []))

        server = np.concatenate([np.arange(servers), existing.panels.server, panels.server])
        mount = np.concatenate([np.full(len(listed), NO_MOUNT), panels.mount])
        mount[old:servers] = rows
        facing = np.concatenate([np.zeros(len(listed), np.int64), panels.facing])
        size = np.concatenate([np.array([len(tasks) for tasks in listed], np.int64), panels.size])
        place, is_old = np.empty(len(mount), dtype=np.int64), mount == NO_MOUNT
        place[~is_old] = mounts.place[mount[~is_old]]
        place[is_old] = mounts.place.max(initial=-1) + 1 + np.arange(is_old.sum())

        is_panel = np.arange(len(server)) >= servers
        # One key sorts a city's millions of paths far quicker than four would.
        rank = np.argsort(np.argsort(mounts.place, kind="stable"))
        rank = np.append(rank, 0)[mount]
        rank[is_old] = len(mounts) + np.arange(is_old.sum())
        key = (server + servers * is_panel) * (len(mounts) + len(listed)) + rank
        order = np.argsort(key, kind="stable")  # by kind, server, place, mount and facing
        first_link, start = offsets(size[order]), np.empty(len(order), np.int64)
        start[order] = first_link[:-1]
        link_task = np.empty(first_link[-1], dtype=np.uint32)
        _write_links(listed, start[: len(listed)], link_task)
        panels.write_links(start[len(listed) :], link_task)
        network = FlowNetwork(
            first_link,
            link_task,
            np.where(is_panel, scene.radio.panel_beams, UNLIMITED),
            server[order],
            np.full(servers, limit_of(self._binding_capacity())),
            scene.instances.first_vehicle,
        )
        mount, facing = mount[order], facing[order]
        cost, unit = self.offer.costs(mount, facing, is_panel)
        return CoverageProblem(network, place[order], mount, facing, cost, unit, is_settled)

    def knows(self, equipment: Equipment) -> bool:
        return all(path in self._tasks for path in equipment.path_keys())

    def network_of(self, equipment: Equipment) -> FlowNetwork:
        """Its paths are the equipment's."""
        tasks = self._tasks_of(equipment)
        task = np.concatenate([np.empty(0, np.uint32), *tasks])
        links = Links(task, np.arange(len(tasks)).repeat([len(own) for own in tasks]))
        return flow_network_of(self.scene, equipment, links)

    def assigned(self, equipment: Equipment) -> int:
        """The most tasks that the equipment can serve, in all instances."""
        paths = np.arange(equipment.path_count)
        return int(max_flow(self.network_of(equipment), paths).assigned.sum())

    def of_servers(self, progress: Progress = silent) -> list[IndexArray]:
        """The tasks of a server on each mount. There are none where the mount takes no server."""
        takes_server, none = self.offer.mounts.takes_server, np.empty(0, np.uint32)
        found = iter(self._server_tasks(np.flatnonzero(takes_server), progress))
        return [next(found) if fits else none for fits in takes_server.tolist()]

    def of_panels(self, servers: Equipment, progress: Progress = silent) -> PanelCandidates:
        """The panels for these servers, with all of their links, on the mounts that are free."""
        scene, offer, key = self.scene, self.offer, servers.path_keys()
        if self._panels is None or self._panels[0] != key:
            rows = np.intersect1d(free_mounts(offer.mounts, servers), offer.free_rows)
            wanted = np.ones((scene.task_count, servers.server_count), bool)
            tick = partial(progress, _PANELS)
            found = panel_candidates(
                scene, offer.mounts, rows, offer.facings, servers.server_m, wanted, tick
            )
            paths = Equipment(servers.server_m, found.panels, None).path_keys()
            self._keep(paths[servers.server_count :], found.tasks)
            self._panels = key, found
        return self._panels[1]

    def _server_paths(self, rows: IntArray) -> list[Path]:
        return list(map(tuple, self.offer.mounts.position_m[rows].tolist()))

    def _server_tasks(
        self, rows: IntArray, progress: Progress, workers: Workers = THREADS
    ) -> list[IndexArray]:
        paths = self._server_paths(rows)
        found = {path: self._tasks[path] for path in paths if path in self._tasks}
        if new := [at for at, path in enumerate(paths) if path not in found]:
            everyone, tick = np.arange(self.scene.task_count), partial(progress, _SERVERS)
            tasks = servers_on(self.scene, self.offer.mounts, rows[new], everyone, tick, workers)
            found |= self._keep([paths[at] for at in new], tasks)
        return [found[path] for path in paths]

    def _tasks_of(self, equipment: Equipment) -> list[IndexArray]:
        paths, servers = equipment.path_keys(), equipment.server_count
        found = {path: self._tasks[path] for path in paths if path in self._tasks}
        if new := [number for number, path in enumerate(paths) if path not in found]:
            panels = equipment.panels.take(
                np.array([n - servers for n in new if n >= servers], int)
            )
            # A new panel needs its server beside it, known or not.
            needed = np.union1d(np.array([n for n in new if n < servers], int), panels.server)
            panels = replace(panels, server=np.searchsorted(needed, panels.server))
            some = Equipment(equipment.server_m[needed], panels, None)
            links = links_of(self.scene, some)
            borders = np.searchsorted(links.path, np.arange(1, some.path_count))
            found |= self._keep(some.path_keys(), np.split(links.task.astype(np.uint32), borders))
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


def _write_links(lists: Sequence[IndexArray], start: IntArray, link_task: IndexArray) -> None:
    for first, tasks in zip(start.tolist(), lists, strict=True):
        link_task[first : first + len(tasks)] = tasks


def link_matrix(tasks: Sequence[IndexArray], task_count: int) -> "csc_array":
    """Shape (tasks, paths). Its ones have 32 bits, so that products count and do not overflow."""
    from scipy.sparse import csc_array

    first = offsets(np.array([len(own) for own in tasks], np.int64))
    task = np.concatenate([np.empty(0, np.int32), *tasks], dtype=np.int32, casting="unsafe")
    return csc_array((np.ones(len(task), np.int32), task, first), (task_count, len(tasks)))
