"""The `cosim` command: how it starts and ends."""

import atexit
import gc
import io
import os
import signal
import sys

from cosim.errors import InputError, message_of
from cosim.signals import EXIT_INTERRUPTED, clean_interrupts, exit_on_termination


def main() -> None:
    """Exit 0 is success, 2 is bad input and 1 is any other failure."""
    # Numba and Matplotlib make so many lasting objects that collecting among them costs a second.
    # A short command stays below this threshold.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    # The thread that talks to SUMO must not wait the usual 5 ms for the thread that imports.
    sys.setswitchinterval(0.001)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    if os.environ.get("COSIM_DEBUG"):
        import logging

        search_log = logging.getLogger("optimizer.location")
        search_log.setLevel(logging.DEBUG)
        search_log.addHandler(logging.StreamHandler())
    try:
        with clean_interrupts(), exit_on_termination():
            from cosim.cli.app import app  # here, as Ctrl-C may fall in its imports

            try:
                app(prog_name="cosim")
            finally:  # Last in, so it is the first thing at exit: from then on Ctrl-C just ends us.
                atexit.register(signal.signal, signal.SIGINT, signal.SIG_DFL)
    except KeyboardInterrupt:
        sys.exit(EXIT_INTERRUPTED)
    except Exception as error:
        if os.environ.get("COSIM_DEBUG"):
            raise
        from cosim.cli.terminal import printable

        message = message_of(error)
        if message != str(error):
            message += " (set COSIM_DEBUG=1 for the traceback)"
        print(f"error: {printable(message)}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
