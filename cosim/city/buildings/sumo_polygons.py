"""The buildings in a SUMO polygon file, as polyconvert and netedit write it."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from cosim.city.buildings.outlines import Outline, length_m, plain_tags, tagged_outline
from cosim.city.network import projection_of, shape_of
from cosim.city.projection import Projection
from cosim.city.readers.features import too_many
from cosim.city.readers.opening import plain_name
from cosim.city.readers.sumo_shapes import Element, shape_elements
from cosim.config.building_keys import BuildingsKeys
from cosim.errors import InputError
from cosim.limits import MAX_BUILDING_CORNERS, MAX_BUILDINGS

_TRUE = ("1", "true", "yes", "on", "x", "t")  # as SUMO reads them
_SAME_PLACE_M = 1.0


def polygon_outlines(
    path: Path, projection: Projection | None, keys: BuildingsKeys | None = None
) -> Iterator[Outline]:
    """Other polygons, and whatever else an additional file holds, are ignored."""
    own_frame: tuple[Projection, int] | None = None
    for name, attributes, parameters, line in _buildings_and_locations(path):
        if name == "location":
            with suppress(KeyError, ValueError):  # SUMO does without it too.
                own_frame = (own, line) if (own := projection_of(attributes)) else own_frame
            continue
        outline = _outline_of(attributes, parameters, line, keys)
        if own_frame and projection and not outline.is_lonlat:
            _check_same_frame(own_frame[0], projection, f"{path}, line {own_frame[1]}")
            own_frame = None
        if outline.counts:
            yield outline


def _buildings_and_locations(path: Path) -> list[Element]:
    """Counting is far quicker than reading their shapes and tags, so it comes first."""
    found, count, corners = [], 0, 0
    for element in shape_elements(path):
        name, attributes, _, _ = element
        family = attributes.get("type", "").strip().partition(".")[0]
        if name == "location":
            found.append(element)
        elif name == "poly" and family in ("building", "building:part"):
            found.append(element)
            count, corners = count + 1, corners + len(attributes.get("shape", "").split())
            if count > MAX_BUILDINGS or corners > MAX_BUILDING_CORNERS:
                raise too_many(path, "areas", MAX_BUILDINGS)
    return found


def _outline_of(
    attributes: dict[str, str], parameters: dict[str, str], line: int, keys: BuildingsKeys | None
) -> Outline:
    """The attribute `layer` is only the order of drawing; the parameter is OpenStreetMap's."""
    family, _, kind = attributes["type"].strip().partition(".")
    tags = plain_tags(parameters)
    if kind or not {"building", "building_part"} & set(tags):
        tags |= plain_tags({family: kind or "yes"})
    if length_m(attributes.get("height", "")) or "height" not in tags:
        tags["height"] = attributes.get("height", "")
    tags["name"] = attributes.get("name") or tags.get("name")
    outline = tagged_outline(plain_name(attributes.get("id")), f"line {line}", tags, keys)
    outline.is_lonlat = attributes.get("geo", "").lower() in _TRUE
    with suppress(ValueError):  # With no polygon, it is counted as left out.
        ring = shape_of(attributes.get("shape", ""))
        outline.polygons = [[ring]]
        is_filled = attributes.get("fill", "1").lower() in _TRUE
        outline.is_piece = not is_filled and bool((ring[0] != ring[-1]).any())
    return outline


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
