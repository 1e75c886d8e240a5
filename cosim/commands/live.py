"""`cosim live`."""

import os
from pathlib import Path

from cosim.config.loading import ScenarioSource
from cosim.live.policies import Policy
from cosim.live.record import play_to_the_end
from cosim.live.session import LiveSession
from cosim.observer import Observer
from cosim.result import Result
from cosim.storage.documents import write_json
from cosim.storage.folder import RunFolder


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
    session = LiveSession(
        scenario, policy=policy, backend=backend, gui=gui, observer=observer, _read_ahead=not gui
    )
    record = play_to_the_end(session, folder, observer, gui=gui)
    result = record.result
    if folder:
        if report:
            from cosim.reports.live_report import write_live_report

            observer.progress("Writing the report")
            write_live_report(folder.path / "report.html", record)
        write_json(folder.path / "result.json", result)
        result.folder = folder.path
    return result
