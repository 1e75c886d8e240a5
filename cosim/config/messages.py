"""One-line messages for scenarios that do not validate."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, ValidationError

from cosim.config.schema import Scenario
from cosim.config.yaml_text import KeyPath
from cosim.errors import quoted, suggestion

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
