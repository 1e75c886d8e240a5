"""From a file of any format to a reader that is in time order, clean, and on one clock.

A `Probe` of the first steps shows how the trace was recorded, and so which repairs it needs.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.files import FileBytes, ShowShare
from cosim.observer import Observer
from cosim.traffic.snapshot import ANGLE, SPEED, Frame
from cosim.traffic.traces.cleaning import CleanReader, is_a_fix, on_one_clock, sorted_by_time
from cosim.traffic.traces.clocks.spelling import spoken_time
from cosim.traffic.traces.clocks.timeline import Timeline, read_timeline, starts_after_midnight
from cosim.traffic.traces.excerpt import is_own_trace
from cosim.traffic.traces.formats.unsupported import refuse_other_binary
from cosim.traffic.traces.formats.xml import XmlReader
from cosim.traffic.traces.reader import LEFT_OUT_STEPS, Reader, Rows, Traits, Warn, every_step
from optimizer.arrays import FloatArray

_PROBE_ROWS = 20_000  # enough for steady shares, and parsed in a tenth of a second
_MAX_PROBE_ROWS = 400_000  # while waiting for anything to move
_LEAST_STEPS = 3  # Two moves show a vehicle's period.
_OWN_CLOCK_SHARE = 0.02  # of the vehicles; fewer may just have teleported between all their rows

# Degrees a second: 100 m/s even at 70° north, yet far too slow to be driving in metres.
_MAX_DEGREES_PER_S = 0.003
_MAX_EXTENT_DEG = 3.0  # a region in degrees, and less than a car in metres
_OUTLIER_SHARE = 0.05  # of the rows or moves, which may be bad fixes
_SURELY_MOVING_M_PER_S = 1.0  # If such a speed changes no coordinate, they are rounded degrees.

_TELLING_SPEED_M_PER_S = 2.0  # Slower moves are mostly the rounding of positions.
_TELLING_GAP_S = 2.0  # Over a longer time a vehicle turns and brakes.
_TELLING_MOVES = 10  # Fewer may all be one odd manoeuvre.
_WRONG_SPEED_ERROR = 0.5  # Knots are 0.94 off, mph 1.24, ft/s 2.28 and km/h 2.6.
_WRONG_SPEED_SHARE = 0.5
_WRONG_ANGLE_DEG = 45.0  # more than a turn or a change of lane gives between two steps
_WRONG_ANGLE_SHARE = 0.4  # Another convention may agree for one of a road's two directions.
_FINEST_DECIMALS = 6  # a tenth of a metre, in degrees


class Probe:
    """The first rows of a trace, and each vehicle's moves from one of its rows to the next."""

    def __init__(self, frames: Iterable[Frame], path: Path) -> None:
        parts, count, moved = [], 0, False
        for frame in frames:
            if not frame.ids:
                continue
            parts.append(Rows.of_frame(frame))
            count += len(frame.ids)
            if not moved and len(parts) > 1:
                before = parts[-2]
                moved = bool(
                    (np.abs(frame.state_of(before.ids.tolist()) - before.state)[:, :2] > 0).any()
                )
            if len(parts) >= _LEAST_STEPS and count >= (_PROBE_ROWS if moved else _MAX_PROBE_ROWS):
                break
        if not parts:
            raise InputError(f"{path}: the trace holds no vehicles")
        self.rows = Rows.joined(parts)
        self._tracks = self.rows.tracks()
        self._start = np.concatenate([track[:-1] for track in self._tracks])
        self._end = np.concatenate([track[1:] for track in self._tracks])
        self._gap_s = self.rows.time_s[self._end] - self.rows.time_s[self._start]

    def _velocity(self, xy: FloatArray) -> FloatArray:
        return np.asarray((xy[self._end] - xy[self._start]) / self._gap_s[:, None])

    def moving_speeds(self, xy_m: FloatArray) -> FloatArray:
        """What the positions imply. None at all if too few moves have been seen to tell."""
        speeds = np.hypot(*self._velocity(xy_m).T)
        return np.asarray(speeds[speeds > 0] if (speeds > 0).sum() >= _TELLING_MOVES else [])

    def sightings(self, xy_m: FloatArray) -> Iterator[Frame]:
        """The rows that end a move, with that move's speed."""
        state = self.rows.state.copy()
        state[self._end, SPEED] = np.hypot(*self._velocity(xy_m).T)
        return replace(self.rows, state=state).take(np.sort(self._end)).frames()

    def has_own_clocks(self, step_s: float) -> bool:
        """Whether some vehicles are never recorded at two steps in a row."""
        sparse = [
            np.diff(self.rows.time_s[track]).min() > LEFT_OUT_STEPS * step_s
            for track in self._tracks
            if len(track) >= _LEAST_STEPS
        ]
        return sum(sparse) > _OWN_CLOCK_SHARE * len(sparse)

    def is_lonlat(self, traits: Traits) -> bool:
        """By how fast the coordinates change. SUMO's flag is no proof: it is set for metres too."""
        xy, hint = self.rows.state[:, :2], traits.lonlat_hint
        fixes = is_a_fix(xy)
        if hint is False or (~fixes & xy.any(axis=1)).mean() > _OUTLIER_SHARE or not fixes.any():
            return False
        rate = np.hypot(*self._velocity(xy).T)[fixes[self._start] & fixes[self._end]]
        if not rate.any():
            is_moving = (self.rows.state[:, SPEED] > _SURELY_MOVING_M_PER_S).any()
            return bool(hint or (len(rate) and is_moving and fixes.all()))
        low, high = np.quantile(xy[fixes], [_OUTLIER_SHARE, 1 - _OUTLIER_SHARE], axis=0)
        is_small = (high - low).max() < _MAX_EXTENT_DEG
        is_slow = np.quantile(rate[rate > 0], 1 - _OUTLIER_SHARE) < _MAX_DEGREES_PER_S
        is_named = hint and not traits.from_sumo
        return bool((is_small or is_slow) if is_named else (is_small and is_slow))

    def motion_disagrees(self, xy_m: FloatArray) -> bool:
        """Whether the recorded speeds or angles contradict the positions, as with other units."""
        velocity = self._velocity(xy_m)
        speed = np.hypot(*velocity.T)
        telling = (speed > _TELLING_SPEED_M_PER_S) & (self._gap_s <= _TELLING_GAP_S)
        if telling.sum() < _TELLING_MOVES:
            return False
        recorded = self.rows.state[self._end[telling]]
        heading_deg = np.degrees(np.arctan2(*velocity[telling].T))
        wrong_speed = np.abs(recorded[:, SPEED] / speed[telling] - 1) > _WRONG_SPEED_ERROR
        off_deg = np.abs((recorded[:, ANGLE] - heading_deg + 180) % 360 - 180)
        return bool(
            wrong_speed.mean() > _WRONG_SPEED_SHARE
            or (off_deg > _WRONG_ANGLE_DEG).mean() > _WRONG_ANGLE_SHARE
        )

    def resolution(self) -> float:
        """The coarsest power of ten, from 1 down, of which all coordinates are multiples."""
        xy = self.rows.state[:, :2]
        for decimals in range(_FINEST_DECIMALS + 1):
            if np.allclose(xy, xy.round(decimals), rtol=0, atol=1e-9):
                return 10.0**-decimals
        return 0.0


