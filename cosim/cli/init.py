"""`cosim init`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument

import cosim
from cosim.cli import options as o
from cosim.cli import terminal
from cosim.cli.options import given, text_option


def init(
    path: Annotated[Path, Argument(help="The file to write.")] = Path("scenario.yaml"),
    scenario: o.ScenarioName = None,
    osm: Annotated[
        Path | None,
        text_option(
            "--osm", "FILE", "Build streets, buildings and traffic from OpenStreetMap XML."
        ),
    ] = None,
    seed: o.Seed = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write a commented scenario file to edit, or build a scenario from a map."""
    loaded = cosim.load_scenario(scenario or "urban", given({"seed": seed}))
    with terminal.working() as observer:
        written = cosim.init(path, loaded, osm=osm, overwrite=overwrite, observer=observer)
    command = "plan" if osm or loaded.traffic.built_in == "town" else "run"
    opening = f"Wrote {written}. Edit it if you like" if osm else f"Edit {written}"
    next_step = f"cosim {command} --scenario {shlex.quote(str(written))}"
    print(terminal.printable(f"{opening}, then: {next_step}"))
