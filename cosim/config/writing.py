"""A scenario as commented YAML."""

import json
import os
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from cosim.config.loading import ScenarioSource, load_scenario
from cosim.config.schema import Scenario
from cosim.errors import InputError

_COMMENT_COLUMN = 34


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


def scenario_text(scenario: Scenario, heading: str) -> str:
    lines = [f"# {heading}"]
    for name, field in Scenario.model_fields.items():
        value = getattr(scenario, name)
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
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(flow_text, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name}: {flow_text(item)}" for name, item in value.items()) + "}"
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, str):
        escaped = (c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in value)
        return f'"{"".join(escaped)}"'
    return json.dumps(value)


def _line(name: str, value: Any, field: FieldInfo) -> str:
    text = value if get_origin(field.annotation) is Literal else flow_text(value)
    return f"{f'{name}: {text}':<{_COMMENT_COLUMN}} # {meaning(field)}"
