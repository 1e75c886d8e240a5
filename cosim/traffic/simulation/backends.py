"""Starts SUMO, and ends it whatever happens: as a process behind TraCI, or inside ours by libsumo.

Either way its messages go to a `SumoLog`, which gives the cause of a failure and the warnings.
"""

import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, redirect_stdout, suppress
from importlib import import_module
from typing import Any

from cosim.errors import CosimError, InputError
from cosim.signals import child_process
from cosim.traffic.simulation.inputs import CONFIGURATION, Stage
from cosim.traffic.simulation.pipelining import socket_of
from cosim.traffic.simulation.programs import (
    check_room,
    failure,
    find_program,
    traffic_warnings,
    writing_in,
)

_MORE_THAN_A_BUFFER = " " * (1 << 16)

_CONNECT_TIMEOUT_S = 60.0
_POLL_S = 0.003
_EXIT_WAIT_S = 5.0
_libsumo_in_use = threading.Lock()


class SumoLog:
    """What SUMO prints goes to `console`. sumo-gui and libsumo are given `file_options` instead."""

    def __init__(self, stage: Stage) -> None:
        self._stage, self.folder = stage, stage.folder
        self.console, self._file = stage.folder / "console.log", stage.folder / "messages.log"
        self.notes: list[str] = []  # our own, on how it was run

    def file_options(self, *, from_inside: bool) -> list[str]:
        name = self._file.name if from_inside else str(self._file)
        return ["--error-log", name, "--message-log", name]

    def failure(self, program: str, fallback: str, last_words: str = "") -> CosimError:
        check_room(self.folder)
        logs = [path for path in (self._file, self.console) if path.exists()]
        text = "\n".join([*(path.read_text(errors="replace") for path in logs), last_words])
        error = failure(program, text, fallback)
        return type(error)(self._stage.in_users_names(str(error)))

    def warnings(self, write_message: Callable[[str], None]) -> list[str]:
        if is_buffered := self._file.exists():
            # TraCI has no call that flushes a log. A SUMO that has ended has flushed it.
            with suppress(Exception):
                write_message(_MORE_THAN_A_BUFFER)
        check_room(self.folder)
        with (self._file if is_buffered else self.console).open(errors="replace") as lines:
            return [*self.notes, *map(self._stage.in_users_names, traffic_warnings(lines))]


@contextmanager
def traci_connection(log: SumoLog, *, gui: bool) -> Iterator[Any]:
    """`traci.start` is avoided: it sleeps a second, and relaunches a failing SUMO 60 times."""
    program = find_program("sumo-gui" if gui else "sumo")
    options = ["-c", CONFIGURATION]
    if gui:
        if sys.platform == "linux" and not os.environ.get("DISPLAY"):
            raise InputError("--gui needs a display, and DISPLAY is not set")
        options += ["--start", "--quit-on-end", *log.file_options(from_inside=True)]
        options += ["--window-size", "1200,720", "--window-pos", "40,40"]  # too small by default
    with ExitStack() as stack:
        port = stack.enter_context(_reserved_port())
        with writing_in(log.folder):
            console = stack.enter_context(log.console.open("wb"))
        process = stack.enter_context(
            child_process(
                [str(program.path), *options, "--remote-port", str(port), "--num-clients", "1"],
                env=program.environment,
                cwd=log.folder,
                stdout=console,
                stderr=subprocess.STDOUT,
            )
        )
        traci = _python_traci()  # imported while SUMO loads

        try:
            connection = _connect(traci, process, port)
            stack.callback(_drop_socket, connection)
            yield connection
        except (traci.FatalTraCIError, ConnectionError):
            with suppress(subprocess.TimeoutExpired):
                process.wait(_EXIT_WAIT_S)
            ending = (
                "was closed" if process.poll() == 0 else f"stopped with status {process.poll()}"
            )
            raise log.failure(program.path.name, ending) from None
        with suppress(traci.FatalTraCIError, OSError, subprocess.TimeoutExpired):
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


def load_traci() -> None:
    """Ahead of its use, on any thread. Where it would print, that is left to its first use."""
    if not _is_traci_swapped():
        _python_traci()


def _is_traci_swapped() -> bool:
    return "LIBSUMO_AS_TRACI" in os.environ or "LIBTRACI_AS_TRACI" in os.environ


def _python_traci() -> Any:
    """Under LIBSUMO_AS_TRACI, `traci` is libsumo and prints so, but `traci.main` is still there."""
    with redirect_stdout(None) if _is_traci_swapped() else nullcontext():
        return import_module("traci.main")


def _connect(traci: Any, process: subprocess.Popen[bytes], port: int) -> Any:
    deadline = time.monotonic() + _CONNECT_TIMEOUT_S
    while True:
        try:
            return traci.connect(port, numRetries=0, host="127.0.0.1")
        except traci.FatalTraCIError:
            if process.poll() is not None:
                raise
            if time.monotonic() > deadline:
                raise CosimError(f"SUMO did not answer within {_CONNECT_TIMEOUT_S:g} s") from None
            time.sleep(_POLL_S)


def _drop_socket(connection: Any) -> None:
    # `close` would wait for an answer from a SUMO that may be in the middle of a long step.
    if link := socket_of(connection):
        link.close()


@contextmanager
def libsumo_connection(log: SumoLog) -> Iterator[Any]:
    try:
        with redirect_stdout(None):  # Beside PyArrow, it prints a notice about library versions.
            import libsumo
    except ImportError as error:
        raise InputError(
            f"--backend libsumo needs the libsumo extra: pip install libsumo ({error})"
        ) from None
    if chosen := os.environ.get("SUMO_BINARY"):
        log.notes.append(
            f"--backend libsumo simulates with its own {libsumo.getVersion()[1]}, not with "
            f"SUMO_BINARY ({chosen}); --backend traci uses that"
        )
    if not _libsumo_in_use.acquire(blocking=False):
        raise CosimError("libsumo runs one simulation in a process; use the traci backend")
    configuration = str(log.folder / CONFIGURATION)
    try:
        libsumo.start(
            ["sumo", "-c", configuration, "--no-warnings", *log.file_options(from_inside=False)]
        )
        yield libsumo
    except (libsumo.FatalTraCIError, libsumo.TraCIException) as error:
        if libsumo.isLoaded() and not isinstance(error, libsumo.FatalTraCIError):
            raise  # a command of the caller's own
        raise log.failure("SUMO", "failed", f"Error: {error}") from None
    finally:
        with suppress(libsumo.FatalTraCIError, libsumo.TraCIException):
            libsumo.close()
        _libsumo_in_use.release()
