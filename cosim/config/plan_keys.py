"""The keys of the street model, and of choosing servers and panels."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from cosim.config.fields import (
    Capacity,
    Coordinate,
    Height,
    Name,
    Number,
    Section,
    Whole,
    as_list,
    key,
)
from cosim.limits import MAX_SERVERS

_Size = Annotated[Number, Field(gt=0, le=1000)]
_Bearing = Annotated[Number, Field(ge=-360, le=360)]
_Tilt = Annotated[Number, Field(ge=-90, le=90)]
_Polygon = Annotated[list[tuple[Coordinate, Coordinate]], Field(min_length=3)]


class BuildingsKeys(Section):
    """The buildings of the map."""

    files: Annotated[list[Name], BeforeValidator(as_list)] | None = key(
        None, "SUMO polygon files or GeoJSON; null: the .sumocfg's own polygons"
    )
    default_height_m: Number = key(12, "where the map gives no height", gt=0, le=1000)
    level_height_m: Number = key(3.3, "where the map gives levels", gt=0, le=100)


class StreetKeys(Section):
    """The channel of `cosim plan`."""

    environment: Literal["urban", "highway"] = key("urban", "of a clear direct path")
    vehicle_antenna_m: Height = key(1.6, "height above the road")
    vehicle_shading: bool = key(True, "whether vehicles shade each other", strict=True)
    vehicle_sizes_m: dict[Name, tuple[_Size, _Size, _Size]] = key(
        {}, "{type: [length, width, height]}, for a trace"
    )
    panel_efficiency: Number = key(0.5, "share of an ideal panel's gain", gt=0, le=1)
    panel_beams: Whole = key(8, "tasks that a panel carries at once", ge=1, le=10_000)
    range_m: Number = key(1000, "longest leg", gt=0, le=100_000)


class PlanKeys(Section):
    """What `cosim plan` chooses, and among what."""

    servers: Whole = key(4, "to add", ge=0, le=MAX_SERVERS)
    panels: Whole = key(8, "to add", ge=0, le=1000)
    server_capacity: Capacity | None = key(None, "tasks at a time; null: no limit")
    existing_servers: list[tuple[Coordinate, Coordinate, Height]] = key([], "[[x, y, height], ...]")
    existing_panels: list[tuple[Coordinate, Coordinate, Height, _Bearing, _Tilt, Whole]] = key(
        [], "[[x, y, height, bearing, tilt, server], ...]"
    )
    mounts: Name | None = key(None, "a table or GeoJSON of your own; null: poles and facades")
    area: tuple[Coordinate, Coordinate, Coordinate, Coordinate] | _Polygon | None = key(
        None, "[x min, y min, x max, y max] or [[x, y], ...]; null: the whole network"
    )
    mount_spacing_m: Number = key(20, "between poles, and between facade mounts", ge=1, le=10_000)
    bearing_step_deg: Number = key(30, "between the bearings that a pole offers", ge=1, le=360)
    pole_heights_m: list[Height] = key([6], "[] for no poles")
    facade_heights_m: list[Height] = key([6], "[] for no facades")
    tilts_deg: list[_Tilt] = key([0], "downward, that a mount offers", min_length=1)
    gap: Number = key(0.01, "accepted gap, as a share of what a stage adds", ge=0, le=1)
    time_limit_s: Number | None = key(None, "stop choosing after this long", gt=0)
