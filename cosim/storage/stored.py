"""Opens the folder of an earlier command."""

import csv
import io
import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from cosim.config.loading import load_scenario
from cosim.config.schema import Scenario
from cosim.config.yaml_text import parse_yaml
from cosim.errors import InputError, quoted
from cosim.files import FileBytes, legacy_text
from cosim.storage.formats import FORMAT_VERSION, POINT_INDEX, listed_points
from cosim.storage.staging import recover
from cosim.storage.writers import APOSTROPHE, read_record

_CONSTANTS = {"": None, "True": True, "False": False}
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
    _check_version(path, version)
    return result


def _check_version(path: Path, version: object) -> None:
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path}: format version {quoted(version)} is not one that this cosim reads (up to "
            f"{FORMAT_VERSION}); upgrade cosim"
        )


def kind_of(result: Mapping[str, Any]) -> str | None:
    """ "run", "plan", "live", "sweep" or "paper". No field names it, so the fields tell."""
    return next((kind for field, kind in _KIND_OF_FIELD.items() if field in result), None)


def check_still_holds(folder: Path, result: Mapping[str, Any]) -> None:
    """Before a file is read for a result that came earlier, as --overwrite may have been since."""
    now = json.loads(json.dumps(result, default=str))
    if any(now.get(name, value) != value for name, value in read_result(folder).items()):
        raise InputError(f"{folder}: holds another result now; open it again with load_result")


def read_sweep(folder: Path) -> dict[str, Any] | None:
    """A finished sweep's result, if it holds one. A sweep stores its points and its table only."""
    recover(folder)
    keys, path = listed_points(folder), folder / "sweep.csv"
    if keys is None or (folder / "result.json").exists():
        return None
    _check_version(folder / POINT_INDEX, read_record(folder / POINT_INDEX)["format_version"])
    if not path.is_file():
        raise InputError(f"{folder}: this sweep has not finished; the same command resumes it")
    try:
        text = legacy_text(b"".join(FileBytes(path).utf8()))
        header, *cells = filter(None, csv.reader(io.StringIO(text, newline="")))
        rows = [dict(zip(header, map(_sweep_value, header, row), strict=True)) for row in cells]
        points = {
            tuple(row[: header.index("method")]): row[header.index("status")] for row in cells
        }
    except (ValueError, csv.Error):
        raise InputError(f"{path}: is not as cosim wrote it") from None
    stored = (read_record(folder / "points" / f"{Path(str(key)).name}.json") for key in keys)
    return {
        "format_version": FORMAT_VERSION,
        "points": len(set(keys)),
        "resumed": None,
        "failed": sum(status == "failed" for status in points.values()),
        "traffic_collections": None,
        "rows": rows,
        "warnings": list(dict.fromkeys(w for point in stored for w in point.get("warnings", ()))),
    }


def _sweep_value(column: str, cell: str) -> Any:
    """A number, a list or a mapping was written as YAML, and None, True and False by Python."""
    cell = APOSTROPHE.sub("", cell)
    if cell in _CONSTANTS:
        return _CONSTANTS[cell]
    if column in ("method", "status", "error"):
        return cell
    with suppress(ValueError):
        return json.loads(cell)
    return parse_yaml(cell, column).value if cell[0] in "[{" else cell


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
