"""`cosim run`, `cosim replay` and `cosim init`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import cosim
from cosim.cli import options as o
from cosim.cli import terminal
from cosim.reports import wording
from cosim.reports.folder import fresh_name


def run(
    scenario: o.ScenarioOption = None,
    set_: o.Set = None,
    site: o.Site = None,
    site_lonlat: o.SiteLonLat = None,
    vehicle_types: o.VehicleTypes = None,
    seed: o.Seed = None,
    search: o.Search = None,
    at: o.At = None,
    solver: o.Solver = None,
    compare: o.Compare = False,
    validate: o.Validate = False,
    shared_phases: o.SharedPhases = False,
    export_phases: o.ExportPhases = False,
    backend: o.Backend = "traci",
    gui: o.Gui = False,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    no_report: o.NoReport = False,
    json: o.Json = False,
) -> None:
    """Step SUMO through a scenario and find the best placement."""
    keys = {"seed": seed, "search.method": search, "search.solver": solver}
    settings = o.settings_of(
        set_, site=site, site_lonlat=site_lonlat, at=at, vehicle_types=vehicle_types, keys=keys
    )
    _place(
        cosim.load_scenario(scenario or "urban", settings),
        json,
        out=out or fresh_name(scenario or "urban"),
        overwrite=overwrite,
        report=not no_report,
        compare=compare,
        validate=validate,
        shared_phases=shared_phases,
        export_phases=export_phases,
        backend=backend,
        gui=gui,
    )


def replay(
    trace: Annotated[
        Path, Argument(help="FCD as XML, CSV or Parquet, or a table of time, id, x, y.")
    ],
    scenario: o.ScenarioOption = None,
    set_: o.Set = None,
    site: o.Site = None,
    site_lonlat: o.SiteLonLat = None,
    net: o.Net = None,
    columns: o.Columns = None,
    vehicle_types: o.VehicleTypes = None,
    seed: o.Seed = None,
    search: o.Search = None,
    at: o.At = None,
    solver: o.Solver = None,
    compare: o.Compare = False,
    validate: o.Validate = False,
    shared_phases: o.SharedPhases = False,
    export_phases: o.ExportPhases = False,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    no_report: o.NoReport = False,
    json: o.Json = False,
) -> None:
    """Find the best placement for a recorded trace, without SUMO."""
    keys = {"seed": seed, "search.method": search, "search.solver": solver}
    settings = o.settings_of(
        set_,
        site=site,
        site_lonlat=site_lonlat,
        at=at,
        columns=columns,
        vehicle_types=vehicle_types,
        keys={**keys, "trace.file": trace, "traffic.net": net},
    )
    _place(
        cosim.load_scenario(scenario, settings),
        json,
        out=out or fresh_name(trace.name),
        overwrite=overwrite,
        report=not no_report,
        compare=compare,
        validate=validate,
        shared_phases=shared_phases,
        export_phases=export_phases,
    )


def _place(scenario: "cosim.Scenario", as_json: bool, **options: Any) -> None:
    with terminal.working() as observer:
        result = cosim.run(scenario, observer=observer, **options)
    if as_json:
        terminal.print_json(result)
        return
    terminal.print_facts(wording.headline(result), wording.run_facts(result))
    if "methods" in result:
        terminal.print_table(wording.METHOD_COLUMNS, wording.method_rows(result["methods"]))
    terminal.print_folder(result.folder)


def init(
    path: Annotated[Path, Argument(help="The file to write.")] = Path("scenario.yaml"),
    scenario: o.ScenarioOption = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write a commented scenario file to edit."""
    written = cosim.init(path, scenario or "urban", overwrite=overwrite)
    print(
        terminal.printable(
            f"Edit {written}, then: cosim run --scenario {shlex.quote(str(written))}"
        )
    )
