"""`cosim run` and `cosim replay`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import cosim
from cosim.cli import options as o
from cosim.cli import placement_options as p
from cosim.cli import terminal
from cosim.reports import notes, wording


def run(
    *,
    scenario: o.ScenarioName = None,
    overrides: o.Overrides,
    site: p.Site,
    seed: o.Seed = None,
    search: p.Search,
    extras: p.Extras,
    backend: o.Backend = "traci",
    gui: o.Gui = False,
    output: o.ReportedOutput,
) -> None:
    """Step SUMO through a scenario and find the best placement."""
    name, settings = scenario or "urban", overrides.settings(site, search, keys={"seed": seed})
    _place(
        cosim.load_scenario(name, settings), output, name, **vars(extras), backend=backend, gui=gui
    )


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
    _place(cosim.load_scenario(scenario, settings), output, trace.name, **vars(extras))


def _place(
    scenario: "cosim.Scenario", output: o.ReportedOutput, label: str, **options: Any
) -> None:
    with terminal.working() as observer:
        result = cosim.run(scenario, observer=observer, **output.keywords(label), **options)
    if output.json:
        terminal.print_json(result)
        return
    terminal.print_facts(
        wording.headline(result), [*wording.run_facts(result), notes.in_one_line(scenario)]
    )
    if "methods" in result:
        terminal.print_table(wording.METHOD_COLUMNS, wording.method_rows(result["methods"]))
    terminal.print_folder(result.folder)
