"""The keys of choosing servers and panels."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator

from cosim.config.fields import (
    Capacity,
    Coordinate,
    Height,
    Name,
    Number,
    Section,
    Whole,
    key,
)
from cosim.errors import quoted
from cosim.limits import MAX_SERVERS

_Bearing = Annotated[Number, Field(ge=-360, le=360)]
_Tilt = Annotated[Number, Field(ge=-90, le=90)]
_Polygon = Annotated[list[tuple[Coordinate, Coordinate]], Field(min_length=3)]
_MOST_PANELS = 1000
_MOST_EXISTING = 2000
_MOST_HEIGHTS = _MOST_TILTS = 32


def _rows_of(form: str) -> BeforeValidator:
    """Says what a row should hold, where the schema would only say that a value is missing."""
    names = form.split(", ")

    def check(rows: Any) -> Any:
        for number, row in enumerate(rows if isinstance(rows, list | tuple) else []):
            if not isinstance(row, list | tuple):
                raise ValueError(f"must be a list of lists, as in [[{form}]]")
            if len(row) < len(names):
                lacking = names[len(row)]
                raise ValueError(
                    f"entry {number}, {quoted(row)}, names no {lacking}; give [{form}]"
                )
        return rows

    return BeforeValidator(check)


def _box_or_polygon(area: Any) -> Any:
    if isinstance(area, list | tuple) and area:
        is_polygon = all(isinstance(corner, list | tuple) for corner in area)
        if len(area) >= 3 if is_polygon else len(area) == 4:
            return area
    raise ValueError(
        f"must be [x min, y min, x max, y max], or three or more [x, y], but is {quoted(area)}"
    )


def _not_reversed(area: Any) -> Any:
    if isinstance(area, tuple) and not (area[0] < area[2] and area[1] < area[3]):
        raise ValueError("is empty or reversed; the order is [x min, y min, x max, y max]")
    return area


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, int | float) else value


_Area = Annotated[
    tuple[Coordinate, Coordinate, Coordinate, Coordinate] | _Polygon,
    BeforeValidator(_box_or_polygon),
    AfterValidator(_not_reversed),
]
_Servers = Annotated[list[tuple[Coordinate, Coordinate, Height]], _rows_of("x, y, height")]
_Panel = tuple[Coordinate, Coordinate, Height, _Bearing, _Tilt, Whole]
_Panels = Annotated[list[_Panel], _rows_of("x, y, height, bearing, tilt, server")]
_Heights = Annotated[list[Height], Field(max_length=_MOST_HEIGHTS), BeforeValidator(_listed)]
_Tilts = Annotated[
    list[_Tilt], Field(min_length=1, max_length=_MOST_TILTS), BeforeValidator(_listed)
]


class PlanKeys(Section):
    """What `cosim plan` chooses, and among what."""

    servers: Whole = key(4, "to add", ge=0, le=MAX_SERVERS)
    panels: Whole = key(8, "to add", ge=0, le=_MOST_PANELS)
    server_capacity: Capacity | None = key(None, "tasks at a time; null: no limit")
    existing_servers: _Servers = key([], "[[x, y, height], ...]", max_length=_MOST_EXISTING)
    existing_panels: _Panels = key(
        [], "[[x, y, height, bearing, tilt, server], ...]", max_length=_MOST_EXISTING
    )
    mounts: Name | None = key(None, "a table or GeoJSON of your own; null: poles and facades")
    mounts_decimal_mark: Literal["auto", "point", "comma"] = key("auto", "of that table's numbers")
    area: _Area | None = key(
        None, "[x min, y min, x max, y max] or [[x, y], ...]; null: the whole network"
    )
    mount_spacing_m: Number = key(20, "between poles, and between facade mounts", ge=1, le=500)
    bearing_step_deg: Number = key(30, "between the bearings that a pole offers", ge=1, le=360)
    pole_heights_m: _Heights = key([6], "[] for no poles")
    facade_heights_m: _Heights = key([6], "[] for no facades")
    tilts_deg: _Tilts = key([0], "downward, that a mount offers")
    gap: Number = key(0.01, "accepted gap, as a share of what a stage adds", ge=0, le=1)
    time_limit_s: Number | None = key(None, "stop choosing after this long", gt=0)

    @field_validator("existing_panels")
    @classmethod
    def _feed_existing_servers(cls, panels: list[_Panel], info: ValidationInfo) -> list[_Panel]:
        count = len(info.data.get("existing_servers", []))
        for number, (*_, server) in enumerate(panels):
            if not 0 <= server < count:
                there = f"numbers them from 0 to {count - 1}" if count else "is empty"
                raise ValueError(
                    f"panel {number} names server {server}, but plan.existing_servers {there}"
                )
        return panels


class OriginKeys(Section):
    """What reports have to say about the inputs."""

    name: Name | None = key(None, "of the place, for a plan's page; null: the traffic's file")
    map_credit: Name | None = key(None, "whose map it is, and its licence")
    made_up_traffic: bool = key(False, "whether the demand is random, not measured", strict=True)
