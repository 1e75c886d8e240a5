"""How well each stretch of street is served."""

from dataclasses import dataclass

import numpy as np
import shapely

from cosim.planning.city import City
from optimizer.arrays import BoolArray, FloatArray, IntArray, spread
from optimizer.street.assignment import Score

_STRETCH_M = 12.0
_MOST_STRETCHES = 40_000  # Beyond this they get longer, so that a map of them stays small.
# One lane sees too few vehicles to give a share, so a stretch counts those round its middle.
_REACH_PER_LENGTH = 0.75
_SPOTS_PER_LENGTH = 4  # Tasks are pooled on a grid this much finer than the stretches.


@dataclass(frozen=True)
class Stretches:
    """The lanes in short pieces. A task counts for each one that it is near, so these overlap."""

    segments_m: FloatArray  # (stretches, start/end, x/y)
    width_m: FloatArray
    in_junction: BoolArray
    names: list[str]  # of the street, or ""
    tasks: IntArray
    share_served: FloatArray  # NaN where there is no task
    share_served_without_panels: FloatArray
    share_only_by_reflections: FloatArray  # with a link if walls reflect, and none if they absorb
    of_panel: list[IntArray]  # for each panel, the stretches on which it carries tasks


def stretches_of(
    city: City, task_xy_m: FloatArray, scored: Score, alone: Score, reflected: BoolArray
) -> Stretches:
    """`alone` scores the servers without panels, and `reflected` marks what only bounces reach."""
    network = city.network
    length_m = max(_STRETCH_M, network.length_m.sum() / _MOST_STRETCHES)
    counts = np.ceil(network.length_m / length_m).astype(np.int64)
    piece, step = spread(counts)
    shares = (step[:, None] + np.array([0, 1])) / counts[piece, None]
    start_m, end_m = network.segments_m[piece, :1], network.segments_m[piece, 1:]
    segments_m = start_m + shares[:, :, None] * (end_m - start_m)

    spot_m = length_m / _SPOTS_PER_LENGTH
    spots, spot_of_task = np.unique(np.round(task_xy_m / spot_m) @ [1, 1j], return_inverse=True)
    stretch, spot = shapely.STRtree(shapely.points(spots.real * spot_m, spots.imag * spot_m)).query(
        shapely.points(segments_m.mean(axis=1)), "dwithin", _REACH_PER_LENGTH * length_m
    )

    def near(counted: BoolArray) -> IntArray:
        at_spot = np.bincount(spot_of_task[counted], minlength=len(spots))
        return np.bincount(stretch, at_spot[spot], len(segments_m)).astype(np.int64)

    tasks = near(np.ones(len(task_xy_m), bool))
    with np.errstate(invalid="ignore"):
        with_panels, without, by_bounces = (
            near(own) / tasks for own in (scored.server >= 0, alone.server >= 0, reflected)
        )
    of_panel = [np.flatnonzero(near(scored.panel == p)) for p in range(len(scored.panel_adds))]
    names = [network.names[each] if network.names else "" for each in piece.tolist()]
    lanes = network.width_m[piece], network.in_junction[piece], names
    return Stretches(segments_m, *lanes, tasks, with_panels, without, by_bounces, of_panel)
