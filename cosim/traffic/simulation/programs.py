"""SUMO's programs: finding them, running them in a scratch folder, and reading what they print."""

import errno
import os
import re
import shutil
import subprocess
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from cosim.errors import CosimError, InputError
from cosim.signals import child_process, uninterrupted

# SUMO splits a path at commas, decodes %20, expands ${NAME}, and takes host:port for a socket.
_MISREAD = re.compile(r"[,%$]|..:")
_PROBE_BYTES = 1 << 13
_PLAIN_PLACES = ("/tmp", "/var/tmp")

_SYSTEM_LIBRARIES = "libgl1 libx11-6 libxext6 libxrender1 libatomic1 libexpat1"
_MAX_REASON_LINES = 6
_MAX_EXAMPLE_LETTERS = 200
# A warning counts for the first kind that it fits. The others tell of nothing that moves a
# vehicle from where it would be: emergency braking, the end of a teleport, an odd signal plan.
_KINDS = {
    kind: re.compile(pattern)
    for kind, pattern in {
        "errors after which it continued": r"^Error: (?!Answered with error)",
        "vehicles ignored because their route file is not sorted by departure": "should be sorted",
        "collisions": r"^(?!.*SSM device).*(collision with|collision participant|Collision of)",
        "vehicles teleported": r"Teleporting vehicle",
        "vehicles removed": r"Removing vehicle|vehicle will be removed",
        "vehicles that could not depart as asked": r"not be able to depart|Invalid depart",
        "vehicles without a valid route": (
            r"No route for vehicle|has no (valid )?route|No connection between edge"
        ),
        "stops skipped": r"Vehicle '.*' (skips (unreachable )?|aborts )stop",
    }.items()
}

_OLDEST_VERSION = 1, 15
_PARQUET_VERSION = 1, 28  # from which its Parquet files are known to hold what TraCI tells


@contextmanager
def scratch_folder(*, plain_path: bool = False) -> Iterator[Path]:
    """With `plain_path`, for a SUMO that cannot work from inside it and so must read its path."""
    place = tempfile.gettempdir()
    if plain_path and _MISREAD.search(place):
        place = next((each for each in _PLAIN_PLACES if os.access(each, os.W_OK)), place)
    with writing_in(Path(place)):
        holder = tempfile.TemporaryDirectory(prefix="cosim-", dir=place)
    try:
        yield Path(holder.name)
    finally:
        with uninterrupted():
            holder.cleanup()


@contextmanager
def writing_in(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise _no_room(folder) from None


def check_room(folder: Path) -> None:
    """SUMO's programs cut a file short without a word when the disk is full."""
    with writing_in(folder), tempfile.TemporaryFile(dir=folder) as probe:
        probe.write(bytes(_PROBE_BYTES))


def _no_room(folder: Path) -> CosimError:
    return CosimError(
        f"the disk that holds the temporary folder {folder} is full; free some space, or set "
        "TMPDIR to another folder"
    )


def failure(program: str, output: str, fallback: str) -> CosimError:
    """SUMO's own reason. It reports faults of the input as errors; anything else is a crash."""
    lines = [
        line.strip()
        for line in output.splitlines()
        if line.strip() and not line.startswith(("Warning:", "Error: Answered with error"))
    ]
    if any("error while loading shared libraries" in line for line in lines):
        return CosimError(f"{lines[-1]}; on Debian or Ubuntu: apt-get install {_SYSTEM_LIBRARIES}")
    first = next((row for row, line in enumerate(lines) if line.startswith("Error:")), None)
    if first is None:
        return CosimError(" ".join([f"{program} {fallback}.", *lines[-_MAX_REASON_LINES:]]))
    reason = dict.fromkeys(line for line in lines[first:] if not line.startswith("Quitting"))
    return InputError(f"{program} says: {' '.join(list(reason)[:_MAX_REASON_LINES])}")


def traffic_warnings(lines: Iterable[str]) -> list[str]:
    """One for each kind, with its count and SUMO's first words on it."""
    counts: Counter[str] = Counter()
    first: dict[str, str] = {}
    for line in lines:
        if line.startswith(("Warning: ", "Error: ")):
            kind = next((kind for kind, pattern in _KINDS.items() if pattern.search(line)), None)
            if kind:
                counts[kind] += 1
                first.setdefault(kind, line.partition(" ")[2].strip())
    return [
        f"SUMO warns of {kind}: {count:,}. The first: {first[kind][:_MAX_EXAMPLE_LETTERS]}"
        for kind, count in counts.items()
    ]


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
            f"{path} is SUMO {version[0]}.{version[1]}, and cosim needs "
            f"{_OLDEST_VERSION[0]}.{_OLDEST_VERSION[1]} or later; `pip install eclipse-sumo` "
            "installs a newer one, which is used unless SUMO_BINARY is set"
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
    status, output = run_to_its_end([str(program.path), *options], program.environment, folder)
    check_room(folder)
    if status:
        raise failure(name, output, f"stopped with status {status}")
    return output


def run_to_its_end(
    command: list[str], environment: dict[str, str], folder: Path
) -> tuple[int, str]:
    """Its exit status, and all that it printed."""
    printing = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with child_process(command, env=environment, cwd=folder, **printing) as process:
        output = process.communicate()[0].decode(errors="replace")
    return process.returncode, output
