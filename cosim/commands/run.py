"""`cosim run`."""

import os
from contextlib import nullcontext
from functools import partial
from pathlib import Path

from cosim.background import in_background
from cosim.config.loading import ScenarioSource, load_scenario
from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.instances.site_traffic import checked_case, collect, layout_for
from cosim.observer import Observer
from cosim.result import Result
from cosim.storage.names import USED_BUILDINGS
from cosim.storage.outputs import OutputFolder
from cosim.traffic.input_files import inputs_of
from cosim.traffic.simulation.backends import load_traci
from cosim.traffic.simulation.controller import Launch
from cosim.traffic.source import Source
from cosim.traffic.unseen import hold_back

_FILES = (
    "result.json",
    "scenario.yaml",
    "trace.fcd.xml.gz",
    "assignments.csv",
    "throughput_map.csv",
)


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
    shared_phases = shared_phases or export_phases or loaded.ris.phases == "shared"
    if shared_phases and loaded.ris.phases == "uniform":
        raise InputError(
            "--shared-phases optimises the phases, so ris.phases must be steered or shared"
        )
    if export_phases and out is None:
        raise InputError("export_phases needs a folder to write to; pass out")
    launch.check_for(loaded)
    folder = None
    if out is not None:
        optional = {
            "report.html": report,
            "shared_links.csv": shared_phases,
            "phases.npy": export_phases,
            USED_BUILDINGS: loaded.radio.environment == "map",
        }
        names = [*_FILES, *(name for name, wanted in optional.items() if wanted)]
        folder = OutputFolder(Path(out), names, overwrite=overwrite, inputs=inputs_of(loaded))

    source = Source(loaded, observer)
    with in_background(
        *([] if source.recording else [load_traci]),  # first, as SUMO's start waits for it
        partial(_load_kernels, loaded),
        *([_load_report] if folder and report else []),
    ):
        traffic, unseen = collect(source, launch), None
        if validate:
            collect_more = partial(collect, launch=Launch(backend))
            traffic, unseen = hold_back(loaded, traffic, collect_more, observer)
        observer.progress("Loading kernels (a first run compiles them)")
    # These import Numba, which must not hold up SUMO's start.
    from cosim.placement.answer import find_answer
    from cosim.placement.run_files import write_run_files
    from cosim.placement.summary import compare_methods, result_of, share_phases, validate_on

    case = checked_case(layout_for(source, loaded, traffic), traffic, observer)
    answer = find_answer(case, observer)
    result = result_of(answer, traffic)
    if compare:
        result["methods"] = compare_methods(answer, observer)
    if unseen:
        result["validation"] = validate_on(unseen, answer, observer)
    with folder.staging(observer) if folder else nullcontext() as staging:
        if shared_phases:
            result["shared_phases"] = share_phases(answer, staging, observer, export=export_phases)
        result["warnings"] = list(observer.warnings)
        if staging:
            observer.progress("Writing the run folder")
            write_run_files(staging, result, answer, traffic)
        if staging and report:
            from cosim.reports.run.page import write_run_report

            write_run_report(staging / "report.html", result, answer, source.name)
    result.folder = folder.path if folder else None
    return result


def _load_kernels(scenario: Scenario) -> None:
    from cosim.placement.warm_up import load_kernels

    load_kernels(scenario)


def _load_report() -> None:
    from cosim.reports.run.page import prepare_run_report

    prepare_run_report()
