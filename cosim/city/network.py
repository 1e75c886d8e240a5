"""The streets of a SUMO network: lanes as straight pieces, with their names and tunnels."""

import html
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cosim.city.projection import Projection
from cosim.errors import InputError, quoted
from cosim.files import xml_elements
from optimizer.arrays import BoolArray, FloatArray

_ROAD_CLASSES = {"all", "passenger", "bus", "truck", "taxi", "delivery", "private", "coach"}
_WALKERS = {"pedestrian", "wheelchair"}
_DEFAULT_LANE_WIDTH_M = 3.2
_ON_A_STREET_M = 40.0
# Values of OpenStreetMap's `tunnel` that leave a road on the ground. A passage has its building.
_NO_TUNNEL = ("", "no", "false", "0", "building_passage", "culvert")
_DISPLACED_DEG = 0.01  # more than any shift of datum
_OFF_LANE_M = 5.0  # from a lane's centre line, as a recorded position may be


@dataclass(frozen=True)
class Network:
    """The lanes open to motor vehicles, as straight pieces."""

    segments_m: FloatArray  # (pieces, start/end, x/y)
    width_m: FloatArray  # (pieces,)
    in_junction: BoolArray  # (pieces,)
    projection: Projection | None = None
    names: tuple[str, ...] = ()  # each piece's street, or ""; none at all if the file has none
    # What else no pole may stand on: cycle lanes, tracks and junctions, unless underground.
    other_segments_m: FloatArray = field(default_factory=lambda: np.empty((0, 2, 2)))
    other_width_m: FloatArray = field(default_factory=lambda: np.empty(0))
    junction_shapes_m: tuple[FloatArray, ...] = ()
    underground: BoolArray | None = None  # (pieces,); None if the file marks no tunnel
    source_deg: FloatArray | None = None  # the corners of the map that it was made from

    @cached_property
    def length_m(self) -> FloatArray:
        return np.asarray(np.hypot(*(self.segments_m[:, 1] - self.segments_m[:, 0]).T))

    @cached_property
    def bounds_m(self) -> FloatArray:
        """The lower left and upper right corners, of a network that has a lane."""
        return np.array([self.segments_m.min(axis=(0, 1)), self.segments_m.max(axis=(0, 1))])

    def offsets_from(self, point_m: FloatArray) -> FloatArray:
        """The vector from the point to the nearest spot of each piece, shape (pieces, 2)."""
        return offsets_to(self.segments_m, point_m)

    def street_at(self, point_m: FloatArray) -> str:
        """The name of the nearest street on the ground, or "" if none with a name is near."""
        streets = self.on_the_ground
        if not streets.names:
            return ""
        apart_m = np.where(streets.in_junction, np.inf, np.hypot(*streets.offsets_from(point_m).T))
        return streets.names[apart_m.argmin()] if apart_m.min() <= _ON_A_STREET_M else ""

    def around(self, point_m: FloatArray, radius_m: float) -> "Network":
        """The lanes that come so near, without what else the network has."""
        near = self._only(np.hypot(*self.offsets_from(point_m).T) <= radius_m)
        lanes = near.segments_m, near.width_m, near.in_junction
        return Network(*lanes, self.projection, underground=near.underground)

    @cached_property
    def on_the_ground(self) -> "Network":
        """Without its tunnels."""
        return self if self.underground is None else self._only(~self.underground)

    def _only(self, kept: BoolArray) -> "Network":
        underground = None if self.underground is None else self.underground[kept]
        return replace(
            self,
            segments_m=self.segments_m[kept],
            width_m=self.width_m[kept],
            in_junction=self.in_junction[kept],
            names=tuple(compress(self.names, kept.tolist())) if self.names else (),
            underground=underground if underground is not None and underground.any() else None,
        )

    @cached_property
    def index(self) -> Any:
        """Shapely's STRtree of the pieces."""
        import shapely

        return shapely.STRtree(shapely.linestrings(self.segments_m))

    def is_within(self, points_m: FloatArray, distance_m: float) -> BoolArray:
        """Whether each point (n, 2) is that near to a lane's centre line."""
        import shapely

        near = np.zeros(len(points_m), bool)
        near[self.index.query_nearest(shapely.points(points_m), distance_m)[0]] = True
        return near

    def in_tunnel(self, xy_m: FloatArray, heading_deg: FloatArray) -> BoolArray:
        """Whether each vehicle (n, 2) is in a tunnel, and not on a street above one.

        This is map matching to the nearest lane. SUMO puts a vehicle exactly on its lane's centre
        line, so the heading only breaks ties. It counts for more where a position is on no lane.
        """
        inside = np.zeros(len(xy_m), bool)
        if self.underground is None or not len(xy_m):
            return inside
        import shapely

        boxes = shapely.box(*(xy_m - _OFF_LANE_M).T, *(xy_m + _OFF_LANE_M).T)
        vehicle, piece = self.index.query(boxes)
        inside[vehicle[self.underground[piece]]] = True  # so far, those that are near one
        vehicle, piece = vehicle[inside[vehicle]], piece[inside[vehicle]]
        ends_m = self.segments_m[piece]
        apart_m = np.hypot(*offsets_to(ends_m, xy_m[vehicle]).T)
        nearest_m = np.full(len(xy_m), np.inf)
        np.minimum.at(nearest_m, vehicle, apart_m)
        turn = np.radians(heading_deg[vehicle]) - np.arctan2(*(ends_m[:, 1] - ends_m[:, 0]).T)
        misfit_m = apart_m + (0.1 + 4 * nearest_m[vehicle]) * np.nan_to_num(1 - np.cos(turn))
        least_m = np.full((2, len(xy_m)), np.inf)  # on the ground, and under it
        np.minimum.at(least_m, (self.underground[piece].astype(np.int64), vehicle), misfit_m)
        return np.asarray((least_m[1] < least_m[0]) & (nearest_m <= _OFF_LANE_M))

    def distortion(self) -> str | None:
        """What to say, after the file's name, if its metres or bearings are not the ground's."""
        if self.projection is None or not len(self.segments_m):
            return None
        if self._is_displaced():
            return (
                "its projection does not agree with its origBoundary, as after netconvert's "
                "--proj.rotate, so every lon/lat and true bearing is wrong; build it again with "
                "--proj.utm alone"
            )
        if not (found := self.projection.distortions_at(*self.bounds_m.mean(axis=0))):
            return None
        return (
            f"the network, in {quoted(self.projection.definition, 100)}, {'; it '.join(found)}; "
            "build it again with netconvert's --proj.utm"
            f"{', and without --flip-y-axis' * self.projection.is_flipped}"
        )

    def _is_displaced(self) -> bool:
        if self.projection is None or self.source_deg is None:
            return False
        try:
            middle_deg = self.projection.to_lonlat(self.bounds_m.mean(axis=0)[None])
        except InputError:  # That is reported where a lon/lat is needed.
            return False
        return bool(np.abs(middle_deg - middle_deg.clip(*self.source_deg)).max() > _DISPLACED_DEG)


