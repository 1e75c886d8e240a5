"""`cosim sweep` and `cosim paper`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import cosim
from cosim.cli import options as o
from cosim.cli import terminal
from cosim.errors import CosimError, InputError
from cosim.reports.wording import CLAIM_COLUMNS, claim_rows

_ROWS_SHOWN = 40


def sweep(
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=V1,V2,...", help="A key and its values, each YAML. Repeatable."),
    ] = None,
    seeds: Annotated[str | None, Option(metavar="N,...", help="Run every point with each.")] = None,
    scenario: o.ScenarioOption = None,
    trace: o.Trace = None,
    set_: o.Set = None,
    site: o.Site = None,
    site_lonlat: o.SiteLonLat = None,
    net: o.Net = None,
    columns: o.Columns = None,
    vehicle_types: o.VehicleTypes = None,
    search: o.Search = None,
    at: o.At = None,
    solver: o.Solver = None,
    compare: o.Compare = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Vary keys over values and seeds. The same command resumes."""
    settings = o.settings_of(
        set_,
        site=site,
        site_lonlat=site_lonlat,
        at=at,
        columns=columns,
        vehicle_types=vehicle_types,
        keys={
            "search.method": search,
            "search.solver": solver,
            "trace.file": trace,
            "traffic.net": net,
        },
    )
    values: dict[str, Any] = {}
    for text in vary or []:
        key, listed = o.split_pair("--vary", text, "KEY=V1,V2,...")
        if key in values:
            raise InputError(f"--vary names {key} twice; list all its values in one")
        values[key] = o.yaml_value(f"--vary {key}", f"[{listed}]")
    loaded = cosim.load_scenario(scenario, settings)
    with terminal.working() as observer:
        result = cosim.sweep(
            loaded,
            values,
            seeds=None if seeds is None else o.yaml_value("--seeds", f"[{seeds}]"),
            compare=compare,
            out=out,
            overwrite=overwrite,
            workers=workers,
            scheduler=scheduler,
            observer=observer,
        )
    if json:
        terminal.print_json(result)
    else:
        _print_sweep(result, list(values))
        terminal.print_line(f"Table and plots: {result.folder}")
    if result["failed"]:
        raise CosimError(
            f"{result['failed']} of {result['points']} points failed; the others are in sweep.csv, "
            "and the same command tries the failed ones again"
        )


def _print_sweep(result: dict[str, Any], keys: list[str]) -> None:
    print(f"{result['points']} points, {result['resumed']} of them from an earlier start")
    names = list(dict.fromkeys([*keys, "seed", "method", "height_m", "tilt_deg", "throughput"]))
    rows = [[_cell(row[name]) for name in names] for row in result["rows"]]
    terminal.print_table(names, rows[:_ROWS_SHOWN])
    if len(rows) > _ROWS_SHOWN:
        print(f"  and {len(rows) - _ROWS_SHOWN} more rows")


def _cell(value: Any) -> str:
    if value is None:
        return "–"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def paper(
    quick: Annotated[bool, o.flag("--quick", "Fewer instances, values and seeds.")] = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Regenerate the RAISE paper's figures and test its claims."""
    folder = out or Path("runs", "paper-quick" if quick else "paper")
    with terminal.working() as observer:
        result = cosim.paper(
            folder,
            quick=quick,
            overwrite=overwrite,
            workers=workers,
            scheduler=scheduler,
            observer=observer,
        )
    if json:
        terminal.print_json(result)
        return
    terminal.print_table(CLAIM_COLUMNS, claim_rows(result["claims"]), numbers=False)
    terminal.print_folder(result.folder, "index.html")
