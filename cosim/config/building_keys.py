"""The keys that say where buildings come from, and how they are read."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from cosim.config.fields import Name, Number, Section, as_list, key


def _epsg_code(value: Any) -> Any:
    return f"EPSG:{value}" if type(value) is int else value


Crs = Annotated[Name, BeforeValidator(_epsg_code)]
_Names = Annotated[list[Name], BeforeValidator(as_list)]


class BuildingsKeys(Section):
    """The buildings of the map."""

    files: _Names | None = key(
        None, "SUMO polygons, OpenStreetMap or GIS files; null: the .sumocfg's own polygons"
    )
    default_height_m: Number = key(12, "for a building with no height or levels", gt=0, le=1000)
    level_height_m: Number = key(3.3, "the height of one level", gt=0, le=100)
    height_field: Name | None = key(
        None, "the field that holds the heights; null: one of the usual names"
    )
    height_unit: Literal["m", "ft", "levels"] = key("m", "the unit of heights that do not name one")
    crs: Crs | None = key(None, "the coordinate system, as in EPSG:25832; null: the file's own")
    layers: _Names | None = key(
        None, "the layers to read, if a file has several; null: chosen by their names"
    )
    ground_field: Name | None = key(
        None, "the field with the ground's altitude, which is subtracted from the heights"
    )
