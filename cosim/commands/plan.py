"""`cosim plan`."""

import os
from functools import partial
from pathlib import Path

from cosim.commands.inputs import inputs_of
from cosim.config.loading import ScenarioSource, load_scenario
from cosim.observer import Observer
from cosim.planning.city import load_city
from cosim.planning.collecting import collect_traffic, plan_source
from cosim.planning.plan import make_plan
from cosim.planning.plan_files import PLAN_FILES, write_plan_files
from cosim.planning.summary import result_of
from cosim.planning.validation import validate_on
from cosim.reports.map_exports import write_plan_geojson, write_plan_pois
from cosim.result import Result
from cosim.storage.folder import OutputFolder
from cosim.traffic.simulation.controller import Launch
from cosim.traffic.unseen import hold_back

_FILES = (*PLAN_FILES, "plan.geojson", "plan.add.xml", "report.html")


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
        folder = OutputFolder(Path(out), _FILES, overwrite=overwrite, inputs=inputs_of(loaded))

    source = plan_source(loaded, observer)
    city = load_city(source, loaded, observer)
    traffic, unseen = collect_traffic(source, launch), None
    if validate:
        collect = partial(collect_traffic, launch=launch)
        traffic, unseen = hold_back(source.scenario, traffic, collect, observer)
    finished = make_plan(loaded, city, traffic, observer)
    result = result_of(finished, observer)
    if unseen:
        result["validation"] = validate_on(unseen, finished, observer)
    projection = city.network.projection
    if folder and projection is None and (loaded.traffic.sumo_config or loaded.trace.file):
        observer.warn(
            "the network has no map projection, so there is no plan.geojson; plan.csv has the "
            "places in the network's metres"
        )
    result["warnings"] = list(observer.warnings)
    if folder:
        with folder.staging(observer) as staging:
            observer.progress("Writing the plan's folder")
            write_plan_files(staging, result, finished)
            write_plan_pois(staging / "plan.add.xml", result)
            if projection:
                write_plan_geojson(staging / "plan.geojson", result, projection)
            if report:
                from cosim.reports.plan_report import write_plan_report

                write_plan_report(staging / "report.html", result, finished)
        result.folder = folder.path
    return result
