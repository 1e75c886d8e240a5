"""The `cosim` command. Heavy imports wait until a command needs them."""

import atexit
import gc
import io
import os
import sys
from typing import Annotated

import typer

from cosim.cli import explain, init, inspect, live, paper, replay, run, sweep
from cosim.cli.groups import with_groups
from cosim.cli.terminal import printable
from cosim.errors import InputError, message_of
from cosim.signals import exit_on_termination
from cosim.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    run.run,
    replay.replay,
    init.init,
    inspect.inspect,
    explain.explain,
    sweep.sweep,
    paper.paper,
    live.live,
):
    app.command()(with_groups(command))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"cosim {__version__}")
        raise typer.Exit


@app.callback()
def _cosim(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Find the height and tilt at which a reflecting surface (RIS) lets the most vehicles reach
    edge servers in time. Start with: cosim run --scenario highway"""


def main() -> None:
    """Exit 0 is success, 2 is bad input and 1 is any other failure."""
    # Numba and Matplotlib make so many lasting objects that collecting among them costs a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        with exit_on_termination():
            app(prog_name="cosim")
    except Exception as error:
        if os.environ.get("COSIM_DEBUG"):
            raise
        message = message_of(error)
        if message != str(error):
            message += " (set COSIM_DEBUG=1 for the traceback)"
        print(f"error: {printable(message)}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
