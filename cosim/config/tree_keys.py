"""The keys that say where trees come from, and how much they attenuate."""

from typing import Annotated, Literal

from pydantic import BeforeValidator

from cosim.config.building_keys import Crs
from cosim.config.fields import Name, Number, Section, as_list, key

TALLEST_TREE_M, WIDEST_CROWN_M = 120, 60

_Names = Annotated[list[Name], BeforeValidator(as_list)]
_Role = Literal["x", "y", "lon", "lat", "position", "height", "crown", "crown_radius"]


class TreesKeys(Section):
    """The trees of the map, whose crowns attenuate the links of a plan."""

    files: _Names | None = key(None, "tree inventories or OpenStreetMap files; null: no trees")
    crown_base_m: Number = key(3, "the height at which every crown starts", ge=0, le=TALLEST_TREE_M)
    default_height_m: Number = key(12, "for a tree with no height", gt=0, le=TALLEST_TREE_M)
    default_crown_m: Number = key(7, "the diameter, for a tree with none", gt=0, le=WIDEST_CROWN_M)
    loss_factor: Number = key(1, "multiplies Weissberger's loss; 0: no leaves", ge=0, le=100)
    columns: dict[_Role, Name] = key({}, "{role: header}, for columns with unusual names")
    crs: Crs | None = key(None, "the coordinate system, as in EPSG:25832; null: the file's own")
    length_unit: Literal["m", "ft"] = key("m", "of heights and crowns that do not name one")
