"""How long computations stop: at a deadline, or when their caller is interrupted.

A search calls `Deadline.has_passed` between short steps. At the deadline it returns the best that
it has. Ctrl-C raises KeyboardInterrupt on the main thread only, so the code that starts other
threads runs their work under a `Cancellation`. The same call then raises `Cancelled` there.
"""

import math
import threading
import time
from collections.abc import Callable, Sized
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import TypeVar

Result = TypeVar("Result")
Progress = Callable[[str, int, int], None]  # the stage in words, done, total


def silent(stage: str, done: int, total: int) -> None:
    """A `Progress` that shows nothing."""


class Cancelled(BaseException):
    """Nobody waits for this work any more. Like KeyboardInterrupt, it passes `except Exception`."""


_cancellations: ContextVar[tuple[threading.Event, ...]] = ContextVar("cancellations", default=())


class Cancellation:
    """Ends work on other threads. It also ends when the work that created it is cancelled."""

    def __init__(self) -> None:
        self._events = (*_cancellations.get(), threading.Event())

    def cancel(self) -> None:
        self._events[-1].set()

    def run(self, work: Callable[..., Result], *arguments: object) -> Result:
        """Call this on the other thread."""
        token = _cancellations.set(self._events)
        try:
            raise_if_cancelled()
            return work(*arguments)
        finally:
            _cancellations.reset(token)


def raise_if_cancelled() -> None:
    for event in _cancellations.get():
        if event.is_set():
            raise Cancelled


@dataclass(frozen=True)
class Deadline:
    at_s: float = math.inf  # on the clock of `time.monotonic`
    interrupts: Sized = ()  # The deadline also passes as soon as this is not empty.

    @classmethod
    def after(cls, limit_s: float | None) -> "Deadline":
        """None means no limit."""
        return cls() if limit_s is None else cls(time.monotonic() + limit_s)

    @property
    def left_s(self) -> float:
        return 0.0 if len(self.interrupts) else max(self.at_s - time.monotonic(), 0.0)

    def part(self, share: float) -> "Deadline":
        """An earlier deadline, after this share of the time that is left."""
        return replace(self, at_s=time.monotonic() + share * self.left_s)

    def has_passed(self) -> bool:
        """Raises `Cancelled` if the work on this thread has been cancelled."""
        raise_if_cancelled()
        return time.monotonic() >= self.at_s or len(self.interrupts) > 0


NEVER = Deadline()
