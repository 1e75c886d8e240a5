"""A plan for other programs' maps: GeoJSON for a GIS, and points of interest for sumo-gui."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from cosim.city.projection import Projection
from cosim.reports import palette
from cosim.reports.plan.equipment import Item, items_of
from cosim.storage.writers import write_json

_COLOURS = {"server": palette.BLUE, "panel": palette.PANEL}
_LAYER = "200"  # above buildings and vehicles
_FACING_M = 12.0  # the length of the line that shows it


def feature_collection(result: Mapping[str, Any], projection: Projection) -> dict[str, Any]:
    """By RFC 7946. Heights are properties: a third coordinate would be above the ellipsoid."""
    credit = result["origin"]["map_credit"]
    return {
        "type": "FeatureCollection",
        **({"attribution": credit} if credit else {}),
        "features": [_feature(item, projection) for item in items_of(result)],
    }


def write_plan_geojson(path: Path, result: Mapping[str, Any], projection: Projection) -> None:
    write_json(path, feature_collection(result, projection))


def _feature(item: Item, projection: Projection) -> dict[str, Any]:
    properties = {"kind": item.kind, "number": item.number, **item.fields}
    position = [properties.pop("lon_deg"), properties.pop("lat_deg")]
    if item.kind == "panel":
        facing = (properties[name] for name in ("x_m", "y_m", "bearing_deg"))
        properties["true_bearing_deg"] = round(projection.true_bearing_deg(*facing), 1) % 360
    return {
        "type": "Feature",
        "id": item.id,
        "geometry": {"type": "Point", "coordinates": position},
        "properties": properties,
    }


def write_plan_pois(path: Path, result: Mapping[str, Any]) -> None:
    """A point for each server and panel, and lines for a panel's facing and to its server."""
    root = ElementTree.Element("additional")
    for item in items_of(result):
        fields, name = item.fields, f"cosim.{item.id}"
        x_m, y_m = fields["x_m"], fields["y_m"]
        look = {"color": _COLOURS[item.kind], "layer": _LAYER}
        place = {"id": name, "type": f"cosim.{item.kind}", "x": str(x_m), "y": str(y_m)}
        poi = ElementTree.SubElement(root, "poi", place | look)
        for key, value in fields.items():
            if value not in (None, "") and key not in ("x_m", "y_m"):
                ElementTree.SubElement(poi, "param", key=key, value=_as_xml_text(value))
        if item.kind == "panel":
            bearing, server = (
                math.radians(fields["bearing_deg"]),
                result["servers"][fields["server"]],
            )
            ahead_m = x_m + _FACING_M * math.sin(bearing), y_m + _FACING_M * math.cos(bearing)
            for line, (to_x_m, to_y_m), width_m in (
                ("facing", ahead_m, "1.5"),
                ("feed", (server["x_m"], server["y_m"]), "0.3"),
            ):
                shape = f"{x_m:.2f},{y_m:.2f} {to_x_m:.2f},{to_y_m:.2f}"
                own = {"id": f"{name}.{line}", "type": f"cosim.{line}", "shape": shape}
                ElementTree.SubElement(root, "poly", own | look, lineWidth=width_m)
    if credit := result["origin"]["map_credit"]:
        root.insert(0, ElementTree.Comment(f" {_as_xml_text(credit).replace('--', '––')} "))
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _as_xml_text(value: object) -> str:
    """XML cannot hold most control characters, even escaped."""
    return "".join(
        " " if c < " " or "\ud800" <= c <= "\udfff" or c in "\ufffe\uffff" else c
        for c in str(value)
    )
