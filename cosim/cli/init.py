"""`cosim init`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument

import cosim
from cosim.cli import options as o
from cosim.cli import terminal


def init(
    path: Annotated[Path, Argument(help="The file to write.")] = Path("scenario.yaml"),
    scenario: o.ScenarioName = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write a commented scenario file to edit."""
    written = cosim.init(path, scenario or "urban", overwrite=overwrite)
    print(
        terminal.printable(
            f"Edit {written}, then: cosim run --scenario {shlex.quote(str(written))}"
        )
    )
