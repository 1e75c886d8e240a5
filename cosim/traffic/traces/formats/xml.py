"""FCD as XML. `xml_steps` finds the steps, and only those that are used go through a parser."""

import re
from collections.abc import Iterator
from contextlib import suppress
from xml.parsers import expat

import numpy as np

from cosim.errors import InputError, quoted
from cosim.files import FileBytes, ShowShare, legacy_text
from cosim.limits import MAX_COORDINATE_M
from cosim.traffic.snapshot import Frame
from cosim.traffic.traces.clocks.spelling import MAX_TIME_S, parse_time, time_fault
from cosim.traffic.traces.excerpt import is_own_trace
from cosim.traffic.traces.formats.unsupported import other_xml
from cosim.traffic.traces.formats.xml_steps import Index, Stretch, line_at, stretches
from cosim.traffic.traces.reader import (
    LEFT_OUT_STEPS,
    NO_POSITIONS,
    REPEATED_STAMPS,
    STATE_NAMES,
    Counts,
    Rows,
    Stamps,
    Traits,
    Warn,
)
from cosim.units import in_metres, in_seconds
from optimizer.arrays import FloatArray

_ATTRIBUTES = rb"""(?:[^<>"']|"[^"<]*"|'[^'<]*')*+"""
_START_TAG = re.compile(rb"<timestep" + _ATTRIBUTES + rb">")
_END_TAG = re.compile(rb"</timestep\s*>")
_ROOT_END = re.compile(rb"</fcd-export\s*>")
_GEO_FLAG = re.compile(rb"""<fcd-output\.geo\s+value=["'](?:true|1|yes|on)""", re.IGNORECASE)
_EMPTY_STEP = re.compile(rb"<timestep[^>]*/>")
_SEARCHED_BYTES = 65_536  # of each stretch, for an empty step; they come in runs
_MOST_UNKNOWN_ELEMENTS = 3  # that are named, so that a foreign file does not flood the warnings


