"""Where tasks are in the street network: on which named street, and near which short stretch."""

from dataclasses import dataclass

import numpy as np
import shapely

from cosim.city.network import Network
from cosim.planning.service import Served
from optimizer.arrays import BoolArray, FloatArray, IndexArray, IntArray, grouped, items_of, spread

_STRETCH_M = 12.0
_MOST_STRETCHES = 40_000  # Beyond this they get longer, so that a map of them stays small.
# One lane has too few vehicles to give a share, so a stretch counts all those near its middle.
_REACH_PER_LENGTH = 0.75
_SPOTS_PER_LENGTH = 4  # Tasks are pooled on a grid that is this much finer than the stretches.


@dataclass(frozen=True)
class Stretches:
    """The lanes in short pieces. A task counts for each one that it is near, so these overlap."""

    segments_m: FloatArray  # (stretches, start/end, x/y)
    width_m: FloatArray
    in_junction: BoolArray
    names: list[str]  # of the street, or ""
    spot_of_task: IntArray
    near: IntArray  # (stretch/spot, pairs)

    def totals(self, by_task: IntArray | BoolArray) -> IntArray:
        """For each stretch, the sum over the tasks near it."""
        (stretch, spot), at_spot = self.near, np.bincount(self.spot_of_task, by_task)
        return np.bincount(stretch, at_spot[spot], len(self.segments_m)).astype(np.int64)

    def near_each(self, task_group: IntArray, groups: int) -> tuple[IntArray, IndexArray]:
        """A list for each group: the stretches near its tasks. A negative number is no group."""
        (stretch, spot), tasks = self.near, np.flatnonzero(task_group >= 0)
        first, of_spot = grouped(spot, stretch, int(self.spot_of_task.max(initial=0)) + 1)
        row, at = items_of(first, self.spot_of_task[tasks])
        return grouped(task_group[tasks][row], of_spot[at].astype(np.int64), groups)

    def shares(self, counts: Served) -> FloatArray:
        """NaN where there is no task."""
        with np.errstate(invalid="ignore"):
            return self.totals(counts.served) / self.totals(counts.tasks)


def stretches_of(network: Network, task_xy_m: FloatArray) -> Stretches:
    length_m = max(_STRETCH_M, network.length_m.sum() / _MOST_STRETCHES)
    counts = np.ceil(network.length_m / length_m).astype(np.int64)
    piece, step = spread(counts)
    shares = (step[:, None] + np.array([0, 1])) / counts[piece, None]
    start_m, end_m = network.segments_m[piece, :1], network.segments_m[piece, 1:]
    segments_m = start_m + shares[:, :, None] * (end_m - start_m)

    spot_m = length_m / _SPOTS_PER_LENGTH
    spots, spot_of_task = np.unique(np.round(task_xy_m / spot_m) @ [1, 1j], return_inverse=True)
    near = shapely.STRtree(shapely.points(spots.real * spot_m, spots.imag * spot_m)).query(
        shapely.points(segments_m.mean(axis=1)), "dwithin", _REACH_PER_LENGTH * length_m
    )
    names = [network.names[each] if network.names else "" for each in piece.tolist()]
    lanes = network.width_m[piece], network.in_junction[piece], names
    return Stretches(segments_m, *lanes, spot_of_task, near)


def task_streets(network: Network, task_xy_m: FloatArray) -> tuple[list[str], IntArray]:
    """The streets' names in order, and for each task the position of its street among them.

    A task is on the street of the nearest lane outside a junction. "" stands for all unnamed ones.
    """
    lanes = np.flatnonzero(~network.in_junction)
    if not network.names or not len(lanes):
        return [""], np.zeros(len(task_xy_m), np.int64)
    places, place_of_task = np.unique(task_xy_m @ [1, 1j], return_inverse=True)
    tree = shapely.STRtree(shapely.linestrings(network.segments_m[lanes]), node_capacity=4)
    nearest = tree.nearest(shapely.points(places.real, places.imag))
    names, street_of_lane = np.unique(np.array(network.names, object)[lanes], return_inverse=True)
    return names.tolist(), street_of_lane[nearest][place_of_task]
