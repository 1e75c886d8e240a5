"""A session stepped to its end, and what is kept of it."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, fields
from pathlib import Path

from cosim.config.schema import Scenario
from cosim.errors import CosimError
from cosim.instances.coverage import nothing_covered
from cosim.live.playback import Playback
from cosim.live.session import LiveSession
from cosim.live.tally import Tally
from cosim.live.tasks import OUTCOME_COLOURS, Task
from cosim.observer import Observer
from cosim.result import Result
from cosim.signals import deferred_signals
from cosim.storage.documents import write_scenario
from cosim.storage.tables import TableWriter, open_table
from cosim.traffic.simulation.markers import colour_vehicles
from cosim.traffic.snapshot import Frame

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


def play_to_the_end(
    session: LiveSession, open_folder: Callable[[], Path] | None, observer: Observer, *, gui: bool
) -> LiveRecord:
    """Ctrl-C ends it early. The scenario and the tasks are written as it goes."""
    signals: list[int] = []
    with ExitStack() as files:
        log = _Log(session, open_folder, files)
        try:
            with session, deferred_signals(signals):
                _step_to_the_end(session, log, signals, observer, gui=gui)
        except CosimError:
            if not signals:  # Otherwise SUMO got the terminal's Ctrl-C too, and has quit.
                raise
        finally:
            if session.steps:
                log.record(None, session.finish())
        if log.playback.is_empty:
            raise KeyboardInterrupt if signals else nothing_covered(session.layout, log.overviews)
    result = session.summary()
    result["interrupted"] = bool(signals)
    return LiveRecord(
        result,
        session.tally,
        log.playback,
        session.layout.scenario,
        session.source.name,
        session.feed.clock.step_s,
    )


class _Log:
    """What is kept of each step. The folder is made once the site has seen a vehicle."""

    def __init__(
        self, session: LiveSession, open_folder: Callable[[], Path] | None, files: ExitStack
    ) -> None:
        self._scenario, self._open_folder, self._files = session.layout.scenario, open_folder, files
        self._table: TableWriter | None = None
        self.playback = Playback(session.layout)
        self.overviews: list[Frame] = []  # to say where the traffic is, if the site sees none

    def record(self, covered: Frame | None, decided: list[Task]) -> None:
        self.playback.record(covered, decided)
        if self._open_folder and not self._table and not self.playback.is_empty:
            path = self._open_folder()
            write_scenario(path, self._scenario)
            columns = [field.name for field in fields(Task)]
            self._table = self._files.enter_context(open_table(path / "tasks.csv", columns))
        if self._table and decided:
            self._table.write(tuple(vars(task).values()) for task in decided)


def _step_to_the_end(
    session: LiveSession, log: _Log, signals: list[int], observer: Observer, *, gui: bool
) -> None:
    feed = session.feed
    total = None if feed.end is None else feed.end - feed.first
    while not session.done and not signals:
        started = time.monotonic()
        decided = session.step()
        log.record(session.offloading.covered, decided)
        if session.steps % _STEPS_PER_PROGRESS == 1:
            observer.progress("Offloading", session.steps, total)
            if log.playback.is_empty:
                overview = feed.sumo.overview() if feed.sumo else session.frame
                log.overviews = [*log.overviews[-_MAX_OVERVIEWS:], overview]
        if gui and feed.sumo:
            present = set(session.frame.ids)
            colours = {
                t.vehicle: OUTCOME_COLOURS[t.outcome] for t in decided if t.vehicle in present
            }
            colour_vehicles(feed.sumo.connection, colours)
            time.sleep(max(0.0, started + _GUI_STEP_S - time.monotonic()))
