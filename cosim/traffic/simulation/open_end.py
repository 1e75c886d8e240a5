"""A configuration without an end: when its traffic has gone, and its steps up to then.

Where the snapshots fall is known only at the end. Reading every step over TraCI would cost as much
as simulating again, whereas SUMO writes them all as Parquet in a fraction of that. A `StepDump`
then stands in for the running SUMO.
"""

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, Self

import numpy as np

from cosim.background import in_background
from cosim.config.schema import Scenario
from cosim.observer import Observer
from cosim.traffic.arrow_arrays import floats
from cosim.traffic.simulation.controller import (
    MAX_VEHICLES_IN_OVERVIEW,
    Controller,
    Launch,
    start_sumo,
)
from cosim.traffic.simulation.inputs import config_of
from cosim.traffic.simulation.pipelining import as_in_fcd
from cosim.traffic.simulation.programs import writes_parquet
from cosim.traffic.snapshot import Clock, Frame, Size, Watch, everywhere
from optimizer.arrays import IntArray

_VEHICLES, _SUMMARY = "vehicles.parquet", "summary.parquet"
_STATE = ("x", "y", "speed", "angle", "z")
_ROWS_PER_BATCH = 1 << 16

_SCOUTING_STEP_S = 5.0
_STRIDES_AHEAD = 60  # SUMO takes a third longer if it has to wait after each.
_LONGEST_OPEN_RUN_S = 86_400.0
_MAX_DUMP_BYTES = 4 << 30  # about a hundred million sightings of a vehicle
_MAX_SHARE_OF_FREE_DISK = 0.5


def dump_options(folder: Path, watch: Watch) -> dict[str, str]:
    return {
        "fcd-output": str(folder / _VEHICLES),
        "fcd-output.attributes": ",".join([*_STATE, "type"]),
        "fcd-output.skip-empty": "true",
        "person-fcd-output": os.devnull,
        **({"summary-output": str(folder / _SUMMARY)} if watch.counts_arrivals else {}),
        "tripinfo-output": "",  # Its devices cost time, and nobody is there to ask them.
        "output.column-header": "plain",
        "precision": "6",  # Above 2, Parquet holds doubles, as TraCI gives them.
    }


@dataclass(frozen=True)
class Ended:
    """What only a running SUMO can tell."""

    clock: Clock
    version: str
    sizes_m: dict[str, Size]
    inserted_before: int | None
    warnings: list[str]

    @classmethod
    def of(cls, sumo: Controller) -> Self:
        sizes_m = sumo.sizes_m(sumo.connection.vehicletype.getIDList())
        return cls(sumo.clock, sumo.version, sizes_m, sumo.inserted_before, sumo.warnings())


