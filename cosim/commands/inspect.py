"""`cosim inspect`."""

import os
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path

from cosim.background import in_background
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

    For a trace, pass `load_scenario(None, {"trace.file": path})`. `figure` names a PNG, PDF or SVG
    file for the density map.
    """
    loaded, observer = load_scenario(scenario), observer or Observer()
    target = None
    if figure is not None:
        if Path(figure).suffix.lower() not in (".png", ".pdf", ".svg"):
            raise InputError(f"{figure}: the figure's name must end in .png, .pdf or .svg")
        target = OutputFile(Path(figure), _MARKS, overwrite=overwrite, inputs=inputs_of(loaded))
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
