"""The placemarks of KML.

They are not left to GDAL, whose driver reads the value "4,5" as 4, loses the fields of a schema
that is declared elsewhere, rewrites their names, and holds the whole file before it can be counted.
"""

import html
import re
from collections import Counter
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from cosim.city.readers.features import ABOVE_GROUND, Feature
from cosim.city.readers.opening import MapFile
from cosim.errors import InputError, quoted
from cosim.files import feed_xml
from cosim.limits import MAX_LINE_BYTES
from cosim.observer import Observer

# ArcGIS exports a feature's fields as a table in its description.
_TABLE_ROW = re.compile(r"(?i)<t[dh]\b[^<>]*>([^<]*)</t[dh]>\s*<td\b[^<>]*>([^<]*)</td>")
_MOST_TEXT = 16 * MAX_LINE_BYTES  # of one element


@dataclass
class _Placemark:
    id: str | None
    fields: dict[str, str] = field(default_factory=dict)
    points: list[Any] = field(default_factory=list)
    lines: list[Any] = field(default_factory=list)
    polygons: list[list[Any]] = field(default_factory=list)
    altitude_modes: dict[str, str] = field(default_factory=dict)  # by kind of geometry

    def feature(self, number: int, layer: str) -> Feature:
        """Beside an area, a point only carries its label."""
        modes = self.altitude_modes
        mode = modes.get("Polygon" if self.polygons else "Point", modes.get("MultiGeometry"))
        is_above_ground = mode == ABOVE_GROUND
        fields = self.fields | {"altitudemode": ABOVE_GROUND if is_above_ground else ""}
        points = [point if is_above_ground else point[:2] for point in self.points]
        shapes = {"Polygon": self.polygons, "Point": points, "LineString": self.lines}
        kind, coordinates = "", None
        if found := next(filter(shapes.get, shapes), None):
            own = shapes[found]
            kind, coordinates = (found, own[0]) if len(own) == 1 else (f"Multi{found}", own)
        return Feature.of(number, kind, coordinates, fields, own_id=self.id, layer=layer)


class _Handler:
    """Gathers placemarks from expat's events."""

    def __init__(self, file: MapFile) -> None:
        self.done: list[_Placemark] = []
        self.links: list[str] = []
        self.counts = Counter[str]()  # of elements
        self._file, self._placemark, self._text = file, _Placemark(None), ""
        self._open: list[tuple[str, str]] = [("", "")]  # each element's tag, and attribute `name`

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        self._open.append((tag, attributes.get("name", "")))
        self._text = ""
        self.counts[tag] += 1
        if tag == "Placemark":
            self._placemark = _Placemark(attributes.get("id"))
        elif tag == "Polygon":
            self._placemark.polygons.append([])

    def text(self, text: str) -> None:
        self._text += text
        if len(self._text) > _MOST_TEXT:
            raise InputError(
                f"{self._file.path}: an element is longer than the limit of {_MOST_TEXT >> 20} MB"
            )

    def end(self, _: str) -> None:
        (tag, name), (parent, parent_name) = self._open.pop(), self._open[-1]
        text, placemark, self._text = self._text.strip(), self._placemark, ""
        if tag == "Placemark":
            self.done.append(placemark)
            self._placemark = _Placemark(None)
        elif tag == "SimpleData" or (parent, tag) == ("Data", "value"):
            placemark.fields[name or parent_name] = text
        elif (parent, tag) == ("Placemark", "name") or (parent == "ExtendedData" and text):
            placemark.fields.setdefault(tag, text)
        elif (parent, tag) == ("Placemark", "description"):
            for cells in _TABLE_ROW.findall(text):
                name, value = (html.unescape(cell).strip() for cell in cells)
                placemark.fields.setdefault(name, value)
        elif tag == "altitudeMode":
            placemark.altitude_modes[parent] = text
        elif tag == "coordinates":
            self._add_shape(parent, _positions(text))
        elif tag == "href" and self._open[-2:][0][0] == "NetworkLink":
            self.links.append(text)

    def _add_shape(self, kind: str, positions: list[list[float]]) -> None:
        placemark, boundary = self._placemark, self._open[-2:][0][0]
        if kind == "Point":
            placemark.points += positions[:1]
        elif kind == "LineString":
            placemark.lines.append(positions)
        elif boundary == "innerBoundaryIs" and placemark.polygons:
            placemark.polygons[-1].append(positions)
        elif boundary == "outerBoundaryIs" and placemark.polygons:
            placemark.polygons[-1].insert(0, positions)
        elif kind == "LinearRing":
            placemark.polygons.append([positions])


def _positions(text: str) -> list[list[float]]:
    """Of "lon,lat[,altitude] ...", where people put spaces after commas. Empty if one is bad."""
    try:
        tuples = ",".join(piece.strip() for piece in text.split(",")).split()
        positions = [[float(number) for number in each.split(",")] for each in tuples]
    except ValueError:
        return []
    return positions if all(len(position) in (2, 3) for position in positions) else []


def kml_features(
    file: MapFile, observer: Observer, layer: str, also_read: Container[str]
) -> Iterator[Feature]:
    """In lon/lat. No link is followed, and a warning names one that is not `also_read`."""
    handler, parser, number = _Handler(file), expat.ParserCreate("utf-8"), 0
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = handler.start, handler.end
    parser.CharacterDataHandler = handler.text
    for _ in feed_xml(file, parser):
        for placemark in handler.done:
            number += 1
            yield placemark.feature(number, layer)
        handler.done.clear()
    if links := [link for link in handler.links if link not in also_read]:
        observer.warn(
            f"{file.path}: network links are not followed: {len(links):,} (the first is "
            f"{quoted(links[0])}); pass the files that they refer to"
        )
    if models := handler.counts["Model"]:
        observer.warn(
            f"{file.path}: COLLADA models are not read: {models:,}; export their footprints as "
            "polygons"
        )
