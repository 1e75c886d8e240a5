"""A feature, which is what GeoJSON, KML and GIS layers all hold: a geometry with properties."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from cosim.city.readers.opening import plain_name
from cosim.errors import InputError
from cosim.limits import MAX_BUILDING_CORNERS

LONLAT = "OGC:CRS84"
NETWORK_METRES = "network"  # our name for a network's own coordinates, as a `crs`
ABOVE_GROUND = "relativeToGround"  # KML's `altitudemode` for a third coordinate that is a height

Box = tuple[float, float, float, float]  # west, south, east, north
GeometryFamily = Literal["points", "areas"]
KINDS_OF = {"points": ("Point", "MultiPoint"), "areas": ("Polygon", "MultiPolygon")}

# pandas and ArcGIS write these where a column has been turned into text.
_NULLS = "", "nan", "NaN", "None", "<NA>", "null", "NULL", "<Null>"
_HSTORE_PAIR = re.compile(r'(?:^|, ?)"([\w:]+)"=>"((?:[^"\\]|\\.)*+)"')


@dataclass(frozen=True, slots=True)
class Feature:
    number: int  # from 1
    id: str
    kind: str  # of its geometry, by GeoJSON's names; "" if it has none
    coordinates: Any  # nested as in GeoJSON; a ring may be an array
    properties: dict[str, Any]  # those that have a value, with names in lower case
    layer: str = ""  # where the file has several

    @classmethod
    def of(
        cls,
        number: int,
        kind: str,
        coordinates: Any,
        fields: Mapping[str, Any],
        *,
        own_id: Any = None,
        layer: str = "",
    ) -> "Feature":
        """With the fields as the file has them."""
        properties = {
            name.strip().lower(): value
            for source in (_inner_tags(fields), fields)
            for name, value in source.items()
            if _is_given(value)
        }
        if own_id is None:
            own_id = properties.get("id", properties.get("@id", number))
        return cls(number, plain_name(own_id), kind, coordinates, properties, layer)

    @property
    def place(self) -> str:
        """In its file, for a message."""
        return f"feature {self.number}" + (f" of layer {self.layer!r}" if self.layer else "")

    def first(self, *names: str) -> Any:
        """The first of these properties that has a value."""
        return next((self.properties[name] for name in names if name in self.properties), None)


def _is_given(value: Any) -> bool:
    if isinstance(value, str):
        return value not in _NULLS
    return value is not None and not (isinstance(value, float) and math.isnan(value))


def _inner_tags(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Converters from OpenStreetMap may keep tags one level down, GDAL and QGIS as one text."""
    tags: dict[str, Any] = {}
    for name in ("tags", "other_tags", "all_tags"):
        inner = fields.get(name)
        if isinstance(inner, str):
            tags.update(_HSTORE_PAIR.findall(inner))
        elif isinstance(inner, dict):
            tags.update(inner)
    return tags


def too_many(path: Path, wanted: GeometryFamily, most: int) -> InputError:
    what = "points" if wanted == "points" else f"buildings or {MAX_BUILDING_CORNERS:,} corners"
    files = "the file" if wanted == "points" else "buildings.files"
    return InputError(
        f"{path}: there are more than the limit of {most:,} {what}; reduce {files} to the "
        "planning area"
    )
