"""`cosim init`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument

import cosim
from cosim.cli import options as o
from cosim.cli import terminal
from cosim.cli.options import given, numbers, switch, text_option


def init(
    path: Annotated[Path, Argument(help="The file to write.")] = Path("scenario.yaml"),
    scenario: o.ScenarioName = None,
    osm: Annotated[
        Path | None,
        text_option("--osm", "FILE", "Build streets, buildings and traffic from OpenStreetMap."),
    ] = None,
    bbox: Annotated[
        str | None, text_option("--bbox", "W,S,E,N", "Cut this district from the map, in degrees.")
    ] = None,
    left_hand: Annotated[bool, switch("--left-hand", "The map's traffic keeps left.")] = False,
    seed: o.Seed = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write a commented scenario file to edit, or build a scenario from a map."""
    loaded = cosim.load_scenario(scenario or "urban", given({"seed": seed}))
    box = None if bbox is None else numbers("--bbox", bbox, "WEST,SOUTH,EAST,NORTH")
    with terminal.working() as observer:
        written = cosim.init(
            path,
            loaded,
            osm=osm,
            bbox=box,
            left_hand=left_hand,
            overwrite=overwrite,
            observer=observer,
        )
    command = "plan" if osm or loaded.traffic.built_in == "town" else "run"
    opening = f"Wrote {written}. Edit it if you like" if osm else f"Edit {written}"
    next_step = f"cosim {command} --scenario {shlex.quote(str(written))}"
    if command == "plan" and loaded.plan.mode == "staged":  # Otherwise it has its own question.
        next_step += " --target 80%"
    print(terminal.printable(f"{opening}, then: {next_step}"))
