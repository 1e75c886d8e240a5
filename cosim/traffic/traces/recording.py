"""A trace of any format, as frames in metres on one clock.

Speeds and angles that it lacks are finite differences of its positions.
"""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from cosim.city.projection import Projection
from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.files import FileBytes
from cosim.limits import MAX_COORDINATE_M
from cosim.observer import Observer, QuietObserver
from cosim.traffic.sampling import plan_snapshots, warn_if_mostly_empty
from cosim.traffic.snapshot import (
    ANGLE,
    SPEED,
    TELEPORT_SLACK_M,
    TELEPORT_SPEED_M_PER_S,
    Clock,
    Frame,
    Traffic,
    Watch,
    assemble,
    steps_used,
)
from cosim.traffic.traces import quality
from cosim.traffic.traces.excerpt import Excerpt, is_own_trace, warn_of_missing_steps
from cosim.traffic.traces.opening import open_trace
from cosim.traffic.traces.pedestrians import watch_for_walkers
from cosim.traffic.traces.reader import LEFT_OUT_STEPS, Counts
from optimizer.arrays import BoolArray, FloatArray, IntArray

_OVERVIEWS = 20  # frames of the whole map, enough to say where its traffic is


def with_motion(frames: Iterable[Frame], step_s: float) -> Iterator[Frame]:
    """Fill each gap from the move into the step, as SUMO defines speed, or else the move out."""
    before = current = None
    for after in chain(frames, [None]):
        if current is not None:
            yield _filled(current, (before, after), step_s)
        before, current = current, after


def _filled(frame: Frame, neighbours: Iterable[Frame | None], step_s: float) -> Frame:
    if not np.isnan(frame.state[:, [SPEED, ANGLE]]).any():
        return frame
    state = frame.state.copy()
    for other in neighbours:
        if other is not None and abs(other.time_s - frame.time_s) < LEFT_OUT_STEPS * step_s:
            _fill(state, _motion(frame, other))
    _fill(state, np.zeros((len(state), 2)))
    return Frame(frame.time_s, frame.ids, frame.types, state)


def _motion(frame: Frame, other: Frame) -> FloatArray:
    """(speed, angle) between the two frames, NaN for a vehicle that is missing or teleports."""
    gap_s = other.time_s - frame.time_s
    velocity = (other.state_of(frame.ids)[:, :2] - frame.state[:, :2]) / gap_s
    speed = np.hypot(*velocity.T)
    motion = np.column_stack([speed, np.degrees(np.arctan2(*velocity.T)) % 360])
    motion[speed > TELEPORT_SPEED_M_PER_S + TELEPORT_SLACK_M / abs(gap_s)] = np.nan
    motion[speed == 0, 1] = np.nan
    return motion.round(6)


def _fill(state: FloatArray, motion: FloatArray) -> None:
    known = state[:, [SPEED, ANGLE]]
    state[:, [SPEED, ANGLE]] = np.where(np.isnan(known), motion, known)


