"""`cosim replay`."""

import os
from typing import Any

from cosim.commands.run import run
from cosim.config.loading import ScenarioSource, load_scenario
from cosim.result import Result


def replay(
    trace: str | os.PathLike[str], scenario: ScenarioSource = None, **options: Any
) -> Result:
    """`run` on a recorded trace, with the same options. SUMO is not started."""
    return run(load_scenario(scenario, {"trace.file": trace}), **options)
