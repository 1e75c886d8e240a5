"""A user's configuration without an end, against SUMO alone."""

import os
import shutil
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.bench import Bench
from benchmarks.measuring import Row, best_seconds, command_usage
from cosim.traffic.simulation.built_in import town_files
from cosim.traffic.simulation.programs import find_program
from sumo_scenarios.town import write_trips

_REPEATS = 3
_TOWN_RATE_PER_S, _TOWN_DEMAND_S = 1.2, 3 * 3600


def open_end(bench: Bench) -> Iterator[Row]:
    """COSIM_OPEN_END names a .sumocfg, whose folder is copied. Without it, hours of the town."""
    config, sumo = _configuration(bench.folder / "open-end"), find_program("sumo")
    alone = partial(
        subprocess.run,
        [str(sumo.path), "-c", config.name, "--no-step-log", "--no-warnings"],
        cwd=config.parent,
        env=sumo.environment,
        stdout=subprocess.DEVNULL,
        check=True,
    )
    inspect = partial(command_usage, "inspect", config, folder=bench.folder, repeats=1)
    # They take turns, so that both meet the same machine.
    pairs = [(inspect().seconds, best_seconds(alone, 1)) for _ in range(_REPEATS)]
    ours_s, sumo_s = zip(*pairs, strict=True)
    yield Row(
        f"`cosim inspect` without an end against SUMO alone, {config.name}",
        min(ours_s) / min(sumo_s),
        "×",
        f"{min(ours_s):.1f} against {min(sumo_s):.1f} s; "
        f"medians {median(ours_s):.1f} and {median(sumo_s):.1f} s",
        at_most=1.5,
    )


def _configuration(folder: Path) -> Path:
    if given := os.environ.get("COSIM_OPEN_END"):  # SUMO alone writes its outputs beside it.
        shutil.copytree(Path(given).parent, folder, copy_function=shutil.copyfile)
        folder.chmod(0o755)
        return folder / Path(given).name
    folder.mkdir()
    shutil.copyfile(town_files().network, folder / "town.net.xml")
    write_trips(_TOWN_RATE_PER_S, _TOWN_DEMAND_S, 1, folder / "town.rou.xml")
    config = folder / "town.sumocfg"
    files = '<net-file value="town.net.xml"/><route-files value="town.rou.xml"/>'
    config.write_text(f"<configuration>{files}</configuration>")
    return config
