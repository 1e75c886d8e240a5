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

_SCOUTING_STEP_S = 5.0
_LONGEST_OPEN_RUN_S = 86_400.0
_MAX_DUMP_BYTES = 4 << 30  # about a hundred million sightings of a vehicle
_MAX_SHARE_OF_FREE_DISK = 0.5


def run_to_the_end(
    scenario: Scenario, launch: Launch, window_s: float, folder: Path, observer: Observer
) -> tuple[float, StepDump | None]:
    """The last time with traffic, to a few seconds, and its steps if `folder` could keep them."""
    if _can_dump(scenario, launch) and (found := _dumped(scenario, window_s, folder, observer)):
        return found
    for file in folder.iterdir():
        file.unlink()
    with start_sumo(scenario, Launch(launch.backend), 0) as sumo:
        return sumo.clock.time_s(max(_steps_with_traffic(sumo, scenario, observer))), None


def _can_dump(scenario: Scenario, launch: Launch) -> bool:
    """sumo-gui is there to be watched, and libsumo's Arrow library may clash with PyArrow's."""
    config = config_of(scenario)
    assert config is not None
    thins_out = any(name.startswith("device.fcd.") for name in config.settings)
    return launch == Launch() and not thins_out and not config.is_on("mesosim") and writes_parquet()


def _dumped(
    scenario: Scenario, window_s: float, folder: Path, observer: Observer
) -> tuple[float, StepDump | None] | None:
    """None if the steps take too much room."""
    most_bytes = min(_MAX_DUMP_BYTES, _MAX_SHARE_OF_FREE_DISK * shutil.disk_usage(folder).free)
    with (
        start_sumo(scenario, Launch(), 0, dump_options(folder)) as sumo,
        meanwhile(partial(import_module, "pyarrow.parquet")),
    ):
        vehicles_at = {}
        for step in _steps_with_traffic(sumo, scenario, observer):
            vehicles_at[step] = sumo.connection.vehicle.getIDCount()
            if sum(file.stat().st_size for file in folder.iterdir()) > most_bytes:
                return None
        del vehicles_at[0]  # which had not been simulated when it was counted
        last = max(vehicles_at, default=0)
        sumo.step_to(last + sumo.clock.steps_to_cover(window_s))
        ended = Ended.of(sumo)
    dump = StepDump(folder, ended)
    return ended.clock.time_s(last), dump if dump.holds(vehicles_at) else None


def _steps_with_traffic(sumo: Controller, scenario: Scenario, observer: Observer) -> Iterator[int]:
    """Step 0, and then one every few seconds, each while SUMO stands at it."""
    stride, step = sumo.clock.steps_to_cover(_SCOUTING_STEP_S), 0
    yield step
    while step * sumo.clock.step_s < _LONGEST_OPEN_RUN_S:
        observer.progress("Simulating until the traffic has gone", sumo.clock.time_s(step))
        sumo.step_to(step := step + stride)
        if sumo.is_over():
            return
        yield step
    observer.warn(
        f"{scenario.traffic.sumo_config} has no end and its traffic goes on; the first 24 hours "
        "are sampled"
    )
