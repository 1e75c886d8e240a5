"""The keys of the traffic: where it comes from, when it is sampled, and how a trace is read."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from cosim.config.fields import Name, Number, Range, Section, VehicleTypes, Whole, key
from cosim.limits import MAX_INSTANCES

# The keys of `traffic` that only the built-in road has.
ROAD_KEYS = (
    "arrival_rate_per_s",
    "speed_kmh",
    "accel_m_per_s2",
    "decel_m_per_s2",
    "road_length_m",
    "lanes_per_direction",
    "lane_width_m",
)

Column = Literal["time", "id", "x", "y", "speed", "angle", "type", "date"]


class TrafficKeys(Section):
    """Where the traffic comes from. Without sumo_config or trace.file, it is built in."""

    built_in: Literal["road", "town"] = key("road", "the built-in map")
    sumo_config: Name | None = key(None, "your own .sumocfg, relative to this file")
    net: Name | None = key(None, "the .net.xml on which a trace was recorded")
    vehicle_types: VehicleTypes | None = key(None, "count only these type ids; null: all")
    step_s: Number | None = key(None, "SUMO's step; null: 0.1, or a .sumocfg's own", ge=1e-3, le=60)
    scale: Number = key(1, "multiplies the demand of a .sumocfg", gt=0, le=1000)
    arrival_rate_per_s: Number = key(
        0.7, "vehicles that enter the built-in map (Poisson)", gt=0, le=100
    )
    speed_kmh: Range[Annotated[Number, Field(ge=1, le=350)]] = key(
        (40, 72), "desired speeds are uniform over this range"
    )
    accel_m_per_s2: Number = key(2, "acceleration in the Krauss model", gt=0, le=9)
    decel_m_per_s2: Number = key(3, "deceleration in the Krauss model", gt=0, le=9)
    road_length_m: Number = key(200, "the road runs along x, centred on 0", ge=20, le=100_000)
    lanes_per_direction: Whole = key(2, "number of lanes in each direction", ge=1, le=16)
    lane_width_m: Number = key(4, "width of each lane", ge=2, le=10)

    @model_validator(mode="after")
    def _has_no_road_key_in_the_town(self) -> Self:
        for name in ROAD_KEYS if self.built_in == "town" else ():
            changed = getattr(self, name) != type(self).model_fields[name].default
            if changed and name != "arrival_rate_per_s":
                raise ValueError(f"{name} is for the built-in road, and has no effect in the town")
        return self


class SamplingKeys(Section):
    """When snapshots are taken. On a trace or .sumocfg, null spreads them over its whole time."""

    instances: Whole | None = key(
        None, "number of snapshots; null: 500, or 100 for a plan", ge=1, le=MAX_INSTANCES
    )
    start_s: Number | None = key(None, "time of the first snapshot; null: 60", ge=0, le=1e11)
    interval_s: Number | None = key(None, "time between snapshots; null: 10", gt=0, le=1e8)


def _position_as_text(value: Any) -> Any:
    """As --columns gives it."""
    return str(value) if type(value) is int else value


class TraceKeys(Section):
    """A recording to replay instead of running SUMO."""

    file: Name | None = key(None, "FCD as XML, CSV or Parquet, or a table of time, id, x, y")
    columns: dict[Column, Annotated[Name, BeforeValidator(_position_as_text)]] = key(
        {}, "a table's own headers or positions from 1, as in {time: t, id: 2}"
    )
    coordinates: Literal["auto", "metres", "lonlat"] = key("auto", "the kind of x and y")
    decimal_mark: Literal["auto", "point", "comma"] = key("auto", "in a table's numbers")
    time_unit_s: Number | None = key(
        None, "unit of numeric times; null: from the header, or 1", ge=1e-12, le=1e6
    )
    length_unit_m: Number | None = key(
        None, "unit of x and y (feet: 0.3048); null: from the header, or 1", ge=1e-9, le=1e6
    )
    date_order: Literal["auto", "day-first", "month-first"] = key("auto", "how to read 03/04/2026")
