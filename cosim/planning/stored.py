"""Opens the folder of an earlier plan."""

from pathlib import Path

from cosim.config.loading import load_scenario
from cosim.config.schema import Scenario
from cosim.errors import InputError
from cosim.storage.stored import read_result

SERVER_FIELDS = ("x_m", "y_m", "height_m")
PANEL_FIELDS = (*SERVER_FIELDS, "bearing_deg", "tilt_deg", "server")


def is_plan(folder: Path) -> bool:
    """As opposed to a run's folder. Raises `InputError` if it is neither."""
    return "panels" in read_result(folder)


def open_plan(folder: Path) -> Scenario:
    """Its scenario, with its servers and panels as the existing ones, and none to add.

    The traffic is that of the original source. `folder / "trace.fcd.xml.gz"` has its snapshots.
    """
    result = read_result(folder)
    try:
        servers = [[item[name] for name in SERVER_FIELDS] for item in result["servers"]]
        panels = [[item[name] for name in PANEL_FIELDS] for item in result["panels"]]
    except (KeyError, TypeError):
        raise InputError(
            f"{folder / 'result.json'}: it lacks a plan's servers and panels"
        ) from None
    if not servers:
        raise InputError(f"{folder}: that plan found no server that serves a task")
    fixed = {"servers": 0, "panels": 0, "existing_servers": servers, "existing_panels": panels}
    return load_scenario(folder / "scenario.yaml", {"plan": fixed})
