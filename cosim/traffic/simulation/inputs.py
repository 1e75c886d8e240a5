"""The SUMO options of a scenario: the built-in road's, or a user's configuration's."""

import os
import re
from pathlib import Path
from urllib.parse import unquote

from cosim.config.schema import DEFAULT_SEED, Scenario
from cosim.errors import InputError
from cosim.files import xml_elements
from cosim.traffic.simulation.built_in import write_built_in

_SUMO_DEFAULT_SEED = 23423
_SYNONYMS = {"n": "net-file", "net": "net-file", "r": "route-files", "routes": "route-files"}
_SYNONYMS |= {"a": "additional-files", "additional": "additional-files", "srand": "seed"}
_QUIET = {
    "no-step-log": "true",
    "no-warnings": "true",
    "verbose": "false",
    "duration-log.disable": "true",
}


class SumoConfig:
    """The options in a .sumocfg."""

    def __init__(self, path: Path) -> None:
        self.path = path
        elements = list(xml_elements(path))
        self.options = {
            _SYNONYMS.get(name, name): attributes.get("value", attributes.get("v", ""))
            for name, attributes, _ in elements
        }
        if not self.files("net-file"):
            hint = "; for a trace, use `cosim replay`" if elements[0][0] == "fcd-export" else ""
            raise InputError(f"{path}: not a SUMO configuration, as it names no net-file{hint}")

    def files(self, option: str) -> list[Path]:
        text = re.sub(
            r"\$\{(\w+)\}", lambda m: os.environ.get(m[1], ""), self.options.get(option, "")
        )
        names = [name.strip() for name in text.split(",") if name.strip()]
        paths = [self.path.parent / name for name in names]
        return [path if path.exists() else Path(unquote(str(path))) for path in paths]

    @property
    def seed(self) -> int:
        text = self.options.get("seed", str(_SUMO_DEFAULT_SEED)).strip()
        if not re.fullmatch(r"\d{1,10}", text) or int(text) >= 2**31:
            raise InputError(f"{self.path}: the seed must be from 0 to 2³¹ − 1, but is {text!r}")
        return int(text)


def seed_of(scenario: Scenario) -> int:
    if scenario.seed is not None:
        return scenario.seed
    if scenario.trace.file is None and scenario.traffic.sumo_config:
        return SumoConfig(Path(scenario.traffic.sumo_config)).seed
    return DEFAULT_SEED


def sumo_options(scenario: Scenario, folder: Path, road_end_s: float) -> list[str]:
    """Options that write nothing outside `folder`. Built-in traffic lasts to `road_end_s`."""
    traffic = scenario.traffic
    if traffic.sumo_config:
        # SUMO puts the prefix between an output's folder and its name, also for outputs named in
        # additional files. Climbing to the root from there sends them all to our folder.
        inside = folder.resolve().relative_to(folder.resolve().anchor).as_posix()
        options = {"configuration-file": traffic.sumo_config, "random": "false"}
        options["output-prefix"] = f"{'../' * 64}{inside}/"
        if traffic.scale != 1:
            own = float(SumoConfig(Path(traffic.sumo_config)).options.get("scale", 1))
            options["scale"] = str(own * traffic.scale)
        if traffic.step_s is not None:
            options["step-length"] = str(traffic.step_s)
    else:
        options = write_built_in(traffic, seed_of(scenario), road_end_s, folder)
    options |= {**_QUIET, "seed": str(seed_of(scenario))}
    return [word for name, value in options.items() for word in (f"--{name}", value)]
