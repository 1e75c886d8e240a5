"""`cosim explain`: one link's budget, from a stored folder or from a result in memory."""

import os
from dataclasses import replace
from pathlib import Path

from cosim.config.loading import load_scenario
from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.instances.case import Case
from cosim.instances.site_traffic import prepare
from cosim.observer import Observer
from cosim.placement.link_budget import link_budget
from cosim.planning.case import StreetCase, prepare_case
from cosim.planning.city import City, load_city
from cosim.planning.folder import open_plan
from cosim.planning.keys import as_input_errors
from cosim.planning.link_budget import plan_link_budget
from cosim.planning.load import load_problem
from cosim.planning.plan import store_of
from cosim.planning.traffic import collect_traffic, path_loss_name, plan_source
from cosim.reports.views import PlanViews, RunViews, StoredViews
from cosim.result import Result
from cosim.storage.names import TRACE
from cosim.storage.stored import kind_of, open_run, read_result, required_placement
from cosim.traffic.simulation.controller import Launch
from optimizer.street.path_loss import PathLoss


def explain(
    run_dir: str | os.PathLike[str] | Result,
    *,
    instance: int | None = None,
    vehicle: str | None = None,
    server: int | None = None,
    panel: int | None = None,
    at: tuple[float, float] | None = None,
    path_loss: "PathLoss | None" = None,  # in quotes, or `help` would spell out NumPy's types
    observer: Observer | None = None,
) -> Result:
    """The budget of one link of a run or a plan, given as its folder or as its result.

    Instances and servers count from 0, as in assignments.csv. What is not given is chosen: the
    first served vehicle that fits, and its own or else its best server. In a run, `at` is another
    placement: (height in m, tilt in degrees). In a plan, `server` alone asks for the direct path,
    and `panel` for the path by that panel. A dB value is None where the signal is zero.

    The folder of a plan that was made with your own `path_loss` needs that function again. For any
    other plan, it shows the link under that function.

    >>> link = cosim.explain(cosim.plan("town"), panel=0)
    >>> link["snr_db"], link["verdict"]
    """
    observer, source = observer or Observer(), _source_of(run_dir)
    if isinstance(source, Path):
        kind, holds = kind_of(read_result(source)), f"{source} holds"
    else:
        kind, holds = kind_of(source), "this result is of"
    if kind == "live":
        raise InputError(f"{holds} a live run, which keeps no snapshots; give a run or a plan")
    if kind != "plan":
        if panel is not None:
            raise InputError(f"--panel chooses among a plan's panels, and {holds} a run")
        if path_loss is not None:
            raise InputError(f"path_loss replaces the direct path of a plan, and {holds} a run")
        return link_budget(_run_case(source, at, observer), instance, vehicle, server)
    if at is not None:
        raise InputError(f"--at moves a run's one panel, and {holds} a plan")
    scenario, city, case = _plan_case(source, path_loss, observer)
    link = {"instance": instance, "server": server, "panel": panel}
    with as_input_errors():
        problem = load_problem(scenario, case, store_of(scenario, city, case).offer)
        return plan_link_budget(
            scenario, case, city.buildings, vehicle=vehicle, problem=problem, **link
        )


def _plan_case(
    source: Path | Result, path_loss: PathLoss | None, observer: Observer
) -> tuple[Scenario, City, StreetCase]:
    """With the plan's equipment as the existing one."""
    has_function = path_loss_name(path_loss) is not None
    if isinstance(source, Result):
        assert isinstance(source.views, PlanViews)
        city, case = source.views.plan.city, source.views.plan.case
        if has_function:
            case = replace(case, scene=case.scene.with_radio(path_loss=path_loss))
        return source.as_scenario(), city, case
    scenario = load_scenario(open_plan(source), {"trace.file": source / TRACE})
    if has_function:
        scenario = scenario.replaced("plan", own_path_loss=None)
    traffic = plan_source(scenario, observer)
    city, snapshots = load_city(traffic, scenario, observer), collect_traffic(traffic, Launch())
    return scenario, city, prepare_case(scenario, city, snapshots, observer, path_loss)[1]


def _source_of(given: object) -> Path | Result:
    """A folder to read, or a result that has its instances with it."""
    if isinstance(given, str | os.PathLike):
        return Path(given)
    if isinstance(given, Result):
        if isinstance(given.views, StoredViews):
            return given.views.folder(given)
        if isinstance(given.views, RunViews | PlanViews) or kind_of(given) == "live":
            return given
    raise InputError(
        "explain takes a folder, or the result of a run or a plan as cosim returned it; a copy in "
        "a plain dictionary has no traffic with it"
    )


def _run_case(source: Path | Result, at: tuple[float, float] | None, observer: Observer) -> Case:
    """With the placement to explain as its `search.at`."""
    if isinstance(source, Path):
        scenario, stored = open_run(source)
        placement = required_placement(source, stored) if at is None else at
        keys = {"trace.file": source / TRACE, "search.at": placement}
        return prepare(load_scenario(scenario, keys), observer)[0]
    assert isinstance(source.views, RunViews)
    case = source.views.case
    if at is None and source["placement"] is None:
        raise InputError("this run found no placement; give one with at=(height_m, tilt_deg)")
    placement = tuple(source["placement"].values()) if at is None else at
    scenario = load_scenario(case.scenario, {"search.at": placement})
    return replace(case, layout=replace(case.layout, scenario=scenario))
