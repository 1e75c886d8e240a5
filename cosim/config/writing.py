"""A scenario as commented YAML."""

import json
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from cosim.config.schema import Scenario

_COMMENT_COLUMN = 34
_FIRST_IN_A_PLAN = (
    *("seed", "plan", "radio", "task", "street", "buildings", "trees"),
    *("traffic", "trace", "sampling", "origin", "ris"),
)


def scenario_text(scenario: Scenario, heading: str, *, for_plan: bool = False) -> str:
    lines, fields = [f"# {heading}"], Scenario.model_fields
    for name in dict.fromkeys([*(_FIRST_IN_A_PLAN if for_plan else ()), *fields]):
        value, field = getattr(scenario, name), fields[name]
        if isinstance(value, BaseModel):
            lines += ["", f"# {type(value).__doc__}", f"{name}:"]
            for inner, inner_field in type(value).model_fields.items():
                lines.append(_line(f"  {inner}", getattr(value, inner), inner_field))
        else:
            lines.append(_line(name, value, field))
    return "\n".join(lines) + "\n"


def meaning(field: FieldInfo) -> str:
    choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
    return f"{field.description}{': ' if choices else ''}{', '.join(choices)}"


def flow_text(value: Any) -> str:
    """A value as one line of YAML."""
    if isinstance(value, BaseModel):
        value = value.model_dump(exclude_none=True)
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(flow_text, value))}]"
    if isinstance(value, dict):
        return (
            "{"
            + ", ".join(f"{_key_text(name)}: {flow_text(item)}" for name, item in value.items())
            + "}"
        )
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, str):
        escaped = (c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in value)
        return f'"{"".join(escaped)}"'
    return json.dumps(value)


def _key_text(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else flow_text(name)


def _line(name: str, value: Any, field: FieldInfo) -> str:
    text = value if get_origin(field.annotation) is Literal else flow_text(value)
    return f"{f'{name}: {text}':<{_COMMENT_COLUMN}} # {meaning(field)}"
