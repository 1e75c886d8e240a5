"""Signals, handled so that clean-up code runs, and child processes that do not outlive us."""

import _thread
import os
import signal
import subprocess
import sys
import threading
import time
import weakref
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from types import FrameType
from typing import Any

EXIT_INTERRUPTED = 130
INTERRUPTED_WARNING = (
    "Ctrl-C stopped the search, so this is the best plan that was found until then; the bound "
    "still holds"
)
_RETRY_S = 0.02  # long enough to have left the code that swallowed it
_WATCHDOG = "/bin/sh", "-c", "read nothing; kill -s KILL 0"


class _Interrupt(KeyboardInterrupt):
    """A plain one in an `exec`, even if handled, makes `python -m` kill itself at the end."""


class _Termination(SystemExit):
    """Unlike a plain SystemExit, it can have a weak reference."""


def _ending(number: int) -> BaseException:
    return _Interrupt() if number == signal.SIGINT else _Termination(128 + number)


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def _raising(numbers: Sequence[int], received: list[int]) -> Iterator[None]:
    """These signals end the block by an exception, though a library swallows it or fails from it.

    One that is freed before the block has ended was swallowed, so its signal is sent again.
    """
    thread, is_open = threading.get_ident(), True

    def send_again(number: int) -> None:
        time.sleep(_RETRY_S)
        if is_open and sys.platform == "win32":
            _thread.interrupt_main(signal.Signals(number))
        elif is_open:  # This also wakes a thread that waits.
            signal.pthread_kill(thread, number)

    def send_later(number: int) -> None:
        if is_open:  # A `Thread` would take locks, which the interrupted code may hold.
            _thread.start_new_thread(send_again, (number,))

    def watched(number: int) -> BaseException:
        ending = _ending(number)
        weakref.finalize(ending, send_later, number)
        return ending

    def handle(number: int, frame: FrameType | None) -> None:
        received.append(number)
        if frame and frame.f_code.co_filename.startswith("<frozen importlib"):
            send_later(number)  # The import lock could stay held, and stop every other thread.
        else:
            raise watched(number)  # In a variable, its own traceback would keep it alive.

    for number in numbers:
        signal.signal(number, handle)
    try:
        yield
    except Exception:
        if not received:
            raise
    finally:
        is_open = False
    if received:
        raise _ending(received[0])


@contextmanager
def exit_on_termination() -> Iterator[None]:
    """Within this, SIGTERM and SIGHUP raise SystemExit. A caller's own handlers are left alone."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    taken = [n for n in numbers if _is_main_thread() and signal.getsignal(n) == signal.SIG_DFL]
    try:
        with _raising(taken, []):
            yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def clean_interrupts() -> Iterator[None]:
    """Ctrl-C always ends in KeyboardInterrupt, and what it breaks on the way prints nothing."""
    pressed: list[int] = []

    def on_unraisable(event: "sys.UnraisableHookArgs") -> None:
        if not pressed and event.exc_type is not _Termination:
            hook(event)

    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    hook, sys.unraisablehook = sys.unraisablehook, on_unraisable
    try:
        with _raising([signal.SIGINT], pressed):
            yield
    finally:
        if pressed:  # All that is left is to exit.
            signal.signal(signal.SIGINT, signal.SIG_IGN)
        else:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            sys.unraisablehook = hook


@contextmanager
def deferred_signals(received: list[int]) -> Iterator[None]:
    """Within this, the first Ctrl-C or SIGTERM is only noted in `received`; a second one acts."""

    def note(number: int, _frame: FrameType | None) -> None:
        received.append(number)
        if len(received) > 1:
            raise SystemExit(128 + number)

    numbers = (signal.SIGINT, signal.SIGTERM) if _is_main_thread() else ()
    # A handler that was set outside Python reads as None, and could not be put back.
    previous = {n: signal.signal(n, note) for n in numbers if signal.getsignal(n) is not None}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """For a short step that must not be left half done: a signal is put off until its end."""
    received: list[int] = []
    try:
        with deferred_signals(received):
            yield
    finally:
        if received:
            signal.raise_signal(received[0])


@contextmanager
def starting_children() -> Iterator[None]:
    """A process started within this never sees Ctrl-C. Our own is put off until the end."""
    with uninterrupted():
        if sys.platform == "win32":
            yield
        else:  # The mask is inherited, so it holds from a child's first instruction.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            try:
                yield
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)


@contextmanager
def child_process(command: Sequence[str], **options: Any) -> Iterator["subprocess.Popen[bytes]"]:
    """A process that is killed on leaving, with all that it started, or when we are killed.

    SUMO would wait for its client for ever, and ignores SIGTERM meanwhile. So it joins the process
    group of a shell that waits on a pipe from us, and kills that group when the pipe closes.
    Linux's PR_SET_PDEATHSIG would not do: it acts when the thread ends that started the child.
    """
    with ExitStack() as stack:
        with starting_children():
            if sys.platform != "win32":
                with suppress(FileNotFoundError):  # An image may have no shell.
                    watchdog = subprocess.Popen(_WATCHDOG, stdin=subprocess.PIPE, process_group=0)
                    stack.enter_context(watchdog)
                    stack.callback(os.killpg, watchdog.pid, signal.SIGKILL)
                    options["process_group"] = watchdog.pid
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL, **options)
            stack.enter_context(process)
            stack.callback(process.kill)
        yield process
