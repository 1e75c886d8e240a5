"""From outlines to valid polygons."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from cosim.city.outline import Outline
from optimizer.arrays import BoolArray, FloatArray

Shapes = NDArray[Any]  # of Shapely geometries


def footprints_of(outlines: Sequence[Outline]) -> tuple[Shapes, BoolArray]:
    """A MultiPolygon or Polygon for each, empty if it encloses nothing, and which were repaired."""
    rings: list[FloatArray] = []
    part_of_ring: list[int] = []
    outline_of_part: list[int] = []
    repaired = np.array([outline.is_piece for outline in outlines], bool)
    for number, outline in enumerate(outlines):
        for part in outline.parts:
            usable = [ring for ring in part if len(ring) >= 3] if len(part[0]) >= 3 else []
            repaired[number] |= len(usable) < len(part)
            if usable:
                rings += usable
                part_of_ring += [len(outline_of_part)] * len(usable)
                outline_of_part.append(number)
    shapes = np.full(len(outlines), shapely.MultiPolygon(), object)
    if rings:
        ring_of_corner = np.repeat(np.arange(len(rings)), [len(ring) for ring in rings])
        closed = shapely.linearrings(np.concatenate(rings), indices=ring_of_corner)
        parts = shapely.polygons(closed, indices=part_of_ring)
        shapely.multipolygons(parts, indices=outline_of_part, out=shapes)
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
    return shapes, (repaired | broken) & ~shapely.is_empty(shapes)
