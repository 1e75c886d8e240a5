"""Signals, handled so that clean-up code runs."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

EXIT_INTERRUPTED = 130
_RETRY_S = 0.02  # long enough to have left the callback


def _exit(number: int, _frame: FrameType | None) -> None:
    raise SystemExit(128 + number)


@contextmanager
def exit_on_termination() -> Iterator[None]:
    """Within this, SIGTERM and SIGHUP raise SystemExit. A caller's own handlers are left alone."""
    taken = []
    if threading.current_thread() is threading.main_thread():
        for name in ("SIGTERM", "SIGHUP"):
            number = getattr(signal, name, None)
            if number is not None and signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, _exit)
                taken.append(number)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def deferred_signals(received: list[int]) -> Iterator[None]:
    """Within this, the first Ctrl-C or SIGTERM is only noted in `received`; a second one acts."""
    previous = {}

    def note(number: int, frame: FrameType | None) -> None:
        received.append(number)
        if len(received) > 1:
            _exit(number, frame)

    if threading.current_thread() is threading.main_thread():
        previous = {each: signal.signal(each, note) for each in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def starting_children() -> Iterator[None]:
    """A process started within this never sees Ctrl-C. Our own is put off until the end."""
    received: list[int] = []
    with deferred_signals(received):
        if sys.platform == "win32":
            yield
        else:  # The mask is inherited, so it holds from a child's first instruction.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            try:
                yield
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    if received:
        signal.raise_signal(received[0])


@contextmanager
def clean_interrupts() -> Iterator[None]:
    """Ctrl-C always ends in KeyboardInterrupt, though a library swallows it or fails from it."""
    pressed: list[int] = []

    def interrupt(number: int, _frame: FrameType | None) -> None:
        pressed.append(number)
        raise KeyboardInterrupt

    def on_unraisable(event: "sys.UnraisableHookArgs") -> None:
        if event.exc_type is KeyboardInterrupt:  # It fell in a callback or a finaliser.
            again = threading.Timer(_RETRY_S, _thread.interrupt_main)
            again.daemon = True
            again.start()
        elif not pressed:
            hook(event)

    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    hook, sys.unraisablehook = sys.unraisablehook, on_unraisable
    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    except Exception:
        if pressed:
            raise KeyboardInterrupt from None
        raise
    finally:
        if pressed:  # All that is left is to exit.
            signal.signal(signal.SIGINT, signal.SIG_IGN)
        else:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            sys.unraisablehook = hook
