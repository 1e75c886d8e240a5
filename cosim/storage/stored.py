"""Opens the folder of an earlier run."""

import json
from pathlib import Path

from cosim.config.loading import load_scenario
from cosim.config.schema import Scenario
from cosim.errors import InputError, quoted
from cosim.files import FileBytes, legacy_text
from cosim.storage.formats import FORMAT_VERSION
from cosim.storage.stage import recover


def open_run(folder: Path) -> tuple[Scenario, tuple[float, float] | None]:
    """Its scenario, and its placement unless nothing could be served."""
    recover(folder)
    path = folder / "result.json"
    if not path.is_file():
        raise InputError(f"{folder}: not a run folder, as it has no result.json")
    try:
        result = json.loads(legacy_text(b"".join(FileBytes(path).utf8())))
        if result["format_version"] != FORMAT_VERSION:
            raise InputError(
                f"{path}: format version {quoted(result['format_version'])} is not one that this "
                f"cosim reads (up to {FORMAT_VERSION}); upgrade cosim"
            )
        stored = result["placement"]
        placement = stored and (float(stored["height_m"]), float(stored["tilt_deg"]))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg})") from None
    except (KeyError, TypeError, ValueError, RecursionError):
        raise InputError(f"{path}: it lacks the format_version and placement of a result") from None
    return load_scenario(folder / "scenario.yaml"), placement or None


def required_placement(folder: Path, placement: tuple[float, float] | None) -> tuple[float, float]:
    if placement is None:
        raise InputError(f"{folder}: that run found no placement; give one with --at HEIGHT,TILT")
    return placement
