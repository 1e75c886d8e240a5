"""A building as a file gives it, and what OpenStreetMap's tags say about it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from optimizer.arrays import FloatArray

_TALLEST_M = 1000.0  # Anything above is a slip of the pen, or another unit.
_MOST_LEVELS = 250.0
_FOOT_M = 0.3048
_NUMBER = r"(\d+(?:[.,]\d*)?(?:e[-+]?\d+)?|\.\d+)"
_METRES = re.compile(rf"\+?{_NUMBER}\s*(?:m|meters?|metres?)?")
_FEET = re.compile(rf"{_NUMBER}\s*(?:'|′|ft|feet)\s*(?:{_NUMBER}\s*(?:\"|″|in))?")


@dataclass
class Outline:
    """Not yet checked or repaired."""

    id: str
    place: str  # in its file, for messages: "line 12" or "feature 3"
    # For each part, its outer ring and then its holes, each (corners, 2). Empty if unreadable.
    parts: list[list[FloatArray]] = field(default_factory=list)
    name: str = ""
    height_m: float | None = None
    levels: float | None = None
    unread_height: str | None = None  # text that was meant as a height or as levels
    is_lonlat: bool = False
    is_piece: bool = False  # an open stretch of wall, which has to be closed

    @property
    def rings(self) -> list[FloatArray]:
        return [ring for part in self.parts for ring in part]

    def take_heights(self, heights: list[Any], levels: list[Any]) -> None:
        """The first positive one of each list, whose items are numbers, text or None."""
        self.height_m = self._first(heights, _TALLEST_M)
        self.levels = self._first(levels, _MOST_LEVELS)
        if self.height_m or self.levels:
            self.unread_height = None

    def _first(self, values: list[Any], most: float) -> float | None:
        for value in values:
            # Data sets write 0 or -1 for "unknown".
            if value is None or not (text := str(value).strip()) or text.startswith("-"):
                continue
            number = length_m(text)
            if number is None or number > most:
                self.unread_height = text
            elif number > 0:
                return number
        return None


def length_m(text: str) -> float | None:
    """Of a length as mappers write it: 12, 12.5 m, 12,5, 40 ft, 12'6". Of "9;12", the first."""
    text = text.partition(";")[0].strip().lower()
    if metres := _METRES.fullmatch(text):
        return float(metres[1].replace(",", "."))
    if feet := _FEET.fullmatch(text):
        whole, inches = (float((part or "0").replace(",", ".")) for part in feet.groups())
        return round((whole + inches / 12) * _FOOT_M, 4)
    return None


def stands_above_ground(kind: str, tags: Mapping[str, Any]) -> bool:
    """Whether a building of this kind has walls in the street. A roof on posts has none."""
    is_underground = tags.get("location") == "underground" or tags.get("is_underground") is True
    return kind.strip().lower() not in ("no", "false", "roof") and not is_underground
