"""A live run stepped to its end, and what is kept of it.

The first steps of a live run, kept for the report's top view.
"""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, fields
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from cosim.config.schema import Scenario
from cosim.errors import CosimError
from cosim.live.loop import Loop, open_loop
from cosim.live.policies import CheckedPolicy
from cosim.live.tally import Tally
from cosim.live.tasks import OUTCOME_COLOURS, OUTCOMES, Task
from cosim.live.world import World
from cosim.observer import Observer
from cosim.result import Result
from cosim.signals import deferred_signals
from cosim.storage.writers import TableWriter, open_table, write_scenario
from cosim.traffic.simulation.controller import Launch
from cosim.traffic.simulation.markers import colour_vehicles
from cosim.traffic.snapshot import Frame

_MAX_FRAMES = 600
_MAX_VEHICLES = 60_000  # over all frames, which keeps the page near 2 MB
_MAX_TASKS = 60_000
_NO_TASK_YET = _NO_PANEL = -1

_STEPS_PER_PROGRESS = 100
_MAX_OVERVIEWS = 20
_GUI_STEP_S = 0.04  # Any faster, and colours cannot be followed. sumo-gui's delay slows it more.


class Playback:
    def __init__(self, world: World) -> None:
        self._world = world
        self._frames: list[Frame] = []
        self._tasks: list[Task] = []
        self._vehicles = 0

    @property
    def is_empty(self) -> bool:
        return not self._frames

    def record(self, covered: Frame | None, decided: list[Task]) -> None:
        has_room = len(self._frames) < _MAX_FRAMES and len(self._tasks) < _MAX_TASKS
        if covered and covered.ids and has_room and self._vehicles < _MAX_VEHICLES:
            self._frames.append(covered)
            self._vehicles += len(covered.ids)
        self._tasks += [task for task in decided if task.time_s <= self._frames[-1].time_s]

    def scene(self) -> dict[str, Any]:
        """In the site frame. Outcomes are indices into `OUTCOMES`."""
        view, servers_m = self._world.view, self._world.paths.server_uv_m
        site, streets = view.site, view.streets
        positions_m = [site.to_site(frame.state[:, :2]).round(1) for frame in self._frames]
        shown_m = np.vstack([view.shown_m, servers_m, *positions_m])
        margin_m = 0.04 * np.ptp(shown_m, axis=0).max()
        lanes = np.empty((0, 5))
        if streets:
            lanes = np.column_stack(
                [site.to_site(streets.segments_m).reshape(-1, 4), streets.width_m]
            )
        return {
            "extent_m": [*(shown_m.min(axis=0) - margin_m), *(shown_m.max(axis=0) + margin_m)],
            "streets": lanes.round(1).tolist(),
            "servers": servers_m.tolist(),
            "panels": view.panels.tolist(),
            "buildings": [
                np.round(part.exterior.coords, 1).tolist()
                for footprint in view.buildings
                for part in getattr(footprint, "geoms", [footprint])
            ],
            "frames": self._drawn_frames([uv_m.tolist() for uv_m in positions_m]),
        }

    def _drawn_frames(self, positions_m: list[list[list[float]]]) -> list[dict[str, Any]]:
        waiting = sorted(self._tasks, key=lambda task: -task.task)
        deadline_s, drawn = self._world.scenario.task.deadline_s, []
        last_outcome: dict[str, int] = {}
        held: list[Task] = []
        for frame, uv_m in zip(self._frames, positions_m, strict=True):
            while waiting and waiting[-1].time_s <= frame.time_s:
                held.append(task := waiting.pop())
                last_outcome[task.vehicle] = OUTCOMES.index(task.outcome)
            held = [
                task
                for task in held
                if task.server is not None
                and frame.time_s < task.time_s + (task.latency_s or deadline_s) - 1e-6
            ]
            place = dict(zip(frame.ids, uv_m, strict=True))
            vehicles = [[*uv, last_outcome.get(name, _NO_TASK_YET)] for name, uv in place.items()]
            links = [
                [*place[task.vehicle], task.server, OUTCOMES.index(task.outcome), self._panel(task)]
                for task in held
                if task.vehicle in place
            ]
            drawn.append({"time_s": frame.time_s, "vehicles": vehicles, "links": links})
        return drawn

    def _panel(self, task: Task) -> int:
        if self._world.scenario.search.at is not None:
            return 0  # The paper's one panel carries every task.
        return _NO_PANEL if task.panel is None else task.panel


@dataclass(frozen=True)
class LiveRecord:
    """A finished live run."""

    result: Result
    tally: Tally
    playback: Playback
    scenario: Scenario
    source_name: str
    step_s: float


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
    return LiveRecord(result, loop.tally, log.playback, world.scenario, world.source.name, step_s)


class _Log:
    """What is kept of each step. The folder is made once the site has seen a vehicle."""

    def __init__(
        self, world: World, open_folder: Callable[[], Path] | None, files: ExitStack
    ) -> None:
        self._scenario, self._open_folder, self._files = world.scenario, open_folder, files
        in_plan = world.scenario.search.at is None
        self._columns = [field.name for field in fields(Task) if in_plan or field.name != "panel"]
        self._table: TableWriter | None = None
        self.playback = Playback(world)
        self.overviews: list[Frame] = []  # to say where the traffic is, if the site sees none

    def record(self, covered: Frame | None, decided: list[Task]) -> None:
        self.playback.record(covered, decided)
        if self._open_folder and not self._table and not self.playback.is_empty:
            path = self._open_folder()
            write_scenario(path, self._scenario)
            self._table = self._files.enter_context(open_table(path / "tasks.csv", self._columns))
        if self._table and decided:
            self._table.write(map(attrgetter(*self._columns), decided))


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
            present = set(loop.frame.ids)
            colours = {
                t.vehicle: OUTCOME_COLOURS[t.outcome] for t in decided if t.vehicle in present
            }
            colour_vehicles(feed.sumo.connection, colours)
            time.sleep(max(0.0, started + _GUI_STEP_S - time.monotonic()))
