"""`cosim inspect`."""

import os
from pathlib import Path

from cosim.config.loading import ScenarioSource, load_scenario
from cosim.errors import InputError
from cosim.instances.survey import survey_of
from cosim.observer import Observer
from cosim.result import Result
from cosim.traffic.simulation.controller import Launch
from cosim.traffic.snapshot import everywhere
from cosim.traffic.source import Source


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
    target = None if figure is None else _checked_figure(Path(figure), overwrite)
    source = Source(loaded, observer, without_site=True)
    survey = survey_of(source, source.collect(everywhere(0), Launch()), observer)
    if target:
        from cosim.reports.density_figure import density_figure
        from cosim.reports.style import save_figure

        save_figure(density_figure(survey), target)
    return Result(survey.fields, figure=target and str(target), warnings=list(observer.warnings))


def _checked_figure(path: Path, overwrite: bool) -> Path:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{path}: the figure's name must end in .png, .pdf or .svg")
    if path.exists() and not overwrite:
        raise InputError(f"{path}: exists already; pass --overwrite to replace it")
    return path
