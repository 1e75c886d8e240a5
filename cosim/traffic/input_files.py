"""The files and variables that a scenario's result depends on, and no command may replace."""

from collections.abc import Iterator
from pathlib import Path

from cosim.city.readers.opening import companions_of
from cosim.config.loading import source_file
from cosim.config.schema import FILE_KEYS, Scenario
from cosim.traffic.simulation.inputs import config_of


def input_files(scenario: Scenario) -> Iterator[Path]:
    """The files that exist, includes too, in an order that does not depend on their folder."""
    files: list[Path] = []
    for section, name in FILE_KEYS:
        value = getattr(getattr(scenario, section), name) or []
        files += map(Path, [value] if isinstance(value, str) else value)
    files += [companion for file in files for companion in companions_of(file)]
    if config := config_of(scenario):
        files += config.files_read()
    yield from (file for file in files if file.is_file())


def input_variables(scenario: Scenario) -> dict[str, str]:
    """The values of the `${NAME}`s in a .sumocfg, but for those that only say where a file is."""
    config = config_of(scenario)
    return config.variables if config else {}


def inputs_of(scenario: Scenario) -> Iterator[Path]:
    """Looked for only when they are asked for."""
    if file := source_file(scenario):
        yield file
    yield from input_files(scenario)
