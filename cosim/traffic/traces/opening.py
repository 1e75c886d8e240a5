"""From a file of any format to a reader that is in time order, clean, and on one clock."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.files import FileBytes, ShowShare
from cosim.observer import Observer
from cosim.traffic.snapshot import ANGLE, SPEED
from cosim.traffic.traces.clean_reader import CleanReader, is_a_fix
from cosim.traffic.traces.common_clock import on_one_clock
from cosim.traffic.traces.excerpt import is_own_trace
from cosim.traffic.traces.memory_reader import sorted_by_time
from cosim.traffic.traces.midnight import starts_after_midnight
from cosim.traffic.traces.other_formats import refuse_other_binary
from cosim.traffic.traces.probe import Probe
from cosim.traffic.traces.reader import Reader, Traits, Warn, every_step
from cosim.traffic.traces.time_text import spoken_time
from cosim.traffic.traces.timeline import Timeline, read_timeline
from cosim.traffic.traces.xml_reader import XmlReader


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
            f"{file.path}: the file is empty; if SUMO was killed before it wrote anything, "
            "record again, as XML or CSV for --fcd-output that survives a kill"
        )
    if head.lstrip().startswith(b"<"):
        # A run's scenario.yaml keeps the units of the trace that the run itself read.
        units = () if is_own_trace(head) else (keys.time_unit_s or 1.0, keys.length_unit_m or 1.0)
        xml = XmlReader(file, warn, *units)
        return xml, xml.traits
    from cosim.traffic.traces.table_reader import TableReader

    own_names = {str(role): name for role, name in keys.columns.items()}
    if is_parquet:
        from cosim.traffic.traces.parquet_table import ParquetTable

        table = TableReader(ParquetTable(file, own_names), scenario, warn)
    else:
        from cosim.traffic.traces.csv_table import CsvTable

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
        f"{path}: a few rows are stamped far from all others, as at {' and '.join(strays)}, and "
        f"are left out; the rest runs from {spoken_time(span[0])} to {spoken_time(span[1])}"
    )
    return clean, _timeline_of(clean, show)


def _is_lonlat(probe: Probe, traits: Traits, stated: str, path: Path) -> bool:
    if stated == "lonlat" and not is_a_fix(probe.rows.state[:, :2]).any():
        raise InputError(
            f"{path}: trace.coordinates is lonlat, but x and y are not degrees on the globe"
        )
    return probe.is_lonlat(traits) if stated == "auto" else stated == "lonlat"
