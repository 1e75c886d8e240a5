"""The scripts and data that come with SUMO."""

import subprocess
import sys
from pathlib import Path

from cosim.errors import CosimError
from cosim.traffic.simulation.binaries import find_program

_RANDOM_TRIPS = Path("tools", "randomTrips.py")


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


def random_trips(options: list[str], folder: Path) -> str:
    """Runs randomTrips.py in the folder. Returns its last words if it fails, or else ""."""
    router, home = find_program("duarouter"), sumo_home()
    done = subprocess.run(
        [sys.executable, str(home / _RANDOM_TRIPS), *options],
        env=router.environment | {"SUMO_HOME": str(home), "DUAROUTER_BINARY": str(router.path)},
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    lines = done.stdout.decode(errors="replace").strip().splitlines()
    return (lines or [f"status {done.returncode}"])[-1] if done.returncode else ""
