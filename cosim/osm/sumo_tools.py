"""The scripts and data that come with SUMO."""

import sys
from pathlib import Path

from cosim.errors import CosimError
from cosim.traffic.simulation.programs import failure, find_program, run_to_its_end

_RANDOM_TRIPS = Path("tools", "randomTrips.py")
_NO_TRIPS = "Trips couldn't be generated"


def sumo_home() -> Path:
    """That of the SUMO in use."""
    netconvert = find_program("netconvert")
    above = netconvert.path.resolve().parent.parent
    for home in (
        above,
        above / "share" / "sumo",
        Path(netconvert.environment.get("SUMO_HOME", above)),
    ):
        if (home / _RANDOM_TRIPS).is_file() and (home / "data" / "typemap").is_dir():
            return home
    raise CosimError(
        f"SUMO's tools and data are not beside {netconvert.path}; run `pip install eclipse-sumo`, "
        "or set SUMO_HOME"
    )


def random_trips(options: list[str], folder: Path) -> None:
    """Runs randomTrips.py in the folder. Where no road suits the options, it writes no trip."""
    _run_tool(_RANDOM_TRIPS, options, folder, harmless=_NO_TRIPS)


def route_sampler(options: list[str], folder: Path) -> None:
    _run_tool(Path("tools", "routeSampler.py"), options, folder)


def _run_tool(tool: Path, options: list[str], folder: Path, harmless: str | None = None) -> None:
    home = sumo_home()
    environment = find_program("netconvert").environment | {"SUMO_HOME": str(home)}
    environment["PYTHONHASHSEED"] = "0"  # The tools iterate over sets.
    command = [sys.executable, str(home / tool), *options]
    status, output = run_to_its_end(command, environment, folder)
    if status and not (harmless and harmless in output):
        raise failure(tool.name, output, f"stopped with status {status}")
