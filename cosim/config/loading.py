"""From a name or a file, and overrides, to a validated scenario.

One-line messages for scenarios that do not validate.
"""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

import sumo_scenarios
from cosim.config.fields import source_file, with_source_file
from cosim.config.schema import FILE_KEYS, Scenario
from cosim.config.traffic_keys import ROAD_KEYS
from cosim.config.yaml_text import KeyPath, key_path, lowered_keys, read_yaml
from cosim.errors import InputError, quoted, suggestion
from cosim.files import FileBytes, require_file

_CAUSE_OF_TYPE = {
    "float_type": "must be a number",
    "int_type": "must be a whole number",
    "bool_type": "must be true or false",
    "finite_number": "must be finite",
    "string_type": "must be text; put it in quotes",
    "tuple_type": "must be a list such as [1, 2]",
    "list_type": "must be a list",
    "model_type": "must be a section of keys",
    "missing": "has too few values",
}
_BOUND_WORDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}

__all__ = ["ScenarioSource", "load_scenario", "names_a_scenario", "plain_value", "source_file"]

ScenarioSource = str | os.PathLike[str] | Scenario | None

# Ways of saying the same thing. An override of one drops what the file says in the others.
_ALTERNATIVES = {
    "site": ({"x_m", "y_m"}, {"lon_deg", "lat_deg"}),
    "servers": ({"count"}, {"positions"}, {"positions_lonlat"}),
    "search": ({"method"}, {"at"}),
}


def all_keys() -> Iterator[str]:
    """The dotted name of every key."""
    for name, field in Scenario.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from (f"{name}.{inner}" for inner in type(field.default).model_fields)
        else:
            yield name


def describe_fault(error: ValidationError, origin_of: dict[KeyPath, str]) -> str:
    """The first fault, after the place that `origin_of` gives for its key."""
    faults = error.errors()
    path = tuple(str(part) for part in faults[0]["loc"][:2])
    # A key that takes a number or a list fails both ways; the deeper failure is the relevant one.
    fault = max(
        (f for f in faults if f["loc"][:2] == faults[0]["loc"][:2]), key=lambda f: len(f["loc"])
    )
    inside = [key for key in origin_of if key[: len(path)] == path and not origin_of[key]]
    if fault["type"] == "extra_forbidden" and inside:
        path = inside[0]
    places = (origin_of[path[:end]] for end in range(len(path), -1, -1) if path[:end] in origin_of)
    origin = "" if inside else next(places, "")
    name = ".".join(path)
    if fault["type"] == "extra_forbidden":
        return f"{origin}unknown key {quoted(name)}{_nearest_key(name)}"
    return f"{origin}{name + ': ' if name else ''}{_cause(fault)}"


def _nearest_key(name: str) -> str:
    keys = list(all_keys())
    if name in keys:
        section, _, inner = name.partition(".")
        return f"; in a file, write {inner} indented under {section}:"
    last = name.rpartition(".")[2].lower()
    if misplaced := [key for key in keys if key.rpartition(".")[2] == last]:
        return suggestion(name, misplaced) or f"; did you mean {misplaced[0]}?"
    return suggestion(name, keys if "." in name else [*Scenario.model_fields, *keys])


def _cause(fault: Any) -> str:
    context = fault.get("ctx", {})
    if fault["type"] == "value_error":
        return str(context["error"])
    if fault["type"] == "too_long":
        return (
            f"may have at most {context['max_length']} values, but has {context['actual_length']}"
        )
    cause = _CAUSE_OF_TYPE.get(fault["type"], fault["msg"].replace("Input should", "must"))
    for bound, words in _BOUND_WORDS.items():
        if bound in context:
            cause = f"must be {words} {context[bound]:,.12g}"
    return f"{cause}, but is {quoted(fault['input'])}"


def load_scenario(source: ScenarioSource = None, settings: Mapping[str, Any] = {}) -> Scenario:
    """A validated scenario.

    `source` is "urban", "highway", a YAML file, a SUMO configuration, another scenario, or None
    for the defaults. `settings` overrides keys by their dotted names, as `--set` does:
    `{"servers.count": 6}`. Raises `InputError`, naming the file, line and key.
    """
    values, origin_of, file = _read_source(source)
    overrides = _flatten(settings)
    for path in overrides:
        _drop_alternatives(values, path, overrides[path])
    for path, value in overrides.items():
        _place(values, path, value)
        origin_of = {old: text for old, text in origin_of.items() if old[: len(path)] != path}
        origin_of[path] = ""
    try:
        scenario = Scenario.model_validate(values)
    except ValidationError as error:
        raise InputError(describe_fault(error, origin_of)) from None
    if not scenario.on_built_in_road:
        for name in ROAD_KEYS:
            if ("traffic", name) in overrides:
                raise InputError(
                    f"traffic.{name}: shapes the built-in road only, and would change nothing in "
                    "a trace or a .sumocfg"
                )
    if overrides.get(("traffic", "net")):
        require_file(Path(overrides["traffic", "net"]))
    return with_source_file(scenario.with_files(lambda name: str(Path(name).absolute())), file)


