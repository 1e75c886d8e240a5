"""Keys mean the same in any letter case. Names that are the user's own keep theirs."""

from collections.abc import Sequence
from typing import Any

from cosim.config.yaml_text import KeyPath
from cosim.errors import InputError, quoted

_KEYED_BY_OUR_WORDS = ("trace", "columns")  # Other mappings are keyed by the user's type ids.


def _holds_our_keys(path: KeyPath) -> bool:
    return len(path) < 2 or path == _KEYED_BY_OUR_WORDS


def key_path(parts: Sequence[str]) -> KeyPath:
    """A key as the schema spells it."""
    path: KeyPath = ()
    for part in parts:
        path = (*path, part.lower() if _holds_our_keys(path) else part)
    return path


def key_name(dotted: str) -> str:
    return ".".join(key_path(dotted.split(".")))


def lowered_keys(value: Any, place: str, path: KeyPath = ()) -> Any:
    """The value of the key `path`, with the keys inside it as the schema spells them."""
    if not isinstance(value, dict) or not _holds_our_keys(path):
        return value
    lowered = {}
    for name, item in value.items():
        inner = (*path, str(name).lower())
        if inner[-1] in lowered:
            raise InputError(f"{place}the key {quoted('.'.join(inner))} is given twice")
        lowered[inner[-1]] = lowered_keys(item, place, inner)
    return lowered
