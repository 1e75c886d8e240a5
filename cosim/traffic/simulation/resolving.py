"""Has SUMO read a .sumocfg, so that every spelling that it accepts means the same to us."""

import re
from functools import lru_cache
from itertools import islice
from pathlib import Path
from xml.etree import ElementTree

from cosim.errors import InputError
from cosim.files import FileBytes, xml_elements
from cosim.traffic.simulation.binaries import find_program, run_program
from cosim.traffic.simulation.messages import failure
from cosim.traffic.simulation.scratch import scratch_folder, writing_in

_NOT_CONFIGURATIONS = {
    "fcd-export": "a trace; use `cosim replay`",
    "net": "a network; a .sumocfg names it together with its routes",
    "routes": "a route file; a .sumocfg names it together with its network",
    "osm": "an OpenStreetMap file; make a scenario of it with `cosim init --osm`",
    "additional": "an additional file",
}
_MAX_LAUNCH_ELEMENTS = 1000
_COPY = "configuration.sumocfg"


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
        raise InputError(f"{path}: a launch file of Veins; as the scenario, give {name}")
