"""Loading and compiling, done while SUMO runs."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress


@contextmanager
def in_background(*steps: Callable[[], object]) -> Iterator[None]:
    """Run the steps on another thread during the block, and wait for them after it.

    They must only save time later: after a failure of the block or of a step, the rest is left out.
    """
    cancelled = threading.Event()

    def work() -> None:
        with suppress(Exception):  # It will happen again, where it can be reported.
            for step in steps:
                if not cancelled.is_set():
                    step()

    # Not a daemon, as the process would crash if it ended in the middle of compiling.
    thread = threading.Thread(target=work)
    try:
        thread.start()
        yield
        thread.join()
    finally:
        cancelled.set()
