"""Opens the folder of an earlier command."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cosim.config.loading import load_scenario
from cosim.config.schema import Scenario
from cosim.errors import InputError, quoted
from cosim.files import FileBytes, legacy_text
from cosim.storage.formats import FORMAT_VERSION
from cosim.storage.staging import recover

_KIND_OF_FIELD = {
    "outcomes": "live",
    "panels": "plan",
    "bottleneck": "run",
    "rows": "sweep",
    "claims": "paper",
}


def read_result(folder: Path) -> dict[str, Any]:
    """Its result.json, in a format that this release reads."""
    recover(folder)
    path = folder / "result.json"
    if not path.is_file():
        raise InputError(f"{folder}: not a run folder, as it has no result.json")
    try:
        result: dict[str, Any] = json.loads(legacy_text(b"".join(FileBytes(path).utf8())))
        version = result["format_version"]
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg})") from None
    except (KeyError, TypeError, ValueError, RecursionError):
        raise InputError(f"{path}: it lacks the format_version of a result") from None
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path}: format version {quoted(version)} is not one that this cosim reads (up to "
            f"{FORMAT_VERSION}); upgrade cosim"
        )
    return result


def kind_of(result: Mapping[str, Any]) -> str | None:
    """ "run", "plan", "live", "sweep" or "paper". No field names it, so the fields tell."""
    return next((kind for field, kind in _KIND_OF_FIELD.items() if field in result), None)


def check_still_holds(folder: Path, result: Mapping[str, Any]) -> None:
    """Before a file is read for a result that came earlier, as --overwrite may have been since."""
    now = json.loads(json.dumps(result, default=str))
    if any(now.get(name, value) != value for name, value in read_result(folder).items()):
        raise InputError(f"{folder}: holds another result now; open it again with load_result")


def open_run(folder: Path) -> tuple[Scenario, tuple[float, float] | None]:
    """Its scenario, and its placement unless nothing could be served."""
    result = read_result(folder)
    try:
        stored = result["placement"]
        placement = stored and (float(stored["height_m"]), float(stored["tilt_deg"]))
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{folder / 'result.json'}: it lacks the placement of a run") from None
    return load_scenario(folder / "scenario.yaml"), placement or None


def required_placement(folder: Path, placement: tuple[float, float] | None) -> tuple[float, float]:
    if placement is None:
        raise InputError(f"{folder}: that run found no placement; give one with --at HEIGHT,TILT")
    return placement
