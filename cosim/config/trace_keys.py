"""The keys that say how a recording is read."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from cosim.config.fields import Name, Number, Section, key

Column = Literal["time", "id", "x", "y", "speed", "angle", "type", "date"]


def _position_as_text(value: Any) -> Any:
    """As --columns gives it."""
    return str(value) if type(value) is int else value


class TraceKeys(Section):
    """A recording to replay instead of running SUMO."""

    file: Name | None = key(None, "FCD as XML, CSV or Parquet, or a table of time, id, x, y")
    columns: dict[Column, Annotated[Name, BeforeValidator(_position_as_text)]] = key(
        {}, "a table's own headers or positions from 1, as in {time: t, id: 2}"
    )
    coordinates: Literal["auto", "metres", "lonlat"] = key("auto", "what x and y are")
    decimal_mark: Literal["auto", "point", "comma"] = key("auto", "of a table's numbers")
    time_unit_s: Number | None = key(
        None, "of times that are numbers; null: the header's, or 1", ge=1e-12, le=1e6
    )
    length_unit_m: Number | None = key(
        None, "of positions, 0.3048 for feet; null: the header's, or 1", ge=1e-9, le=1e6
    )
    date_order: Literal["auto", "day-first", "month-first"] = key("auto", "of 03/04/2026")
