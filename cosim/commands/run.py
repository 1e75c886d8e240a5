"""`cosim run`: a `PlacementProblem`, made and solved."""

import os
from collections.abc import Callable

from cosim.commands.placement_problem import PlacementProblem
from cosim.config.loading import ScenarioSource, load_scenario
from cosim.observer import Observer
from cosim.placement.request import checked_request
from cosim.result import Result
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
    """Collect the scenario's traffic, and find the height and tilt that serve the most tasks.

    Args:
        scenario: As `load_scenario` takes it. The search and the solver are among its keys.
        out: The run folder to write. With None, nothing is written.
        overwrite: Replace an earlier result in `out`.
        report: Write report.html into `out`.
        compare: Run every search and baseline on the same instances, and add `methods`.
        validate: Score the placement on traffic that the search did not see, and add `validation`.
        shared_phases: Let an instance's links share one phase vector, and add `shared_phases`.
        export_phases: The same, and write phases.npy into `out`: radians, of the shape
            (instances, rows, columns).
        backend: "traci", or "libsumo", which needs no socket.
        gui: Show the simulation in sumo-gui.
        observer: Takes progress and warnings. By default, warnings go to the `cosim` logger.

    Returns:
        What result.json holds. `placement` has `height_m` and `tilt_deg`, downward from upright,
        and is None if nothing can be served. `throughput` is in tasks an instance.

    >>> result = cosim.run("highway", compare=True)
    >>> result["placement"]["height_m"], result["methods"]["greedy"]["throughput"]
    """
    loaded, observer = load_scenario(scenario), observer or Observer()
    # What can be refused is refused before the traffic is collected.
    writing = {"overwrite": overwrite, "report": report}
    phases = {"shared_phases": shared_phases, "export_phases": export_phases}
    folder = checked_request(loaded, out, **writing, **phases).folder
    kind = _ReportedProblem if folder and report else PlacementProblem
    problem = kind(loaded, validate=validate, backend=backend, gui=gui, observer=observer)
    return problem.solve(None, out=out, compare=compare, observer=observer, **writing, **phases)


class _ReportedProblem(PlacementProblem):
    """One that is known to need a report, whose libraries then load while SUMO runs."""

    def _loading_steps(self, source: Source) -> list[Callable[[], object]]:
        def load_report() -> None:
            from cosim.reports.run.page import prepare_run_report

            prepare_run_report()

        return [*super()._loading_steps(source), load_report]
