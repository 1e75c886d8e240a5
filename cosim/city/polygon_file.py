"""The buildings in a SUMO polygon file."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cosim.city.map_text import plain_name
from cosim.city.network import projection_of, shape_of
from cosim.city.outline import Outline, stands_above_ground
from cosim.city.projection import Projection
from cosim.errors import InputError
from cosim.files import xml_elements

_TRUE = ("1", "true", "yes", "on", "x", "t")  # as SUMO reads them
_SAME_PLACE_M = 1.0


def polygon_outlines(path: Path, projection: Projection | None) -> Iterator[Outline]:
    """Other polygons, and whatever else an additional file holds, are passed over."""
    for attributes, tags, line in _polygons(path, projection):
        family, _, kind = attributes.get("type", "").strip().partition(".")
        if family != "building" or not stands_above_ground(kind, tags):
            continue
        outline = Outline(
            plain_name(attributes.get("id")),
            f"line {line}",
            name=plain_name(attributes.get("name") or tags.get("name")),
            is_lonlat=attributes.get("geo", "").lower() in _TRUE,
        )
        outline.take_heights(
            [attributes.get("height"), tags.get("height")], [tags.get("building:levels")]
        )
        try:
            ring = shape_of(attributes.get("shape", ""))
        except ValueError:
            pass  # With no parts, it is counted as left out.
        else:
            outline.parts = [[ring]]
            is_filled = attributes.get("fill", "1").lower() in _TRUE
            outline.is_piece = not is_filled and bool((ring[0] != ring[-1]).any())
        yield outline


def _polygons(
    path: Path, projection: Projection | None
) -> Iterator[tuple[dict[str, str], dict[str, str], int]]:
    """Each <poly>'s attributes, parameters and line."""
    polygon: tuple[dict[str, str], dict[str, str], int] | None = None
    own_frame: tuple[Projection, int] | None = None
    for name, attributes, line in xml_elements(path):
        if name == "param":
            if polygon:
                polygon[1][attributes.get("key", "")] = attributes.get("value", "")
            continue
        if polygon:
            yield polygon
        polygon = (attributes, {}, line) if name == "poly" else None
        if name == "osm":
            raise InputError(
                f"{path}: an OpenStreetMap file, not polygons; make a scenario of it with "
                "`cosim init --osm`"
            )
        if name == "location" and (own := _projection_in(attributes)):
            own_frame = own, line
        if own_frame and projection and _is_building_in_metres(name, attributes):
            _check_same_frame(own_frame[0], projection, f"{path}, line {own_frame[1]}")
            own_frame = None
    if polygon:
        yield polygon


def _is_building_in_metres(name: str, attributes: dict[str, str]) -> bool:
    is_building = name == "poly" and attributes.get("type", "").startswith("building")
    return is_building and attributes.get("geo", "").lower() not in _TRUE


def _projection_in(location: dict[str, str]) -> Projection | None:
    try:
        return projection_of(location)
    except (KeyError, ValueError):
        return None  # SUMO does without it too.


def _check_same_frame(own: Projection, network: Projection, where: str) -> None:
    """A small shift would leave the buildings among the streets, and go unnoticed."""
    if own == network:
        return
    apart_m = float(np.hypot(*own.to_metres(network.to_lonlat(np.zeros((1, 2))))[0]))
    if apart_m > _SAME_PLACE_M:
        raise InputError(
            f"{where}: these buildings have another projection or offset than the network, which "
            f"puts them {apart_m:,.0f} m off the streets; run polyconvert with --net-file"
        )
