"""The keys that say where buildings come from, and how they are read."""

from typing import Annotated

from pydantic import BeforeValidator

from cosim.config.fields import (
    Name,
    Number,
    Section,
    as_list,
    key,
)


class BuildingsKeys(Section):
    """The buildings of the map."""

    files: Annotated[list[Name], BeforeValidator(as_list)] | None = key(
        None, "SUMO polygon files or GeoJSON; null: the .sumocfg's own polygons"
    )
    default_height_m: Number = key(12, "where the map gives no height", gt=0, le=1000)
    level_height_m: Number = key(3.3, "where the map gives levels", gt=0, le=100)
