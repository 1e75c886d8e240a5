"""A live run stepped to its end, and what is kept of it: its table of tasks and its statistics."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from typing import Any

from cosim.config.schema import Scenario
from cosim.errors import CosimError
from cosim.live.loop import Loop, open_loop
from cosim.live.playback import Playback
from cosim.live.policies import CheckedPolicy
from cosim.live.tally import Tally
from cosim.live.tasks import COLOURS, Task, category_of, has_load
from cosim.live.world import World
from cosim.observer import Observer
from cosim.result import Result
from cosim.signals import deferred_signals
from cosim.storage.tables import Table
from cosim.storage.writers import TableWriter, open_table, write_scenario
from cosim.traffic.simulation.controller import Launch
from cosim.traffic.simulation.markers import colour_vehicles
from cosim.traffic.snapshot import Frame

MAX_KEPT_TASKS = 100_000  # in the memory of a run that has no folder

_STEPS_PER_PROGRESS = 100
_MAX_OVERVIEWS = 20
_GUI_STEP_S = 0.04  # Any faster, and colours cannot be followed. sumo-gui's delay slows it more.


@dataclass(frozen=True)
class LiveRecord:
    """A finished live run."""

    result: Result
    tally: Tally
    playback: Playback
    scenario: Scenario
    source_name: str
    step_s: float
    tasks: Table | None  # None if they went to the folder, or are too many to keep


def play_to_the_end(
    world: World,
    policy: CheckedPolicy,
    launch: Launch,
    open_folder: Callable[[], Path] | None,
    observer: Observer,
) -> LiveRecord:
    """Ctrl-C ends it early. The scenario and the tasks are written as it goes."""
    signals: list[int] = []
    loop = None
    with ExitStack() as files:
        log = _Log(world, open_folder, files)
        try:
            with (
                open_loop(world, policy, launch, observer, read_ahead=not launch.gui) as loop,
                deferred_signals(signals),
            ):
                _step_to_the_end(loop, log, signals, observer, gui=launch.gui)
        except CosimError:
            if not signals:  # Otherwise SUMO may have got the signal too, and quit.
                raise
        finally:
            if loop and loop.steps:
                log.record(None, loop.finish())
    if loop is None or log.playback.is_empty:
        raise KeyboardInterrupt if signals else world.nothing_covered(log.overviews)
    result = Result(loop.summary(), interrupted=bool(signals))
    step_s = loop.feed.clock.step_s
    tasks = None if log.rows is None else (log.columns, log.rows)
    name = world.source.name
    return LiveRecord(result, loop.tally, log.playback, world.scenario, name, step_s, tasks)


def _columns(scenario: Scenario) -> list[str]:
    """Of tasks.csv. The last ones are there only where they can differ between tasks."""
    return [
        *("task", "time_s", "vehicle", "u_m", "v_m", "outcome", "server"),
        *("predicted_probability", "latency_s"),
        *["panel"] * (scenario.search.at is None),
        *["local"] * (scenario.live.local_tflops is not None),
        *["class"] * bool(scenario.task.classes),
        *["cause", "power_db", "upload_s", "energy_j", "reward"] * has_load(scenario),
    ]


class _Log:
    """What is kept of each step. The folder is made once the site has seen a vehicle."""

    def __init__(
        self, world: World, open_folder: Callable[[], Path] | None, files: ExitStack
    ) -> None:
        self._scenario, self._open_folder, self._files = world.scenario, open_folder, files
        self.columns = _columns(world.scenario)
        self._row_of = attrgetter(*(c if c != "class" else "task_class" for c in self.columns))
        self.rows: list[tuple[Any, ...]] | None = None if open_folder else []
        self._table: TableWriter | None = None
        self.playback = Playback(world)
        self.overviews: list[Frame] = []  # to say where the traffic is, if the site sees none

    def record(self, covered: Frame | None, decided: list[Task]) -> None:
        self.playback.record(covered, decided)
        if self._open_folder and not self._table and not self.playback.is_empty:
            path = self._open_folder()
            write_scenario(path, self._scenario)
            self._table = self._files.enter_context(open_table(path / "tasks.csv", self.columns))
        if self._table and decided:
            self._table.write(map(self._row_of, decided))
        if self.rows is not None:
            self.rows += map(self._row_of, decided)
            self.rows = self.rows if len(self.rows) <= MAX_KEPT_TASKS else None


def _step_to_the_end(
    loop: Loop, log: _Log, signals: list[int], observer: Observer, *, gui: bool
) -> None:
    feed = loop.feed
    total = None if feed.end is None else feed.end - feed.first
    while not loop.done and not signals:
        started = time.monotonic()
        decided = loop.step()
        log.record(loop.covered, decided)
        if loop.steps % _STEPS_PER_PROGRESS == 1:
            observer.progress("Offloading", loop.steps, total)
            if log.playback.is_empty:
                overview = feed.sumo.overview() if feed.sumo else loop.frame
                log.overviews = [*log.overviews[-_MAX_OVERVIEWS:], overview]
        if gui and feed.sumo:
            present = set(feed.sumo.connection.vehicle.getIDList())
            colours = {t.vehicle: COLOURS[category_of(t)] for t in decided if t.vehicle in present}
            colour_vehicles(feed.sumo.connection, colours)
            time.sleep(max(0.0, started + _GUI_STEP_S - time.monotonic()))
