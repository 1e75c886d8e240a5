"""`cosim run` and `cosim replay`."""

import os
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from cosim.config.loading import ScenarioSource, load_scenario
from cosim.errors import InputError
from cosim.observer import Observer
from cosim.reports.folder import RunFolder
from cosim.reports.run_files import write_run_files
from cosim.studies.analysis import analyse, compare_methods, result_of, validate_on
from cosim.studies.preparing import checked_case, collect, hold_back, layout_for
from cosim.studies.result import Result
from cosim.studies.shared_phases import share_phases
from cosim.traffic.simulation.controller import Launch
from cosim.traffic.source import Source


def run(
    scenario: ScenarioSource = "urban",
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    report: bool = True,
    compare: bool = False,
    validate: bool = False,
    shared_phases: bool = False,
    export_phases: bool = False,
    backend: str = "traci",
    gui: bool = False,
    observer: Observer | None = None,
) -> Result:
    """Collect the scenario's traffic and find the best placement for it.

    Returns what `result.json` holds. A run folder is written only if `out` is given. The other
    arguments are the command's flags; the search and the solver are keys of the scenario.
    """
    loaded, launch, observer = load_scenario(scenario), Launch(backend, gui), observer or Observer()
    shared_phases = shared_phases or export_phases
    if shared_phases and loaded.ris.phases != "steered":
        raise InputError("--shared-phases optimises the phases, so ris.phases must be steered")
    if export_phases and out is None:
        raise InputError("export_phases needs a folder to write to; pass out")
    launch.check_for(loaded)
    folder = None if out is None else RunFolder(Path(out), overwrite=overwrite)

    source = Source(loaded, observer)
    traffic, unseen = collect(source, launch), None
    if validate:
        traffic, unseen = hold_back(loaded, traffic, launch, observer)
    case = checked_case(layout_for(source, loaded, traffic), traffic, observer)
    analysis = analyse(case, observer)
    result = result_of(analysis, traffic)
    if compare:
        result["methods"] = compare_methods(analysis, observer)
    if unseen:
        result["validation"] = validate_on(unseen, analysis, observer)
    with folder.staging(observer) if folder else nullcontext() as staging:
        if shared_phases:
            result["shared_phases"] = share_phases(
                analysis, staging, observer, export=export_phases
            )
        result["warnings"] = list(observer.warnings)
        if staging:
            observer.progress("Writing the run folder")
            write_run_files(staging, result, analysis, traffic)
        if staging and report:
            from cosim.reports.run_report import write_run_report

            write_run_report(staging / "report.html", result, analysis, source.name)
    result.folder = folder.path if folder else None
    return result


def replay(
    trace: str | os.PathLike[str], scenario: ScenarioSource = None, **options: Any
) -> Result:
    """`run` on a recorded trace, with the same options. SUMO is not started."""
    return run(load_scenario(scenario, {"trace.file": trace}), **options)