@dataclass(frozen=True)
class OpenTrace:
    path: Path
    reader: Reader
    traits: Traits
    timeline: Timeline
    probe: Probe  # of the rows as they were recorded
    is_lonlat: bool
    lacks_motion: bool  # some speeds or angles have to come from the positions


def open_trace(file: FileBytes, scenario: Scenario, observer: Observer) -> OpenTrace:
    """Reads all time stamps, and the first steps."""
    path, show = file.path, partial(observer.progress, "Scanning the trace", total=1)
    source, traits = _reader_for(file, scenario, observer.warn)
    clean, timeline = _in_order(source, traits, path, show, observer.warn)
    probe = Probe(clean.frames(every_step), path)
    stated = "metres" if is_own_trace(file.head()) else scenario.trace.coordinates
    is_lonlat = _is_lonlat(probe, traits, stated, path)
    if is_lonlat:
        clean = replace(clean, only_fixes=True)
        if not is_a_fix(probe.rows.state[:, :2]).all():
            probe = Probe(clean.frames(every_step), path)
    if timeline.is_even and not probe.has_own_clocks(timeline.step_s):
        lacks_motion = bool(np.isnan(probe.rows.state[:, [SPEED, ANGLE]]).any())
        return OpenTrace(path, clean, traits, timeline, probe, is_lonlat, lacks_motion)
    even, step_s = on_one_clock(clean, path, is_lonlat=is_lonlat)
    observer.warn(
        f"{path} does not record its vehicles at common, even steps; their positions "
        f"are interpolated to steps of {step_s:g} s"
    )
    timeline = replace(
        _timeline_of(even, show),
        step_s=step_s,
        has_empty_steps=timeline.has_empty_steps,
        is_cut_off=timeline.is_cut_off,
    )
    return OpenTrace(path, even, traits, timeline, probe, is_lonlat, lacks_motion=True)


