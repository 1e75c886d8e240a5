"""Every file that a scenario reads."""

from collections.abc import Iterator
from pathlib import Path

from cosim.config.schema import FILE_KEYS, Scenario
from cosim.traffic.simulation.inputs import SumoConfig

_INPUT_OPTIONS = ("net-file", "route-files", "additional-files")


def input_files(scenario: Scenario) -> Iterator[Path]:
    """Those that exist, in an order that does not depend on their folder."""
    files = []
    for section, name in FILE_KEYS:
        value = getattr(getattr(scenario, section), name) or []
        files += map(Path, [value] if isinstance(value, str) else value)
    if scenario.traffic.sumo_config and not scenario.trace.file:
        config = SumoConfig(Path(scenario.traffic.sumo_config))
        files += [file for option in _INPUT_OPTIONS for file in config.files(option)]
    yield from (file for file in files if file.is_file())
