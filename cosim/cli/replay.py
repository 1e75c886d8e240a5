"""`cosim replay`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

import cosim
from cosim.cli import options as o
from cosim.cli import placement_options as p
from cosim.cli.run import place


def replay(
    *,
    trace: Annotated[
        Path, Argument(help="FCD as XML, CSV or Parquet, or a table of time, id, x, y.")
    ],
    scenario: o.ScenarioName = None,
    overrides: o.Overrides,
    site: p.Site,
    form: o.TraceForm,
    seed: o.Seed = None,
    search: p.Search,
    extras: p.Extras,
    output: o.ReportedOutput,
) -> None:
    """Find the best placement for a recorded trace, without SUMO."""
    settings = overrides.settings(site, form, search, keys={"seed": seed, "trace.file": trace})
    place(cosim.load_scenario(scenario, settings), output, trace.name, **vars(extras))
