"""The configuration and files that SUMO is given for a scenario: built-in traffic's, or a user's.

A user's files are set out in a temporary folder, so that SUMO never writes beside them. A file that
names no other is linked. One that does is copied, with its inputs set out in turn and its outputs
sent to the null device. All get plain names, as SUMO misreads commas and percent signs.
"""

import html
import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path

from cosim.config.schema import DEFAULT_SEED, Scenario
from cosim.errors import InputError
from cosim.files import require_file
from cosim.traffic.simulation.built_in import write_built_in
from cosim.traffic.simulation.configuration import (
    GUI_INPUT_OPTIONS,
    INPUT_OPTIONS,
    SumoConfig,
)
from cosim.traffic.simulation.programs import writing_in
from cosim.traffic.simulation.references import Reference, references_in, renamed

CONFIGURATION = "cosim.sumocfg"
_SEEDS = 2**31  # A scenario's seeds are those from 0 to below this; SUMO's may be negative.
_QUIET = {"no-step-log": "true", "verbose": "false", "duration-log.disable": "true"}


class Stage:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._names: dict[Path, str] = {}
        self._open: list[Path] = []  # the chain of files that are being copied

    def add(self, file: Path, *, as_it_is: bool = False) -> str:
        """The name under which SUMO finds the file in the folder."""
        if file.resolve() in self._open:
            raise InputError(f"{file}: includes itself, through {self._open[-1]}")
        if file not in self._names:
            name = f"input{len(self._names)}-{re.sub(r'[^A-Za-z0-9.]', '_', file.name)[-100:]}"
            if as_it_is or not file.is_file() or not references_in(file):
                self._names[file] = name
                _link(file.absolute(), self.folder / name)
            else:
                self._names[file] = name.removesuffix(".gz")
                self._copy(file)
        return self._names[file]

    def _copy(self, file: Path) -> None:
        self._open.append(file.resolve())
        with (self.folder / self._names[file]).open("wb") as copy:
            copy.writelines(renamed(file, self._new_name))
        self._open.pop()

    def _new_name(self, reference: Reference) -> str:
        if reference.use == "written":
            return os.devnull
        return self.add(reference.file, as_it_is=reference.use == "shown")

    def in_users_names(self, text: str) -> str:
        """One of SUMO's messages, naming the files as the user knows them."""
        text = text.replace(f"{self.folder}{os.sep}", "")
        files = {name: str(file) for file, name in self._names.items()}
        return re.sub(r"input\d+-[\w.]*\w", lambda name: files.get(name[0], name[0]), text)


def _link(file: Path, link: Path) -> None:
    """A link to a missing file is made too: SUMO says so, if it needs the file."""
    try:
        link.symlink_to(file)
    except OSError:  # Not every file system has links.
        if file.is_dir():
            shutil.copytree(file, link)
        elif file.exists():
            shutil.copyfile(file, link)


def config_of(scenario: Scenario) -> SumoConfig | None:
    """The user's configuration, if it is what the traffic comes from."""
    name = None if scenario.trace.file else scenario.traffic.sumo_config
    return SumoConfig(Path(name)) if name else None


def seed_of(scenario: Scenario) -> int:
    if scenario.seed is not None:
        return scenario.seed
    config = config_of(scenario)
    return config.seed % _SEEDS if config else DEFAULT_SEED


def write_inputs(
    scenario: Scenario, stage: Stage, road_end_s: float, more: Mapping[str, str], *, gui: bool
) -> None:
    """Writes `CONFIGURATION` and what it names. Built-in traffic lasts to `road_end_s`."""
    with writing_in(stage.folder):
        if config := config_of(scenario):
            options = _own_options(scenario, config) | _staged_files(config, stage, gui)
        else:
            options = write_built_in(scenario.traffic, seed_of(scenario), road_end_s, stage.folder)
        lines = [
            f'<{name} value="{html.escape(value)}"/>'
            for name, value in {**options, **_QUIET, **more}.items()
        ]
        text = "\n".join(["<configuration>", *lines, "</configuration>\n"])
        (stage.folder / CONFIGURATION).write_text(text, encoding="utf-8")


def sumo_options(scenario: Scenario, folder: Path, road_end_s: float) -> list[str]:
    """The options with which SUMO alone simulates the scenario, from files put in `folder`."""
    write_inputs(scenario, Stage(folder), road_end_s, {"no-warnings": "true"}, gui=False)
    return ["-c", str(folder / CONFIGURATION)]


def _own_options(scenario: Scenario, config: SumoConfig) -> dict[str, str]:
    traffic, options = scenario.traffic, config.settings
    options["random"] = "false"
    options["device.ssm.file"] = os.devnull  # Unless it is named, each vehicle writes a file.
    if config.asks_for_tripinfo:  # which equips the vehicles with a device that TraCI can ask
        options["tripinfo-output"] = os.devnull
    if scenario.seed is not None and scenario.seed != config.seed % _SEEDS:
        options["seed"] = str(scenario.seed)
    if traffic.scale != 1:
        options["scale"] = str(float(config.value("scale", "1")) * traffic.scale)
    if traffic.step_s is not None:
        options["step-length"] = str(traffic.step_s)
    return options


def _staged_files(config: SumoConfig, stage: Stage, gui: bool) -> dict[str, str]:
    options = {}
    for option in INPUT_OPTIONS + GUI_INPUT_OPTIONS * gui:
        files = config.files(option)
        if option == "phemlight-path" and files:
            options[option] = f"{stage.add(files[0])}/"
        elif files:
            options[option] = ",".join(stage.add(require_file(file)) for file in files)
    return options
