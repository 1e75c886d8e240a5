"""A trace of any format, as frames in metres on one clock."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cosim.city.projection import Projection
from cosim.config.schema import Scenario
from cosim.config.trace_keys import TraceKeys
from cosim.errors import InputError
from cosim.files import FileBytes
from cosim.observer import Observer
from cosim.traffic.sampling import plan_snapshots
from cosim.traffic.snapshot import ANGLE, SPEED, Clock, Frame, Traffic, Watch, assemble, steps_used
from cosim.traffic.traces.in_memory import on_one_clock, sorted_by_time
from cosim.traffic.traces.motion import with_motion
from cosim.traffic.traces.reader import Reader, Wanted, every_step
from cosim.traffic.traces.survey import Probe, Timeline, check_ids, read_timeline
from cosim.traffic.traces.xml_reader import XmlReader
from optimizer.arrays import BoolArray, FloatArray

_LONGEST_TRUSTED_STEP_S = 1.0
_METRES_PER_DEGREE = 111_000
_OVERVIEWS = 20


def _open_reader(file: FileBytes, keys: TraceKeys) -> Reader:
    """The content decides the format, not the file's ending."""
    own_names = {str(role): name for role, name in keys.columns.items()}
    if next(file.raw(), b"").startswith(b"PAR1"):
        from cosim.traffic.traces.parquet_table import ParquetTable
        from cosim.traffic.traces.table_reader import TableReader

        return TableReader(ParquetTable(file, own_names))
    head = next(file.utf8())
    if not head:
        raise InputError(
            f"{file.path}: the file is empty; if SUMO was killed before it wrote anything, "
            "record again, as XML or CSV for --fcd-output that survives a kill"
        )
    if head.lstrip().startswith(b"<"):
        return XmlReader(file, head)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{file.path}: a workbook or zip archive; save the table as CSV")
    from cosim.traffic.traces.csv_table import CsvTable
    from cosim.traffic.traces.table_reader import TableReader

    return TableReader(CsvTable(file, own_names, keys.decimal_mark))


