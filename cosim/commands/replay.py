"""`cosim replay`."""

import os

from cosim.commands.run import run
from cosim.config.loading import ScenarioSource, load_scenario
from cosim.observer import Observer
from cosim.result import Result


def replay(
    trace: str | os.PathLike[str],
    scenario: ScenarioSource = None,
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
    """`run` on a recorded trace, with the same keywords and result. SUMO is not started.

    Args:
        trace: FCD as XML, CSV or Parquet, or a table of time, id, x and y. Times are in seconds
            and positions in metres or lon/lat, unless the file or the `trace.*` keys say otherwise.
        scenario: Its site, servers, radio and sampling, as `load_scenario` takes them.
        backend: Of no use here, as is `gui`. They let `run`'s keywords be passed on as they are.

    >>> site = cosim.load_scenario(None, {"site.x_m": 820, "site.y_m": 410})
    >>> cosim.replay("fcd.xml.gz", site, validate=True)["validation"]["throughput"]
    """
    return run(
        load_scenario(scenario, {"trace.file": trace}),
        out=out,
        overwrite=overwrite,
        report=report,
        compare=compare,
        validate=validate,
        shared_phases=shared_phases,
        export_phases=export_phases,
        backend=backend,
        gui=gui,
        observer=observer,
    )
