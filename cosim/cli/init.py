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
    *,
    scenario: o.ScenarioName = None,
    osm: Annotated[
        Path | None,
        text_option("--osm", "FILE", "Build streets, buildings and traffic from OpenStreetMap."),
    ] = None,
    bbox: Annotated[
        str | None, text_option("--bbox", "W,S,E,N", "Cut this district from the map, in degrees.")
    ] = None,
    left_hand: Annotated[bool, switch("--left-hand", "The map's traffic keeps left.")] = False,
    load: o.Load,
    seed: o.Seed = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write a commented scenario file to edit, or build a scenario from a map."""
    loaded = cosim.load_scenario(scenario or "urban", given({"seed": seed}) | load.keys())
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
    command = "plan" if osm or loaded.is_for_a_plan else "run"
    opening = f"Wrote {written}. Edit it if you like" if osm else f"Edit {written}"
    next_step = f"cosim {command} --scenario {shlex.quote(str(written))}"
    if command == "plan":
        next_step += _suggested_options(loaded)
    print(terminal.printable(f"{opening}, then: {next_step}"))


def _suggested_options(scenario: "cosim.Scenario") -> str:
    """A standard radio, a load and a question, for those that the scenario does not set."""
    defaults, keys = cosim.Scenario(), scenario.plan
    lacks = {
        " --radio nr-v2x": scenario.radio == defaults.radio and scenario.task == defaults.task,
        " --task-rate 2": keys.task_rate_per_s is None,
        " --task-size 100kB": scenario.task == defaults.task,
        " --target 80%": keys.mode == "staged",
    }
    return "".join(option for option, is_lacking in lacks.items() if is_lacking)