class XmlReader:
    def __init__(
        self, file: FileBytes, warn: Warn, time_unit_s: float = 1.0, length_unit_m: float = 1.0
    ) -> None:
        self._file, self._warn = file, warn
        self._time_unit_s, self._length_unit_m = time_unit_s, length_unit_m
        self._index: Index = {}
        self._unknown_elements: set[str] = set()
        head = file.head()
        # SUMO copies its options into a comment. Without one, the flag may have been stripped.
        has_options = b"<sumoConfiguration" in head
        self.traits = Traits(
            lonlat_hint=bool(_GEO_FLAG.search(head)) if has_options else None,
            from_sumo=has_options or b"Eclipse SUMO" in head or is_own_trace(head),
        )

    def stamps(self, show: ShowShare) -> Iterator[Stamps]:
        previous_s, has_empty_steps = -np.inf, False
        for stretch in stretches(self._file, self._index, show):
            if stretch.offset == 0:
                self._check_root(stretch)
            times_s = self._times_of(stretch)
            gaps_s = np.diff(times_s, prepend=previous_s)
            for step in np.flatnonzero(gaps_s <= 0)[:1]:
                cause = f"repeats; {REPEATED_STAMPS}" if gaps_s[step] == 0 else "is out of order"
                raise self._fault(stretch, step, f"the time {times_s[step]:.12g} {cause}")
            # A damaged tag would look like a step left out, so the steps before gaps are checked.
            if len(times_s):
                before_gap = np.flatnonzero(gaps_s[1:] > LEFT_OUT_STEPS * gaps_s.min())
                for step in [*before_gap, len(times_s) - 1]:
                    self._element(stretch, step)
                previous_s = times_s[-1]
            if not has_empty_steps:
                has_empty_steps = bool(_EMPTY_STEP.search(stretch.text, 0, _SEARCHED_BYTES))
            yield Stamps(times_s, has_empty_steps, _ends_early(stretch))

    def rows(self, wanted: Counts) -> Iterator[Rows]:
        return map(Rows.of_frame, self.frames(wanted))

    def frames(self, wanted: Counts) -> Iterator[Frame]:
        for stretch in stretches(self._file, self._index):
            times_s = self._times_of(stretch)
            for step in np.flatnonzero(wanted(times_s)).tolist():
                yield self._frame(stretch, step, float(times_s[step]))

    def _check_root(self, stretch: Stretch) -> None:
        root = re.search(rb"<([^\s/>]+)", stretch.text)
        if root and root[1] != b"fcd-export" and root.end() < len(stretch.text):
            raise other_xml(self._file, legacy_text(root[1]))
        if b"<vehicle" in stretch.text[: stretch.starts[0]] and not stretch.is_last:
            raise self._fault(stretch, 0, "a vehicle before this step is outside any <timestep>")

    def _times_of(self, stretch: Stretch) -> FloatArray:
        count = len(stretch.stamps)
        if _ends_early(stretch) and count and self._end_of_step(stretch, count - 1) is None:
            count -= 1
        with suppress(TypeError, ValueError):
            plain = np.array([float(stamp) for stamp in stretch.stamps[:count]])  # type: ignore[arg-type]
            plain = in_seconds(plain, self._time_unit_s)
            if (plain < MAX_TIME_S).all():
                return plain.round(6)
        return np.array([self._time_of(stretch, step) for step in range(count)])

    def _time_of(self, stretch: Stretch, step: int) -> float:
        if stamp := stretch.stamps[step]:
            text = stamp.decode()
        else:
            tag = _START_TAG.match(stretch.text, stretch.starts[step])
            if not tag:
                raise self._fault(stretch, step, "this <timestep> tag is not valid XML")
            alone = tag[0] if tag[0].endswith(b"/>") else tag[0] + b"</timestep>"
            text = self._parse(stretch, step, alone, "timestep")[0].get("time", "")
        try:
            return parse_time(text, lambda number: in_seconds(float(number), self._time_unit_s))
        except ValueError:
            raise self._fault(stretch, step, time_fault(quoted(text))) from None

    def _end_of_step(self, stretch: Stretch, step: int) -> int | None:
        start, limit = stretch.starts[step : step + 2]
        tag = _START_TAG.match(stretch.text, start, limit)
        if tag and not tag[0].endswith(b"/>"):
            tag = _END_TAG.search(stretch.text, tag.end(), limit)
        return tag.end() if tag else None

    def _element(self, stretch: Stretch, step: int) -> bytes:
        end = self._end_of_step(stretch, step)
        if end is None:
            raise self._fault(stretch, step, "this <timestep> is not closed")
        if stretch.text.find(b"<vehicle", end, stretch.starts[step + 1]) >= 0:
            raise self._fault(stretch, step, "a vehicle after this step is outside any <timestep>")
        return stretch.text[stretch.starts[step] : end]

    def _parse(self, stretch: Stretch, step: int, text: bytes, name: str) -> list[dict[str, str]]:
        """The attributes of the elements of that name."""
        found: list[dict[str, str]] = []

        def keep(element: str, attributes: dict[str, str]) -> None:
            if element == name:
                found.append(attributes)
            elif element not in ("timestep", "person", "container"):
                self._unknown_elements.add(element[:40])
                if len(self._unknown_elements) <= _MOST_UNKNOWN_ELEMENTS:
                    note = f"<{element[:40]}> is not a vehicle, and is left out"
                    self._warn(f"{self._file.path}: {note}")

        parser = expat.ParserCreate("utf-8")
        parser.StartElementHandler = keep
        try:
            parser.Parse(text if text.isascii() else legacy_text(text).encode(), True)
        except expat.ExpatError as error:
            cause = f"not valid XML ({expat.ErrorString(error.code)})"
            raise self._fault(stretch, step, cause, error.lineno - 1) from None
        return found

    def _frame(self, stretch: Stretch, step: int, time_s: float) -> Frame:
        vehicles = self._parse(stretch, step, self._element(stretch, step), "vehicle")
        state = np.full((len(vehicles), 5), np.nan)
        for column, name in enumerate(STATE_NAMES):
            given = [row for row, vehicle in enumerate(vehicles) if name in vehicle]
            if len(given) < len(vehicles) and name in ("x", "y"):
                raise self._fault(
                    stretch, step, f"a vehicle has no {name} position; {NO_POSITIONS}"
                )
            values = _numbers([vehicles[row][name] for row in given])
            values = values if name == "angle" else in_metres(values, self._length_unit_m)
            state[given, column] = values
            for row in np.flatnonzero(~(np.abs(values) <= MAX_COORDINATE_M))[:1]:
                culprit = vehicles[given[row]]
                cause = f"{name} of vehicle {quoted(culprit.get('id'))} is {quoted(culprit[name])}"
                raise self._fault(stretch, step, f"in this step, {cause}, not a usable number")
        ids = [vehicle.get("id", "") for vehicle in vehicles]
        if "" in ids:
            raise self._fault(stretch, step, "a vehicle in this step has no id")
        return Frame(time_s, ids, [vehicle.get("type", "") for vehicle in vehicles], state)

    def _fault(self, stretch: Stretch, step: int, cause: str, lines_on: int = 0) -> InputError:
        line = line_at(self._file, stretch.offset + stretch.starts[step]) + lines_on
        return InputError(f"{self._file.path}, line {line}: {cause}")


def _ends_early(stretch: Stretch) -> bool:
    return stretch.is_last and (stretch.is_cut_off or not _ROOT_END.search(stretch.text))


def _numbers(texts: list[str]) -> FloatArray:
    """NaN for each text that is not a number."""
    with suppress(ValueError):
        if "_" not in "".join(texts):  # Python would read 1_0 as 10.
            return np.array(list(map(float, texts)))
    return np.concatenate([_numbers([text]) for text in texts] if texts[1:] else [[np.nan]])
