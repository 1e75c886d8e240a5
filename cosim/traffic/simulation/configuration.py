"""What a user's .sumocfg says.

SUMO reads it for us, so that every spelling that it accepts means the same here.
"""

import os
import re
from collections.abc import Iterable
from functools import lru_cache
from itertools import islice
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

from cosim.errors import InputError, quoted
from cosim.files import FileBytes, xml_elements
from cosim.traffic.simulation.programs import (
    failure,
    find_program,
    run_program,
    scratch_folder,
    writing_in,
)
from cosim.traffic.simulation.references import defines_demand, references_in

_NOT_CONFIGURATIONS = {
    "fcd-export": "a trace; use `cosim replay`",
    "net": "a network; a .sumocfg names it together with its routes",
    "routes": "a route file; a .sumocfg names it together with its network",
    "osm": "an OpenStreetMap file; make a scenario of it with `cosim init --osm`",
    "additional": "an additional file",
}
_MAX_LAUNCH_ELEMENTS = 1000
_COPY = "configuration.sumocfg"

INPUT_OPTIONS = (
    "net-file",
    "route-files",
    "additional-files",
    "weight-files",
    "load-state",
    "astar.all-distances",
    "astar.landmark-distances",
    "device.fcd-replay.file",
    "device.fcd-replay.files",
    "phemlight-path",
)
GUI_INPUT_OPTIONS = (
    "gui-settings-file",
    "edgedata-files",
    "alternative-net-file",
    "selection-file",
)

# What these sections hold changes no traffic, but for the options of `_KEPT`.
_IDLE_SECTIONS = ("configuration", "output", "report", "traci_server")
_KEPT = re.compile(r"precision.*|xml-validation.*|duration-log\.statistics")
_OUTPUT_ELSEWHERE = re.compile(r".*[.-]output|device\.(ssm|toc)\.file")
_VARIABLE = re.compile(r"\$\{(.+?)\}")
_SUMO_DEFAULT_SEED = 23423
_EMISSION_TABLES = "PHEMlight"  # where SUMO looks for them unless it is told


def options_in(path: Path) -> list[tuple[str, str, str]]:
    """Each option's section, full name and text, with `${NAME}` and file names as written."""
    sumo = find_program("sumo")
    _refuse_other_kinds(path)
    content = b"".join(FileBytes(path).raw())
    try:
        return _saved_by_sumo(content, sumo.path)
    except InputError as error:
        raise InputError(f"{path}: {str(error).replace(_COPY, path.name)}") from None


@lru_cache(maxsize=32)
def _saved_by_sumo(content: bytes, _sumo: Path) -> list[tuple[str, str, str]]:
    """It is printed, because saving it to a file would rewrite the file names."""
    with scratch_folder() as folder:
        with writing_in(folder):
            (folder / _COPY).write_bytes(content)
        output = run_program("sumo", ["-c", _COPY, "--save-configuration", "stdout"], folder)
    # SUMO would go on without the option. Its other errors here are idle, as for an empty section.
    if invalid := re.search("Error: While processing option.*\n.*", output):
        raise failure("sumo", invalid[0], "failed")
    document = re.search(r"<\?xml.*</\w*onfiguration>", output, re.DOTALL)
    if not document:
        raise InputError("SUMO only prints its help or its version for this configuration")
    return [
        (section.tag, option.tag, option.get("value", ""))
        for section in ElementTree.fromstring(document[0])
        for option in section
    ]


def _refuse_other_kinds(path: Path) -> None:
    """By the first element, so that a long file is refused at once."""
    elements = xml_elements(path)
    root = next(elements)[0]
    if root in _NOT_CONFIGURATIONS:
        raise InputError(f"{path}: not a SUMO configuration, but {_NOT_CONFIGURATIONS[root]}")
    if root == "launch":
        folder, name = path.parent, "the .sumocfg that it copies"
        for tag, attributes, _ in islice(elements, _MAX_LAUNCH_ELEMENTS):
            if tag == "basedir":
                folder = path.parent / attributes.get("path", "")
            elif attributes.get("type") == "config":
                name = str(folder / attributes.get("file", ""))
        raise InputError(f"{path}: is a launch file of Veins; as the scenario, give {name}")


