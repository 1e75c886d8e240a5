"""What a point reads from files."""

from dataclasses import dataclass
from pathlib import Path

from cosim.config.schema import FILE_KEYS, Scenario
from cosim.errors import InputError
from cosim.storage.ledger import content_digest
from cosim.traffic.input_files import input_files, input_variables
from cosim.traffic.simulation.configuration import SumoConfig

Stamp = tuple[int, int]  # size, time of the last change in ns


def stamp_of(file: Path) -> Stamp:
    status = file.stat()
    return status.st_size, status.st_mtime_ns


@dataclass(frozen=True)
class Inputs:
    files: tuple[Path, ...] = ()
    stamps: tuple[Stamp, ...] = ()
    contents: tuple[str, ...] = ()  # a digest of each file
    variables: tuple[tuple[str, str], ...] = ()  # of the environment, that a .sumocfg names
    stamped: tuple[Path, ...] = ()  # those that the first release knew a point by

    def check_unchanged(self) -> None:
        for file, stamp, content in zip(self.files, self.stamps, self.contents, strict=False):
            if stamp_of(file) != stamp and content_digest(file) != content:
                raise InputError(f"{file}: changed while the sweep ran; run it again")


class InputReader:
    """Reads each set of files once, however many points share it."""

    def __init__(self) -> None:
        self._known: dict[str, Inputs] = {}

    def inputs_of(self, scenario: Scenario) -> Inputs:
        named = repr([getattr(getattr(scenario, section), name) for section, name in FILE_KEYS])
        if named not in self._known:
            files = tuple(input_files(scenario))
            stamps, contents = tuple(map(stamp_of, files)), tuple(map(content_digest, files))
            variables = tuple(sorted(input_variables(scenario).items()))
            self._known[named] = Inputs(
                files, stamps, contents, variables, _stamped_files(scenario)
            )
        return self._known[named]


def _stamped_files(scenario: Scenario) -> tuple[Path, ...]:
    trace, traffic = scenario.trace, scenario.traffic
    files = [Path(name) for name in (trace.file, traffic.net, traffic.sumo_config) if name]
    if traffic.sumo_config and not trace.file:
        config = SumoConfig(Path(traffic.sumo_config))
        for option in ("net-file", "route-files", "additional-files"):
            files += config.files(option)
    return tuple(file for file in files if file.is_file())
