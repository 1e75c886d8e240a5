"""`cosim live`."""

import os
from contextlib import ExitStack
from functools import cache
from pathlib import Path

from cosim.config.loading import ScenarioSource
from cosim.live.feeds import scenario_to_play
from cosim.live.loop import world_of
from cosim.live.policies import CheckedPolicy, Policy
from cosim.live.record import LiveRecord, play_to_the_end
from cosim.live.tasks import has_load
from cosim.observer import Observer
from cosim.reports.views import LiveViews
from cosim.result import Result
from cosim.storage.names import USED_LISTS
from cosim.storage.outputs import OutputFolder
from cosim.storage.writers import write_json
from cosim.traffic.input_files import inputs_of
from cosim.traffic.simulation.controller import Launch
from optimizer.street.path_loss import PathLoss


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
    path_loss: "PathLoss | None" = None,  # in quotes, or `help` would spell out NumPy's types
) -> Result:
    """Offload a stream of tasks inside the running simulation, and return the summary.

    Ctrl-C ends the run early and sets `interrupted`.

    Args:
        scenario: With a placement (`search.at`: height in m, tilt in degrees) or with equipment
            (`plan.existing_servers` and `plan.existing_panels`), or the result of a run or a plan.
        policy: "optimal", "greedy", "module:function", or a function that takes a `Decision` and
            gives each new task a server's number, `LOCAL` or None. Under a load, "optimal" means
            "strongest", the plan's own rule, and a function may give (server, power level).
        out: A folder to write. Without one, nothing is written, and the result keeps the table
            of up to 100,000 tasks.
        overwrite: Replace an earlier result in `out`.
        report: Write report.html into `out`.
        backend: "traci" or "libsumo".
        gui: Show the run in sumo-gui.
        observer: Takes progress and warnings.
        path_loss: For a plan, a function for the direct path's loss, as for `PlanningProblem`.

    >>> scenario = cosim.load_scenario("urban", {"search.at": [62, 72], "live.duration_s": 60})
    >>> result = cosim.run_live(scenario, policy="greedy")
    >>> result["completed"], result["latency_s"]["p95"]
    """
    loaded, observer, folder = scenario_to_play(scenario), observer or Observer(), None
    if out is not None:
        names = ["result.json", "scenario.yaml", "tasks.csv", USED_LISTS, *["report.html"] * report]
        folder = OutputFolder(Path(out), names, overwrite=overwrite, inputs=inputs_of(loaded))
    launch, checked = Launch(backend, gui), CheckedPolicy(policy, under_load=has_load(loaded))
    world = world_of(loaded, launch, observer, path_loss)
    if folder is None:
        return _with_views(play_to_the_end(world, checked, launch, None, observer))
    with ExitStack() as files:
        open_folder = cache(lambda: files.enter_context(folder.growing(observer)))
        record = play_to_the_end(world, checked, launch, open_folder, observer)
        if record.result["interrupted"]:
            folder.spare_earlier("this run was interrupted")
        if report:
            from cosim.reports.live.page import write_live_report

            observer.progress("Writing the report")
            write_live_report(open_folder() / "report.html", record)
        write_json(open_folder() / "result.json", record.result)
    record.result.folder = folder.path
    return _with_views(record)


def _with_views(record: LiveRecord) -> Result:
    record.result.views = LiveViews(record.scenario, record.tasks)
    return record.result