def offsets_to(segments_m: FloatArray, points_m: FloatArray) -> FloatArray:
    """The vector to the nearest spot of each segment (n, 2, 2), from one point or from its own."""
    start, along = segments_m[:, 0] - points_m, segments_m[:, 1] - segments_m[:, 0]
    share = -(start * along).sum(axis=1) / np.maximum((along**2).sum(axis=1), 1e-12)
    return np.asarray(start + np.clip(share, 0, 1)[:, None] * along)


@dataclass
class _Edge:
    street: str = ""
    in_junction: bool = False
    junctions: tuple[str, ...] = ()  # at its ends, or the one that it is in
    is_tunnel: bool = False

    @classmethod
    def of(cls, attributes: dict[str, str]) -> "_Edge":
        street = _unescaped(attributes.get("name", ""))
        if attributes.get("function", "normal") == "normal":
            return cls(street, False, (attributes.get("from", ""), attributes.get("to", "")))
        return cls(street, True, (attributes.get("id", "")[1:].rpartition("_")[0],))


class _Lane(NamedTuple):
    shape_m: FloatArray
    width_m: float
    edge: _Edge


def read_network(path: Path) -> Network:
    """A tunnel is an edge with OpenStreetMap's tag as a <param>, which netconvert can keep."""
    lanes: list[_Lane] = []
    others: list[_Lane] = []
    junctions: list[tuple[str, FloatArray]] = []
    projection, location, is_network, edge = None, {}, False, _Edge()
    for name, attributes, line in xml_elements(path):
        if not (is_network := is_network or name == "net"):
            raise InputError(
                f"{path}, line {line}: this is not a SUMO network; it starts with <{name}>"
            )
        try:
            if name == "location":
                projection, location = projection_of(attributes), attributes
            elif name == "edge":
                edge = _Edge.of(attributes)
            elif name == "lane" and (for_motors := _takes_motor_vehicles(attributes)) is not None:
                width_m = float(attributes.get("width", _DEFAULT_LANE_WIDTH_M))
                if not math.isfinite(width_m):
                    raise ValueError
                lane = _Lane(shape_of(attributes["shape"]), width_m, edge)
                (lanes if for_motors else others).append(lane)
            elif name == "param":
                edge.is_tunnel |= _marks_tunnel(attributes)
            elif name == "junction":
                edge = _Edge()  # The parameters that follow are no edge's.
                if attributes.get("shape"):
                    junctions.append((attributes.get("id", ""), shape_of(attributes["shape"])))
        except (KeyError, ValueError):
            raise InputError(f"{path}, line {line}: this <{name}> has no valid geometry") from None
    buried = _bury_junctions([lane.edge for lane in (*lanes, *others)])
    segments_m, widths_m, edges = _pieces(lanes)
    if projection and _is_flipped(segments_m, location):
        projection = replace(projection, is_flipped=True)
    names, underground = tuple(e.street for e in edges), np.array([e.is_tunnel for e in edges])
    return Network(
        segments_m,
        widths_m,
        np.array([edge.in_junction for edge in edges], bool),
        projection,
        names if any(names) else (),
        *_pieces([lane for lane in others if not lane.edge.is_tunnel])[:2],
        tuple(shape_m for name, shape_m in junctions if name not in buried),
        underground if underground.any() else None,
        _source_deg(location),
    )


