"""`cosim live`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

import cosim
from cosim.cli import options as o
from cosim.cli import placement_options as p
from cosim.cli import terminal
from cosim.errors import InputError
from cosim.reports import notes
from cosim.reports.live import wording
from cosim.signals import EXIT_INTERRUPTED


def live(
    *,
    scenario: o.ScenarioName = None,
    fixed: p.Fixed,
    from_: Annotated[
        Path | None,
        Option(
            "--from", metavar="DIR", help="Use the placement or the equipment of this run or plan."
        ),
    ] = None,
    trace: o.Trace = None,
    policy: Annotated[
        str,
        Option(
            metavar="NAME",
            help="The offloading policy: optimal, greedy, strongest, or your own module:function.",
        ),
    ] = "optimal",
    duration: Annotated[
        float | None,
        Option(
            metavar="SECONDS",
            help="The simulated time. By default 600, or all of a trace or .sumocfg.",
        ),
    ] = None,
    load: o.Load,
    overrides: o.Overrides,
    site: p.Site,
    form: o.TraceForm,
    seed: o.Seed = None,
    backend: o.Backend = "traci",
    gui: o.Gui = False,
    output: o.ReportedOutput,
) -> None:
    """Simulate a placement or a plan with moving vehicles that keep sending tasks."""
    keys = {"seed": seed, "live.duration_s": duration, "trace.file": trace}
    settings = overrides.settings(site, form, fixed, load, keys=keys)
    source: cosim.Scenario | str | None = scenario
    if from_ is not None:
        if scenario is not None:
            raise InputError(
                "the folder of --from has its own scenario; give --from or --scenario, not both"
            )
        source = _stored_scenario(from_, settings)
        if settings.get("trace.file") is None:
            from cosim.live.feeds import with_original_traffic

            source = with_original_traffic(source)
    loaded = cosim.load_scenario(source, settings)
    if loaded.search.at is not None and load.task_rate is not None:
        # The model of one panel has no load, so the option sets the rate of its tasks.
        settings["live.task_rate_per_s"] = settings.pop("plan.task_rate_per_s")
        loaded = cosim.load_scenario(source, settings)
    with terminal.working() as observer:
        result = cosim.run_live(
            loaded,
            policy=policy,
            **output.keywords("live"),
            backend=backend,
            gui=gui,
            observer=observer,
        )
    if output.json:
        terminal.print_json(result)
    else:
        limits = [
            notes.in_one_line(loaded)
            if loaded.search.at
            else ("Radio", notes.radio_in_short(loaded))
        ]
        terminal.print_facts(wording.live_headline(result), [*wording.live_facts(result), *limits])
        terminal.print_folder(result.folder)
    if result["interrupted"]:
        raise Exit(EXIT_INTERRUPTED)


def _stored_scenario(folder: Path, settings: dict[str, Any]) -> "cosim.Scenario":
    """With the folder's placement, or its servers and panels, unless `settings` has another."""
    from cosim.planning.folder import is_plan, open_plan
    from cosim.storage.stored import open_run, required_placement

    if is_plan(folder):
        if any(name.startswith(("search.at", "site.")) for name in settings):
            raise InputError(
                f"--at and --site apply to the one panel of a run, but {folder} holds a plan"
            )
        return cosim.load_scenario(open_plan(folder), {"search.at": None})
    scenario, placement = open_run(folder)
    if "search.at" in settings:
        return scenario
    return cosim.load_scenario(scenario, {"search.at": required_placement(folder, placement)})
