"""`cosim plan`: a `PlanningProblem`, made and solved."""

import os
from pathlib import Path

from cosim.commands.planning_problem import PlanningProblem
from cosim.config.loading import ScenarioSource, load_scenario
from cosim.config.schema import Scenario
from cosim.observer import Observer, QuietObserver
from cosim.planning.city import City, check_question
from cosim.planning.equipment_file import read_equipment
from cosim.planning.folder import plan_folder
from cosim.planning.given import with_addition
from cosim.planning.keys import with_question
from cosim.result import Result
from cosim.traffic.simulation.controller import Launch
from optimizer.street.path_loss import PathLoss


def plan(
    scenario: ScenarioSource = "town",
    *,
    budget: float | None = None,
    target_share: float | str | None = None,
    servers: int | None = None,
    panels: int | None = None,
    joint: bool | None = None,
    equipment: str | os.PathLike[str] | None = None,
    path_loss: "PathLoss | None" = None,  # in quotes, or `help` would spell out NumPy's types
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    report: bool = True,
    validate: bool = False,
    backend: str = "traci",
    observer: Observer | None = None,
    scheduler: str | None = None,
) -> Result:
    """Choose servers and panels for the scenario's city, with a bound on any other choice.

    Give a budget, a target or counts. What is not given is as in the scenario's `plan` keys.

    Args:
        scenario: As `load_scenario` takes it. A plan's result makes its equipment the existing one.
        budget: Serve the most tasks for this money, in the unit of `plan.server_price`.
        target_share: Serve this share of the tasks, such as 0.8 or "80%", for the least money.
        servers: How many servers to add.
        panels: How many panels to add.
        joint: Choose so many together, under one bound, and not the servers first.
        equipment: A plan.csv with all of the equipment, which is scored and priced. The scenario's
            own question is then not asked. With a budget, a target or counts as keywords, the
            equipment is kept and more is added. The budget includes its cost.
        path_loss: A function in place of the direct path's table, as for `PlanningProblem`.
        out: The plan's folder to write. With None, nothing is written.
        overwrite: Replace an earlier result in `out`.
        report: Write report.html into `out`.
        validate: Score the plan on traffic that it was not chosen on, and add `validation`.
        backend: "traci", or "libsumo", which needs no socket.
        observer: Takes progress and warnings. By default, warnings go to the `cosim` logger.
        scheduler: The address of a Dask scheduler, whose workers share the city's districts.

    Returns:
        What result.json holds: the `servers` and `panels`, in the network's metres, their `cost`,
        and the `share` of the tasks that they serve. `throughput` is in tasks an instance, and so
        is `overall_bound`, which no plan for this budget or these joint counts beats. No plan that
        reaches a target costs less than `cost_bound`.

    >>> first = cosim.plan("town", target_share=0.6)
    >>> more = cosim.plan(first, budget=0.5)
    >>> first["cost"], more["share"], more["overall_gap"]
    """
    ask = with_question if equipment is None else with_addition
    loaded = ask(load_scenario(scenario), budget, target_share, servers, panels, joint)
    # What can be refused is refused before the traffic is collected, which may take minutes.
    Launch(backend).check_for(loaded)
    plan_folder(loaded, out, overwrite=overwrite, report=report)
    problem = _AskedProblem(loaded, equipment, path_loss, backend, observer)
    return problem.solve(
        budget=budget,
        target_share=target_share,
        servers=servers,
        panels=panels,
        joint=joint,
        equipment=equipment,
        out=out,
        overwrite=overwrite,
        report=report,
        validate=validate,
        scheduler=scheduler,
    )


class _AskedProblem(PlanningProblem):
    """One whose question is known, and so can be checked as soon as the city is read."""

    def __init__(
        self,
        scenario: Scenario,
        equipment: str | os.PathLike[str] | None,
        path_loss: "PathLoss | None",
        backend: str,
        observer: Observer | None,
    ) -> None:
        self._file = equipment
        super().__init__(scenario, path_loss, backend=backend, observer=observer)

    def _check_city(self, scenario: Scenario, city: City) -> None:
        if self._file is None:
            check_question(scenario, city)
        else:
            read_equipment(Path(self._file), scenario, city, QuietObserver())