def _source_deg(location: dict[str, str]) -> FloatArray | None:
    """None where origBoundary is in metres, or is a mixture after a second conversion."""
    try:
        corners = np.array(location.get("origBoundary", "").split(","), float).reshape(2, 2)
    except ValueError:
        return None
    is_city = (np.abs(corners) <= (180, 90)).all() and (np.ptp(corners, axis=0) < 1).all()
    return corners if is_city and corners.all() else None


def _marks_tunnel(param: dict[str, str]) -> bool:
    key, value = param.get("key"), param.get("value", "").strip().lower()
    return (
        value not in _NO_TUNNEL if key == "tunnel" else (key, value) == ("location", "underground")
    )


def _bury_junctions(edges: list[_Edge]) -> set[str]:
    """The junctions that only tunnels meet. The edges inside them become tunnels too."""
    streets = [edge for edge in edges if not edge.in_junction]
    buried = {name for edge in streets if edge.is_tunnel for name in edge.junctions}
    buried -= {name for edge in streets if not edge.is_tunnel for name in edge.junctions}
    for edge in edges:
        if edge.in_junction:
            edge.is_tunnel = edge.junctions[0] in buried
    return buried


def _is_flipped(segments_m: FloatArray, location: dict[str, str]) -> bool:
    """After --flip-y-axis, <location> still gives the bounds from before."""
    try:
        _, low_m, _, high_m = map(float, location.get("convBoundary", "").split(","))
    except ValueError:
        return False
    y_m, slack_m = segments_m[..., 1], _ON_A_STREET_M
    fits = [((low_m - slack_m <= y) & (y <= high_m + slack_m)).all() for y in (y_m, -y_m)]
    return bool(fits[1] and not fits[0])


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


def _pieces(lanes: list[_Lane]) -> tuple[FloatArray, FloatArray, list[_Edge]]:
    """The ends, the width and the edge of each straight piece."""
    shapes, counts = [lane.shape_m for lane in lanes], [len(lane.shape_m) - 1 for lane in lanes]
    starts_m = np.concatenate([np.empty((0, 2)), *(shape[:-1] for shape in shapes)])
    ends_m = np.concatenate([np.empty((0, 2)), *(shape[1:] for shape in shapes)])
    width_m = np.array([lane.width_m for lane in lanes], np.float64).repeat(counts)
    edges = [lane.edge for lane, count in zip(lanes, counts, strict=True) for _ in range(count)]
    return np.stack([starts_m, ends_m], axis=1), width_m, edges
