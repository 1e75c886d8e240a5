"""`cosim init`."""

import csv
import shlex
from collections import Counter
from pathlib import Path
from typing import Annotated

from typer import Argument

import cosim
from cosim.cli import options as o
from cosim.cli import terminal
from cosim.cli.options import given, numbers, switch, text_option

_MOST_PRINTED_COUNTS = 50


def init(
    path: Annotated[Path, Argument(help="The file to write.")] = Path("scenario.yaml"),
    *,
    scenario: o.ScenarioName = None,
    osm: Annotated[
        Path | None,
        text_option("--osm", "FILE", "Build streets, buildings and traffic from OpenStreetMap."),
    ] = None,
    bbox: Annotated[
        str | None, text_option("--bbox", "W,S,E,N", "Use only this part of the map, in degrees.")
    ] = None,
    left_hand: Annotated[bool, switch("--left-hand", "Vehicles drive on the left.")] = False,
    counts: Annotated[
        Path | None,
        text_option("--counts", "FILE", "Fit the traffic to this table of hourly counts."),
    ] = None,
    count_columns: Annotated[
        str | None,
        text_option(
            "--count-columns",
            "ROLE=NAME,...",
            "The headers of that table, as in vehicles_per_hour=Q,hour=START.",
        ),
    ] = None,
    count_crs: Annotated[
        str | None,
        text_option("--count-crs", "CRS", "The coordinate system of the counts, as in EPSG:25832."),
    ] = None,
    load: o.Load,
    seed: o.Seed = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write a commented scenario file to edit, or build a scenario from a map."""
    loaded = cosim.load_scenario(scenario or "urban", given({"seed": seed}) | load.keys())
    box = None if bbox is None else numbers("--bbox", bbox, "WEST,SOUTH,EAST,NORTH")
    pairs = [] if count_columns is None else count_columns.split(",")
    own_names = dict(o.split_pair("--count-columns", pair, "ROLE=NAME,...") for pair in pairs)
    with terminal.working() as observer:
        written = cosim.init(
            path,
            loaded,
            osm=osm,
            bbox=box,
            left_hand=left_hand,
            counts=counts,
            count_columns=own_names,
            count_crs=count_crs,
            overwrite=overwrite,
            observer=observer,
        )
    if counts is not None:
        _print_fit(written)
    if osm is not None:
        _print_trees(written)
    command = "plan" if osm or loaded.is_for_a_plan else "run"
    opening = f"Wrote {written}. You can edit it" if osm else f"Edit {written}"
    next_step = f"cosim {command} --scenario {shlex.quote(str(written))}"
    if command == "plan":
        next_step += _suggested_options(loaded)
    print(terminal.printable(f"{opening}, then: {next_step}"))


def _print_fit(scenario_file: Path) -> None:
    """The GEH of each count. Of a long table, only the worst counts are shown."""
    from cosim.osm.file_names import FileNames

    path = scenario_file.with_name(FileNames.beside(scenario_file).fit)
    with path.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    verdicts = Counter(row["verdict"] for row in rows)
    if len(rows) > _MOST_PRINTED_COUNTS:
        rows = sorted(rows, key=lambda row: -float(row["geh"] or 0))[:_MOST_PRINTED_COUNTS]
        terminal.print_line(f"The {len(rows)} counts with the highest GEH:")
    shown = {"Street": "street", "Hour": "hour", "Counted": "counted_per_hour"}
    shown |= {"Simulated": "simulated_per_hour", "GEH": "geh", "Result": "verdict"}
    if not any(row["hour"] for row in rows):
        del shown["Hour"]
    terminal.print_table(
        ["Count", *shown],
        [
            [row["name"] or row["source"], *(row[c].removesuffix(".0") for c in shown.values())]
            for row in rows
        ],
    )
    terminal.print_line(
        f"SUMO meets {verdicts['met']:,} of {verdicts['met'] + verdicts['missed']:,} counts with a "
        f"GEH under 5. All counts are in {path}. Far from the counts, the traffic is made up."
    )


def _print_trees(scenario_file: Path) -> None:
    from cosim.osm.file_names import FileNames

    path = scenario_file.with_name(FileNames.beside(scenario_file).trees)
    if count := path.read_bytes().count(b"\n") - 1:
        option = shlex.quote(f"trees.files={path}")
        print(terminal.printable(f"To include the map's {count:,} trees, add --set {option}"))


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
