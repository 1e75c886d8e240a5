"""`cosim init`."""

import os
from pathlib import Path

from cosim.config.loading import ScenarioSource, load_scenario
from cosim.config.writing import scenario_text
from cosim.errors import InputError


def init(
    path: str | os.PathLike[str] = "scenario.yaml",
    scenario: ScenarioSource = "urban",
    *,
    overwrite: bool = False,
) -> Path:
    """Write `scenario` with every key and its meaning, to edit and pass to `--scenario`."""
    loaded, target = load_scenario(scenario), Path(path)
    if loaded.traffic.sumo_config and not loaded.site.model_fields_set:
        loaded = loaded.replaced("site", bearing_deg=None)
    text = scenario_text(loaded, "A cosim scenario. A key that is left out has its default.")
    try:
        with target.open("w" if overwrite else "x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{target}: exists already; pass --overwrite to replace it") from None
    except OSError as error:
        raise InputError(f"{target}: cannot be written ({error.strerror})") from None
    return target
