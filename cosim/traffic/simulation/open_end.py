"""A configuration without an end: when its traffic has gone, and its steps up to then.

Where the snapshots fall is known only at the end. Reading every step over TraCI would cost as much
as simulating again, whereas SUMO writes them all as Parquet in a fraction of that.
"""

import shutil
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from pathlib import Path

from cosim.config.schema import Scenario
from cosim.meanwhile import meanwhile
from cosim.observer import Observer
from cosim.traffic.simulation.binaries import writes_parquet
from cosim.traffic.simulation.controller import Controller, Launch, start_sumo
from cosim.traffic.simulation.inputs import config_of
from cosim.traffic.simulation.step_dump import Ended, StepDump, dump_options
from cosim.traffic.snapshot import Watch

_SCOUTING_STEP_S = 5.0
_STRIDES_AHEAD = 60  # SUMO takes a third longer if it has to wait after each.
_LONGEST_OPEN_RUN_S = 86_400.0
_MAX_DUMP_BYTES = 4 << 30  # about a hundred million sightings of a vehicle
_MAX_SHARE_OF_FREE_DISK = 0.5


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
        meanwhile(partial(import_module, "pyarrow.parquet")),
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
        observer.progress("Simulating until the traffic has gone", sumo.clock.time_s(batch[0]))
        for step, (driving, expected) in zip(batch, sumo.counts_at(batch), strict=True):
            if not expected:
                return
            yield step, driving
    observer.warn(
        f"{scenario.traffic.sumo_config} has no end and its traffic goes on; the first 24 hours "
        "are sampled"
    )
