"""Loading and compiling, done while SUMO runs."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from optimizer.stopping import Cancellation, Cancelled


@contextmanager
def in_background(*steps: Callable[[], object]) -> Iterator[None]:
    """Run the steps on another thread during the block, and wait for them after it.

    The steps must only save time later. If the block or a step fails, the rest is cancelled.
    """
    cancellation = Cancellation()

    def work() -> None:
        with suppress(Exception, Cancelled):  # An error will recur where it can be reported.
            for step in steps:
                cancellation.run(step)

    # Not a daemon, as the process would crash if it ended in the middle of compiling.
    thread = threading.Thread(target=work)
    try:
        thread.start()
        yield
        thread.join()
    finally:
        cancellation.cancel()