class Recording:
    """Opening one reads all its time stamps and its first steps."""

    def __init__(self, scenario: Scenario, observer: Observer) -> None:
        assert scenario.trace.file is not None
        self.path = Path(scenario.trace.file)
        self._scenario, self._observer, self._file = scenario, observer, FileBytes(self.path)
        self._reader = _open_reader(self._file, scenario.trace)
        self.is_own = isinstance(self._reader, XmlReader) and self._reader.is_own
        timeline = self._read_timeline()
        self._probe = Probe(self._reader.frames(every_step), self.path)
        self.is_lonlat = not self.is_own and self._find_lonlat()
        self.clock = Clock(timeline.first_s, timeline.step_s)
        self.last_s = timeline.last_s
        self._motion_is_missing = bool(np.isnan(self._probe.rows.state[:, [SPEED, ANGLE]]).any())
        if not timeline.is_even or self._probe.has_own_clocks(timeline.step_s):
            self._put_on_one_clock()

    @property
    def first_position(self) -> FloatArray:
        return np.asarray(self._probe.rows.state[0, :2])

    def _read_timeline(self) -> Timeline:
        def show() -> None:
            self._observer.progress("Scanning the trace", self._file.share_read, 1)

        timeline = read_timeline(self._reader, show)
        if timeline is None:
            self._reader = sorted_by_time(self._reader, self.path)
            timeline = read_timeline(self._reader, show)
        assert timeline is not None
        return timeline

    def _find_lonlat(self) -> bool:
        stated = self._scenario.trace.coordinates
        return (
            self._probe.is_lonlat(self._reader.lonlat_hint)
            if stated == "auto"
            else stated == "lonlat"
        )

    def _put_on_one_clock(self) -> None:
        self._reader, step_s = on_one_clock(self._reader, self.path, is_lonlat=self.is_lonlat)
        timeline = self._read_timeline()
        self.clock, self.last_s = Clock(timeline.first_s, step_s), timeline.last_s
        self._motion_is_missing = True
        self._observer.warn(
            f"{self.path} does not record its vehicles at common, even steps; their positions "
            f"are interpolated to steps of {step_s:g} s"
        )

    def _in_metres(self, xy: FloatArray, projection: Projection | None) -> FloatArray:
        if not self.is_lonlat or not len(xy):
            return xy
        assert projection is not None
        try:
            return projection.to_metres(xy)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def _distrusts_motion(self, projection: Projection | None) -> bool:
        """Warns of whatever makes the recording a poor basis."""
        warn, probe = self._observer.warn, self._probe
        if self.clock.step_s > _LONGEST_TRUSTED_STEP_S:
            warn(
                f"{self.path} is too coarse to be trusted: its step is {self.clock.step_s:g} s, so "
                "paths cut corners and miss stops; lower SUMO's --device.fcd.period to 1 or less"
            )
        resolution_m = probe.resolution() * (_METRES_PER_DEGREE if self.is_lonlat else 1)
        if resolution_m >= max(1, self._scenario.road_grid.cell_m):
            warn(
                f"{self.path} is too coarse to be trusted: positions are rounded to about "
                f"{resolution_m:.0f} m; raise SUMO's --precision{'.geo' if self.is_lonlat else ''}"
            )
        elif not self.is_own and probe.motion_disagrees(
            self._in_metres(probe.rows.state[:, :2], projection)
        ):
            warn(
                f"{self.path}: the speeds or angles do not fit the positions (expected m/s, and "
                "degrees clockwise from +y); both are taken from the positions instead"
            )
            return True
        return False

    def frames(self, wanted: Wanted, projection: Projection | None) -> Iterator[Frame]:
        """The wanted steps that have vehicles of any type, with speeds and angles.

        A recording in lon/lat needs the `projection`.
        """
        distrusted = self._distrusts_motion(projection)
        step_s, needs_neighbours = self.clock.step_s, distrusted or self._motion_is_missing

        def to_read(times_s: FloatArray) -> BoolArray:
            return (
                wanted(times_s) | wanted(times_s + step_s) if needs_neighbours else wanted(times_s)
            )

        def converted() -> Iterator[Frame]:
            for frame in self._reader.frames(to_read):
                state = check_ids(frame, self.path).state.copy()
                state[:, :2] = self._in_metres(state[:, :2], projection)
                if distrusted:
                    state[:, [SPEED, ANGLE]] = np.nan
                yield Frame(frame.time_s, frame.ids, frame.types, state)

        for frame in with_motion(converted(), step_s):
            for note in self._reader.notes:
                self._observer.warn(note)
            yield frame

    @property
    def is_cut_off(self) -> bool:
        return self._reader.cut_short

    def collect(self, watch: Watch, projection: Projection | None) -> Traffic:
        clock, scenario = self.clock, self._scenario
        sampling, indices = plan_snapshots(
            scenario.sampling,
            clock,
            self.last_s,
            str(self.path),
            self._observer,
            empty_before=not self._reader.has_empty_steps,
            is_cut_off=self.is_cut_off,
        )
        following, radius_m = clock.steps_to_cover(watch.window_s), watch.kept_radius_m(clock)
        steps = steps_used(indices, following)
        overview_steps = set(indices[:: 1 + len(indices) // _OVERVIEWS].tolist())

        def wanted(times_s: FloatArray) -> BoolArray:
            nearest = clock.nearest(times_s)
            return np.asarray(steps[np.searchsorted(steps[:-1], nearest)] == nearest)

        frames, elsewhere = {}, []
        for frame in self.frames(wanted, projection):
            self._observer.progress("Reading the trace", self._file.share_read, 1)
            step = int(clock.nearest(frame.time_s))
            if step in overview_steps:
                elsewhere.append(frame)
            near = frame.within((watch.x_m, watch.y_m), radius_m)
            frames[step] = near.of_types(scenario.traffic.vehicle_types)
            if step >= steps[-1]:
                break
        snapshots = assemble(frames, indices, clock, following)
        return Traffic(snapshots, clock, sampling, self.last_s, elsewhere=elsewhere)
