"""`cosim explain`."""

import os
from pathlib import Path

from cosim.config.loading import load_scenario
from cosim.instances.site_traffic import prepare
from cosim.observer import Observer
from cosim.placement.budget import link_budget
from cosim.result import Result
from cosim.storage.stored import open_run, required_placement


def explain(
    run_dir: str | os.PathLike[str],
    *,
    instance: int | None = None,
    vehicle: str | None = None,
    server: int | None = None,
    at: tuple[float, float] | None = None,
    observer: Observer | None = None,
) -> Result:
    """The budget of one link of a run, at the run's placement or `at` another.

    Instances and servers count from 0, as in assignments.csv. What is not given is chosen: the
    first served vehicle that fits, and its own or else its best server. A dB value is None where
    the signal is zero.
    """
    folder = Path(run_dir)
    scenario, stored = open_run(folder)
    at = at or required_placement(folder, stored)
    scenario = load_scenario(scenario, {"trace.file": folder / "trace.fcd.xml.gz", "search.at": at})
    case, _ = prepare(scenario, observer or Observer())
    return link_budget(case, instance, vehicle, server)