def _reader_for(file: FileBytes, scenario: Scenario, warn: Warn) -> tuple[Reader, Traits]:
    """The content decides the format, not the file's ending."""
    keys, raw_head = scenario.trace, file.raw_head()
    refuse_other_binary(file, raw_head)
    is_parquet = raw_head.startswith(b"PAR1")
    head = raw_head if is_parquet else file.head()
    if not head:
        raise InputError(
            f"{file.path}: the file is empty; if SUMO was killed before it wrote anything, record "
            "again with --fcd-output as XML or CSV, which can still be read after SUMO is killed"
        )
    if head.lstrip().startswith(b"<"):
        # A run's scenario.yaml keeps the units of the trace that the run itself read.
        units = () if is_own_trace(head) else (keys.time_unit_s or 1.0, keys.length_unit_m or 1.0)
        xml = XmlReader(file, warn, *units)
        return xml, xml.traits
    from cosim.traffic.traces.formats.table_reader import TableReader

    own_names = {str(role): name for role, name in keys.columns.items()}
    if is_parquet:
        from cosim.traffic.traces.formats.parquet import ParquetTable

        table = TableReader(ParquetTable(file, own_names), scenario, warn)
    else:
        from cosim.traffic.traces.formats.csv import CsvTable

        table = TableReader(CsvTable(file, own_names, keys.decimal_mark), scenario, warn)
    return table, table.traits


def _timeline_of(ordered: Reader, show: ShowShare) -> Timeline:
    timeline = read_timeline(ordered, show)
    assert timeline is not None
    return timeline


def _in_order(
    reader: Reader, traits: Traits, path: Path, show: ShowShare, warn: Warn
) -> tuple[CleanReader, Timeline]:
    timeline = read_timeline(reader, show)
    if timeline is None or (not traits.from_sumo and starts_after_midnight(timeline)):
        reader = sorted_by_time(reader, path, show, has_times_of_day=traits.has_times_of_day)
        timeline = _timeline_of(reader, show)
    whole = timeline.first_s, timeline.last_s
    span = whole if traits.from_sumo else timeline.without_strays()
    clean = CleanReader(reader, path, warn, *span)
    if span == whole:
        return clean, timeline
    strays = [spoken_time(end) for end, kept in zip(whole, span, strict=True) if end != kept]
    warn(
        f"{path}: a few rows are stamped far from all others, for example at "
        f"{' and '.join(strays)}, and are left out; the rest runs from {spoken_time(span[0])} to "
        f"{spoken_time(span[1])}"
    )
    return clean, _timeline_of(clean, show)


def _is_lonlat(probe: Probe, traits: Traits, stated: str, path: Path) -> bool:
    if stated == "lonlat" and not is_a_fix(probe.rows.state[:, :2]).any():
        raise InputError(
            f"{path}: trace.coordinates is lonlat, but x and y are not degrees on the globe"
        )
    return probe.is_lonlat(traits) if stated == "auto" else stated == "lonlat"
