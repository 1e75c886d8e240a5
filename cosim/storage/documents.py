"""The text files of an output folder."""

import json
import secrets
from pathlib import Path
from typing import Any

from cosim.config.schema import Scenario
from cosim.config.writing import scenario_text


def write_json(path: Path, value: Any) -> None:
    """Whole or not at all."""
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    partial.write_text(json.dumps(value, indent=2, allow_nan=False) + "\n", encoding="utf-8")
    partial.replace(path)


def write_scenario(folder: Path, scenario: Scenario) -> None:
    text = scenario_text(scenario, "The scenario of this run, with every value resolved.")
    (folder / "scenario.yaml").write_text(text, encoding="utf-8")
