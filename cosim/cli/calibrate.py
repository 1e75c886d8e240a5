"""`cosim calibrate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import cosim
from cosim.cli import options as o
from cosim.cli import terminal
from cosim.cli.options import split_pair, switch, text_option
from cosim.errors import InputError, quoted


def calibrate(
    *,
    drive_test: Annotated[
        Path, Argument(help="A table of readings: position, server, and rssi_dbm or path_loss_db.")
    ],
    scenario: o.ScenarioName = None,
    floor_dbm: Annotated[
        float | None, text_option("--floor-dbm", "F", "The weakest level that the receiver hears.")
    ] = None,
    columns: Annotated[
        str | None,
        text_option("--columns", "ROLE=NAME,...", "Unusual headers, as in server=ap,rssi_dbm=lvl."),
    ] = None,
    servers: Annotated[
        str | None,
        text_option("--servers", "NAME=N,...", "Each name's number in plan.existing_servers."),
    ] = None,
    crs: Annotated[
        str | None, text_option("--crs", "CRS", "The coordinate system, as in EPSG:25832.")
    ] = None,
    net: Annotated[
        Path | None, text_option("--net", "FILE", "The streets, if the scenario has none.")
    ] = None,
    buildings: Annotated[
        list[Path] | None, text_option("--buildings", "FILE", "The buildings. Repeatable.")
    ] = None,
    radio: Annotated[
        str | None, text_option("--radio", "PROFILE", "The test's radio: nr-v2x or nr-mmwave.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        text_option("--set", "KEY=VALUE", "Override a key; the value is YAML. Repeatable."),
    ] = None,
    out: Annotated[
        Path, Option(metavar="FILE", help="The scenario to write. Its page goes beside it.")
    ] = Path("calibrated.yaml"),
    no_report: Annotated[bool, switch("--no-report", "Write no page.")] = False,
    overwrite: o.Overwrite = False,
    json: o.Json = False,
) -> None:
    """Fit the path-loss laws to a drive test, and write a scenario that uses them."""
    from cosim.reports.calibration.wording import calibration_facts, calibration_headline

    files = [str(file) for file in buildings] if buildings else None
    keys = {"traffic.net": net, "buildings.files": files, "radio.profile": radio}
    loaded = cosim.load_scenario(scenario, o.Overrides(assignments).settings(keys=keys))
    numbers = _pairs("--servers", servers, "NAME=NUMBER,...")
    for number in numbers.values():
        if not (number.isascii() and number.isdigit() and len(number) < 10):
            raise InputError(f"--servers takes NAME=NUMBER,..., but {quoted(number)} is no number")
    with terminal.working() as observer:
        result = cosim.calibrate(
            drive_test,
            loaded,
            out=out,
            floor_dbm=floor_dbm,
            columns=_pairs("--columns", columns, "ROLE=NAME,..."),
            servers={name: int(number) for name, number in numbers.items()},
            crs=crs,
            overwrite=overwrite,
            report=not no_report,
            observer=observer,
        )
    if json:
        terminal.print_json(result)
        return
    files_written = [("Scenario", result["scenario"]), ("Report", result["report"])]
    facts = [*calibration_facts(result), *(fact for fact in files_written if fact[1])]
    terminal.print_facts(calibration_headline(result), facts)


def _pairs(option: str, text: str | None, shape: str) -> dict[str, str]:
    return dict(split_pair(option, pair, shape) for pair in text.split(",")) if text else {}
