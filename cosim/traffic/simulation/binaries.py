"""Finds SUMO's programs."""

import os
import re
import shutil
import subprocess
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from cosim.errors import CosimError, InputError
from cosim.traffic.simulation.messages import failure
from cosim.traffic.simulation.scratch import check_room

_OLDEST_VERSION = 1, 15
_PARQUET_VERSION = 1, 28  # from which its Parquet files are known to hold what TraCI tells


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
        return _users_own(Path(found), environment)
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
    return _users_own(Path(found), environment)


def _users_own(path: Path, environment: dict[str, str]) -> Program:
    path = path.absolute()  # It is run from another folder.
    version = _build_of(path).version
    if version and version < _OLDEST_VERSION:
        raise InputError(
            f"{path} is SUMO {version[0]}.{version[1]}, and cosim needs {_OLDEST_VERSION[0]}."
            f"{_OLDEST_VERSION[1]} or later; `pip install eclipse-sumo` brings one, which is used "
            "unless SUMO_BINARY is set"
        )
    prefix = path.resolve().parent.parent
    for home in (prefix, prefix / "share" / "sumo"):
        if (home / "data" / "xsd").is_dir():  # Without its schemas, SUMO refuses valid files.
            environment.setdefault("SUMO_HOME", str(home))
        if (home / "data" / "proj").is_dir():
            environment.setdefault("PROJ_LIB", str(home / "data" / "proj"))
    return Program(path, environment)


class _Build(NamedTuple):
    version: tuple[int, int] | None  # None if it does not say; running it will then show why
    has_parquet: bool


@cache
def _build_of(path: Path) -> _Build:
    try:
        done = subprocess.run([path, "--version"], stdin=subprocess.DEVNULL, capture_output=True)
    except OSError as error:
        raise InputError(f"{path} cannot be run: {error.strerror}") from None
    found = re.search(rb"SUMO \S+ (?:Version )?v?(\d+)[._](\d+)", done.stdout)
    version = (int(found[1]), int(found[2])) if found else None
    return _Build(version, b" Parquet" in done.stdout)


def writes_parquet() -> bool:
    version, has_parquet = _build_of(find_program("sumo").path)
    return has_parquet and version is not None and version >= _PARQUET_VERSION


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
    check_room(folder)
    if done.returncode:
        raise failure(name, output, f"stopped with status {done.returncode}")
    return output
