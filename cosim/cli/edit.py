"""`cosim edit`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from cosim.cli import terminal
from cosim.cli.options import switch, text_option


def edit(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="The folder of a plan.")],
    *,
    port: Annotated[
        int, text_option("--port", "N", "The port on 127.0.0.1; by default a free one.")
    ] = 0,
    no_browser: Annotated[bool, switch("--no-browser", "Only print the page's address.")] = False,
) -> None:
    """Edit a plan on its map, in the browser."""
    from cosim.editor.serving import listening, open_session, serve

    with listening(port) as listener:
        with terminal.working() as observer:
            session = open_session(folder, None, observer)
        serve(session, listener, browser=not no_browser)
