"""The keys that say how a recording is read."""

from typing import Literal

from cosim.config.fields import Name, Section, key

Column = Literal["time", "id", "x", "y", "speed", "angle", "type"]


class TraceKeys(Section):
    """A recording to replay instead of running SUMO."""

    file: Name | None = key(None, "FCD as XML, CSV or Parquet, or a table of time, id, x, y")
    columns: dict[Column, Name] = key({}, "a table's own headers, as in {time: t, id: car}")
    coordinates: Literal["auto", "metres", "lonlat"] = key("auto", "what x and y are")
    decimal_mark: Literal["auto", "point", "comma"] = key("auto", "of a table's numbers")
