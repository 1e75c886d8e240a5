"""What a command reads, and so must never replace."""

from collections.abc import Iterator
from pathlib import Path

from cosim.config.loading import source_file
from cosim.config.schema import Scenario
from cosim.traffic.input_files import input_files


def inputs_of(scenario: Scenario) -> Iterator[Path]:
    """Looked for only when they are asked for."""
    if file := source_file(scenario):
        yield file
    yield from input_files(scenario)
