"""`cosim plan`."""

import os
from functools import partial
from pathlib import Path

from cosim.background import in_background
from cosim.config.loading import ScenarioSource, load_scenario
from cosim.observer import Observer
from cosim.planning.city import load_city
from cosim.planning.folder import PLAN_FILES, warn_of_folder, write_plan_files
from cosim.planning.plan import Plan, make_plan
from cosim.planning.sensitivity import validate_on
from cosim.planning.summary import result_of
from cosim.planning.traffic import collect_traffic, plan_source
from cosim.planning.warm_up import warm_up_steps
from cosim.reports.plan.exports import write_plan_geojson, write_plan_pois
from cosim.result import Result
from cosim.storage.outputs import OutputFolder
from cosim.traffic.input_files import inputs_of
from cosim.traffic.simulation.controller import Launch
from cosim.traffic.unseen import hold_back

_FILES = (*PLAN_FILES, "plan.geojson", "plan.add.xml")


def plan(
    scenario: ScenarioSource = "town",
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    report: bool = True,
    validate: bool = False,
    backend: str = "traci",
    observer: Observer | None = None,
) -> Result:
    """Choose servers and panels for the scenario's city, with a bound on any other choice.

    Returns what `result.json` holds. A folder is written only if `out` is given. The other
    arguments are the command's flags; what to choose, and among what, are keys of the scenario.
    """
    loaded, launch, observer = load_scenario(scenario), Launch(backend), observer or Observer()
    launch.check_for(loaded)
    folder = None
    if out is not None:
        names = [*_FILES, "report.html"] if report else _FILES
        folder = OutputFolder(Path(out), names, overwrite=overwrite, inputs=inputs_of(loaded))

    source = plan_source(loaded, observer)
    city = load_city(source, loaded, observer)
    with in_background(*warm_up_steps()):
        traffic, unseen = collect_traffic(source, launch), None
    if validate:
        collect = partial(collect_traffic, launch=launch)
        traffic, unseen = hold_back(source.scenario, traffic, collect, observer)
    finished = make_plan(loaded, city, traffic, observer)
    result = result_of(finished, observer)
    if unseen:
        result["validation"] = validate_on(unseen, finished, observer)
    if folder:
        warn_of_folder(finished, observer)
    result["warnings"] = list(observer.warnings)
    if folder:
        with folder.staging(observer) as staging:
            observer.progress("Writing the plan's folder")
            _write(staging, result, finished, report=report)
        result.folder = folder.path
    return result


def _write(folder: Path, result: Result, finished: Plan, *, report: bool) -> None:
    write_plan_files(folder, result, finished)
    write_plan_pois(folder / "plan.add.xml", result)
    if projection := finished.city.network.projection:
        write_plan_geojson(folder / "plan.geojson", result, projection)
    if report:
        from cosim.reports.plan.page import write_plan_report

        write_plan_report(folder / "report.html", result, finished)