class StepDump:
    """It has the calls of a `Controller` that collecting uses, and gives the same answers."""

    last_s: float | None = None
    ended_at: int | None = None

    def __init__(self, folder: Path, ended: Ended) -> None:
        self._folder, self._ended = folder, ended
        self.clock, self.version = ended.clock, ended.version
        self._watch, self._step = everywhere(0), 0
        self._whole = Frame.empty(self.clock.first_s)  # of the whole network, at `_step`
        self._batches = self._read(["id", "type", *_STATE])
        self._batch: tuple[IntArray, Any] | None = None

    def holds(self, vehicles_at: Mapping[int, int]) -> bool:
        """Whether it has so many vehicles at these steps. A route file can exempt some from FCD."""
        counts = np.zeros(max(vehicles_at, default=0) + 1, dtype=np.int64)
        try:
            for steps, _ in self._read([]):
                counts += np.bincount(steps, minlength=len(counts))[: len(counts)]
        except (OSError, ValueError, KeyError):  # It is cut short, or has no vehicle at all.
            return False
        return all(counts[step] == count for step, count in vehicles_at.items())

    def _read(self, columns: list[str]) -> Iterator[tuple[IntArray, Any]]:
        import pyarrow.parquet

        with pyarrow.parquet.ParquetFile(self._folder / _VEHICLES) as file:
            present = [name for name in columns if name in file.schema_arrow.names]
            for batch in file.iter_batches(_ROWS_PER_BATCH, columns=["time", *present]):
                yield self.clock.nearest(floats(batch["time"])), batch

    def watch(self, watch: Watch) -> None:
        self._watch = watch

    def frames_at(self, indices: Sequence[int]) -> list[Frame]:
        centre_m, radius_m = (
            (self._watch.x_m, self._watch.y_m),
            self._watch.kept_radius_m(self.clock),
        )
        frames = []
        for step in indices:
            self._step = step
            self._whole = self._frame_of(list(self._rows_at(step)))
            frames.append(self._whole.within(centre_m, radius_m))
        return frames

    def _rows_at(self, step: int) -> Iterator[Any]:
        while batch := self._batch or next(self._batches, None):
            steps, rows = batch
            start, end = np.searchsorted(steps, [step, step + 1]).tolist()
            yield rows.slice(start, end - start)
            self._batch = batch if end < len(steps) else None
            if self._batch:
                return

    def _frame_of(self, parts: list[Any]) -> Frame:
        states = [np.empty((0, len(_STATE)))]
        for part in parts:
            level = np.zeros(len(part))  # A flat network has no z.
            names = part.schema.names
            states.append(
                np.column_stack([floats(part[n]) if n in names else level for n in _STATE])
            )
        ids, types = ([text for p in parts for text in p[n].to_pylist()] for n in ("id", "type"))
        return Frame(self.clock.time_s(self._step), ids, types, as_in_fcd(np.concatenate(states)))

    def overview(self) -> Frame:
        count = len(self._whole.ids)
        return self._whole.take(np.arange(0, count, 1 + count // MAX_VEHICLES_IN_OVERVIEW))

    def sizes_m(self, types: Iterable[str]) -> dict[str, Size]:
        known = self._ended.sizes_m
        return {kind: known[kind] for kind in sorted(set(known).intersection(types))}

    def arrival_rate_per_s(self) -> float | None:
        if not self._watch.counts_arrivals:
            return None
        import pyarrow.parquet

        with pyarrow.parquet.ParquetFile(self._folder / _SUMMARY) as file:
            inserted = int(file.read(["inserted"])["inserted"][self._step].as_py())
        seconds = (self._step + 1) * self.clock.step_s
        return (inserted - (self._ended.inserted_before or 0)) / seconds

    def warnings(self) -> list[str]:
        return self._ended.warnings


def run_to_the_end(
    scenario: Scenario, launch: Launch, watch: Watch, folder: Path, observer: Observer
) -> tuple[float, StepDump | None]:
    """The last time with traffic, to a few seconds, and its steps if `folder` could keep them."""
    if _can_dump(scenario, launch) and (found := _dumped(scenario, watch, folder, observer)):
        return found
    for file in folder.iterdir():
        file.unlink()
    with start_sumo(scenario, Launch(launch.backend), 0) as sumo:
        last = max(dict(_steps_with_traffic(sumo, scenario, observer)), default=0)
        return sumo.clock.time_s(last), None


def _can_dump(scenario: Scenario, launch: Launch) -> bool:
    """sumo-gui is there to be watched, and libsumo's Arrow library may clash with PyArrow's."""
    config = config_of(scenario)
    assert config is not None
    thins_out = any(name.startswith("device.fcd.") for name in config.settings)
    return launch == Launch() and not thins_out and not config.is_on("mesosim") and writes_parquet()


def _dumped(
    scenario: Scenario, watch: Watch, folder: Path, observer: Observer
) -> tuple[float, StepDump | None] | None:
    """None if the steps take too much room."""
    most_bytes = min(_MAX_DUMP_BYTES, _MAX_SHARE_OF_FREE_DISK * shutil.disk_usage(folder).free)
    with (
        start_sumo(scenario, Launch(), 0, dump_options(folder, watch)) as sumo,
        in_background(partial(import_module, "pyarrow.parquet")),
    ):
        vehicles_at = {}
        for step, driving in _steps_with_traffic(sumo, scenario, observer):
            vehicles_at[step] = driving
            if sum(file.stat().st_size for file in folder.iterdir()) > most_bytes:
                return None
        last = max(vehicles_at, default=0)
        sumo.step_to(last + sumo.clock.steps_to_cover(watch.window_s))
        ended = Ended.of(sumo)
    dump = StepDump(folder, ended)
    return ended.clock.time_s(last), dump if dump.holds(vehicles_at) else None


def _steps_with_traffic(
    sumo: Controller, scenario: Scenario, observer: Observer
) -> Iterator[tuple[int, int]]:
    """A step every few seconds, with its number of vehicles. SUMO may have gone further."""
    stride = sumo.clock.steps_to_cover(_SCOUTING_STEP_S)
    steps = range(stride, sumo.clock.steps_to_cover(_LONGEST_OPEN_RUN_S) + stride, stride)
    for first in range(0, len(steps), _STRIDES_AHEAD):
        batch = steps[first : first + _STRIDES_AHEAD]
        observer.progress(
            ("Simulating until the last vehicle has left"), sumo.clock.time_s(batch[0])
        )
        for step, (driving, expected) in zip(batch, sumo.counts_at(batch), strict=True):
            if not expected:
                return
            yield step, driving
    observer.warn(
        f"{scenario.traffic.sumo_config} has no end and its traffic continues; the first 24 hours "
        "are sampled"
    )
