"""Warnings of whatever makes a trace a poor basis."""

from pathlib import Path

import numpy as np

from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.shares import percent
from cosim.traffic.traces.clocks.spelling import spoken_time
from cosim.traffic.traces.clocks.timeline import Pause, Timeline
from cosim.traffic.traces.opening import OpenTrace
from cosim.traffic.traces.reader import Warn
from optimizer.arrays import FloatArray

_LONGEST_TRUSTED_STEP_S = 1.0
_METRES_PER_DEGREE = 111_000
_FASTEST_MEDIAN_M_PER_S = 50.0  # 180 km/h. Feet read as metres pass it from 55 km/h.
_SLOWEST_TOP_M_PER_S = 2.5  # 9 km/h. Ten frames a second read as seconds stay below it in a town.
_SLOWEST_TOP_OF_FRAMES_M_PER_S = 5.0  # The same on a motorway, where a header names frames.
_TOP_QUANTILE = 0.99  # The very fastest moves are bad fixes.
_PAUSE_STEPS = 10  # A coarse trace does not pause between its steps.
_LONG_PAUSE_S = 600.0  # No road that is worth a RIS is empty for so long,
_LONG_PAUSE_SHARE = 0.1  # or for this share of a short trace.
_MISLEADING_SHARE = 0.05  # of the time that is used, about a confidence interval's width
_UNIT_KEYS = "trace.time_unit_s (for frames or milliseconds) or trace.length_unit_m (for feet)"


def warn_of_units(trace: OpenTrace, xy_m: FloatArray, scenario: Scenario, warn: Warn) -> bool:
    """Whether the positions imply speeds that road traffic does not have."""
    keys, traits = scenario.trace, trace.traits
    says_lonlat = traits.lonlat_hint and not traits.from_sumo
    if says_lonlat and not trace.is_lonlat and keys.coordinates == "auto":
        warn(
            f"{trace.path}: the headers say longitude and latitude, but the values are not degrees "
            "and are read as metres; convert them to degrees, or set trace.coordinates=metres"
        )
    speeds = trace.probe.moving_speeds(xy_m)
    top, median = np.quantile(speeds, [_TOP_QUANTILE, 0.5]) if len(speeds) else (np.nan, np.nan)
    if traits.counts_frames:
        advice = (
            "give the duration of one frame with --set trace.time_unit_s, as in 0.04 for 25 "
            "frames per second"
        )
        if top < _SLOWEST_TOP_OF_FRAMES_M_PER_S:
            raise InputError(f"{trace.path}: the time column counts frames, not seconds; {advice}")
        warn(f"{trace.path}: the time column counts frames, which are read as seconds; {advice}")
    if traits.from_sumo and not (keys.time_unit_s or keys.length_unit_m):
        return False
    if median > _FASTEST_MEDIAN_M_PER_S:
        found = f"half of the vehicles drive faster than {3.6 * median:,.0f} km/h"
    elif top < _SLOWEST_TOP_M_PER_S:
        found = f"almost no vehicle drives faster than {3.6 * top:.2g} km/h"
    else:
        return False
    warn(
        f"{trace.path}: according to the first positions and times, {found}, which is not road "
        f"traffic; if they are not in seconds and metres, set {_UNIT_KEYS}, or trace.coordinates "
        "(for lon/lat)"
    )
    return True


def warn_if_coarse(trace: OpenTrace, cell_m: float, warn: Warn) -> bool:
    """Whether the positions are too coarse to take speeds from."""
    path, step_s = trace.path, trace.timeline.step_s
    if step_s > _LONGEST_TRUSTED_STEP_S:
        warn(
            f"{path} is too coarse to be trusted: its step is {step_s:g} s, so the paths miss "
            "curves and stops; lower SUMO's --device.fcd.period to 1 or less"
        )
    resolution_m = trace.probe.resolution() * (_METRES_PER_DEGREE if trace.is_lonlat else 1)
    if is_rounded := resolution_m >= max(1, cell_m):
        warn(
            f"{path} is too coarse to be trusted: positions are rounded to about "
            f"{resolution_m:.0f} m; raise SUMO's --precision{'.geo' if trace.is_lonlat else ''}"
        )
    return is_rounded


def warn_of_motion(trace: OpenTrace, xy_m: FloatArray, warn: Warn) -> bool:
    """Whether the recorded speeds and angles are not to be used."""
    if disagrees := trace.probe.motion_disagrees(xy_m):
        other_cause = (
            "" if trace.traits.from_sumo else f". If the positions are wrong, set {_UNIT_KEYS}"
        )
        warn(
            f"{trace.path}: the speeds or angles do not fit the positions (expected m/s, and "
            f"degrees clockwise from +y); both are taken from the positions instead{other_cause}"
        )
    return disagrees


def long_pauses(timeline: Timeline) -> list[Pause]:
    long_s = min(_LONG_PAUSE_S, _LONG_PAUSE_SHARE * (timeline.last_s - timeline.first_s))
    long_s = max(long_s, _PAUSE_STEPS * timeline.step_s)
    return [pause for pause in timeline.pauses if pause.length_s > long_s]


def pause_text(path: Path, pause: Pause, what_counts: str) -> str:
    return (
        f"{path} has no row from {spoken_time(pause.from_s)} to {spoken_time(pause.to_s)}"
        f"{what_counts} count as an empty road; if nothing was recorded then, choose one period "
        "with sampling.start_s, and sampling.interval_s or --duration"
    )


def warn_of_pauses(trace: OpenTrace, times_s: FloatArray, warn: Warn) -> bool:
    """Whether many of the snapshots at `times_s` fall where there is no row."""
    inside = {
        pause: count
        for pause in long_pauses(trace.timeline)
        if (count := np.count_nonzero((pause.from_s < times_s) & (times_s < pause.to_s)))
    }
    share = sum(inside.values()) / len(times_s)
    if share < _MISLEADING_SHARE:
        return False
    worst = max(inside, key=lambda pause: inside[pause])
    others = f", nor in {len(inside) - 1} more such gaps" if len(inside) > 1 else ""
    warn(pause_text(trace.path, worst, f"{others}, so {percent(share, 0)} of the instances"))
    return True
