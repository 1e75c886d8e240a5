"""`cosim run` and `cosim replay`."""

from pathlib import Path
from textwrap import wrap
from typing import Annotated, Any

from typer import Argument

import cosim
from cosim.cli import options as o
from cosim.cli import placement_options as p
from cosim.cli import terminal
from cosim.reports import notes, wording

_SCREEN_LINES, _SCREEN_COLUMNS = 24, 100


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
    """Simulate a scenario in SUMO, and find the best height and tilt for one panel."""
    name, settings = scenario or "urban", overrides.settings(site, search, keys={"seed": seed})
    _place(
        cosim.load_scenario(name, settings), output, name, **vars(extras), backend=backend, gui=gui
    )


def replay(
    *,
    trace: Annotated[
        Path,
        Argument(help="SUMO's FCD output as XML, CSV or Parquet, or a table of time, id, x, y."),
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
    """Find the best height and tilt for one panel from a recorded trace, without SUMO."""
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
    methods = wording.method_rows(result.get("methods", {}))
    facts = [*wording.run_facts(result), notes.in_one_line(scenario)]
    if not output.no_report:
        facts = _on_one_screen(facts, other_lines=3 + (len(methods) + 2 if methods else 0))
    terminal.print_facts(wording.headline(result), facts)
    if methods:
        terminal.print_table(wording.METHOD_COLUMNS, methods)
    terminal.print_folder(result.folder)


def _on_one_screen(facts: wording.Facts, other_lines: int) -> wording.Facts:
    """Leaves out details, and then the last classes of tasks, until the rest fits."""
    classes = [label for label, _ in facts if label.startswith("Class ")]
    details, shown = [*wording.RUN_DETAILS, *reversed(classes)], facts
    while details and _lines(shown) + other_lines > _SCREEN_LINES:
        left_out = details.pop(0)
        facts = [fact for fact in facts if fact[0] != left_out]
        shown = [*facts, ("More", "the report has the other figures")]
    return shown


def _lines(facts: wording.Facts) -> int:
    width = _SCREEN_COLUMNS - 4 - max(len(label) for label, _ in facts)
    return sum(len(wrap(text, width, break_on_hyphens=False)) for _, text in facts)
