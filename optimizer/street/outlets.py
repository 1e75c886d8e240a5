"""The flow's network: task → outlet → hub.

An outlet is a path, built or only thought of, with the tasks that can use it. Its hub is the
server at which it ends. Limits hold in each instance by itself.
"""

from typing import NamedTuple

import numpy as np

from optimizer.arrays import IntArray
from optimizer.street.links import Links
from optimizer.street.ragged import IndexArray, firsts
from optimizer.street.scene import Equipment, Scene

UNLIMITED = 1 << 40


class Outlets(NamedTuple):
    first_link: IntArray  # (outlets + 1,), into `link_task`
    link_task: IndexArray  # rising within each outlet
    limit: IntArray  # (outlets,), tasks at a time
    hub: IntArray  # (outlets,)
    hub_limit: IntArray  # (hubs,), tasks at a time
    first_task: IntArray  # (instances + 1,)


def limit_of(capacity: int | None) -> int:
    return UNLIMITED if capacity is None else min(capacity, UNLIMITED)


def outlets_of(scene: Scene, equipment: Equipment, links: Links) -> Outlets:
    """An outlet for each path."""
    servers = equipment.server_count
    return Outlets(
        firsts(np.bincount(links.path, minlength=equipment.path_count)),
        links.task.astype(np.uint32),
        np.repeat([UNLIMITED, scene.radio.panel_beams], [servers, len(equipment.panels)]),
        equipment.path_server,
        np.full(servers, limit_of(equipment.capacity)),
        scene.instances.first_vehicle,
    )
