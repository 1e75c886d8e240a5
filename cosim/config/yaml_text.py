"""YAML read strictly: no aliases, no repeated keys, and numbers as people mean them.

Keys mean the same in any letter case. Names that are the user's own keep theirs.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from cosim.errors import InputError, quoted
from cosim.files import legacy_text, utf8_within
from cosim.limits import MAX_YAML_BYTES

KeyPath = tuple[str, ...]

_MAX_DEPTH = 16
# PyYAML follows YAML 1.1, where 010 is eight, 1:30 is ninety and 1e3 is a string. These are 1.2's.
_INTEGER = re.compile(r"[-+]?\d{1,30}(_\d{3}){0,9}", re.ASCII)
_FLOAT = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_NOT_FINITE = re.compile(r"([-+]?)\.(inf|nan)", re.IGNORECASE)
_CONSTANTS = {"": None, "~": None, "null": None, "true": True, "false": False}

# Other mappings are keyed by the user's type ids.
_KEYED_BY_OUR_WORDS = (("trace", "columns"), ("plan", "mount_columns"))
CLASSES = ("task", "classes")  # The next part of a path is a class's number or name.
REQUIREMENTS = ("plan", "requirements")
LISTS_OF_KEYS = (CLASSES, REQUIREMENTS)  # Each entry has its own keys, and its own line in errors.


@dataclass(frozen=True)
class Document:
    value: Any
    line_of: dict[KeyPath, int]


def read_yaml(path: Path) -> Document:
    refusal = (
        f"a scenario file may have at most {MAX_YAML_BYTES:,} bytes; shorten its longest list, or, "
        "if this is a trace, pass it to `cosim replay` or --trace"
    )
    return parse_yaml(legacy_text(utf8_within(path, MAX_YAML_BYTES, refusal)), str(path))


def parse_yaml(text: str, name: str, *, with_lines: bool = True) -> Document:
    """`name` says in errors where the text came from."""

    def fault(mark: Any, cause: str) -> InputError:
        place = f", line {mark.line + 1}" if with_lines and mark else ""
        return InputError(f"{name}{place}: {cause}")

    def build(node: yaml.Node, path: KeyPath) -> Any:
        if isinstance(node, yaml.SequenceNode):
            if path not in LISTS_OF_KEYS:
                return [build(item, path) for item in node.value]
            entries = {(*path, str(number)): item for number, item in enumerate(node.value)}
            line_of.update({entry: item.start_mark.line + 1 for entry, item in entries.items()})
            return [build(item, entry) for entry, item in entries.items()]
        if not isinstance(node, yaml.MappingNode):
            return node.value if getattr(node, "style", None) else plain_scalar(node.value)
        mapping = {}
        for key, value in node.value:
            if not isinstance(key.value, str):
                raise fault(key.start_mark, "a key must be a name")
            if key.value in mapping:
                raise fault(key.start_mark, f"the key {quoted(key.value)} is given twice")
            line_of[*path, key.value] = key.start_mark.line + 1
            mapping[key.value] = build(value, (*path, key.value))
        return mapping

    line_of: dict[KeyPath, int] = {}
    text = text.replace("\N{NO-BREAK SPACE}", " ")  # as pasted from a web page
    try:
        depth = 0
        for event in yaml.parse(text, yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if isinstance(event, yaml.AliasEvent):
                raise fault(event.start_mark, "YAML aliases are not accepted; write the value out")
            if getattr(event, "tag", None):
                raise fault(event.start_mark, "YAML tags are not accepted")
            if depth > _MAX_DEPTH:
                raise fault(event.start_mark, f"nested more than {_MAX_DEPTH} levels deep")
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        hint = _tab_hint(text, error)
        cause = ", ".join(filter(None, [error.context, error.problem]))
        raise fault(error.problem_mark, f"not valid YAML ({cause}){hint}") from None
    except yaml.reader.ReaderError as error:
        mark = yaml.Mark(name, 0, text.count("\n", 0, error.position), 0, None, 0)
        raise fault(mark, f"not YAML text (it has the character U+{error.character:04X})") from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        raise fault(None, f"not YAML text ({str(error).splitlines()[0]})") from None
    return Document(None if root is None else build(root, ()), line_of)


def _tab_hint(text: str, error: yaml.MarkedYAMLError) -> str:
    """A tab cannot be seen, and YAML's own words for what it breaks rarely name it."""
    lines = text.splitlines()
    for mark in filter(None, (error.problem_mark, error.context_mark)):
        if mark.line < len(lines) and "\t" in lines[mark.line].partition("#")[0]:
            return f"; line {mark.line + 1} has a tab, where YAML takes only spaces"
    return ""


def plain_scalar(text: str) -> Any:
    """What a value without quotes stands for."""
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text)
    if special := _NOT_FINITE.fullmatch(text):
        return float(special[1] + special[2])
    return _CONSTANTS.get(text.lower(), text)


def _holds_our_keys(path: KeyPath) -> bool:
    return len(path) < 2 or path in _KEYED_BY_OUR_WORDS or path[:-1] in LISTS_OF_KEYS


def key_path(parts: Sequence[str]) -> KeyPath:
    """A key as the schema spells it."""
    path: KeyPath = ()
    for part in parts:
        path = (*path, part.lower() if _holds_our_keys(path) else part)
    if path[:2] == CLASSES and len(path) > 4:  # a class with a dot in its name
        return (*CLASSES, ".".join(parts[2:-1]), parts[-1].lower())
    return path


def key_name(dotted: str) -> str:
    return ".".join(key_path(dotted.split(".")))


def lowered_keys(value: Any, place: str, path: KeyPath = ()) -> Any:
    """The value of the key `path`, with the keys inside it as the schema spells them."""
    if path in LISTS_OF_KEYS and isinstance(value, list):
        return [lowered_keys(item, place, (*path, str(n))) for n, item in enumerate(value)]
    if not isinstance(value, dict) or not _holds_our_keys(path):
        return value
    lowered = {}
    for name, item in value.items():
        inner = (*path, str(name).lower())
        if inner[-1] in lowered:
            raise InputError(f"{place}the key {quoted('.'.join(inner))} is given twice")
        lowered[inner[-1]] = lowered_keys(item, place, inner)
    return lowered
