"""A building as a file gives it, and what its tags say about it.

The tags are OpenStreetMap's, with those of its Simple 3D Buildings scheme, and Overture's.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from cosim.city.readers.opening import plain_name
from cosim.config.building_keys import BuildingsKeys
from cosim.units import FOOT_M
from optimizer.arrays import FloatArray

Tags = Mapping[str, Any]  # with names as `plain_tags` gives them

_TALLEST_M = 1000.0  # Anything above is a typing error, or is in another unit.
_MOST_LEVELS = 250.0
_LOWEST_LEVEL_M = 2.5
_UNDER_A_BRIDGE_M = 6.5  # where the map does not say: two levels
_NUMBER = r"(\d+(?:[.,]\d*)?(?:e[-+]?\d+)?|\.\d+)"
_METRES = re.compile(rf"\+?{_NUMBER}\s*(m|meters?|metres?)?\.?")
_FEET = re.compile(
    rf"{_NUMBER}\s*(?:'|′|’|ft\.?|feet|foot)[\s-]*(?:{_NUMBER}\s*(?:\"|″|”|''|in)?)?"
)
_BELOW_GROUND = re.compile(r"-[1-9][\d.]*([;,] ?-[1-9][\d.]*)*")

HEIGHT_NAMES = "height", "height_m", "building_height", "est_height"
# A Shapefile cuts names to ten letters.
_LEVEL_NAMES = "building_levels", "levels", "num_floors", "building_l"
_ROOF_HEIGHT_NAMES = "roof_height", "roof_heigh"
_ROOF_LEVEL_NAMES = "roof_levels", "roof_level"
_BASE_NAMES = "min_height", "building_min_height", "minheight", "render_min_height"
_BASE_LEVEL_NAMES = "building_min_level", "min_floor", "minlevel", "building_m"
_CELLAR_NAMES = (
    "building_levels_underground",
    "building_underground_levels",
    "num_floors_underground",
)
_SURVEY_NAMES = "max_height", "maxheight", "avg_height", "mean_height"
_NO = "no", "false", "0"
_YES = "yes", "true", "t", "1"
_WITHOUT_WALLS = *_NO[:2], "roof", "carport", "canopy", "awning", "gazebo", "pergola", "shelter"
_NOT_THERE = "demolished", "destroyed", "razed", "proposed", "planned"
_BRIDGES = "bridge", "bridge_structure", "skybridge", "skywalk"


@dataclass(slots=True)
class Outline:
    """A building or a part of one, not yet checked or repaired."""

    id: str
    place: str  # in its file, for messages: "line 12" or "feature 3"
    # For each, its outer ring and then its holes, each (corners, 2). Empty if unreadable.
    polygons: list[list[FloatArray]] = field(default_factory=list)
    name: str = ""
    height_m: float | None = None  # Heights and levels count from the ground.
    levels: float | None = None
    roof_m: float | None = None  # The roof is part of the height, but not of the levels.
    roof_levels: float | None = None
    base_m: float | None = None
    base_levels: float | None = None
    unread_height: str | None = None  # text that was meant as a height or as levels
    is_part: bool = False  # of the building that it lies in, if there is one
    has_walls: bool = True  # above the ground
    is_lonlat: bool = False
    is_piece: bool = False  # an open stretch of wall, which has to be closed

    @property
    def rings(self) -> list[FloatArray]:
        return [ring for polygon in self.polygons for ring in polygon]

    @property
    def has_height(self) -> bool:
        return bool(self.height_m or self.levels)

    @property
    def counts(self) -> bool:
        """A part without walls blocks nothing, but tells that its building is open there."""
        return self.has_walls or self.is_part


def plain_tags(tags: Tags) -> dict[str, Any]:
    """With names in lower case, and `_` for `:`, as converters to GIS formats write them."""
    return {_plain(name): value for name, value in tags.items()}


def _plain(name: str) -> str:
    return name.strip().lower().replace(":", "_")


def tagged_outline(own_id: str, place: str, tags: Tags, keys: BuildingsKeys | None) -> Outline:
    """With no polygons yet. `keys` say how heights are given; None is OpenStreetMap's way."""
    outline = Outline(own_id, place, name=plain_name(tags.get("name")))
    kind, part_kind = _word(tags, "building"), _word(tags, "building_part")
    is_osm = bool(kind or part_kind)
    if is_osm:
        outline.is_part = kind in ("", *_NO) and part_kind not in ("", *_NO)
        kind = part_kind if outline.is_part else kind
    else:  # Overture's tags, or those of Geofabrik's Shapefiles
        outline.is_part = "building_id" in tags or _word(tags, "type") == "building_part"
        kind = _word(tags, "type" if _word(tags, "fclass") == "building" else "class")

    own_name = keys and keys.height_field and _plain(keys.height_field)
    names = (own_name,) if own_name else HEIGHT_NAMES
    unit = keys.height_unit if keys else "m"
    unit_m = FOOT_M if unit == "ft" else 1.0
    unread: list[str] = []
    if unit == "levels":
        outline.levels = _first_positive(tags, names, 1, _MOST_LEVELS, unread)
    elif keys and keys.ground_field:
        outline.height_m = _above_ground_m(tags, names, _plain(keys.ground_field), unit_m, unread)
    else:
        outline.height_m = _first_positive(tags, names, unit_m, _TALLEST_M, unread)
    outline.levels = outline.levels or _first_positive(tags, _LEVEL_NAMES, 1, _MOST_LEVELS, unread)
    if unread and not outline.has_height:
        outline.unread_height = unread[-1]
    if outline.levels:
        outline.roof_levels = _first_positive(tags, _ROOF_LEVEL_NAMES, 1, _MOST_LEVELS, [])
        roof_m = _first_positive(tags, _ROOF_HEIGHT_NAMES, unit_m, _TALLEST_M, [])
        # In a city's survey, roof_height is the height of the whole building.
        if is_osm or "roof_shape" in tags or (roof_m or 0) < _LOWEST_LEVEL_M * outline.levels:
            outline.roof_m = roof_m

    outline.base_m = _first_positive(tags, _BASE_NAMES, unit_m, _TALLEST_M, [])
    outline.base_levels = _first_positive(tags, _BASE_LEVEL_NAMES, 1, _MOST_LEVELS, [])
    if outline.base_m and not is_osm:
        # In a city's survey, min_height is the lowest point of the roof, or an altitude.
        is_above_roof = outline.base_m >= (outline.height_m or _TALLEST_M)
        if is_above_roof or any(name in tags for name in _SURVEY_NAMES):
            outline.base_m = None
    if _is_bridge(kind, tags) and not any(n in tags for n in (*_BASE_NAMES, *_BASE_LEVEL_NAMES)):
        outline.base_m = _UNDER_A_BRIDGE_M
    outline.has_walls = not _is_open(kind, tags) and not _is_underground(kind, outline, tags)
    return outline


