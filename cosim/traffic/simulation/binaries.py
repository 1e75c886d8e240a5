"""Finds SUMO's programs."""

import os
import shutil
import subprocess
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from cosim.errors import CosimError, InputError

_SYSTEM_LIBRARIES = "libgl1 libx11-6 libxext6 libxrender1 libatomic1 libexpat1"
_MAX_REASON_LINES = 6


@dataclass(frozen=True)
class Program:
    path: Path
    environment: dict[str, str]


def find_program(name: str) -> Program:
    """The one beside `SUMO_BINARY` if that is set, else the wheel's, else an installed one.

    The wheel comes before `SUMO_HOME`, which often names a forgotten old version. Its real binary
    is used, because killing the wrapper script on the PATH would leave SUMO running.
    """
    environment = dict(os.environ)
    if chosen := environment.get("SUMO_BINARY"):
        sumo = shutil.which(chosen)
        found = sumo if name == "sumo" or not sumo else shutil.which(name, path=Path(sumo).parent)
        if not found:
            raise InputError(f"SUMO_BINARY is {chosen}, but there is no program {name} there")
        return Program(Path(found), environment)
    wheel = find_spec("sumo")
    home = Path(wheel.origin).parent if wheel and wheel.origin else None
    if home and (found := shutil.which(name, path=home / "bin")):
        proj = str(home / "data" / "proj")
        environment.update(SUMO_HOME=str(home), PROJ_LIB=proj, PROJ_DATA=proj)
        return Program(Path(found), environment)
    installed = environment.get("SUMO_HOME")
    found = (installed and shutil.which(name, path=Path(installed, "bin"))) or shutil.which(name)
    if not found:
        raise CosimError(
            f"{name} was not found; run `pip install eclipse-sumo`, or set SUMO_BINARY"
        )
    return Program(Path(found), environment)


def run_program(name: str, options: list[str], folder: Path) -> str:
    """What the program prints, run to its end in the folder."""
    program = find_program(name)
    done = subprocess.run(
        [str(program.path), *options],
        env=program.environment,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    output = done.stdout.decode(errors="replace")
    if done.returncode:
        raise failure(name, output, f"stopped with status {done.returncode}")
    return output


def failure(program: str, output: str, fallback: str) -> CosimError:
    """SUMO's own reason. It reports faults of the input as errors; anything else is a crash."""
    lines = [line.strip() for line in output.splitlines() if line.strip()]
    if any("error while loading shared libraries" in line for line in lines):
        return CosimError(f"{lines[-1]}; on Debian or Ubuntu: apt-get install {_SYSTEM_LIBRARIES}")
    first = next((row for row, line in enumerate(lines) if line.startswith("Error:")), None)
    if first is None:
        return CosimError(" ".join([f"{program} {fallback}.", *lines[-_MAX_REASON_LINES:]]))
    reason = [line for line in lines[first:] if not line.startswith("Quitting")]
    return InputError(f"{program} says: {' '.join(reason[:_MAX_REASON_LINES])}")
