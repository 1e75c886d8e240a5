"""`cosim explain`."""

import os
from pathlib import Path

from cosim.config.loading import load_scenario
from cosim.errors import InputError
from cosim.instances.site_traffic import prepare
from cosim.observer import Observer
from cosim.placement.link_budget import link_budget
from cosim.planning.city import load_city
from cosim.planning.folder import is_plan, open_plan
from cosim.planning.link_budget import plan_link_budget
from cosim.planning.plan import prepare_case
from cosim.planning.traffic import collect_traffic, plan_source
from cosim.result import Result
from cosim.storage.stored import open_run, read_result, required_placement
from cosim.traffic.simulation.controller import Launch


def explain(
    run_dir: str | os.PathLike[str],
    *,
    instance: int | None = None,
    vehicle: str | None = None,
    server: int | None = None,
    panel: int | None = None,
    at: tuple[float, float] | None = None,
    observer: Observer | None = None,
) -> Result:
    """The budget of one link of a run or a plan; in a run, at its placement or `at` another.

    Instances and servers count from 0, as in assignments.csv. What is not given is chosen: the
    first served vehicle that fits, and its own or else its best server. In a plan, `server` alone
    asks for the direct path, and `panel` for the path by that panel. A dB value is None where the
    signal is zero.
    """
    folder, observer = Path(run_dir), observer or Observer()
    trace = {"trace.file": folder / "trace.fcd.xml.gz"}
    if "outcomes" in read_result(folder):
        raise InputError(
            f"{folder}: holds a live run, which keeps no snapshots; give a run or a plan"
        )
    if is_plan(folder):
        if at is not None:
            raise InputError(f"--at moves a run's one panel, and {folder} holds a plan")
        scenario = load_scenario(open_plan(folder), trace)
        source = plan_source(scenario, observer)
        city = load_city(source, scenario, observer)
        _, case = prepare_case(scenario, city, collect_traffic(source, Launch()), observer)
        link = {"instance": instance, "server": server, "panel": panel}
        return plan_link_budget(scenario, case, city.buildings, vehicle=vehicle, **link)
    if panel is not None:
        raise InputError(f"--panel chooses among a plan's panels, and {folder} holds a run")
    scenario, stored = open_run(folder)
    scenario = load_scenario(
        scenario, {**trace, "search.at": at or required_placement(folder, stored)}
    )
    return link_budget(prepare(scenario, observer)[0], instance, vehicle, server)
