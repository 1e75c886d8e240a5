"""Where progress and warnings go."""

import logging


class Observer:
    """Keeps warnings and passes them to the `cosim` logger. The terminal's also shows progress."""

    def __init__(self) -> None:
        self.warnings: list[str] = []

    def progress(self, stage: str, done: float = 0, total: float | None = None) -> None:
        """`done` of `total` in the named stage; None where the total is unknown."""

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            self.show_warning(message)

    def show_warning(self, message: str) -> None:
        logging.getLogger("cosim").warning(message)


class QuietObserver(Observer):
    """Only keeps warnings, for a step whose caller reports them or has done so."""

    def show_warning(self, message: str) -> None:
        pass
