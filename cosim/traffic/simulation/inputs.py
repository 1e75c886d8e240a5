"""The configuration that SUMO is given for a scenario: built-in traffic's, or a user's."""

import html
import os
from collections.abc import Mapping
from pathlib import Path

from cosim.config.schema import DEFAULT_SEED, Scenario
from cosim.files import require_file
from cosim.traffic.simulation.built_in import write_built_in
from cosim.traffic.simulation.configuration import GUI_INPUT_OPTIONS, INPUT_OPTIONS, SumoConfig
from cosim.traffic.simulation.scratch import writing_in
from cosim.traffic.simulation.staging import Stage

CONFIGURATION = "cosim.sumocfg"
_SEEDS = 2**31  # A scenario's seeds are those from 0 to below this; SUMO's may be negative.
_QUIET = {"no-step-log": "true", "verbose": "false", "duration-log.disable": "true"}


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
