"""The streets of a SUMO network."""

import html
import math
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from cosim.city.projection import Projection
from cosim.errors import InputError
from cosim.files import xml_elements
from optimizer.arrays import BoolArray, FloatArray

_ROAD_CLASSES = {"all", "passenger", "bus", "truck", "taxi", "delivery", "private", "coach"}
_WALKERS = {"pedestrian", "wheelchair"}
_DEFAULT_LANE_WIDTH_M = 3.2
_ON_A_STREET_M = 40.0


@dataclass(frozen=True)
class Network:
    """The lanes open to motor vehicles, as straight pieces."""

    segments_m: FloatArray  # (pieces, start/end, x/y)
    width_m: FloatArray  # (pieces,)
    in_junction: BoolArray  # (pieces,)
    projection: Projection | None = None
    names: tuple[str, ...] = ()  # each piece's street, or ""; none at all if the file has none
    # What else no pole may stand on: cycle lanes and tracks, and the junctions' outlines.
    other_segments_m: FloatArray = field(default_factory=lambda: np.empty((0, 2, 2)))
    other_width_m: FloatArray = field(default_factory=lambda: np.empty(0))
    junction_shapes_m: tuple[FloatArray, ...] = ()

    @cached_property
    def length_m(self) -> FloatArray:
        return np.asarray(np.hypot(*(self.segments_m[:, 1] - self.segments_m[:, 0]).T))

    @cached_property
    def bounds_m(self) -> FloatArray:
        """The lower left and upper right corners, of a network that has a lane."""
        return np.array([self.segments_m.min(axis=(0, 1)), self.segments_m.max(axis=(0, 1))])

    def offsets_from(self, point_m: FloatArray) -> FloatArray:
        """The vector from the point to the nearest spot of each piece, shape (pieces, 2)."""
        start, along = self.segments_m[:, 0] - point_m, np.diff(self.segments_m, axis=1)[:, 0]
        share = -(start * along).sum(axis=1) / np.maximum((along**2).sum(axis=1), 1e-12)
        return np.asarray(start + np.clip(share, 0, 1)[:, None] * along)

    def street_at(self, point_m: FloatArray) -> str:
        """The name of the nearest street, or "" if none with a name is near."""
        if not self.names:
            return ""
        apart_m = np.where(self.in_junction, np.inf, np.hypot(*self.offsets_from(point_m).T))
        return self.names[apart_m.argmin()] if apart_m.min() <= _ON_A_STREET_M else ""

    def around(self, point_m: FloatArray, radius_m: float) -> "Network":
        near = np.hypot(*self.offsets_from(point_m).T) <= radius_m
        return Network(
            self.segments_m[near], self.width_m[near], self.in_junction[near], self.projection
        )


def read_network(path: Path) -> Network:
    lanes: list[tuple[FloatArray, float, bool]] = []  # shape, width, and whether in a junction
    others: list[tuple[FloatArray, float, bool]] = []
    junctions: list[FloatArray] = []
    names: list[str] = []
    projection, in_junction, is_network, street = None, False, False, ""
    for name, attributes, line in xml_elements(path):
        if not (is_network := is_network or name == "net"):
            raise InputError(f"{path}, line {line}: not a SUMO network; it starts with <{name}>")
        try:
            if name == "location":
                projection = projection_of(attributes)
            elif name == "edge":
                in_junction = attributes.get("function", "normal") != "normal"
                street = _unescaped(attributes.get("name", ""))
            elif name == "lane" and (for_motors := _takes_motor_vehicles(attributes)) is not None:
                width_m = float(attributes.get("width", _DEFAULT_LANE_WIDTH_M))
                if not math.isfinite(width_m):
                    raise ValueError
                lane = shape_of(attributes["shape"]), width_m, in_junction
                (lanes if for_motors else others).append(lane)
                names += [street] * (len(lane[0]) - 1) if for_motors else []
            elif name == "junction" and attributes.get("shape"):
                junctions.append(shape_of(attributes["shape"]))
        except (KeyError, ValueError):
            raise InputError(f"{path}, line {line}: this <{name}> has no valid geometry") from None
    named = tuple(names) if any(names) else ()
    return Network(*_pieces(lanes), projection, named, *_pieces(others)[:2], tuple(junctions))


def projection_of(location: dict[str, str]) -> Projection | None:
    """From the attributes of a <location>. Raises KeyError or ValueError."""
    if location.get("projParameter", "!") in ("!", "."):
        return None
    x_m, y_m = map(float, location["netOffset"].split(",")[:2])
    return Projection(location["projParameter"], (x_m, y_m))


def shape_of(text: str) -> FloatArray:
    """The points (n, 2) of SUMO's "x,y x,y,z ...". Raises ValueError."""
    shape = np.array([point.split(",")[:2] for point in text.split()], np.float64)
    if shape.shape[1:] != (2,) or not np.isfinite(shape).all():
        raise ValueError(text)
    return shape


def _unescaped(name: str) -> str:
    """netconvert escapes the names from OpenStreetMap twice."""
    return html.unescape(name) if ";" in name else name


def _takes_motor_vehicles(lane: dict[str, str]) -> bool | None:
    """None for a footway, which is no part of the carriageway."""
    allowed = set(lane.get("allow", "all").split())
    if allowed <= _WALKERS:
        return None
    return lane.get("disallow") != "all" and not _ROAD_CLASSES.isdisjoint(allowed)


def _pieces(
    lanes: list[tuple[FloatArray, float, bool]],
) -> tuple[FloatArray, FloatArray, BoolArray]:
    shapes, counts = [lane[0] for lane in lanes], [len(lane[0]) - 1 for lane in lanes]
    starts_m = np.concatenate([np.empty((0, 2)), *(shape[:-1] for shape in shapes)])
    ends_m = np.concatenate([np.empty((0, 2)), *(shape[1:] for shape in shapes)])
    width_m = np.array([lane[1] for lane in lanes], np.float64).repeat(counts)
    in_junction = np.array([lane[2] for lane in lanes], bool).repeat(counts)
    return np.stack([starts_m, ends_m], axis=1), width_m, in_junction
