"""The optimizer's instances, from snapshots."""

from collections.abc import Sequence

import numpy as np

from cosim.config.schema import RoadGridKeys
from cosim.instances.road_grid import Stays, cut_paths
from cosim.instances.site import Site
from cosim.traffic.snapshot import Frame, Snapshot
from optimizer.problem import Instances

_ROW_SPAN = 1 << 31  # packs a cell's column and row into one number


def cut_instances(
    snapshots: Sequence[Snapshot],
    covered: Sequence[Frame],
    site: Site,
    window_s: float,
    grid: RoadGridKeys,
) -> Instances:
    """An instance of the `covered` vehicles for each snapshot, in the site's frame."""
    cuts = [
        cut_paths(snapshot, frame.ids, site, window_s, grid)
        for snapshot, frame in zip(snapshots, covered, strict=True)
    ]
    stays = Stays(*(np.concatenate(parts) for parts in zip(*cuts, strict=True)))
    packed = stays.cells[:, 0] * _ROW_SPAN + stays.cells[:, 1]
    _, first_use, stay_cell = np.unique(packed, return_index=True, return_inverse=True)
    return Instances(
        cell_uv_m=stays.cells[first_use].astype(np.float64) * grid.cell_m,
        stay_cell=stay_cell,
        stay_s=stays.seconds,
        first_stay=stays.first_stay,
        first_vehicle=np.cumsum([0, *(len(frame.ids) for frame in covered)]),
        vehicle_uv_m=site.to_site(np.concatenate([frame.state[:, :2] for frame in covered])),
    )
