"""What a command reads, and so must never replace."""

from collections.abc import Iterator
from pathlib import Path

from cosim.config.schema import Scenario
from cosim.traffic.input_files import input_files


def inputs_of(*scenarios: Scenario) -> Iterator[Path]:
    """Looked for only when they are asked for."""
    for scenario in scenarios:
        yield from input_files(scenario)
