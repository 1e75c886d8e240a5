"""JSON whose one long list is decoded an item at a time, so that a limit can end the reading."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cosim.city.readers.opening import MapFile
from cosim.errors import InputError
from cosim.files import LegacyDecoder
from cosim.limits import MAX_BUILDING_CORNERS, MAX_BUILDINGS, MAX_MAP_FILE_BYTES
from cosim.observer import Observer

_BLANK = re.compile(r"[\s\x1e]*")  # Large data sets come as one document a line.
# A single item is decoded whole. A real map has too few bytes for so many lists and objects.
_MOST_CONTAINERS = MAX_BUILDING_CORNERS + 10 * MAX_BUILDINGS


class JsonText:
    """A file of one JSON document or of several in a row."""

    def __init__(self, path: Path, observer: Observer) -> None:
        self._path, self._text, self._at = path, _whole_text(path, observer), 0
        self._decoder = json.JSONDecoder(strict=False)
        self.members: dict[str, Any] = {}  # beside the long list, as far as they have been read
        if self._text.count("[") + self._text.count("{") > _MOST_CONTAINERS:
            raise InputError(
                f"{path}: the JSON has more than the limit of {_MOST_CONTAINERS:,} corners and "
                "other lists; reduce it to the planning area"
            )

    def items(self, list_name: str) -> Iterator[Any]:
        """Those of each document's list of this name, or of a bare list, or else the document."""
        self._at = 0
        while start := self._next():
            if start == "[":
                yield from (self._value() for _ in self._entries("]"))
            elif start == "{":
                yield from self._items_of_object(list_name)
            else:
                yield self._value()

    def _items_of_object(self, list_name: str) -> Iterator[Any]:
        members: dict[str, Any] = {}
        has_list = False
        for _ in self._entries("}"):
            if self._next() != '"':
                raise self._invalid("Expecting a name in double quotes")
            name = self._value()
            self._take(":")
            if name == list_name and self._next() == "[":
                has_list = True
                yield from (self._value() for _ in self._entries("]"))
            else:
                members[name] = self._value()
        self.members |= members
        if not has_list:
            yield members

    def _entries(self, closing: str) -> Iterator[None]:
        """Stops before each entry of the list or object that starts here."""
        self._at += 1
        if self._next() != closing:
            yield
            while self._next() == ",":
                self._at += 1
                yield
        self._take(closing)

    def _next(self) -> str:
        """Moves to the next character that is not blank; "" at the end."""
        if blank := _BLANK.match(self._text, self._at):
            self._at = blank.end()
        return self._text[self._at : self._at + 1]

    def _take(self, character: str) -> None:
        if (found := self._next()) != character:
            raise self._invalid(f"Expecting {character!r}" if found else "it is cut off")
        self._at += 1

    def _value(self) -> Any:
        self._next()
        try:
            value, self._at = self._decoder.raw_decode(self._text, self._at)
        except json.JSONDecodeError as error:
            self._at = error.pos
            raise self._invalid(error.msg) from None
        except RecursionError:
            raise self._invalid("it is nested too deeply") from None
        except ValueError:
            raise self._invalid("a number has thousands of digits") from None
        return value

    def _invalid(self, cause: str) -> InputError:
        line = self._text.count("\n", 0, self._at) + 1
        return InputError(f"{self._path}, line {line}: not valid JSON ({cause})")


def _whole_text(path: Path, observer: Observer) -> str:
    """In any encoding, and within the limit for a file that is held in memory."""
    data = bytearray()
    for block in MapFile(path, most_bytes=MAX_MAP_FILE_BYTES).utf8():
        data += block
    return LegacyDecoder(path, observer.warn).decode(bytes(data))
