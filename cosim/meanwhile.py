"""Loading and compiling, done while SUMO runs."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

# By default a busy thread keeps the interpreter for 5 ms, and SUMO would wait that long for each
# of its answers to be read.
_SWITCH_INTERVAL_S = 5e-4


@contextmanager
def meanwhile(*steps: Callable[[], object]) -> Iterator[None]:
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
    thread, interval_s = threading.Thread(target=work), sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    try:
        thread.start()
        yield
        thread.join()
    finally:
        cancelled.set()
        sys.setswitchinterval(interval_s)
