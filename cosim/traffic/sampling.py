"""At which steps the snapshots fall."""

from collections.abc import Sequence

import numpy as np

from cosim.config.traffic_keys import SamplingKeys
from cosim.errors import InputError
from cosim.observer import Observer
from cosim.traffic.snapshot import Clock, Frame
from optimizer.arrays import IntArray

DEFAULT_INSTANCES = 500
_ROAD_START_S = 60.0  # by when the built-in road has filled
_ROAD_INTERVAL_S = 10.0
_TELLING_INSTANCES = 10  # Fewer are often empty by chance.
_LONG_LULL_SHARE = 0.1  # of the instances in a row; light but steady traffic has shorter lulls
_LONG_LULL_S = 120.0  # longer than a red light
_MOSTLY = 0.5  # of the instances, in long lulls
_NEARLY_ALL = 0.9  # of the instances, however they lie


def road_sampling(sampling: SamplingKeys) -> SamplingKeys:
    """The sampling of the built-in road, which runs for as long as it is asked to."""
    return SamplingKeys(
        instances=sampling.instances or DEFAULT_INSTANCES,
        start_s=_ROAD_START_S if sampling.start_s is None else sampling.start_s,
        interval_s=sampling.interval_s or _ROAD_INTERVAL_S,
    )


def end_of(sampling: SamplingKeys) -> float:
    """The time of the last snapshot of a resolved sampling."""
    assert sampling.start_s is not None and sampling.interval_s and sampling.instances
    return sampling.start_s + (sampling.instances - 1) * sampling.interval_s


def plan_snapshots(
    sampling: SamplingKeys,
    clock: Clock,
    last_s: float,
    name: str,
    observer: Observer,
    *,
    empty_before: bool = False,
    is_cut_off: bool = False,
) -> tuple[SamplingKeys, IntArray]:
    """The resolved sampling and its step indices, for a source that ends at `last_s`.

    Keys that are not set spread the snapshots over the time that there is. Snapshots outside that
    time are dropped with a warning, except early ones if the road is known to be `empty_before`.
    """
    start_s = clock.first_s if sampling.start_s is None else sampling.start_s
    count, interval_s = sampling.instances or DEFAULT_INSTANCES, sampling.interval_s
    if interval_s is None:
        if not empty_before:
            start_s = max(start_s, clock.first_s)
        span_s = max(0.0, last_s - start_s)
        interval_s = max(clock.step_s, round(span_s / max(1, count - 1), 9))
    indices = clock.nearest(start_s + interval_s * np.arange(count))
    early = indices < 0
    kept = np.flatnonzero((indices <= clock.nearest(last_s)) & (empty_before | ~early))
    span = f"{name} runs from {clock.first_s:.12g} s to {last_s:.12g} s"
    if not len(kept) or early[kept].all():
        raise InputError(f"{span}, and no snapshot falls in that time; set sampling.start_s")
    if is_cut_off:
        observer.warn(
            f"{name} is cut off after its last whole step at {last_s:.12g} s, so there are "
            f"{len(kept)} instances"
        )
    elif len(kept) < count and (sampling.instances or kept[0] > 0):
        observer.warn(f"{span}, so there are {len(kept)} instances, not {count}")
    if early[kept].any():
        observer.warn(
            f"{span} and leaves empty steps out; the {early.sum()} snapshots before that count as "
            "instances with no vehicle"
        )
    if interval_s < clock.step_s * (1 - 1e-9):
        observer.warn(
            f"sampling.interval_s is below the step of {clock.step_s:g} s, so snapshots repeat"
        )
    first_s = round(start_s + interval_s * int(kept[0]), 9)
    resolved = SamplingKeys(instances=len(kept), start_s=first_s, interval_s=interval_s)
    return resolved, indices[kept]


def warn_if_mostly_empty(instances: Sequence[Frame], where: str, observer: Observer) -> None:
    """Throughput is a mean over all instances, so hours without traffic drown the busy time.

    `instances` hold the vehicles that count, and `where` says which those are: "at the site".
    """
    count, times_s = len(instances), np.array([frame.time_s for frame in instances])
    busy = np.flatnonzero([bool(frame.ids) for frame in instances])
    if count < _TELLING_INSTANCES or not len(busy):
        return
    lulls = np.diff(busy, prepend=-1, append=count) - 1
    interval_s = (times_s[-1] - times_s[0]) / (count - 1)
    long = (lulls >= _LONG_LULL_SHARE * count) & (lulls * interval_s >= _LONG_LULL_S)
    if lulls[long].sum() <= _MOSTLY * count and lulls.sum() < _NEARLY_ALL * count:
        return
    periods = np.split(busy, np.flatnonzero(long[1:-1]) + 1)
    first_s, last_s = times_s[max(periods, key=len)[[0, -1]]]
    observer.warn(
        f"{lulls.sum()} of {count} instances have no vehicle {where}, and the throughput is a mean "
        f"over all of them; the longest period with traffic is from {first_s:.12g} s to "
        f"{last_s:.12g} s. Choose the time with sampling.start_s, sampling.interval_s and "
        "sampling.instances"
    )
