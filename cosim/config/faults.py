"""One-line messages for scenarios that do not validate: the place, the key and the cause."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from cosim.config.requirement_keys import RequirementKeys
from cosim.config.schema import Scenario
from cosim.config.task_keys import TaskClassKeys
from cosim.config.yaml_text import CLASSES, REQUIREMENTS, KeyPath
from cosim.errors import quoted, suggestion

_CAUSE_OF_TYPE = {
    "float_type": "must be a number",
    "int_type": "must be a whole number",
    "bool_type": "must be true or false",
    "finite_number": "must be finite",
    "string_type": "must be text, in quotes",
    "string_too_short": "must not be empty",
    "tuple_type": "must be a list such as [1, 2]",
    "list_type": "must be a list",
    "model_type": "must be a section of keys",
    "missing": "has too few values",
}
# For each list of keys: the noun for an entry, its keys, and an example.
_ENTRIES: dict[KeyPath, tuple[str, type[BaseModel], str]] = {
    CLASSES: ("class", TaskClassKeys, "{name: small}"),
    REQUIREMENTS: ("requirement", RequirementKeys, "{share: 90%}"),
}
_BOUND_WORDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


def all_keys() -> Iterator[str]:
    """The dotted name of every key."""
    for name, field in Scenario.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from (f"{name}.{inner}" for inner in type(field.default).model_fields)
        else:
            yield name


def describe_fault(
    error: ValidationError, values: Mapping[str, Any], origin_of: Mapping[KeyPath, str]
) -> str:
    """The first fault in `values`, after the place that `origin_of` gives for its key."""
    faults = error.errors()
    path = tuple(str(part) for part in faults[0]["loc"][:2])
    if path in _ENTRIES and len(faults[0]["loc"]) > 2:
        return _entry_fault(faults, values[path[0]][path[1]], origin_of)
    # A key that takes a number or a list fails both ways; the deeper failure is the relevant one.
    fault = max(
        (f for f in faults if f["loc"][:2] == faults[0]["loc"][:2]), key=lambda f: len(f["loc"])
    )
    inside = [key for key in origin_of if key[: len(path)] == path and not origin_of[key]]
    if fault["type"] == "extra_forbidden" and inside:
        path = inside[0]
    origin = "" if inside else _origin(path, origin_of)
    name = ".".join(path)
    if fault["type"] == "extra_forbidden":
        return f"{origin}unknown key {quoted(name)}{_nearest_key(name)}"
    return f"{origin}{name + ': ' if name else ''}{_cause(fault)}"


def _origin(path: KeyPath, origin_of: Mapping[KeyPath, str]) -> str:
    places = (origin_of[path[:end]] for end in range(len(path), -1, -1) if path[:end] in origin_of)
    return next(places, "")


def _entry_fault(faults: list[Any], entries: Any, origin_of: Mapping[KeyPath, str]) -> str:
    own = [fault for fault in faults if fault["loc"][:3] == faults[0]["loc"][:3]]
    # A misspelt key is missing too, and the spelling is what helps.
    fault = next((each for each in own if each["type"] == "extra_forbidden"), own[0])
    fault = max((f for f in own if f["loc"][:4] == fault["loc"][:4]), key=lambda f: len(f["loc"]))
    path, entry = tuple(map(str, fault["loc"][:4])), list(entries)[fault["loc"][2]]
    noun, model, example = _ENTRIES[path[:2]]
    name = entry.get("name") if isinstance(entry, dict) else None
    which = f"the {noun} {quoted(name)}" if name and isinstance(name, str) else f"entry {path[2]}"
    opening = f"{_origin(path, origin_of)}{'.'.join(path[:2])}: {which}"
    if len(path) == 3:
        return f"{opening} must be keys, as in {example}, but is {quoted(entry)}"
    if fault["type"] == "missing" and len(fault["loc"]) == 4:
        return f"{opening} has no {path[3]}"
    if fault["type"] == "extra_forbidden":
        known = model.model_fields
        hint = suggestion(path[3], known) or f"; a {noun} has {', '.join(known)}"
        return f"{opening} has the unknown key {quoted(path[3])}{hint}"
    return f"{opening}: {path[3]} {_cause(fault)}"


def _nearest_key(name: str) -> str:
    keys = [*all_keys(), "radio.profile"]
    if name in keys:
        section, _, inner = name.partition(".")
        return f"; in a file, write {inner} indented under {section}:"
    if longer := [key for key in keys if key.startswith(f"{name}_")]:  # as without its unit
        return f"; did you mean {' or '.join(longer[:3])}?"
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
    if fault["type"] == "too_short" and context["min_length"] == 1:
        return "must not be empty"
    cause = _CAUSE_OF_TYPE.get(fault["type"], fault["msg"].replace("Input should", "must"))
    for bound, words in _BOUND_WORDS.items():
        if bound in context:
            cause = f"must be {words} {context[bound]:,.12g}"
    return f"{cause}, but is {quoted(fault['input'])}"
