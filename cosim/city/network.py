"""The streets and the map projection of a SUMO network."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cosim.city.projection import Projection
from cosim.errors import InputError
from cosim.files import xml_elements
from optimizer.arrays import BoolArray, FloatArray

_ROAD_CLASSES = {"all", "passenger", "bus", "truck", "taxi", "delivery", "private", "coach"}
_DEFAULT_LANE_WIDTH_M = 3.2


@dataclass(frozen=True)
class Network:
    """The lanes open to motor vehicles, as straight pieces."""

    segments_m: FloatArray  # (pieces, start/end, x/y)
    width_m: FloatArray  # (pieces,)
    in_junction: BoolArray  # (pieces,)
    projection: Projection | None = None

    def offsets_from(self, point_m: FloatArray) -> FloatArray:
        """The vector from the point to the nearest spot of each piece, shape (pieces, 2)."""
        start, along = self.segments_m[:, 0] - point_m, np.diff(self.segments_m, axis=1)[:, 0]
        share = -(start * along).sum(axis=1) / np.maximum((along**2).sum(axis=1), 1e-12)
        return np.asarray(start + np.clip(share, 0, 1)[:, None] * along)

    def around(self, point_m: FloatArray, radius_m: float) -> "Network":
        near = np.hypot(*self.offsets_from(point_m).T) <= radius_m
        return Network(
            self.segments_m[near], self.width_m[near], self.in_junction[near], self.projection
        )


def read_network(path: Path) -> Network:
    pieces: list[FloatArray] = [np.empty((0, 6))]
    projection, in_junction, is_network = None, False, False
    for name, attributes, line in xml_elements(path):
        if not (is_network := is_network or name == "net"):
            raise InputError(f"{path}, line {line}: not a SUMO network; it starts with <{name}>")
        try:
            if name == "location" and attributes.get("projParameter", "!") not in ("!", "-", "."):
                x_m, y_m = map(float, attributes["netOffset"].split(",")[:2])
                projection = Projection(attributes["projParameter"], (x_m, y_m))
            elif name == "edge":
                in_junction = attributes.get("function", "normal") != "normal"
            elif name == "lane" and _takes_motor_vehicles(attributes):
                shape = np.array([xy.split(",")[:2] for xy in attributes["shape"].split()], float)
                traits = float(attributes.get("width", _DEFAULT_LANE_WIDTH_M)), in_junction
                pieces.append(
                    np.hstack([shape[:-1], shape[1:], np.tile(traits, (len(shape) - 1, 1))])
                )
                if pieces[-1].shape[1] != 6 or not np.isfinite(pieces[-1]).all():
                    raise ValueError
        except (KeyError, ValueError):
            raise InputError(f"{path}, line {line}: this <{name}> has no valid geometry") from None
    table = np.concatenate(pieces)
    return Network(table[:, :4].reshape(-1, 2, 2), table[:, 4], table[:, 5] > 0, projection)


def _takes_motor_vehicles(lane: dict[str, str]) -> bool:
    allowed = set(lane.get("allow", "all").split())
    return lane.get("disallow") != "all" and not _ROAD_CLASSES.isdisjoint(allowed)
