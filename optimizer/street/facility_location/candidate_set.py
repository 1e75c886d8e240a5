"""The candidate set of one stage: the paths that exist, and those of which some may be opened."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from optimizer.arrays import BoolArray, FloatArray, IndexArray, IntArray, offsets
from optimizer.solvers.max_flow import UNLIMITED, Flow, FlowNetwork, limit_of, max_flow
from optimizer.street.assignment import flow_network_of
from optimizer.street.coverage import server_candidates
from optimizer.street.facility_location.candidates import Facings, panel_candidates
from optimizer.street.links import find_links
from optimizer.street.scene import Equipment, Mounts, Panels, Scene
from optimizer.street.visibility import Tick

Selection = tuple[int, ...]  # candidates, by their numbers as paths

_SAME_SPOT_M = 0.5  # On the ground. It allows for positions that were rounded, or given in lon/lat.


@dataclass(frozen=True)
class CandidateSet:
    network: FlowNetwork  # Those that exist come first.
    existing: int
    place: IntArray  # (paths,). Candidates with the same number exclude each other.
    settled: int  # tasks that are served whatever is chosen, and are not in `network`

    @property
    def candidates(self) -> IntArray:
        return np.arange(self.existing, len(self.place))

    def opened(self, selection: Iterable[int]) -> IntArray:
        return np.array([*range(self.existing), *selection], dtype=np.int64)

    def flow(self, selection: Selection) -> Flow:
        return max_flow(self.network, self.opened(selection))

    def assigned(self, selection: Selection) -> int:
        return self.settled + int(self.flow(selection).assigned.sum())

    def beside(self, selection: Selection, among: IntArray) -> IntArray:
        """Those of `among` whose places the selection leaves free."""
        return among[~np.isin(self.place[among], self.place[list(selection)])]

    def top(self, among: IntArray, value: FloatArray, count: int) -> list[int]:
        """The positions in `among` of the most valuable candidates on `count` different places."""
        best: dict[int, int] = {}
        for row in np.argsort(-value, kind="stable"):
            if len(best) == count or value[row] <= 0:
                break
            best.setdefault(self.place[among[row]], row)
        return list(best.values())


def add_candidates(
    existing: FlowNetwork,
    settled: BoolArray,
    tasks: Sequence[IndexArray],
    limit: int,
    server: IntArray,
    place: IntArray,
) -> CandidateSet:
    """Tasks are numbered anew, without the settled ones and those that no path reaches."""
    built = np.split(existing.link_task, existing.first_link[1:])[:-1]
    lists = [*(links[~settled[links]] for links in built), *tasks]
    reached = np.zeros(len(settled), dtype=bool)
    for links in lists:
        reached[links] = True
    number = offsets(reached.astype(np.int64))
    first_link = offsets(np.array([len(links) for links in lists], dtype=np.int64))
    link_task = np.empty(first_link[-1], dtype=np.uint32)
    for first, links in zip(first_link.tolist(), lists, strict=False):
        link_task[first : first + len(links)] = number[links]
    network = FlowNetwork(
        first_link,
        link_task,
        np.concatenate([existing.limit, np.full(len(tasks), limit)]),
        np.concatenate([existing.server, server]),
        existing.server_limit,
        number[existing.first_task],
    )
    places = np.concatenate([np.full(len(built), -1), place])
    return CandidateSet(network, len(built), places, int(settled.sum()))


def free_mounts(mounts: Mounts, existing: Equipment) -> IntArray:
    """The rows of the places on which nothing stands yet."""
    taken = np.zeros(len(mounts), dtype=bool)
    for spot_m in existing.path_end_m:
        taken |= np.linalg.norm(mounts.position_m[:, :2] - spot_m[:2], axis=1) <= _SAME_SPOT_M
    return np.flatnonzero(~np.isin(mounts.place, mounts.place[taken]))


def server_set(
    scene: Scene, mounts: Mounts, rows: IntArray, existing: Equipment, tick: Tick
) -> CandidateSet:
    """A candidate for each of `rows`. Each limits itself, so all end at one unlimited server."""
    network, _, settled = _what_exists(scene, existing)
    tasks = server_candidates(scene, mounts, rows, np.flatnonzero(~settled), tick)
    network = network._replace(server_limit=np.append(network.server_limit, UNLIMITED))
    server, limit = (
        np.full(len(rows), existing.server_count),
        limit_of(binding_capacity(scene, existing)),
    )
    return add_candidates(network, settled, tasks, limit, server, mounts.place[rows])


def panel_set(
    scene: Scene, mounts: Mounts, rows: IntArray, facings: Facings, existing: Equipment, tick: Tick
) -> tuple[CandidateSet, IntArray, Panels]:
    """Also each candidate's row of `mounts`, and the candidates as panels."""
    network, direct, settled = _what_exists(scene, existing)
    wanted = ~direct & ~settled[:, None]  # A panel is no use on the way to a server in reach.
    server_m, beams = existing.server_m, scene.radio.panel_beams
    mount, panels, tasks = panel_candidates(scene, mounts, rows, facings, server_m, wanted, tick)
    candidate_set = add_candidates(
        network, settled, tasks, beams, panels.server, mounts.place[mount]
    )
    return candidate_set, mount, panels


def binding_capacity(scene: Scene, existing: Equipment) -> int | None:
    """None also if no instance could fill a server."""
    crowd = np.diff(scene.instances.first_vehicle).max(initial=0)
    return existing.capacity if limit_of(existing.capacity) < crowd else None


def _what_exists(scene: Scene, existing: Equipment) -> tuple[FlowNetwork, BoolArray, BoolArray]:
    """Its paths, its direct links (tasks, servers), and the tasks that it is sure to serve."""
    links, capacity = find_links(scene, existing), binding_capacity(scene, existing)
    direct = np.zeros((scene.task_count, existing.server_count), dtype=bool)
    is_direct = links.path < existing.server_count
    direct[links.task[is_direct], links.path[is_direct]] = True
    network = flow_network_of(scene, Equipment(existing.server_m, existing.panels, capacity), links)
    settled: BoolArray = (direct.sum(axis=1) > 0) & (capacity is None)
    return network, direct, settled