class Recording:
    """Opening one reads all its time stamps and its first steps."""

    def __init__(self, scenario: Scenario, observer: Observer) -> None:
        assert scenario.trace.file is not None
        self.path, self._scenario, self._observer = Path(scenario.trace.file), scenario, observer
        file = FileBytes(self.path)
        self._trace = open_trace(file, scenario, observer)
        self.is_own = is_own_trace(head := file.head())
        self._excerpt = Excerpt.in_head(head, self.path) if self.is_own else None
        timeline = self._trace.timeline
        self.clock = Clock(timeline.first_s, timeline.step_s)
        self.last_s, self.is_cut_off = timeline.last_s, timeline.is_cut_off
        self.is_lonlat = self._trace.is_lonlat

    @property
    def first_position(self) -> FloatArray:
        return np.asarray(self._trace.probe.rows.state[0, :2])

    def _in_metres(self, xy: FloatArray, projection: Projection | None) -> FloatArray:
        if not self.is_lonlat or not len(xy):
            return xy
        assert projection is not None
        try:
            return projection.to_metres(xy)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def _converted(
        self, frames: Iterable[Frame], projection: Projection | None, *, keep_motion: bool
    ) -> Iterator[Frame]:
        def convert(frame: Frame) -> Frame:
            state = frame.state.copy()
            state[:, :2] = self._in_metres(state[:, :2], projection)
            if not keep_motion:
                state[:, [SPEED, ANGLE]] = np.nan
            return Frame(frame.time_s, frame.ids, frame.types, state)

        return with_motion(map(convert, frames), self.clock.step_s)

    def frames(self, wanted: Counts, projection: Projection | None) -> Iterator[Frame]:
        """The wanted steps that have vehicles of any type, with speeds and angles.

        For playing step by step, so a gap is reported on reaching it. A recording in lon/lat
        needs the `projection`.
        """
        pauses = [] if self.is_own else quality.long_pauses(self._trace.timeline)
        ahead = (each for each in pauses if wanted(np.array([each.to_s - self.clock.step_s]))[0])
        pause = next(ahead, None)
        for frame in self._frames(wanted, projection):
            if pause and frame.time_s >= pause.to_s:
                self._observer.warn(quality.pause_text(self.path, pause, ", so those steps"))
                pause = None  # The first says enough.
            yield frame

    def _frames(self, wanted: Counts, projection: Projection | None) -> Iterator[Frame]:
        trace, warn, step_s = self._trace, self._observer.warn, self.clock.step_s
        xy_m = self._in_metres(trace.probe.rows.state[:, :2], projection)
        # In the wrong unit, everything else about a trace looks wrong too.
        is_off = quality.warn_of_units(trace, xy_m, self._scenario, warn)
        is_rounded = quality.warn_if_coarse(
            trace, self._scenario.road_grid.cell_m, QuietObserver().warn if is_off else warn
        )
        keep_motion = is_rounded or self.is_own or not quality.warn_of_motion(trace, xy_m, warn)

        def to_read(times_s: FloatArray) -> BoolArray:
            if keep_motion and not trace.lacks_motion:
                return wanted(times_s)
            return wanted(times_s) | wanted(times_s + step_s)

        frames = self._converted(trace.reader.frames(to_read), projection, keep_motion=keep_motion)
        if trace.traits.may_hold_persons and not is_off:
            # Snapshots may lie too far apart to see a person twice; the first steps do not.
            first = trace.probe.sightings(xy_m)
            return watch_for_walkers(first, frames, self.path, warn)
        return frames

    def collect(self, watch: Watch, projection: Projection | None) -> Traffic:
        clock, scenario, excerpt = self.clock, self._scenario, self._excerpt
        types, warn = scenario.traffic.vehicle_types, self._observer.warn
        sampling, indices = plan_snapshots(
            excerpt.completed(scenario.sampling) if excerpt else scenario.sampling,
            clock,
            self.last_s,
            str(self.path),
            self._observer,
            empty_before=not self._trace.timeline.has_empty_steps,
            is_cut_off=self.is_cut_off,
        )
        if excerpt:
            excerpt.warn_of_more(watch, types, self.path, warn)
        following = clock.steps_to_cover(watch.window_s)
        steps = steps_used(indices, following)
        frames, elsewhere = self._read(steps, indices, watch, projection)
        if self.is_own:
            within = steps[steps <= clock.nearest(self.last_s)]
            is_explained = warn_of_missing_steps(frames, indices, within, self.path, warn)
        else:
            times_s = clock.first_s + indices * clock.step_s
            is_explained = quality.warn_of_pauses(self._trace, times_s, warn)
        snapshots = assemble(frames, indices, clock, following)
        if watch.radius_m >= MAX_COORDINATE_M and not is_explained:  # A site has its own check.
            warn_if_mostly_empty([each[0] for each in snapshots], "on the map", self._observer)
        return Traffic(snapshots, clock, sampling, self.last_s, elsewhere=elsewhere)

    def _read(
        self, steps: IntArray, indices: IntArray, watch: Watch, projection: Projection | None
    ) -> tuple[dict[int, Frame], list[Frame]]:
        """The watched vehicles by step, and a few frames of the whole map."""
        clock, radius_m = self.clock, watch.kept_radius_m(self.clock)
        overview_steps = set(indices[:: 1 + len(indices) // _OVERVIEWS].tolist())

        def wanted(times_s: FloatArray) -> BoolArray:
            nearest = clock.nearest(times_s)
            return np.asarray(steps[np.searchsorted(steps[:-1], nearest)] == nearest)

        frames, elsewhere = {}, []
        for frame in self._frames(wanted, projection):
            step = int(clock.nearest(frame.time_s))
            self._observer.progress("Reading the trace", step, max(1, int(steps[-1])))
            if step in overview_steps:
                elsewhere.append(frame)
            near = frame.within((watch.x_m, watch.y_m), radius_m)
            frames[step] = near.of_types(self._scenario.traffic.vehicle_types)
            if step >= steps[-1]:
                break
        return frames, elsewhere
