"""Option values, parsed."""

import math
from typing import Any

from cosim.errors import InputError, quoted


def numbers(option: str, text: str, shape: str) -> list[float]:
    """Comma-separated numbers of a shape such as X,Y[,BEARING]."""
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = []
    least, most = shape.partition("[")[0].count(",") + 1, shape.count(",") + 1
    if not least <= len(values) <= most or not all(map(math.isfinite, values)):
        raise InputError(f"{option} takes the numbers {shape}, but is {quoted(text)}")
    return values


def split_pair(option: str, text: str, shape: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name.strip() and equals and value.strip()):
        raise InputError(f"{option} takes {shape}, but is {quoted(text)}")
    return name.strip(), value.strip()


def yaml_value(where: str, text: str) -> Any:
    from cosim.config.yaml_text import parse_yaml

    return parse_yaml(text, where, with_lines=False).value
