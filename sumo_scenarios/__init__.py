"""The built-in scenarios: their YAML, and the code that writes their SUMO network and demand."""

from pathlib import Path

NAMES = ("urban", "highway", "town")


def scenario_file(name: str) -> Path:
    """The YAML file of one of `NAMES`."""
    return Path(__file__).with_name(f"{name}.yaml")
