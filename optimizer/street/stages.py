"""The pools from which servers and panels are chosen."""

import numpy as np

from optimizer.arrays import BoolArray, IntArray
from optimizer.street.candidates import Facings, panel_candidates, server_candidates
from optimizer.street.links import find_links
from optimizer.street.outlets import UNLIMITED, Outlets, limit_of, outlets_of
from optimizer.street.pool import Pool, add_candidates
from optimizer.street.scene import Equipment, Mounts, Panels, Scene
from optimizer.street.survey import Tick

_SAME_SPOT_M = 0.5  # On the ground. It allows for positions that were rounded, or given in lon/lat.


def free_mounts(mounts: Mounts, existing: Equipment) -> IntArray:
    """The rows of the places on which nothing stands yet."""
    taken = np.zeros(len(mounts), dtype=bool)
    for spot_m in existing.path_end_m:
        taken |= np.linalg.norm(mounts.position_m[:, :2] - spot_m[:2], axis=1) <= _SAME_SPOT_M
    return np.flatnonzero(~np.isin(mounts.place, mounts.place[taken]))


def server_pool(
    scene: Scene, mounts: Mounts, rows: IntArray, existing: Equipment, tick: Tick
) -> Pool:
    """A candidate for each of `rows`. It limits itself, and so they share one hub with no limit."""
    outlets, _, settled = _what_exists(scene, existing)
    tasks = server_candidates(scene, mounts, rows, np.flatnonzero(~settled), tick)
    outlets = outlets._replace(hub_limit=np.append(outlets.hub_limit, UNLIMITED))
    hub, limit = np.full(len(rows), existing.server_count), limit_of(_capacity(scene, existing))
    return add_candidates(outlets, settled, tasks, limit, hub, mounts.place[rows])


def panel_pool(
    scene: Scene, mounts: Mounts, rows: IntArray, facings: Facings, existing: Equipment, tick: Tick
) -> tuple[Pool, IntArray, Panels]:
    """Also each candidate's row of `mounts`, and the candidates as panels."""
    outlets, direct, settled = _what_exists(scene, existing)
    wanted = ~direct & ~settled[:, None]  # A panel is no use on the way to a server in reach.
    server_m, beams = existing.server_m, scene.radio.panel_beams
    mount, panels, tasks = panel_candidates(scene, mounts, rows, facings, server_m, wanted, tick)
    pool = add_candidates(outlets, settled, tasks, beams, panels.server, mounts.place[mount])
    return pool, mount, panels


def _capacity(scene: Scene, existing: Equipment) -> int | None:
    """None also if no instance could fill a server."""
    crowd = np.diff(scene.instances.first_vehicle).max(initial=0)
    return existing.capacity if limit_of(existing.capacity) < crowd else None


def _what_exists(scene: Scene, existing: Equipment) -> tuple[Outlets, BoolArray, BoolArray]:
    """Its outlets, its direct links (tasks, servers), and the tasks that it is sure to serve."""
    links, capacity = find_links(scene, existing), _capacity(scene, existing)
    direct = np.zeros((scene.task_count, existing.server_count), dtype=bool)
    is_direct = links.path < existing.server_count
    direct[links.task[is_direct], links.path[is_direct]] = True
    outlets = outlets_of(scene, Equipment(existing.server_m, existing.panels, capacity), links)
    settled: BoolArray = (direct.sum(axis=1) > 0) & (capacity is None)
    return outlets, direct, settled
