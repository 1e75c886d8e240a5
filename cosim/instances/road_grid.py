"""The road grid: vehicles' paths cut into stays, and the optimizer's instances made of them.

Cells are squares centred on whole multiples of their side, in the site frame. A path is walked from
cell to cell by the grid traversal of Amanatides and Woo (1987).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cosim.config.schema import RoadGridKeys
from cosim.errors import quoted
from cosim.instances.site import Site
from cosim.instances.stay_limit import too_many_stays
from cosim.limits import MAX_STAYS
from cosim.traffic.snapshot import (
    ANGLE,
    SPEED,
    TELEPORT_SLACK_M,
    TELEPORT_SPEED_M_PER_S,
    Frame,
    Snapshot,
)
from optimizer.arrays import FloatArray, IntArray
from optimizer.compiled import helper, lean_kernel
from optimizer.instances import Instances

_SHORTEST_STAY_S = 1e-9  # Anything shorter is rounding at a border or a corner.

_ROW_SPAN = 1 << 31  # packs a cell's column and row into one number


Windows = float | FloatArray  # upload windows: one for all vehicles, or one for each


class Stays(NamedTuple):
    counts: IntArray  # (vehicles,)
    cells: IntArray  # (stays, 2), a cell's centre in units of its side
    seconds: FloatArray  # (stays,)

    @property
    def first_stay(self) -> IntArray:
        return np.concatenate([[0], self.counts.cumsum()])


def cut_paths(
    frames: Sequence[Frame], ids: Sequence[str], site: Site, window_s: Windows, grid: RoadGridKeys
) -> Stays:
    """The stays of the named vehicles over the window that begins at the first frame.

    A path is the polyline through a vehicle's positions. Where it has no next position or
    teleports, it goes on at its last speed and angle.
    """
    tracks = np.stack([frame.state_of(ids) for frame in frames])
    tracks[..., :2] = site.to_site(tracks[..., :2])
    tracks[..., ANGLE] = np.radians(tracks[..., ANGLE] - site.bearing_deg)
    if grid.rule == "whole-cells":
        stays = _whole_cells(tracks[0], window_s, grid.cell_m)
    else:
        times_s = np.array([round(frame.time_s - frames[0].time_s, 6) for frame in frames])
        stays = Stays(*cut_tracks(tracks, times_s, window_s, grid.cell_m))
    if len(ids) and stays.counts.max() > MAX_STAYS:
        raise too_many_stays(
            f"vehicle {quoted(ids[int(stays.counts.argmax())])} at {frames[0].time_s:.12g} s"
        )
    return stays


def _whole_cells(start: FloatArray, window_s: Windows, cell_m: float) -> Stays:
    """The paper's rule: ⌊window · speed / cell⌋ stays, a cell apart along the heading."""
    speed = start[:, SPEED]
    counts = np.floor(np.clip(window_s * speed / cell_m + 1e-9, 0, MAX_STAYS + 1)).astype(np.int64)
    vehicle = np.repeat(np.arange(len(start)), counts)
    order = np.arange(len(vehicle)) - np.repeat(np.cumsum(counts) - counts, counts)
    heading = np.column_stack([np.sin(start[vehicle, ANGLE]), np.cos(start[vehicle, ANGLE])])
    position = start[vehicle, :2] / cell_m + order[:, None] * heading
    return Stays(
        counts, np.floor(position.round(9) + 0.5).astype(np.int64), cell_m / speed[vehicle]
    )


def cut_tracks(
    tracks: FloatArray, times_s: FloatArray, window_s: Windows, cell_m: float
) -> tuple[IntArray, IntArray, FloatArray]:
    """`Stays` of tracks (frames, vehicles, u/v/speed/heading in radians), NaN where absent.

    A vehicle's stays stop at one more than `MAX_STAYS`.
    """
    counts = np.zeros(tracks.shape[1], np.int64)
    cells = np.empty((len(counts) * (MAX_STAYS + 1), 2), np.int64)
    seconds = np.empty(len(cells))
    windows_s = np.full(len(counts), window_s, np.float64)
    written = _cut(tracks, times_s, windows_s, float(cell_m), counts, cells, seconds)
    return counts, cells[:written].copy(), seconds[:written].copy()


