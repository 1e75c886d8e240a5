"""The messages of one simulation."""

from collections.abc import Callable
from contextlib import suppress

from cosim.errors import CosimError
from cosim.traffic.simulation.messages import failure, traffic_warnings
from cosim.traffic.simulation.scratch import check_room
from cosim.traffic.simulation.staging import Stage

_MORE_THAN_A_BUFFER = " " * (1 << 16)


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
