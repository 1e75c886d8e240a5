"""The text files of an output folder."""

import json
import secrets
from pathlib import Path
from typing import Any

from cosim.config.schema import Scenario
from cosim.config.writing import scenario_text

SCENARIO_HEADING = "The scenario of this run, with every value resolved."


def write_json(path: Path, value: Any) -> None:
    """Whole or not at all."""
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        partial.write_text(json.dumps(value, indent=2, allow_nan=False) + "\n", encoding="utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read_record(path: Path) -> dict[str, Any]:
    """A JSON object. Empty for anything else, as for a file that a power cut left unfinished."""
    try:
        stored = json.loads(path.read_bytes()) if path.is_file() else None
    except (ValueError, RecursionError):
        return {}
    return stored if isinstance(stored, dict) else {}


def write_scenario(folder: Path, scenario: Scenario) -> None:
    text = scenario_text(scenario, SCENARIO_HEADING)
    (folder / "scenario.yaml").write_text(text, encoding="utf-8")