@lean_kernel
def _cut(
    tracks: FloatArray,
    times_s: FloatArray,
    windows_s: FloatArray,
    cell_m: float,
    counts: IntArray,
    cells: IntArray,
    seconds: FloatArray,
) -> int:
    frames, vehicles, written = len(tracks), len(counts), 0
    for vehicle in range(vehicles):
        for frame in range(frames):
            left_s = windows_s[vehicle] - times_s[frame]
            if left_s <= 0:
                break
            u_m, v_m = tracks[frame, vehicle, 0], tracks[frame, vehicle, 1]
            speed, heading = tracks[frame, vehicle, SPEED], tracks[frame, vehicle, ANGLE]
            along_u = np.rint(speed * math.sin(heading) * 1e9) / 1e9
            along_v = np.rint(speed * math.cos(heading) * 1e9) / 1e9
            follows = False
            if frame + 1 < frames:
                step_s = times_s[frame + 1] - times_s[frame]
                du_m, dv_m = (
                    tracks[frame + 1, vehicle, 0] - u_m,
                    tracks[frame + 1, vehicle, 1] - v_m,
                )
                follows = (
                    math.hypot(du_m, dv_m) <= TELEPORT_SPEED_M_PER_S * step_s + TELEPORT_SLACK_M
                )
                if follows:
                    along_u, along_v, left_s = du_m / step_s, dv_m / step_s, min(left_s, step_s)

            column, row = math.floor(u_m / cell_m + 0.5), math.floor(v_m / cell_m + 0.5)
            elapsed_s = 0.0
            while elapsed_s < left_s and counts[vehicle] <= MAX_STAYS:
                exit_u_s = _exit_time_s(u_m, along_u, column, cell_m)
                exit_v_s = _exit_time_s(v_m, along_v, row, cell_m)
                until_s = min(exit_u_s, exit_v_s, left_s)
                if until_s - elapsed_s > _SHORTEST_STAY_S:
                    last = written - 1
                    if not (counts[vehicle] and cells[last, 0] == column and cells[last, 1] == row):
                        cells[written, 0], cells[written, 1], seconds[written] = column, row, 0.0
                        written += 1
                        counts[vehicle] += 1
                    seconds[written - 1] += until_s - elapsed_s
                elapsed_s = until_s
                if exit_u_s <= exit_v_s:
                    column += 1 if along_u > 0 else -1
                else:
                    row += 1 if along_v > 0 else -1
            if not follows:
                break
    return written


@helper
def _exit_time_s(start_m: float, speed: float, cell: int, cell_m: float) -> float:
    if speed == 0:
        return math.inf
    return ((cell + math.copysign(0.5, speed)) * cell_m - start_m) / speed


def cut_instances(
    snapshots: Sequence[Snapshot],
    covered: Sequence[Frame],
    site: Site,
    window_s: Windows,
    grid: RoadGridKeys,
) -> Instances:
    """An instance of the `covered` vehicles for each snapshot, in the site's frame."""
    first_vehicle = np.cumsum([0, *(len(frame.ids) for frame in covered)])
    windows_s = np.broadcast_to(window_s, first_vehicle[-1])
    cuts = [
        cut_paths(snapshot, frame.ids, site, windows_s[first : first + len(frame.ids)], grid)
        for snapshot, frame, first in zip(snapshots, covered, first_vehicle[:-1], strict=True)
    ]
    stays = Stays(*(np.concatenate(parts) for parts in zip(*cuts, strict=True)))
    packed = stays.cells[:, 0] * _ROW_SPAN + stays.cells[:, 1]
    _, first_use, stay_cell = np.unique(packed, return_index=True, return_inverse=True)
    return Instances(
        cell_uv_m=stays.cells[first_use].astype(np.float64) * grid.cell_m,
        stay_cell=stay_cell,
        stay_s=stays.seconds,
        first_stay=stays.first_stay,
        first_vehicle=first_vehicle,
        vehicle_uv_m=site.to_site(np.concatenate([frame.state[:, :2] for frame in covered])),
    )
