"""`cosim inspect`."""

import os
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path

from cosim.background import in_background
from cosim.config.effects import warn_of_unused_keys
from cosim.config.loading import ScenarioSource, load_scenario
from cosim.errors import InputError
from cosim.instances.survey import survey_of
from cosim.observer import Observer
from cosim.result import Result
from cosim.storage.outputs import OutputFile
from cosim.traffic.input_files import inputs_of
from cosim.traffic.simulation.backends import load_traci
from cosim.traffic.simulation.controller import Launch
from cosim.traffic.snapshot import everywhere
from cosim.traffic.source import Source

_MARKS = (b"Matplotlib",)  # It names itself in all three formats.


def inspect(
    scenario: ScenarioSource,
    *,
    figure: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    observer: Observer | None = None,
) -> Result:
    """Survey a scenario's traffic at its snapshots, up to 500 by default, and propose sites.

    Args:
        scenario: As `load_scenario` takes it. For a trace, set its `trace.file`.
        figure: A PNG, PDF or SVG file for the map of the traffic's density.
        overwrite: Replace an earlier figure of that name.
        observer: Takes progress and warnings. By default, warnings go to the `cosim` logger.

    Returns:
        `time_s` (the first and the last), `step_s`, `extent` (in metres or lon/lat, as
        `coordinates` says), `vehicles`, `vehicle_types`, `mean_speed_kmh`, and the busiest roadside
        `sites`, each with the `mean_vehicles` that it covers.

    >>> cosim.inspect(cosim.load_scenario(None, {"trace.file": "fcd.xml.gz"}))["sites"][0]
    """
    loaded, observer = load_scenario(scenario), observer or Observer()
    target = None
    if figure is not None:
        if Path(figure).suffix.lower() not in (".png", ".pdf", ".svg"):
            raise InputError(f"{figure}: the figure's name must end in .png, .pdf or .svg")
        target = OutputFile(Path(figure), _MARKS, overwrite=overwrite, inputs=inputs_of(loaded))
    warn_of_unused_keys(loaded, "inspect", observer)
    source = Source(loaded, observer, without_site=True)
    with in_background(
        *([] if source.recording else [load_traci]),  # first, as SUMO's start waits for it
        *([partial(import_module, "cosim.reports.run.site_figure")] if target else []),
    ):
        traffic = source.collect(replace(everywhere(0), counts_arrivals=False), Launch())
    survey = survey_of(source, traffic, observer)
    if target:
        from cosim.reports.print_style import save_figure
        from cosim.reports.run.site_figure import density_figure

        with target.staging() as path:
            save_figure(density_figure(survey), path)
    return Result(
        survey.fields, figure=target and str(target.path), warnings=list(observer.warnings)
    )
