"""`cosim.edit`: starts the editor's server, and stops it."""

import os
import secrets
import socket
import sys
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from cosim.errors import CosimError, InputError
from cosim.observer import Observer

if TYPE_CHECKING:
    from cosim.editor.session import Session
    from optimizer.street.path_loss import PathLoss

_POLL_S = 0.2  # On Windows, Ctrl-C does not interrupt a wait without an end.


def edit(
    folder: str | os.PathLike[str],
    *,
    port: int = 0,
    browser: bool = True,
    path_loss: "PathLoss | None" = None,
    observer: Observer | None = None,
) -> None:
    """Edit a plan on its map, in the browser, until Ctrl-C is pressed.

    It prints the page's address. At the end it says where any unsaved edits are kept.

    Args:
        folder: A plan's folder. Edited plans are saved beside it.
        port: The port on 127.0.0.1. With 0, a free one is chosen.
        browser: Open the address in the default browser.
        path_loss: The function that the plan was made with, if any.
        observer: Takes the progress and the warnings of opening the plan.

    >>> cosim.edit("runs/town", port=8080, browser=False)
    """
    with listening(port) as listener:
        serve(open_session(Path(folder), path_loss, observer or Observer()), listener, browser)


def open_session(folder: Path, path_loss: "PathLoss | None", observer: Observer) -> "Session":
    from cosim.editor.problem import EditedProblem
    from cosim.editor.session import Session

    problem = EditedProblem(folder, path_loss, observer)
    observer.progress("Drawing the map")
    return Session(folder.resolve(), problem, observer)


@contextmanager
def listening(port: int) -> Iterator[socket.socket]:
    """It is opened first, so that a port in use is refused before the plan is loaded."""
    from cosim.editor.app import HOST

    if not 0 <= port <= 65535:
        raise InputError(f"--port must be from 0 to 65535, but is {port}")
    try:
        listener = socket.create_server((HOST, port))
    except OSError as error:
        cause = os.strerror(error.errno or 0).lower()
        raise InputError(f"--port {port}: {cause}; give another port, or none") from None
    with listener:
        # Connections inherit this. Without it, each answer would wait 40 ms for an ACK.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        yield listener


@contextmanager
def running(session: "Session", listener: socket.socket) -> Iterator[tuple[str, threading.Thread]]:
    """Yields the page's address, and the thread that serves it."""
    import uvicorn

    from cosim.editor.app import HOST, editor_app

    port, token = listener.getsockname()[1], secrets.token_urlsafe(24)
    config = uvicorn.Config(
        editor_app(session, port, token),
        http="h11",  # It limits the size of the headers.
        ws="none",
        lifespan="off",
        proxy_headers=False,
        server_header=False,
        access_log=False,  # It would show the token.
        log_config=None,
        log_level="critical",
        timeout_graceful_shutdown=1,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield f"http://{HOST}:{port}/?token={token}", thread
    finally:
        server.should_exit = True
        thread.join()
        session.close()


def serve(session: "Session", listener: socket.socket, browser: bool) -> None:
    """Standard output gets only the address."""
    try:
        with suppress(KeyboardInterrupt), running(session, listener) as (address, thread):
            print(address, flush=True)
            _tell("The editor is at this address. Press Ctrl-C to end it.")
            if browser:  # A text browser would block this thread.
                threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
            while thread.is_alive():
                thread.join(_POLL_S)
            raise CosimError("the editor's server has stopped")
    finally:
        if session.is_saved:
            _tell("The editor has ended. There are no unsaved edits.")
        elif path := session.unsaved_file:
            _tell(f"The unsaved edits are kept in {path}. Edit the plan again to continue.")
        else:
            _tell("The unsaved edits are lost, because they could not be written.")


def _tell(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
