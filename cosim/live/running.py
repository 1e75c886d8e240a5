"""`cosim live`: a session stepped to its end, with its folder."""

import os
import time
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path

from cosim.config.loading import ScenarioSource
from cosim.errors import CosimError
from cosim.instances.coverage import nothing_covered
from cosim.live.playback import Playback
from cosim.live.policies import Policy
from cosim.live.session import LiveSession
from cosim.live.tasks import OUTCOME_COLOURS, Task
from cosim.observer import Observer
from cosim.reports.folder import RunFolder, write_json
from cosim.reports.run_files import write_scenario
from cosim.reports.tables import TableWriter, open_table
from cosim.signals import deferred_signals
from cosim.studies.result import Result
from cosim.traffic.simulation.markers import colour_vehicles
from cosim.traffic.snapshot import Frame

_STEPS_PER_PROGRESS = 100
_MAX_OVERVIEWS = 20
_GUI_STEP_S = 0.04  # Any faster, and colours cannot be followed. sumo-gui's delay slows it more.


def run_live(
    scenario: ScenarioSource,
    *,
    policy: str | Policy = "optimal",
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    report: bool = True,
    backend: str = "traci",
    gui: bool = False,
    observer: Observer | None = None,
) -> Result:
    """Offload a stream of tasks at the placement `search.at`, and return the summary.

    `policy` is "optimal", "greedy", "module:function" or a callable that takes a `Decision`. A
    folder is written only if `out` is given. Ctrl-C ends the run early and sets `interrupted`.
    """
    observer = observer or Observer()
    folder = None if out is None else RunFolder(Path(out), overwrite=overwrite)
    session = LiveSession(scenario, policy=policy, backend=backend, gui=gui, observer=observer)
    session.reads_ahead = not gui
    signals: list[int] = []
    with ExitStack() as files:
        log = _Log(session, folder, files)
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
    if folder:
        if report:
            from cosim.reports.live_report import write_live_report

            observer.progress("Writing the report")
            write_live_report(folder.path / "report.html", result, session, log.playback)
        write_json(folder.path / "result.json", result)
        result.folder = folder.path
    return result


class _Log:
    """What is kept of each step. The folder is made once the site has seen a vehicle."""

    def __init__(self, session: LiveSession, folder: RunFolder | None, files: ExitStack) -> None:
        self._scenario, self._folder, self._files = session.layout.scenario, folder, files
        self._table: TableWriter | None = None
        self.playback = Playback(session.layout)
        self.overviews: list[Frame] = []  # to say where the traffic is, if the site sees none

    def record(self, covered: Frame | None, decided: list[Task]) -> None:
        self.playback.record(covered, decided)
        if self._folder and not self._table and not self.playback.is_empty:
            path = self._folder.clear()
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