class SumoConfig:
    """The options of a .sumocfg under their full names, without those that only ask for output."""

    def __init__(self, path: Path) -> None:
        self.path, saved = path, options_in(path)
        self._environment = find_program("sumo").environment
        self.asks_for_tripinfo = any(name == "tripinfo-output" for _, name, _ in saved)
        self._written = {
            name: text
            for section, name, text in saved
            if (section not in _IDLE_SECTIONS or _KEPT.fullmatch(name))
            and not _OUTPUT_ELSEWHERE.fullmatch(name)
        }
        if (path.parent / _EMISSION_TABLES).is_dir():
            self._written.setdefault("phemlight-path", _EMISSION_TABLES)
        if not self.files("net-file"):
            raise InputError(f"{path}: not a SUMO configuration, as it names no net-file")

    def value(self, option: str, default: str = "") -> str:
        text = self._written.get(option, default)
        return _VARIABLE.sub(lambda found: self._environment.get(found[1], ""), text).strip()

    def is_on(self, option: str) -> bool:
        return self.value(option).lower() in ("1", "true", "yes", "on", "x", "t")

    def files(self, option: str) -> list[Path]:
        names = filter(None, (name.strip() for name in self.value(option).split(",")))
        return [self._file(name) for name in names]

    def _file(self, name: str) -> Path:
        decoded, literal = (
            self.path.parent / os.path.expanduser(each)  # noqa: PTH111, which never raises
            for each in (unquote(name), name)
        )
        return literal if literal.exists() and not decoded.exists() else decoded

    def files_read(self, options: Iterable[str] = INPUT_OPTIONS) -> list[Path]:
        """The files of these options that exist, each followed by those that it names in turn."""
        found: dict[Path, Path] = {}

        def follow(file: Path) -> None:
            if file.is_dir():  # of emission tables
                found.update({each: each for each in sorted(file.rglob("*")) if each.is_file()})
            elif file.is_file() and file.resolve() not in found:
                found[file.resolve()] = file
                for reference in references_in(file):
                    if reference.use == "read" and reference.file.is_file():
                        follow(reference.file)

        for option in options:
            for file in self.files(option):
                if option == "phemlight-path" or file.is_file():
                    follow(file)
        return list(found.values())

    def check_demand(self) -> None:
        """Refuses a configuration that cannot put any vehicle on the road."""
        options = "route-files", "additional-files"
        named = [file for option in options for file in self.files(option)]
        other_sources = "load-state", "device.fcd-replay.file", "device.fcd-replay.files"
        if any(map(self.files, other_sources)) or not all(file.is_file() for file in named):
            return  # SUMO reports a missing file itself.
        if any(map(defines_demand, self.files_read(options))):
            return
        cause = "it names no route-files"
        if self.files("route-files"):
            cause = "its route-files define no vehicle, trip or flow"
        raise InputError(
            f"{self.path}: has no traffic demand, because {cause}. Add routes, for example with "
            "SUMO's randomTrips.py. If another program inserts the vehicles, record that "
            "simulation with --fcd-output, and give the trace to `cosim replay` or to --trace"
        )

    def warnings(self) -> list[str]:
        notes = []
        if self.is_on("random"):
            notes.append(f"{self.path} asks for a random seed, but a fixed one is used; see --seed")
        if self.is_on("mesosim"):
            notes.append(
                f"{self.path} is mesoscopic: SUMO knows a vehicle's road segment but not its "
                "lane or exact position, so the result is only approximate"
            )
        return notes

    @property
    def settings(self) -> dict[str, str]:
        """The options that name no file."""
        files = INPUT_OPTIONS + GUI_INPUT_OPTIONS
        return {name: self.value(name) for name in self._written if name not in files}

    @property
    def variables(self) -> dict[str, str]:
        """The environment variables that `settings` depend on, with their values."""
        names = {name for each in self.settings for name in _VARIABLE.findall(self._written[each])}
        return {name: self._environment.get(name, "") for name in sorted(names)}

    @property
    def has_end(self) -> bool:
        return not self.value("end", "-1").startswith("-")

    @property
    def seed(self) -> int:
        text = self.value("seed", str(_SUMO_DEFAULT_SEED))
        if not re.fullmatch(r"[+-]?\d{1,10}", text) or not -(2**31) <= int(text) < 2**31:
            raise InputError(f"{self.path}: the seed must be a 32-bit integer, not {quoted(text)}")
        return int(text)
