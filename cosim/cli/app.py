"""The list of commands. Heavy imports wait until a command needs them."""

from typing import Annotated

import typer

from cosim.cli import calibrate, edit, explain, init, inspect, live, paper, plan, run, sweep
from cosim.cli.options import with_groups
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
    run.replay,
    plan.plan,
    edit.edit,
    init.init,
    inspect.inspect,
    explain.explain,
    calibrate.calibrate,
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
    """Where to mount reflecting surfaces (RIS) so that the most vehicles reach edge servers in
    time. `cosim run` finds one panel's height and tilt, as in the RAISE paper. `cosim plan` plans
    a city: which servers and panels to buy, and where they go.

    \b
    Start with one of:
      cosim run --scenario highway
      cosim plan --radio nr-v2x --task-rate 2 --task-size 100kB --target 90%
    """
