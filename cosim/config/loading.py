"""From a name, a file or a result, and overrides, to a validated scenario."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

import sumo_scenarios
from cosim.config.faults import describe_fault
from cosim.config.fields import inherited, source_file, with_inherited, with_source_file
from cosim.config.radio_keys import profile_keys
from cosim.config.schema import FILE_KEYS, LONG_KEYS, Scenario
from cosim.config.traffic_keys import ROAD_KEYS
from cosim.config.yaml_text import CLASSES, KeyPath, key_path, lowered_keys, read_yaml
from cosim.errors import InputError, quoted, suggestion
from cosim.files import FileBytes, legacy_text, require_file, utf8_within
from cosim.result import Result

__all__ = [
    "ScenarioSource",
    "load_scenario",
    "names_a_scenario",
    "plain_value",
    "source_file",
    "with_counts",
]

ScenarioSource = str | os.PathLike[str] | Scenario | Result | None

_MAX_LONG_VALUES_BYTES = 64 << 20

# Ways of saying the same thing. An override of one drops what the file says in the others.
_ALTERNATIVES: dict[str, list[tuple[set[str], ...]]] = {
    "site": [({"x_m", "y_m"}, {"lon_deg", "lat_deg"})],
    "servers": [({"count"}, {"positions"}, {"positions_lonlat"})],
    "search": [({"method"}, {"at"})],
    "plan": [({"budget"}, {"target_share"})],
    "radio": [
        ({"noise_dbm"}, {"noise_figure_db"}),
        ({"antenna_gain"}, {"vehicle_gain_dbi", "server_gain_dbi"}),
    ],
    "task": [({"size_bits"}, {"size_kbyte"})],
}
_PROFILE = "radio", "profile"  # not a key, but a shorthand for several


def load_scenario(source: ScenarioSource = None, settings: Mapping[str, Any] = {}) -> Scenario:
    """A validated scenario, which every command takes.

    Args:
        source: "urban", "highway" or "town"; a scenario's YAML file; a SUMO configuration; another
            scenario; or None for the defaults, which are the urban road's. The result of a run or
            a plan gives its scenario with that placement, or that equipment, built in.
        settings: Overrides by dotted key, as `--set` gives them. A key's name ends in its unit,
            and docs/configuration.md lists them. "task.classes.NAME.KEY" changes one class.
            "radio.profile" sets several keys, and the other settings override it.

    Raises:
        InputError: It names the file, the line and the key at fault.

    >>> scenario = cosim.load_scenario("town", {"radio.frequency_ghz": 28, "plan.panels": 4})
    >>> cosim.load_scenario(scenario, {"seed": 2}).plan.panels
    4
    """
    if isinstance(source, Result):
        earlier = source.as_scenario()
        source = with_inherited(earlier.model_copy(), earlier)
    values, origin_of, file = _read_source(source)
    _expand_profile_of_file(values, origin_of.get(_PROFILE, ""))
    overrides = _flatten(settings)
    for name, value in _profile(overrides.pop(_PROFILE, None), "").items():
        _drop_alternatives(values, ("radio", name), value)
        _place(values, ("radio", name), value)
    for path in overrides:
        _drop_alternatives(values, path, overrides[path])
    if ("plan", "existing_servers") in overrides and isinstance(values.get("plan"), dict):
        values["plan"].pop("existing_channels", None)  # They were those of other servers.
    for path, value in overrides.items():
        if path[:2] == CLASSES and len(path) > 2:
            path = _place_in_class(values, path, value)
        else:
            _place(values, path, value)
        origin_of = {old: text for old, text in origin_of.items() if old[: len(path)] != path}
        origin_of[path] = ""
    try:
        scenario = Scenario.model_validate(values)
    except ValidationError as error:
        raise InputError(describe_fault(error, values, origin_of)) from None
    if not scenario.on_built_in_road:
        for name in ROAD_KEYS:
            if ("traffic", name) in overrides:
                where = "road and town" if name == "arrival_rate_per_s" else "road"
                raise InputError(
                    f"traffic.{name}: shapes the built-in {where} only, and would change nothing "
                    "in a trace or a .sumocfg"
                )
    if overrides.get(("traffic", "net")):
        require_file(Path(overrides["traffic", "net"]))
    scenario = with_source_file(scenario.with_files(lambda name: str(Path(name).absolute())), file)
    return with_inherited(scenario, inherited(source) if isinstance(source, Scenario) else None)


def with_counts(scenario: Scenario, **given: int | None) -> Scenario:
    """For counts that the user has just given. Beside them, requirements are only judged."""
    scenario.plan.refuse_counts(**given)
    if scenario.plan.requirements and any(count is not None for count in given.values()):
        return scenario.replaced("plan", meet_requirements=False)
    return scenario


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
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a scenario is a name, a file, a Scenario or a result, but got {quoted(source)}; keys "
            'go second, as in load_scenario("urban", {"servers.count": 6})'
        )
    built_in = _built_in_name(source)
    path = sumo_scenarios.scenario_file(built_in) if built_in else Path(source)
    if (path / "scenario.yaml").is_file():
        raise InputError(
            f"{path}: is a folder, not a file; give its scenario.yaml, or to use its result too, "
            "`cosim live --from` or cosim.load_result"
        )
    if not path.exists() and not path.suffix:
        raise InputError(
            f"{path}: no such file, and the built-in scenarios are "
            f"{', '.join(sumo_scenarios.NAMES)}{suggestion(path.name, sumo_scenarios.NAMES)}"
        )
    if path.suffix == ".sumocfg" or FileBytes(path).head().lstrip().startswith(b"<"):
        return {"traffic": {"sumo_config": str(require_file(path))}}, {}, None
    document = read_yaml(path)
    if document.value is None:
        raise InputError(
            f"{path}: holds no keys; for the defaults, use --scenario urban, or town for a plan"
        )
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
    _fetch_long_values(path, values)
    origin_of = {key_path(key): f"{path}, line {line}: " for key, line in document.line_of.items()}
    return values, {(): f"{path}: ", **origin_of}, None if built_in else path.absolute()


def _fetch_long_values(path: Path, values: dict[str, Any]) -> None:
    """Put in the values of `LONG_KEYS` that the scenario file at `path` keeps beside it."""
    read: dict[Path, Any] = {}
    for section, name in LONG_KEYS:
        value = values[section].get(name) if isinstance(values.get(section), dict) else None
        if isinstance(value, dict) and list(value) == ["file"] and isinstance(value["file"], str):
            file, key = Path(_beside(path, value["file"])), f"{section}.{name}"
            if file not in read:
                read[file] = _read_json(file)
            if not isinstance(read[file], dict) or key not in read[file]:
                raise InputError(f"{file}: has no value for {key}, which {path} takes from it")
            values[section][name] = read[file][key]


def _read_json(file: Path) -> Any:
    refusal = f"a scenario's long values may have at most {_MAX_LONG_VALUES_BYTES:,} bytes"
    text = legacy_text(utf8_within(file, _MAX_LONG_VALUES_BYTES, refusal))
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{file}, line {error.lineno}: not valid JSON ({error.msg})") from None
    except (ValueError, RecursionError):
        raise InputError(f"{file}: holds JSON that is too deep or too long to read") from None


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
    if isinstance(value, dict):
        return {name: plain_value(item) for name, item in value.items()}
    return value.tolist() if hasattr(value, "tolist") else value


def _profile(name: Any, origin: str) -> dict[str, Any]:
    try:
        return {} if name is None else profile_keys(name)
    except ValueError as error:
        raise InputError(f"{origin}radio.profile: {error}") from None


def _expand_profile_of_file(values: dict[str, Any], origin: str) -> None:
    """The keys beside the profile override it."""
    beside = values.get("radio")
    if not isinstance(beside, dict) or not (keys := _profile(beside.pop("profile", None), origin)):
        return
    if keys.keys() <= beside.keys():
        raise InputError(
            f"{origin}radio.profile would change nothing, because the keys beside it override all "
            "that it sets; delete those keys, or use --radio"
        )
    expanded, defaults = {"radio": keys}, Scenario().radio.model_dump()
    for name, value in beside.items():
        if value != defaults.get(name):
            _drop_alternatives(expanded, ("radio", name), value)
    values["radio"] = keys | beside


def _drop_alternatives(values: dict[str, Any], path: KeyPath, value: Any) -> None:
    section = values.get(path[0])
    if value is None or len(path) != 2 or not isinstance(section, dict):
        return
    for groups in _ALTERNATIVES.get(path[0], ()):
        if any(path[1] in group for group in groups):
            for name in set().union(*(group for group in groups if path[1] not in group)):
                section.pop(name, None)


def _place(values: dict[str, Any], path: KeyPath, value: Any) -> None:
    for name in path[:-1]:
        inner = values.get(name)
        values[name] = dict(inner) if isinstance(inner, dict) else {}
        values = values[name]
    values[path[-1]] = value


def _place_in_class(values: dict[str, Any], path: KeyPath, value: Any) -> KeyPath:
    """Set task.classes.NAME.KEY, and return that path with the class's number for its name."""
    task = values.get("task")
    listed = task.get("classes") if isinstance(task, dict) else None
    classes = list(listed) if isinstance(listed, list | tuple) else []
    names = [each.get("name") if isinstance(each, dict) else None for each in classes]
    if len(path) != 4 or path[2] not in names:
        known = f"the names are {quoted(names, 200)}" if names else "this scenario has no classes"
        raise InputError(
            f"{quoted('.'.join(path))}: one class's value is task.classes.NAME.KEY, and {known}"
        )
    number = names.index(path[2])
    changed = {"task": dict(classes[number])}
    _drop_alternatives(changed, ("task", path[3]), value)
    classes[number] = {**changed["task"], path[3]: value}
    _place(values, CLASSES, classes)
    return (*CLASSES, str(number), path[3])