def names_a_scenario(path: Path) -> bool:
    """As opposed to a trace."""
    endings = (".sumocfg", ".cfg", ".yaml", ".yml")
    return str(path) in sumo_scenarios.NAMES or path.name.lower().endswith(endings)


def _read_source(source: ScenarioSource) -> tuple[dict[str, Any], dict[KeyPath, str], Path | None]:
    """The values, for each key the place to name in an error, and the user's YAML file."""
    if source is None:
        return {}, {}, None
    if isinstance(source, Scenario):
        return source.model_dump(exclude_unset=True), {}, source_file(source)
    built_in = _built_in_name(source)
    path = sumo_scenarios.scenario_file(built_in) if built_in else Path(source)
    if not path.exists() and not path.suffix:
        raise InputError(
            f"{path}: no such file, and the built-in scenarios are "
            f"{', '.join(sumo_scenarios.NAMES)}{suggestion(path.name, sumo_scenarios.NAMES)}"
        )
    if path.suffix == ".sumocfg" or FileBytes(path).head().lstrip().startswith(b"<"):
        return {"traffic": {"sumo_config": str(require_file(path))}}, {}, None
    document = read_yaml(path)
    if document.value is None:
        raise InputError(f"{path}: holds no keys; for the defaults, use --scenario urban")
    if not isinstance(document.value, dict):
        raise InputError(f"{path}: expected sections of keys, as `cosim init` writes them")
    # A section whose keys are all commented out is empty, not wrong.
    values = {
        name: section
        for name, section in lowered_keys(document.value, f"{path}: ").items()
        if section is not None or name not in Scenario.model_fields
    }
    for section, name in FILE_KEYS:
        if isinstance(values.get(section), dict) and name in values[section]:
            values[section][name] = _beside(path, values[section][name])
    origin_of = {key_path(key): f"{path}, line {line}: " for key, line in document.line_of.items()}
    return values, {(): f"{path}: ", **origin_of}, None if built_in else path.absolute()


def _built_in_name(source: str | os.PathLike[str]) -> str | None:
    """In another letter case too, unless a file has that name."""
    if not isinstance(source, str) or source.lower() not in sumo_scenarios.NAMES:
        return None
    return source.lower() if source.islower() or not Path(source).is_file() else None


def _beside(file: Path, value: Any) -> Any:
    """File names in a scenario file are relative to it."""
    if isinstance(value, list):
        return [_beside(file, item) for item in value]
    return str(file.parent / os.path.expanduser(value)) if isinstance(value, str) else value  # noqa: PTH111


def _flatten(settings: Mapping[str, Any]) -> dict[KeyPath, Any]:
    flat: dict[KeyPath, Any] = {}
    for name, value in settings.items():
        path = key_path(name.split("."))
        value = lowered_keys(value, "", path)
        if len(path) == 1 and isinstance(value, dict) and path[0] in Scenario.model_fields:
            flat.update({(*path, inner): plain_value(item) for inner, item in value.items()})
        else:
            flat[path] = plain_value(value)
    return flat


def plain_value(value: Any) -> Any:
    """Paths and NumPy values, as Python callers pass them, become what YAML would give."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list):
        return [plain_value(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _drop_alternatives(values: dict[str, Any], path: KeyPath, value: Any) -> None:
    groups, section = _ALTERNATIVES.get(path[0], ()), values.get(path[0])
    if (
        value is not None
        and isinstance(section, dict)
        and any(path[-1] in group for group in groups)
    ):
        for name in set().union(*(group for group in groups if path[-1] not in group)):
            section.pop(name, None)


def _place(values: dict[str, Any], path: KeyPath, value: Any) -> None:
    for name in path[:-1]:
        inner = values.get(name)
        values[name] = dict(inner) if isinstance(inner, dict) else {}
        values = values[name]
    values[path[-1]] = value
