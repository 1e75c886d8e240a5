"""Places at a spacing along lines."""

import numpy as np
import shapely

from cosim.errors import InputError
from cosim.limits import MAX_MOUNTS
from optimizer.arrays import BoolArray, FloatArray, IntArray

# Most places that are tried are dropped: they are between lanes, or on walls at the back.
_TRIED_PER_MOUNT = 10
_SAME_FACING = 0.7  # the cosine of 45°


def too_many_mounts() -> InputError:
    return InputError(
        f"there are more than the limit of {MAX_MOUNTS:,} mounts; raise plan.mount_spacing_m, "
        "or set a smaller plan.area"
    )


def numbered(counts: FloatArray) -> tuple[IntArray, IntArray]:
    """For so many places on each line: every place's line, and its number on it from 0."""
    if counts.sum() > _TRIED_PER_MOUNT * MAX_MOUNTS:
        raise too_many_mounts()
    whole = counts.astype(np.int64)
    line = np.repeat(np.arange(len(whole)), whole)
    return line, np.arange(len(line)) - (np.cumsum(whole) - whole)[line]


def thinned(points_m: FloatArray, least_m: float, facing: FloatArray | None = None) -> BoolArray:
    """Keeps each point unless an earlier one that is kept is that near, and faces the same way."""
    points = shapely.points(points_m)
    first, later = shapely.STRtree(points).query(points, "dwithin", least_m)
    rivals = first < later
    if facing is not None:
        rivals &= (facing[first] * facing[later]).sum(axis=1) > _SAME_FACING
    kept = [True] * len(points_m)
    for earlier, rival in zip(first[rivals].tolist(), later[rivals].tolist(), strict=True):
        if kept[earlier]:  # The pairs come in the order of `first`, so that is final.
            kept[rival] = False
    return np.array(kept, bool)