def number_in(tags: Tags, name: str) -> float | None:
    """The value of a field as a number, which may be negative."""
    text = _word(tags, _plain(name))
    size = length_m(text.removeprefix("-"))
    return -size if size and text.startswith("-") else size


def _above_ground_m(
    tags: Tags, names: Iterable[str], ground_name: str, unit_m: float, unread: list[str]
) -> float | None:
    """The altitude of the roof minus that of the ground."""
    ground = number_in(tags, ground_name)
    for name in filter(partial(_word, tags), names):
        if ground is not None and (roof := number_in(tags, name)) is not None:
            height_m = round((roof - ground) * unit_m, 4)
            if 0 < height_m <= _TALLEST_M:
                return height_m
        unread.append(f"{_word(tags, name)} minus {_word(tags, ground_name) or 'no ground'}")
    return None


def has_field(tags: Tags, name: str) -> bool:
    return _plain(name) in tags


def _word(tags: Tags, name: str) -> str:
    return str(tags[name]).strip().lower() if name in tags else ""


def layer_of(tags: Tags) -> float:
    """OpenStreetMap's order of things that cross; below 0 is under the street's level."""
    try:
        return float(_word(tags, "layer").partition(";")[0])
    except ValueError:
        return 0


def _is_bridge(kind: str, tags: Tags) -> bool:
    spans = _word(tags, "bridge") not in ("", *_NO) or _word(tags, "man_made") == "bridge"
    is_aloft = spans and layer_of(tags) > 0
    return kind in _BRIDGES or is_aloft or _word(tags, "location") == "overhead"


def _is_open(kind: str, tags: Tags) -> bool:
    is_canopy = _word(tags, "wall") == "no" or _word(tags, "man_made") == "canopy"
    return kind in _WITHOUT_WALLS or kind in _NOT_THERE or is_canopy


def _is_underground(kind: str, outline: Outline, tags: Tags) -> bool:
    if {kind, _word(tags, "location")} & {"underground", "underwater"}:
        return True
    # "is_undergr" is what a Shapefile leaves of the name.
    if any(_word(tags, name) in _YES for name in ("is_underground", "is_undergr", "underground")):
        return True
    # A station under a house may share its outline, and a car park on a slope has layer=-1.
    rises = _word(tags, "roof_levels") not in ("", "0") or _word(tags, "parking") == "multi-storey"
    if outline.has_height or outline.unread_height or rises:
        return False
    is_flat = any(length_m(_word(tags, name)) == 0 for name in ("height", *_LEVEL_NAMES))
    has_cellars = any(length_m(_word(tags, name).lstrip("-")) for name in _CELLAR_NAMES)
    # `level` is Overture's name for the layer, and in OpenStreetMap lists a thing's floors.
    is_below = layer_of(tags) < 0 or bool(_BELOW_GROUND.fullmatch(_word(tags, "level")))
    is_buried = _word(tags, "parking") == "underground" or _word(tags, "tunnel") in _YES
    return (is_flat and has_cellars) or is_below or is_buried


def _first_positive(
    tags: Tags, names: Iterable[str], unit_m: float, most: float, unread: list[str]
) -> float | None:
    """Values that make no sense are added to `unread`."""
    for name in names:
        # Data sets write 0 or -1 for "unknown".
        if not (text := _word(tags, name)) or text.startswith("-"):
            continue
        number = length_m(text, unit_m)
        if number is None or number > most:
            unread.append(str(tags[name]).strip())
        elif number > 0:
            return number
    return None


def length_m(text: str, unit_m: float = 1.0) -> float | None:
    """Of a length as mappers write it: 12, 12.5 m, 12,5, 40 ft, 12'6". Of "9;12", the first.

    A bare number counts in `unit_m`.
    """
    text = text.partition(";")[0].strip().lower()
    if metres := _METRES.fullmatch(text):
        number = float(metres[1].replace(",", "."))
        return number if metres[2] or unit_m == 1 else round(number * unit_m, 4)
    if feet := _FEET.fullmatch(text):
        whole, inches = (float((part or "0").replace(",", ".")) for part in feet.groups())
        return round((whole + inches / 12) * FOOT_M, 4)
    return None
