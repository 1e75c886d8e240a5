"""`cosim live`."""

import os
from contextlib import ExitStack
from functools import cache
from pathlib import Path

from cosim.config.loading import ScenarioSource, load_scenario
from cosim.live.loop import world_of
from cosim.live.policies import CheckedPolicy, Policy
from cosim.live.record import play_to_the_end
from cosim.observer import Observer
from cosim.result import Result
from cosim.storage.outputs import OutputFolder
from cosim.storage.writers import write_json
from cosim.traffic.input_files import inputs_of
from cosim.traffic.simulation.controller import Launch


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

    Without `search.at`, it plays a plan: `plan.existing_servers` and `plan.existing_panels`.
    `policy` is "optimal", "greedy", "module:function" or a callable that takes a `Decision`. A
    folder is written only if `out` is given. Ctrl-C ends the run early and sets `interrupted`.
    """
    loaded, observer, folder = load_scenario(scenario), observer or Observer(), None
    if out is not None:
        names = ["result.json", "scenario.yaml", "tasks.csv", *["report.html"] * report]
        folder = OutputFolder(Path(out), names, overwrite=overwrite, inputs=inputs_of(loaded))
    launch, checked = Launch(backend, gui), CheckedPolicy(policy)
    world = world_of(loaded, launch, observer)
    if folder is None:
        return play_to_the_end(world, checked, launch, None, observer).result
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
    return record.result
