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
    home = sumo_home()
    environment = find_program("netconvert").environment | {"SUMO_HOME": str(home)}
    command = [sys.executable, str(home / _RANDOM_TRIPS), *options]
    status, output = run_to_its_end(command, environment, folder)
    if status and _NO_TRIPS not in output:
        raise failure(_RANDOM_TRIPS.name, output, f"stopped with status {status}")
