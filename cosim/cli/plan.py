"""`cosim plan`: its options as keys of a scenario, and its answer in the terminal."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Exit

import cosim
from cosim.cli import options as o
from cosim.cli import terminal
from cosim.cli.options import Group, given, switch, text_option
from cosim.errors import InputError
from cosim.signals import EXIT_INTERRUPTED, INTERRUPTED_WARNING

_CLOSING_LINES = 3  # an empty line, and the paths of the two pages


@dataclass(frozen=True)
class PlanOptions(Group):
    budget: Annotated[
        str | None,
        text_option(
            "--budget",
            "MONEY",
            "Serve the most tasks within this budget. By default, a server costs 1.",
        ),
    ] = None
    target: Annotated[
        str | None,
        text_option(
            "--target",
            "SHARE",
            "Serve this share of the tasks, such as 80% or 0.8, at the lowest cost.",
        ),
    ] = None
    servers: Annotated[
        int | None, text_option("--servers", "N", "The number of servers to add (default: 4).")
    ] = None
    panels: Annotated[
        int | None, text_option("--panels", "N", "The number of panels to add (default: 8).")
    ] = None
    joint: Annotated[
        bool,
        switch(
            "--joint", "Choose the servers and panels together, with a bound on the whole plan."
        ),
    ] = False
    buildings: Annotated[
        list[str] | None,
        text_option(
            "--buildings",
            "FILE",
            "Buildings as SUMO polygons, GeoJSON, OSM or a GIS file. Repeatable.",
        ),
    ] = None
    mounts: Annotated[
        Path | None,
        text_option(
            "--mounts",
            "FILE",
            "Your own list of poles and walls: a table, GeoJSON, KML or GIS file.",
        ),
    ] = None

    def keys(self) -> dict[str, Any]:
        if self.budget is not None and self.target is not None:
            raise InputError(
                "--budget and --target exclude each other: a budget asks for the most tasks, and a "
                "target for the least cost; give one of them"
            )
        return given(
            {
                "plan.budget": self.budget,
                "plan.target_share": self.target,
                "plan.servers": self.servers,
                "plan.panels": self.panels,
                "plan.joint": self.joint or None,
                "buildings.files": self.buildings or None,
                "plan.mounts": self.mounts,
            }
        )

    def checked(self, scenario: "cosim.Scenario") -> "cosim.Scenario":
        """The loaded scenario, whose budget, target or requirements may come from its file."""
        from cosim.config.loading import with_counts

        return with_counts(scenario, **{"--servers": self.servers, "--panels": self.panels})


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
    equipment: Annotated[
        Path | None,
        text_option(
            "--equipment",
            "FILE",
            "Score this plan.csv. With a budget, a target or counts, keep it and add to it.",
        ),
    ] = None,
    load: o.Load,
    overrides: o.Overrides,
    seed: o.Seed = None,
    solver: o.Solver = None,
    validate: o.Validate = False,
    backend: o.Backend = "traci",
    scheduler: Annotated[
        str | None,
        text_option("--scheduler", "ADDRESS", "Compute a city's districts on this Dask cluster."),
    ] = None,
    output: o.ReportedOutput,
) -> None:
    """Choose the servers and panels for a city, with an optimality bound."""
    keys = {"seed": seed, "search.solver": solver, "trace.file": trace}
    settings = overrides.settings(form, what, load, keys=keys)
    scenario = scenario_to_plan(scenario, settings)
    loaded = cosim.load_scenario(scenario, settings)
    if equipment is None:
        loaded = what.checked(loaded)
    if form.net and not loaded.trace.file:
        raise InputError(
            "--net is the network of a trace; add --trace, or use --scenario X.sumocfg"
        )
    keywords = output.keywords(f"plan-{Path(trace or scenario or 'city').name}")
    if equipment is not None:  # Only the command line can ask for more, and not the scenario file.
        asked = "budget", "target_share", "servers", "panels", "joint"
        keywords |= {"equipment": equipment} | {key: settings.get(f"plan.{key}") for key in asked}
    with terminal.working() as observer:
        result = cosim.plan(
            loaded,
            validate=validate,
            backend=backend,
            observer=observer,
            scheduler=scheduler,
            **keywords,
        )
    if output.json:
        terminal.print_json(result)
    else:
        print_plan(result, loaded)
    if INTERRUPTED_WARNING in result["warnings"]:
        raise Exit(EXIT_INTERRUPTED)


def print_plan(result: "cosim.Result", scenario: "cosim.Scenario") -> None:
    """The verdict on the requirements, and a summary. Together they fit on one screen."""
    from cosim.reports.plan import wording
    from cosim.reports.plan.requirements import requirements_headline

    headline, verdicts = wording.plan_headline(result, scenario), wording.verdict_facts(result)
    lines = wording.SCREEN_LINES - math.ceil(len(headline) / wording.SCREEN_COLUMNS)
    if verdicts:
        terminal.print_facts(requirements_headline(result), verdicts)
        lines -= 1 + wording.lines_of(verdicts)
    facts = wording.plan_facts(result, scenario)
    terminal.print_facts(headline, wording.fitted_to(lines - _CLOSING_LINES, facts))
    terminal.print_folder(result.folder)
    if result.folder and (result.folder / "brief.html").exists():
        print(terminal.printable(f"One page to print: {result.folder / 'brief.html'}"))
