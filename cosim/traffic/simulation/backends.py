"""Starts SUMO, and ends it whatever happens: as a process behind TraCI, or inside ours."""

import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Any

from cosim.errors import CosimError, InputError
from cosim.traffic.simulation.binaries import failure, find_program

_CONNECT_TIMEOUT_S = 60.0
_POLL_S = 0.003
_EXIT_WAIT_S = 5.0
_libsumo_in_use = threading.Lock()


@contextmanager
def traci_connection(options: list[str], folder: Path, *, gui: bool) -> Iterator[Any]:
    """`traci.start` is avoided: it sleeps a second, and relaunches a failing SUMO 60 times."""
    program, log = find_program("sumo-gui" if gui else "sumo"), folder / "sumo.log"
    if gui:
        if sys.platform == "linux" and not os.environ.get("DISPLAY"):
            raise InputError("--gui needs a display, and DISPLAY is not set")
        # The GUI prints errors to its window only.
        options = [*options, "--start", "--quit-on-end", "--error-log", "gui-errors.log"]
        options += ["--window-size", "1200,720", "--window-pos", "40,40"]  # too small by default
    with ExitStack() as stack:
        port = stack.enter_context(_reserved_port())
        process = subprocess.Popen(
            [str(program.path), *options, "--remote-port", str(port), "--num-clients", "1"],
            env=program.environment,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=stack.enter_context(log.open("wb")),
            stderr=subprocess.STDOUT,
        )
        stack.callback(_kill, process)  # SUMO ignores SIGTERM while it waits for a client.
        from traci.exceptions import FatalTraCIError  # imported while SUMO loads

        try:
            connection = _connect(process, port)
            stack.callback(_drop_socket, connection)
            yield connection
        except (FatalTraCIError, ConnectionError):
            with suppress(subprocess.TimeoutExpired):
                process.wait(_EXIT_WAIT_S)
            logs = [log, *folder.glob("gui-errors.log*")]
            output = "\n".join(path.read_text(errors="replace") for path in logs)
            ending = (
                "was closed" if process.poll() == 0 else f"stopped with status {process.poll()}"
            )
            raise failure(program.path.name, output, ending) from None
        with suppress(FatalTraCIError, OSError, subprocess.TimeoutExpired):
            connection.close(wait=False)
            process.wait(_EXIT_WAIT_S)


@contextmanager
def _reserved_port() -> Iterator[int]:
    """A free port. On Linux it stays reserved, so that two runs never reach each other's SUMO."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        port = holder.getsockname()[1]
        if sys.platform == "linux":
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # lets SUMO bind it too
        else:
            holder.close()
        yield port


def _connect(process: subprocess.Popen[bytes], port: int) -> Any:
    from traci.connection import Connection

    deadline = time.monotonic() + _CONNECT_TIMEOUT_S
    while True:
        try:
            return Connection("127.0.0.1", port, None, None, True)
        except ConnectionRefusedError:
            if process.poll() is not None:
                raise
            if time.monotonic() > deadline:
                raise CosimError(f"SUMO did not answer within {_CONNECT_TIMEOUT_S:g} s") from None
            time.sleep(_POLL_S)


def _drop_socket(connection: Any) -> None:
    # `close` would wait for an answer from a SUMO that may be in the middle of a long step.
    if connection._socket is not None:
        connection._socket.close()


def _kill(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()


@contextmanager
def libsumo_connection(options: list[str], folder: Path) -> Iterator[Any]:
    try:
        with redirect_stdout(None):  # Beside PyArrow, it prints a notice about library versions.
            import libsumo
    except ImportError as error:
        raise InputError(
            f"--backend libsumo needs the libsumo extra: pip install libsumo ({error})"
        ) from None
    if not _libsumo_in_use.acquire(blocking=False):
        raise CosimError("libsumo runs one simulation in a process; use the traci backend")
    redirected = "--output-prefix" in options
    log = folder / "errors.log"
    try:
        libsumo.start(["sumo", *options, "--error-log", log.name if redirected else str(log)])
        yield libsumo
    except (libsumo.FatalTraCIError, libsumo.TraCIException) as error:
        if libsumo.isLoaded() and not isinstance(error, libsumo.FatalTraCIError):
            raise  # a command of the caller's own
        output = log.read_text(errors="replace") if log.exists() else ""
        raise failure("SUMO", f"{output}\nError: {error}", "failed") from None
    finally:
        with suppress(libsumo.FatalTraCIError, libsumo.TraCIException):
            libsumo.close()
        _libsumo_in_use.release()
