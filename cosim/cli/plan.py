"""`cosim plan`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import cosim
from cosim.cli import options as o
from cosim.cli import terminal
from cosim.cli.options import Group, given, text_option
from cosim.errors import InputError
from cosim.reports.plan import wording


@dataclass(frozen=True)
class PlanOptions(Group):
    servers: Annotated[int | None, text_option("--servers", "N", "To add; by default 4.")] = None
    panels: Annotated[int | None, text_option("--panels", "N", "To add; by default 8.")] = None
    buildings: Annotated[
        list[str] | None,
        text_option("--buildings", "FILE", "SUMO polygons or GeoJSON. Repeatable."),
    ] = None
    mounts: Annotated[
        Path | None,
        text_option("--mounts", "FILE", "Your own table or GeoJSON, instead of poles and facades."),
    ] = None

    def keys(self) -> dict[str, Any]:
        counts = {"plan.servers": self.servers, "plan.panels": self.panels}
        return given(
            counts | {"buildings.files": self.buildings or None, "plan.mounts": self.mounts}
        )


def scenario_to_plan(named: str | None, settings: dict[str, Any]) -> str | None:
    """The town, unless the options give other traffic."""
    has_traffic = any(settings.get(key) for key in ("trace.file", "traffic.sumo_config"))
    return "town" if named is None and not has_traffic else named


def plan(
    *,
    scenario: Annotated[
        str | None,
        text_option("--scenario", "NAME|FILE", "town (default), a scenario YAML or a .sumocfg."),
    ] = None,
    trace: o.Trace = None,
    form: o.TraceForm,
    what: PlanOptions,
    overrides: o.Overrides,
    seed: o.Seed = None,
    solver: o.Solver = None,
    validate: o.Validate = False,
    backend: o.Backend = "traci",
    output: o.ReportedOutput,
) -> None:
    """Choose where servers and panels go in a city, and prove how good the choice is."""
    keys = {"seed": seed, "search.solver": solver, "trace.file": trace}
    settings = overrides.settings(form, what, keys=keys)
    scenario = scenario_to_plan(scenario, settings)
    loaded = cosim.load_scenario(scenario, settings)
    if form.net and not loaded.trace.file:
        raise InputError(
            "--net is the network of a trace; add --trace, or use --scenario X.sumocfg"
        )
    keywords = output.keywords(f"plan-{Path(trace or scenario or 'city').name}")
    with terminal.working() as observer:
        result = cosim.plan(
            loaded, validate=validate, backend=backend, observer=observer, **keywords
        )
    if output.json:
        terminal.print_json(result)
        return
    terminal.print_facts(wording.plan_headline(result), wording.plan_facts(result))
    if rows := wording.item_rows(result):
        terminal.print_table(wording.ITEM_COLUMNS, rows, numbers=False)
    terminal.print_folder(result.folder)
